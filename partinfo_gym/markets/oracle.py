"""μ(y) = E[v(x) | h(x) = y] for every mask y, with standard errors."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable, Iterable

import numpy as np

from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.markets.hit_and_run import Estimate
from partinfo_gym.progress import Progress


class CellMeans:
    """Each mask's mean value. A NaN in `means` is filled by `refine` when first asked for."""

    _progress: Progress | None = None
    #: Of the sample that the means came from: its size, its mean, and whether it is every item.
    samples = 0.0
    overall_mean = 0.0
    is_exact = False

    def __init__(
        self,
        means: Floats,
        errors: Floats,
        probabilities: Floats,
        refine: Callable[[int], Estimate] | None = None,
    ) -> None:
        self._means = means
        self._errors = errors
        self._refine = refine
        self.probabilities = probabilities
        #: The root mean square of the standard errors, weighted by cell probability. It is fixed
        #: here, before any refinement, so that it does not depend on what was asked.
        self.weighted_error = float(np.sqrt(probabilities @ np.square(errors)))

    def mean(self, index: int) -> float:
        mean: float = self._means.item(index)
        if math.isnan(mean):
            assert self._refine is not None
            start = time.monotonic()
            mean, self._errors[index] = self._refine(index)
            if self._progress is None:
                self._progress = Progress("valuing rare cells")
            self._progress.advance(1, since=start)
            self._means[index] = mean
        return mean

    def means(self, indices: Indices) -> Floats:
        for index in indices[np.isnan(self._means[indices])].tolist():
            self.mean(index)
        return self._means[indices]

    def known(self) -> tuple[Floats, Floats]:
        """The means and errors so far, with NaN where a cell still awaits `refine`."""
        return self._means, self._errors

    def complete(self) -> tuple[Floats, Floats]:
        """The means and errors of all cells, with any thin ones refined."""
        if self._refine is not None:
            self.means(np.arange(len(self._means)))
        return self.known()

    def resumed(self, refine: Callable[[int], Estimate] | None) -> CellMeans:
        """A copy, whose thin cells `refine` will fill."""
        twin = copy.deepcopy(self, {id(self._refine): refine})  # a user's parts may not copy
        twin._refine = refine
        return twin

    def standard_error(self, index: int) -> float:
        self.mean(index)
        return float(self._errors[index])


class CellSums:
    """Sums of values by cell, over independent replicates of a sample.

    Quasi-Monte Carlo points are not independent, so errors come from the spread between
    replicates: with sums S and counts N, Var(μ) ≈ R/(R−1) · Σ(S − μN)² / (ΣN)².
    """

    def __init__(self, n_masks: int) -> None:
        self.replicates = 0
        self.counts = np.zeros(n_masks)
        self.sums = np.zeros(n_masks)
        # ΣS², ΣSN and ΣN², over the replicates.
        self._ss = np.zeros(n_masks)
        self._sn = np.zeros(n_masks)
        self._nn = np.zeros(n_masks)

    def add_replicate(self, batches: Iterable[tuple[Indices, Floats]]) -> None:
        counts: Floats = np.zeros(len(self.counts))
        sums: Floats = np.zeros(len(self.counts))
        for masks, values in batches:
            np.add.at(counts, masks, 1.0)
            np.add.at(sums, masks, values)
        # Picking out the cells that were seen pays only if they are few.
        seen = np.flatnonzero(counts) if counts.mean() < 0.1 else slice(None)
        counts = counts[seen]
        sums = sums[seen]
        self.replicates += 1
        self.counts[seen] += counts
        self.sums[seen] += sums
        self._ss[seen] += sums * sums
        self._sn[seen] += sums * counts
        self._nn[seen] += counts * counts

    def add_points(self, masks: Indices, values: Floats) -> None:
        """Take each point for a replicate. That is quick, but overstates Sobol points' errors."""
        counts = np.bincount(masks, minlength=len(self.counts))
        sums = np.bincount(masks, values, minlength=len(self.counts))
        self.replicates += len(masks)
        self.counts += counts
        self.sums += sums
        self._ss += np.bincount(masks, values * values, minlength=len(self.counts))
        self._sn += sums
        self._nn += counts

    def thin_cells_met(self, min_count: int, queries: int) -> float:
        """About how many cells with under `min_count` points hold one of `queries` new items."""
        thin = self.counts[(self.counts > 0) & (self.counts < min_count)]
        return float(-np.expm1(-queries * thin / self.counts.sum()).sum())

    def cell_means(
        self,
        max_value: float,
        min_count: int = 0,
        refine: Callable[[int], Estimate] | None = None,
    ) -> CellMeans:
        """Cells with under `min_count` points go to `refine`; empty ones get the overall mean."""
        samples = float(self.counts.sum())
        overall_mean = float(self.sums.sum()) / samples
        is_exact = self.replicates == 1  # a whole population, not a sample
        seen = np.flatnonzero(self.counts)
        means = np.full(len(self.counts), overall_mean)
        means[seen] = np.minimum(self.sums[seen] / self.counts[seen], max_value)
        errors = np.full(len(self.counts), max_value / 2)
        errors[seen] = 0 if is_exact else self._standard_errors(seen, means[seen], max_value)
        if refine is not None:
            means[self.counts < min_count] = np.nan
        cells = CellMeans(means, errors, self.counts / samples, refine)
        cells.samples = samples
        cells.overall_mean = overall_mean
        cells.is_exact = is_exact
        return cells

    def _standard_errors(self, cells: Indices, means: Floats, max_value: float) -> Floats:
        counts = self.counts[cells]
        spread = self._ss[cells] - 2 * means * self._sn[cells] + means**2 * self._nn[cells]
        variance = np.maximum(spread, 0) * self.replicates / (self.replicates - 1)
        in_one_replicate = self._nn[cells] == counts**2
        return np.where(in_one_replicate, max_value / 2, np.sqrt(variance) / counts)


#: Its name in release 0.1.0.
Tally = CellSums
