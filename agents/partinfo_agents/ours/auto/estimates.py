"""`auto`'s estimate of each mask's mean value, when purchases show the item."""

from __future__ import annotations

from math import sqrt

import numpy as np

from partinfo_agents.baselines.bandits import BitsGreedy
from partinfo_agents.ours.auto.first_values import QuickValueModel, first_mean, have_logits
from partinfo_agents.ours.auto.second_opinion import SecondOpinion
from partinfo_agents.ours.auto.steady_market import SteadyMarket
from partinfo_agents.ours.geometric.guided_prior import GuidedPrior
from partinfo_agents.ours.geometric.purchases import Purchases
from partinfo_agents.ours.pooled import Pooled, _Record
from partinfo_gym.arrays import Floats
from partinfo_gym.game.setting import Setting

#: A mask is tested if it has at most this many skips for each purchase.
_TESTED = 16


class _QuickPurchases(Purchases):
    _value_type = QuickValueModel


class _TrustingPrior(GuidedPrior):
    """Most of its candidates say that the simulation is right, so chance seldom overrules it."""

    VARIANCES = np.append(np.full(40, 4.0**-12), GuidedPrior.VARIANCES)
    STRENGTHS = np.append(GuidedPrior.STRENGTHS, np.full(45, 2.0**20))


class Estimates(SecondOpinion):
    """Its models learn from fewer purchases than `geometric`'s.

    Amounts are in units of H, except those that its public methods take and return.
    benchmarks/experiments/tuning/auto.py varies the constants.
    """

    FIRST_FIT = 4
    #: Its mean for every mask before its first purchase. A lower one can stall among dear prices.
    FIRST_GUESS = 0.55
    #: The second opinion counts only by what it has gained beyond this many standard errors.
    PROOF = 1.0
    #: It trusts its simulation once this share of the offers are of tested masks.
    COVERAGE = 0.8

    _market_type = SteadyMarket
    #: The latest mask that had no record, and its prior, which one round needs several times.
    _newcomer: tuple[int, _Record] | None = None

    def __init__(self, setting: Setting, seed: int | None = None) -> None:
        super().__init__(setting, seed)
        self._bought = _QuickPurchases()
        if self._line:
            self._line = BitsGreedy(setting, 0, start=self.FIRST_GUESS)
        self._first_values: list[float] = []
        #: One mean for all masks, until the models have enough purchases to do better.
        self._first_mean: float | None = self.FIRST_GUESS

    def mean(self, mask: int) -> float:
        """The mask's mean value in money, with no bonus."""
        _, mean, _ = self._estimate(mask)
        return min(max(mean, 0), 1) * self.setting.max_value

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        if bought:
            self._learn_value(value / self.setting.max_value)
        super().observe(mask, price, bought, value, x)

    def _rough_mean(self, mask: int) -> float:
        """With no second opinion, which is much quicker."""
        if self._first_mean is not None:
            return self._first_mean
        return Pooled._estimate(self, mask)[1]

    def _learn_value(self, value: float) -> None:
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
        self._newcomer = None

    def _new_record(self, mask: int) -> _Record:
        if self._newcomer is None or self._newcomer[0] != mask:
            self._newcomer = (mask, super()._new_record(mask))
        return self._newcomer[1]

    def _estimate(self, mask: int) -> tuple[_Record, float, float]:
        record, mean, strength = super()._estimate(mask)
        if self._first_mean is not None:
            mean = self._first_mean
        return record, mean, strength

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
