"""μ(y) = E[v(x) | h(x) = y] for every mask y, with standard errors."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable

import numpy as np

from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.markets.hit_and_run import Estimate
from partinfo_gym.progress import Progress


class CellMeans:
    """Each mask's mean value. A NaN in `means` is filled by `refine` when first asked for."""

    _progress: Progress | None = None
    #: Of the sample that a `Tally` drew: its size, its mean, and whether it is every item.
    samples, overall_mean, is_exact = 0.0, 0.0, False

    def __init__(
        self,
        means: Floats,
        errors: Floats,
        probabilities: Floats,
        refine: Callable[[int], Estimate] | None = None,
    ) -> None:
        self._means, self._errors, self._refine = means, errors, refine
        self.probabilities = probabilities
        #: The root mean square of the standard errors, weighted by cell probability. It is fixed
        #: here, before any refinement, so that it does not depend on what was asked.
        self.weighted_error = float(np.sqrt(probabilities @ np.square(errors)))

    def mean(self, index: int) -> float:
        mean: float = self._means.item(index)
        if mean != mean:
            assert self._refine is not None
            start = time.monotonic()
            mean, self._errors[index] = self._refine(index)
            self._progress = self._progress or Progress("valuing rare cells")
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

    def standard_error(self, index: int) -> float:
        self.mean(index)
        return float(self._errors[index])


class Tally:
    """Sums of values by cell, over independent replicates of a sample.

    Quasi-Monte Carlo points are not independent, so errors come from the spread between
    replicates: with sums S and counts N, Var(μ) ≈ R/(R−1) · Σ(S − μN)² / (ΣN)².
    """

    def __init__(self, n_masks: int) -> None:
        self.replicates = 0
        self.counts, self.sums, self._ss, self._sn, self._nn = np.zeros((5, n_masks))

    def add_replicate(self, batches: Iterable[tuple[Indices, Floats]]) -> None:
        counts, sums = np.zeros((2, len(self.counts)))
        for masks, values in batches:
            np.add.at(counts, masks, 1.0)
            np.add.at(sums, masks, values)
        # Picking out the cells that were seen pays only if they are few.
        seen = np.flatnonzero(counts) if counts.mean() < 0.1 else slice(None)
        counts, sums = counts[seen], sums[seen]
        self.replicates += 1
        self.counts[seen] += counts
        self.sums[seen] += sums
        self._ss[seen] += sums * sums
        self._sn[seen] += sums * counts
        self._nn[seen] += counts * counts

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
        means = np.full(len(self.counts), overall_mean := float(self.sums.sum()) / samples)
        errors = np.full(len(self.counts), max_value / 2)
        seen = np.flatnonzero(self.counts)
        counts = self.counts[seen]
        means[seen] = mean = np.minimum(self.sums[seen] / counts, max_value)
        if self.replicates == 1:  # a whole population, not a sample
            errors[seen] = 0
        else:
            spread = self._ss[seen] - 2 * mean * self._sn[seen] + mean**2 * self._nn[seen]
            variance = np.maximum(spread, 0) * self.replicates / (self.replicates - 1)
            in_one_replicate = self._nn[seen] == counts**2
            errors[seen] = np.where(in_one_replicate, max_value / 2, np.sqrt(variance) / counts)
        if refine is not None:
            means[self.counts < min_count] = np.nan
        cells = CellMeans(means, errors, self.counts / samples, refine)
        cells.samples, cells.overall_mean = samples, overall_mean
        cells.is_exact = self.replicates == 1
        return cells
