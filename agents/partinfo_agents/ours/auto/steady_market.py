"""`geometric`'s simulated market, with less noise of its own."""

from __future__ import annotations

import numpy as np

from partinfo_agents.ours.geometric.market_model import MarketModel
from partinfo_agents.ours.models.value_prior import distinct_masks
from partinfo_gym.arrays import Floats, Indices, look_up

#: A cell helps to measure the noise if it has this many items in each half of the simulation.
_THICK = 8


class SteadyMarket(MarketModel):
    """It keeps as much of its last means as the new simulation's noise explains of the change."""

    POINTS_A_ROUND = 32
    #: The largest share of the last means that it keeps.
    MEMORY = 0.7
    #: Features count as alike until purchases show otherwise, and the first few show little.
    DISCOUNT = 0.6
    FIRST_FEW = 12

    def _evidence(self, purchases: int) -> float:
        return self.DISCOUNT * purchases**2 / (purchases + self.FIRST_FEW)

    def _learn_means(self, cells: Indices, values: Floats) -> None:
        old_cells = self._cells
        old_means = self._means
        super()._learn_means(cells, values)
        if not len(old_cells):
            return
        steps = look_up(old_cells, old_means, self._cells, self._means) - self._means
        thick, counts, noise = _noise(cells, values)
        change = float(counts @ steps[np.searchsorted(self._cells, thick)] ** 2)
        if change > 0:
            self._means += min(noise / change, self.MEMORY) * steps


def _noise(cells: Indices, values: Floats) -> tuple[Indices, Floats, float]:
    """The thick cells, their counts, and Σ count · variance of the mean, from the two halves."""
    distinct, cells = distinct_masks(cells)
    size = len(distinct)
    counts = np.array([np.bincount(half, minlength=size) for half in np.split(cells, 2)])
    halves = zip(np.split(cells, 2), np.split(values, 2), strict=True)
    sums = np.array([np.bincount(half, own, size) for half, own in halves])
    thick = np.flatnonzero(counts.min(axis=0) >= _THICK)
    first, second = sums[:, thick] / counts[:, thick]
    totals = counts[:, thick].sum(axis=0).astype(np.float64)
    return distinct[thick], totals, float(totals @ (first - second) ** 2 / 4)
