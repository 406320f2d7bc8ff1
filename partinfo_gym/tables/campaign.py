"""One of many markets that have the same people in the same cohorts, and differ in their values."""

from __future__ import annotations

import copy

import numpy as np

from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.markets.masks import SimHash
from partinfo_gym.tables.market import TableMarket, TablePopulation
from partinfo_gym.tables.table import Table


class Campaign(TableMarket):
    """`means` holds each person's mean value, from 0 to 1. If it `converts`, a value is 0 or 1."""

    def __init__(
        self, people: Table, mask: SimHash, cohorts: Indices, means: Floats, converts: bool
    ) -> None:
        self.table = copy.copy(people)
        self.table.values = np.asarray(means, dtype=np.float64)
        self.population = TablePopulation(self.table, ceiling=1.0)
        self.mask = mask
        self.cohorts = cohorts
        self._converts = converts

    @property
    def price_scale(self) -> float:
        """A table's own would tell the buyer the campaign's mean value."""
        return 1.0

    def _values(self, items: Indices, rng: np.random.Generator) -> Floats:
        means = self.table.values[items]
        if self._converts:
            return (rng.random(len(means)) < means).astype(float)
        return means
