"""Items and their values, without the mask: what a buyer with a known distribution knows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.markets.hit_and_run import Estimate, polytope_mean
from partinfo_gym.markets.items import Items
from partinfo_gym.markets.masks import Mask, SimHash
from partinfo_gym.markets.oracle import CellMeans, CellSums
from partinfo_gym.markets.valuations import Valuation
from partinfo_gym.progress import Progress

_REPLICATES = 16
MIN_BATCHES = 16
#: For each dimension, about as many shared points cost what one thin cell does.
_THIN_CELL_COST = 2**17 / 10


def batch_size(count: int) -> int:
    """Small enough to stay in cache. `count` is a power of two, as Sobol points need."""
    return min(count // MIN_BATCHES, 2**12)


@dataclass(frozen=True)
class SamplingPlan:
    """How hard to work on cell means. Errors are in units of the maximum value."""

    samples: int
    #: Cells with fewer shared samples than this go to hit-and-run.
    min_count: int
    thin_error: float
    #: Replicates are added, up to `max_samples`, while the weighted error is above this.
    target_error: float = math.inf
    max_samples: int = 0
    #: How many masks will be asked about. The sample doubles while that is cheaper than sending
    #: their thin cells to hit-and-run.
    queries: int = 0
    #: Plain Monte Carlo in place of Sobol points, so that a count bounds a cell's error.
    independent: bool = False


class Population(Protocol):
    @property
    def dim(self) -> int: ...

    @property
    def max_value(self) -> float: ...

    @property
    def mean_value(self) -> float: ...

    def batches(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
        """Up to `count` evenly spread items and their values, in `batch_size` pieces."""

    def cell_means(self, mask: Mask, plan: SamplingPlan, seed: int) -> CellMeans: ...


@dataclass(frozen=True, eq=False)
class CubePopulation:
    items: Items
    valuation: Valuation
    max_value: float

    @property
    def dim(self) -> int:
        return self.items.dim

    @cached_property
    def mean_value(self) -> float:
        batches = self.batches(2**17, stream("mean value", 0))
        return float(np.concatenate([values for _, values in batches]).mean())

    def values(self, x: Floats) -> Floats:
        return checks.amounts("valuation", self.valuation(x), len(x), self.max_value)

    def batches(
        self, count: int, rng: np.random.Generator, independent: bool = False
    ) -> Iterator[tuple[Floats, Floats]]:
        size = batch_size(count)
        sobol = None
        if self.items.transforms_uniform and not independent:
            from scipy.stats import qmc

            sobol = qmc.Sobol(self.dim, rng=rng)
        for _ in range(count // size):
            if sobol is None:
                x = self.items.sample(rng, size)
            else:
                x = self.items.from_uniform(sobol.random(size))
            yield x, self.values(x)

    def cell_means(self, mask: Mask, plan: SamplingPlan, seed: int) -> CellMeans:
        sums = CellSums(mask.n_masks)
        progress = Progress("sampling items to value the cells", plan.samples)

        def replicate(size: int) -> Iterator[tuple[Indices, Floats]]:
            rng = stream("shared sample", seed, sums.replicates)
            for x, values in self.batches(size, rng, plan.independent):
                yield mask(x), values
                progress.advance(batch_size(size))

        # Add replicates of one size until the error is small enough.
        size = plan.samples // _REPLICATES
        wanted = _REPLICATES
        while sums.replicates < wanted:
            for _ in range(wanted - sums.replicates):
                sums.add_replicate(replicate(size))
            error = sums.cell_means(self.max_value).weighted_error
            excess = error / (plan.target_error * self.max_value)
            if excess > 1:
                wanted = min(math.ceil(1.02 * wanted * excess**2), plan.max_samples // size)
                progress.total = wanted * size

        # Double the sample while that is cheaper than hit-and-run in the thin cells.
        size = plan.samples
        thin_cell_cost = _THIN_CELL_COST * self.dim
        while thin_cell_cost * sums.thin_cells_met(plan.min_count, plan.queries) > 2 * size:
            progress.total = 2 * size
            sums.add_replicate(replicate(size))
            size *= 2

        return sums.cell_means(self.max_value, plan.min_count, self.refiner(mask, plan, seed))

    def refiner(
        self, mask: Mask, plan: SamplingPlan, seed: int
    ) -> Callable[[int], Estimate] | None:
        """What values a thin cell. Only a SimHash's cells have a shape that can be sampled."""
        return partial(self._thin_cell, mask, plan, seed) if isinstance(mask, SimHash) else None

    def _thin_cell(self, mask: SimHash, plan: SamplingPlan, seed: int, index: int) -> Estimate:
        # Each cell has its own stream, so the order of queries cannot matter.
        rng = stream("thin cell", seed, index)
        tolerance = plan.thin_error * self.max_value
        normals, offsets = mask.halfspaces(index)
        estimate = polytope_mean(self.items, self.values, normals, offsets, rng, tolerance)
        if estimate is None:  # the cell is empty
            return Estimate(mean=self.mean_value, standard_error=self.max_value / 2)
        return estimate
