"""How an item's value moves with the rival's bid: the winner's curse. Amounts are in units of H.

With s the mean value that the buyer has won under a mask, and m the price to beat,

    E[v | m, mask] = s + √(s(1−s)) · g(m / (m + s), s).

g is a Bayesian regression on bumps in its first argument. Its size is weighed by the evidence, so
it vanishes if the rivals know nothing of the item.
"""

from __future__ import annotations

import numpy as np

from partinfo_agents.ours.auto.history import MaskValues, RecentRows
from partinfo_agents.ours.geometric.guided_prior import _weighed_covariance
from partinfo_gym.arrays import Floats, Indices, look_up

_CENTRES = np.linspace(0, 0.9, 13)
_WIDTH = 0.08
_SLOPE = 1.0
#: Candidates for a weight's variance over the dispersion. Most of them are "no curse".
_SIZES = np.append(np.zeros(30), 4.0 ** np.arange(-3, 1))
_FEWEST_PURCHASES = 16


class Curse:
    def __init__(self) -> None:
        #: For each purchase: its mask, its price, the number of the total that its value went
        #: into, and its even share of that total and of the variance of the total's noise.
        self._purchases = RecentRows(5)
        self._totals = 0
        count = 3 * len(_CENTRES)
        self._weights: Floats = np.zeros(count)
        self._covariance: Floats = np.zeros((count, count))

    def add(self, mask: int, prices: list[float], total: float, noise: float) -> None:
        """The total value of purchases under one mask: a single value, or an entry of a report."""
        self._totals += 1
        for price in prices:
            self._purchases.add(mask, price, self._totals, total / len(prices), noise / len(prices))

    def refit(self, values: MaskValues) -> None:
        masks, prices, numbers, totals, noises = self._purchases.columns()
        if len(masks) < _FEWEST_PURCHASES:
            return
        means = look_up(values.masks, values.means, masks.astype(np.int64), np.nan)
        starts: Indices = np.flatnonzero(np.diff(numbers, prepend=-1))
        design = np.add.reduceat(_features(np.nan_to_num(means), prices), starts)
        misses = np.add.reduceat(totals - means, starts)
        noises = np.add.reduceat(noises, starts)
        largest = np.add.reduceat(_spread(means) ** 2, starts)
        known = np.isfinite(misses)  # the other masks are no longer offered
        self._fit(design[known], misses[known], largest[known], noises[known])

    def _fit(self, design: Floats, misses: Floats, largest: Floats, noises: Floats) -> None:
        excess = (misses**2 - noises).sum() + 0.25 * noises.sum() ** 0.5
        dispersion = np.clip(excess / (largest.sum() + 1e-12), 1e-4, 1)
        precisions = 1 / (dispersion * largest + noises)
        information = (design.T * precisions) @ design
        score = (misses * precisions) @ design
        self._covariance = _weighed_covariance(information, score, dispersion * _SIZES)
        self._weights = self._covariance @ score

    def shifts(self, means: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """E[v | m, mask] − s and its standard error, with a row for each s and a column each m."""
        features = _features(means[:, None], prices)
        variances = ((features @ self._covariance) * features).sum(axis=-1)
        return features @ self._weights, np.sqrt(np.maximum(variances, 0))


def _features(means: Floats, prices: Floats) -> Floats:
    ratios = prices / (prices + np.maximum(means, 1e-6))
    distances = (ratios[..., None] - _CENTRES) / _WIDTH
    bumps = np.exp(-np.minimum(distances**2, 40) / 2) * _spread(means)[..., None]
    tilts = _SLOPE * (2 * means[..., None] - 1)
    return np.concatenate([bumps, bumps * tilts, bumps * tilts**2], axis=-1)


def _spread(means: Floats) -> Floats:
    return np.sqrt(np.maximum(means * (1 - means), 1e-6))
