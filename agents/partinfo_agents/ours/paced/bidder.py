"""`paced` in a sealed auction: it bids value / (1+λ), for the λ that would just spend its money.

It cannot replay past prices, since losing hides them. So it estimates the chance of each price to
beat from the rounds whose bid was high enough to have found one there.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from partinfo_agents.base import Agent
from partinfo_agents.bidding import MARKUPS, AuctionResult, Truthful, affordable_markup
from partinfo_agents.ours.models.bid_tally import PRICE_SUM, Ladder, times_tested
from partinfo_gym.game.setting import Setting

_GROWTH = 1.1
_MASKS_ASKED = 256


class PacedBidder(Truthful):
    def __init__(self, setting: Setting, values: Agent, seed: int | None = None) -> None:
        super().__init__(setting, values, seed)
        self._ladder = Ladder(self.auction, setting.max_value)
        self._tally = self._ladder.new_tally()
        self._savings = [0.0]
        self._offers: Counter[int] = Counter()
        self._rounds = 0
        self._due = 1.0

    def bid(self, mask: int, allowance: float) -> float:
        markup = MARKUPS[affordable_markup(self._savings, allowance / self.setting.max_value)]
        return super().bid(mask, allowance) / float(markup)

    def record(self, result: AuctionResult) -> None:
        super().record(result)
        self._ladder.add(self._tally, result)
        self._offers[result.mask] += 1
        self._rounds += 1
        if self._rounds >= self._due:
            self._due = self._rounds * _GROWTH
            self._replan()

    def _replan(self) -> None:
        masks, counts = np.array(self._offers.most_common(_MASKS_ASKED)).T
        values = [self._values.threshold(mask) / self.setting.max_value for mask in masks.tolist()]
        # Until a rung is tested, prices count as uniform.
        ladder = self._ladder
        guess = np.diff(ladder.rungs, prepend=0) * ladder.middles
        costs = ((self._tally[PRICE_SUM] + guess) / (times_tested(self._tally) + 1)).cumsum()
        spends = np.interp(np.outer(1 / MARKUPS, values), ladder.rungs, costs)
        self._savings = (-spends @ counts / counts.sum()).tolist()
