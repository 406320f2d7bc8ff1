"""What a mask is worth to `auto`, when purchases show the item. It is ours, and it has no proof."""

from __future__ import annotations

from math import inf, sqrt

import numpy as np

from partinfo_agents.baselines.bandits import BitsGreedy
from partinfo_agents.ours.auto.appraiser import Appraiser
from partinfo_agents.ours.auto.first_values import QuickValueModel, first_mean, have_logits
from partinfo_agents.ours.auto.steady_market import SteadyMarket
from partinfo_agents.ours.geometric.guided_prior import GuidedPrior
from partinfo_agents.ours.geometric.purchases import Purchases
from partinfo_agents.ours.pooled import _Record, wilson_bound
from partinfo_gym.arrays import Floats
from partinfo_gym.game.setting import Setting

#: After this many skips, the lowest price that a mask was offered at says what it takes to try it.
_ENOUGH_OFFERS = 64
#: After this many purchases, the share of them that are bargains is known well enough.
_ENOUGH_PURCHASES = 400
#: A mask is tested if it has at most this many skips for each purchase.
_TESTED = 16


class _QuickPurchases(Purchases):
    _value_type = QuickValueModel


class _TrustingPrior(GuidedPrior):
    """Most of its candidates say that the simulation is right, so chance seldom overrules it."""

    VARIANCES = np.append(np.full(40, 4.0**-12), GuidedPrior.VARIANCES)
    STRENGTHS = np.append(GuidedPrior.STRENGTHS, np.full(45, 2.0**20))


class ItemValues(Appraiser):
    """`Appraiser`, with quicker models and a bonus at the scale of the values and prices it meets.

    Amounts are in units of H, except those that its public methods take and return.
    benchmarks/experiments/tuning/auto.py varies the constants.
    """

    FIRST_FIT = 4
    LESSONS = 50
    LASTING = 0.02
    NEGLECT = 128
    #: The weight of the bonus that every mask shares.
    OPTIMISM = 3.0
    #: The bonus is at about half strength after this many purchases, since a guess needs none.
    WARM_UP = 4
    #: Offers at under half their mean teach for free. The bonus's weight is this many times as
    #: large if no purchase was such a bargain, and as usual once the second share of them were.
    DEARTH = 3.0
    BARGAINS = 0.3
    #: It allows for values this many times as large as the values and prices that it has met.
    HEADROOM = 1.25
    #: Its mean for every mask before its first purchase. A lower one can stall among dear prices.
    FIRST_GUESS = 0.55
    #: The second opinion counts only by what it has gained beyond this many standard errors.
    PROOF = 1.0
    #: It trusts its simulation once this share of the offers are of tested masks.
    COVERAGE = 0.8

    _market_type = SteadyMarket

    def __init__(self, setting: Setting, seed: int | None = None) -> None:
        super().__init__(setting, seed)
        self._optimism = self.OPTIMISM
        self._bought = _QuickPurchases()
        if self._line:
            self._line = BitsGreedy(setting, 0, start=self.FIRST_GUESS)
        self._first_values: list[float] = []
        #: One mean for all masks, until the models have enough purchases to do better.
        self._first_mean: float | None = self.FIRST_GUESS
        self._bargains = 0
        self._dearth = 1.0
        self._total = 0.0
        self._squares = 0.0
        self._cheapest_skips: dict[int, float] = {}

    def mean(self, mask: int) -> float:
        """The mask's mean value in money, with no bonus."""
        _, mean, _ = self._estimate(mask)
        return min(max(mean, 0), 1) * self.setting.max_value

    def threshold(self, mask: int, halvings: int = 20, chance: float = 0.5) -> float:
        """The highest price that it would pay, which is the mean and its bonus."""
        record, mean, strength = self._estimate(mask)
        mean = min(max(mean, 0), 1)
        scale = self._scale(mask, record, mean)
        caution, sureness = self._caution(record, strength, scale)
        bound = scale * wilson_bound(mean / scale, caution / sureness)
        return min(bound, 1) * self.setting.max_value

    def purchase_probability(self, mask: int, price: float) -> float:
        return float(price <= self.threshold(mask))

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        if bought:
            self._note_price(mask, price)
            self._learn_value(value / self.setting.max_value)
        else:
            share = price / self.setting.max_value
            if share < self._cheapest_skips.get(mask, inf):
                self._cheapest_skips[mask] = share
        super().observe(mask, price, bought, value, x)

    def _note_price(self, mask: int, price: float) -> None:
        if self._purchases > _ENOUGH_PURCHASES:
            return
        if price < self.mean(mask) / 2:
            self._bargains += 1
        share = (self._bargains + self.BARGAINS) / (self._purchases + 2)
        self._dearth = 1 + (self.DEARTH - 1) * max(1 - share / self.BARGAINS, 0)

    def _learn_value(self, value: float) -> None:
        self._total += value
        self._squares += value * value
        if self._first_mean is None:
            return
        self._first_values.append(value)
        values = np.array(self._first_values)
        if len(values) < self.FIRST_FIT and have_logits(values):
            self._first_mean = first_mean(values)
        else:
            self._first_mean = None

    def _refit(self) -> None:
        """Where many masks are seldom bought, a trusted simulation could lock a good one out."""
        tested = [one for one in self._records.values() if one.skips <= _TESTED * one.purchases]
        offers = sum(one.skips + one.purchases for one in tested)
        is_tested = offers >= self.COVERAGE * (self._skips + self._purchases)
        self._guided_type = _TrustingPrior if is_tested else GuidedPrior
        super()._refit()

    def _estimate(self, mask: int) -> tuple[_Record, float, float]:
        record, mean, strength = super()._estimate(mask)
        if self._first_mean is not None:
            mean = self._first_mean
        return record, mean, strength

    def _scale(self, mask: int, record: _Record, mean: float) -> float:
        """How large a value it allows for. That takes the place of H in the bonus."""
        if not self._squares:  # zeros say nothing of how large a rare value is
            return 1.0
        # With a mean of m, values have the variance m · (size − m). For values of 0 or H it is H.
        size = self._squares / self._total
        # A mask that is always dear can be tried only at its own prices.
        price = self._cheapest_skips[mask] if record.skips >= _ENOUGH_OFFERS else self._cheapest
        # The room grows while it buys nothing, so that small values never lock a market out.
        room = self.HEADROOM + self._skips / (self._purchases + 1) / self.NEGLECT
        return min(max(room * size, room * price, mean), 1)

    def _level(self, record: _Record, starvation: float) -> float:
        lessons = self._purchases + 0.5
        level = self._dearth * super()._level(record, starvation)
        return level * lessons / (lessons + self.WARM_UP)

    def _gap(self, line: BitsGreedy, mask: int, mean: float) -> float:
        """The second opinion may not hold down a mask that is seldom bought."""
        gap = super()._gap(line, mask, mean)
        record = self._records.get(mask)
        if gap < 0 and record and record.skips > _TESTED * (record.purchases + 0.5):
            return 0.0
        return gap

    def _line_weight(self) -> float:
        variance = self._prior.within / 4
        luck = self.PROOF * sqrt(variance * self._gap_squares)
        return (self._gap_products - luck) / (self._gap_squares + variance)
