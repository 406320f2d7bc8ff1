"""How an item's value moves with the rival's bid: the winner's curse. Amounts are in units of H.

With s the mean value that the buyer has won under a mask, and m the price to beat,

    E[v | m, mask] = s + √(s(1−s)) · g(m / (m + s), s).

g is a Bayesian regression. Its size is weighed by the evidence, so it vanishes if the rivals know
nothing of the item.
"""

from __future__ import annotations

import numpy as np

from partinfo_agents.ours.auto.history import MaskValues, RecentRows
from partinfo_agents.ours.geometric.guided_prior import weighed_covariance
from partinfo_agents.ours.models.value_prior import largest_variance
from partinfo_gym.arrays import Floats, look_up

#: In m / (m + s), g is a sum of bumps and a straight trend. Each of those is quadratic in s.
_CENTRES = np.linspace(0, 0.9, 13)
_WIDTH = 0.08
_TREND = 12.0
_USUAL_RATIO = 0.35
_FEATURES = 3 * (len(_CENTRES) + 1)
#: Equally likely candidates for a weight's variance over the dispersion, where a curse is to be
#: expected, and where it is not.
_LIKELY_SIZES = np.array([0, 1 / 16, 1 / 4, 1])
_UNLIKELY_SIZES = np.append(np.zeros(30), _LIKELY_SIZES)
_FEWEST_PURCHASES = 16
#: A mask's mean is believed while its squared misses are at most this many times what it allows.
_WORST_FIT = 16


class Curse:
    def __init__(self) -> None:
        #: For each purchase: its mask, its price, the number of the total that its value went
        #: into, and its even share of that total and of the variance of the total's noise.
        self._purchases = RecentRows(5)
        self._totals = 0
        self._weights: Floats = np.zeros(_FEATURES)
        self._covariance: Floats = np.zeros((_FEATURES, _FEATURES))

    def add(self, mask: int, prices: list[float], total: float, noise: float) -> None:
        """The total value of purchases under one mask: a single value, or an entry of a report."""
        self._totals += 1
        for price in prices:
            self._purchases.add(mask, price, self._totals, total / len(prices), noise / len(prices))

    def refit(self, values: MaskValues, is_likely: bool) -> None:
        masks, prices, numbers, shares, noises = self._purchases.columns()
        means = look_up(values.masks, values.means, masks.astype(np.int64), np.nan)
        valued = np.isfinite(means)  # the other masks have not been offered for a long time
        if np.count_nonzero(valued) < _FEWEST_PURCHASES:
            return
        starts = np.flatnonzero(np.diff(numbers[valued], prepend=-1))

        def by_total(terms: Floats) -> Floats:
            return np.add.reduceat(terms[valued], starts)

        design = by_total(_features(means, prices))
        misses = by_total(shares - means)
        largest = by_total(_variances(masks, means, (shares - means) ** 2 - noises))
        noises = by_total(noises)

        # The last term keeps noisy totals from passing for proof that values never vary.
        scatter = (misses**2 - noises).sum() + np.sqrt(noises.sum()) / 4
        dispersion = np.clip(scatter / largest.sum(), 1e-4, 1)
        precisions = 1 / (dispersion * largest + noises)
        information = (design.T * precisions) @ design
        score = (misses * precisions) @ design
        sizes = _LIKELY_SIZES if is_likely else _UNLIKELY_SIZES
        self._covariance = weighed_covariance(information, score, dispersion * sizes)
        self._weights = self._covariance @ score

    def shifts(self, means: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """E[v | m, mask] − s and its standard error, with a row for each s and a column each m."""
        features = _features(means[:, None], prices)
        variances = ((features @ self._covariance) * features).sum(axis=-1)
        return features @ self._weights, np.sqrt(np.maximum(variances, 0))


def _variances(masks: Floats, means: Floats, squared_misses: Floats) -> Floats:
    """The largest for each purchase.

    A mean that is wrongly near 0 or H allows none, so its misses would pass for a huge curse.
    """
    _, places, counts = np.unique(masks, return_inverse=True, return_counts=True)
    scatters = np.bincount(places, squared_misses) / counts
    return np.maximum(largest_variance(means), scatters[places] / _WORST_FIT)


def _features(means: Floats, prices: Floats) -> Floats:
    """They lie along a new last axis."""
    means = means[..., None]
    prices = prices[..., None]
    ratios = prices / (prices + np.maximum(means, 1e-6))
    bumps = np.exp(-np.minimum(((ratios - _CENTRES) / _WIDTH) ** 2, 40) / 2)
    trend = _TREND * (ratios - _USUAL_RATIO)
    shapes = np.concatenate([bumps, trend], axis=-1) * np.sqrt(largest_variance(means))
    tilts = 2 * means - 1
    return np.concatenate([shapes, shapes * tilts, shapes * tilts**2], axis=-1)
