"""One agent for every env. It picks the part that suits the rules, and has no options.

Its one new part is how it explores at a posted price. That is ours, and it has no proof.
"""

from __future__ import annotations

from math import pi, sqrt
from typing import Any

import numpy as np
from scipy.special import ndtr

from partinfo_agents.ours.geometric import Geometric
from partinfo_gym.arrays import Floats
from partinfo_gym.game.setting import Setting

#: The prices are kept as this many quantiles, of at most so many recent offers.
_QUANTILES, _PRICES_KEPT, _PRICES_GROWTH = 24, 4096, 1.2
#: One purchase may teach too little to change a decision, so batches of these sizes are weighed.
_BATCHES = np.array([[1.0], [4.0], [16.0], [64.0]])
#: A little of `geometric`'s bonus stays, since that grows without limit and so locks no mask out.
_OPTIMISM = 0.1
#: Prices are trusted to stay as they are for only this many times as long as they have.
_TRUST = 4
#: The share of the other masks' offers that the first purchase teaches about. It falls as 1/n.
_SHARED = 0.1
#: It never pays more than this many standard deviations above the mean for a lesson.
_REACH = 4


def part_for(setting: Setting) -> tuple[str, dict[str, Any]]:
    """The agent that suits these rules, and its options. With no budget, `paced` is its values."""
    if setting.reports:
        return "paced", {"values": "report-pooled"}
    return ("bid-curve", {}) if setting.auction else ("paced", {"values": "auto"})


class Appraiser(Geometric):
    """It learns as `geometric` does, and pays a mask's mean plus the worth of what it would learn.

    That worth is the knowledge gradient (Frazier and Powell, 2010): how much more a later offer
    earns once the belief is sharper, times the offers to come. Amounts are in units of H.
    """

    def __init__(self, setting: Setting, seed: int | None = None) -> None:
        super().__init__(setting, seed, _OPTIMISM)
        self._prices: list[float] = []
        self._quantiles: Floats = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        self._widths: Floats = np.full(_QUANTILES, 1 / _QUANTILES)
        self._next_prices = 4.0

    def purchase_probability(self, mask: int, price: float) -> float:
        if super().purchase_probability(mask, price):
            return 1.0
        mean, spread, strength = self._belief(mask)
        shortfall = price / self.setting.max_value - mean
        return float(
            shortfall < _REACH * spread and shortfall <= self._worth(mask, mean, spread, strength)
        )

    def threshold(self, mask: int, halvings: int = 20, chance: float = 0.5) -> float:
        mean, spread, strength = self._belief(mask)
        limit = min(mean + min(self._worth(mask, mean, spread, strength), _REACH * spread), 1)
        return max(super().threshold(mask), limit * self.setting.max_value)

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        super().observe(mask, price, bought, value, x)
        self._prices.append(price / self.setting.max_value)
        if (rounds := self._skips + self._purchases) >= self._next_prices:
            self._next_prices = min(rounds * _PRICES_GROWTH, rounds + _PRICES_KEPT)
            del self._prices[:-_PRICES_KEPT]
            edges = np.quantile(self._prices, np.linspace(0, 1, 2 * _QUANTILES + 1))
            self._quantiles, self._widths = edges[1::2], np.maximum(np.diff(edges[::2]), 1e-6)

    def _belief(self, mask: int) -> tuple[float, float, float]:
        """The mean, its standard deviation, and how many values it is worth."""
        record = self._records.get(mask) or self._new_record(mask)
        strength = record.prior_strength + record.purchases
        mean = min(max((record.prior_strength * record.prior_mean + record.total) / strength, 0), 1)
        variance = self._prior.within * max(mean * (1 - mean), 1 / (strength + 2) ** 2)
        return mean, sqrt(variance / strength), strength

    def _worth(self, mask: int, mean: float, spread: float, strength: float) -> float:
        rounds, horizon = self._skips + self._purchases, self.setting.horizon
        # It expects the rest of this episode, and as many more episodes as it has played.
        left = min(horizon - rounds % horizon + rounds // horizon * horizon, _TRUST * (rounds + 1))
        record = self._records.get(mask)
        offers = (record.skips + record.purchases if record else 0) + rounds / self.setting.n_masks
        share = offers / 2 / max(rounds, 1)  # halfway between its share so far and an even one
        later = left * (share + _SHARED / (self._purchases + 1))
        # Bargains teach for nothing, so a lesson pays only until they would have taught it.
        bargains = later * np.searchsorted(self._quantiles, mean) / _QUANTILES
        later *= strength / (strength + bargains)
        gaps, moves = mean - self._quantiles, spread**2 * _BATCHES / (strength + _BATCHES)
        gains = _surplus(gaps, np.sqrt(moves + self._widths**2)) - _surplus(gaps, self._widths)
        return float(later * (gains / _BATCHES).mean(axis=1).max())


def _surplus(gaps: Floats, spreads: Floats) -> Floats:
    """E[max(gap + noise, 0)], for normal noise."""
    scores = gaps / spreads
    return np.asarray(gaps * ndtr(scores) + spreads * np.exp(-(scores**2) / 2) / sqrt(2 * pi))
