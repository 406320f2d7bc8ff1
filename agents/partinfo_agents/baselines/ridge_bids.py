"""The best response to a histogram of the rival's bid, on the values of a ridge regression.

Amounts are in units of H. benchmarks/experiments/tuning/ridge_bids.toml tunes it.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import Counter
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from partinfo_agents.base import Info
from partinfo_agents.baselines.report_ridge import ReportRidge
from partinfo_agents.bidding import MARKUPS, AuctionResult, Bidder, affordable_markup
from partinfo_gym import Offer, Setting, checks
from partinfo_gym.arrays import Floats

_AMOUNTS = 201
_WORTHS = np.linspace(0, 1, 401)
_GROWTH = 1.05
_MASKS_ASKED = 256
_WHERE_VALUES_ARE_SEEN = {"start": 0.6, "weight": 12.0, "mask_weight": 160.0}


class RidgeBids(Bidder):
    """It takes the rival's bid to be independent of the mask and of the value.

    `width` smooths the histogram. At first price, three bids in ten are `step` / √rounds higher.
    The other options are those of `ReportRidge`, whose own defaults hold under private reports.
    """

    def __init__(
        self,
        setting: Setting,
        width: float = 0.02,
        step: float = 0.2,
        start: float | None = None,
        weight: float | None = None,
        mask_weight: float | None = None,
    ) -> None:
        super().__init__(setting, 0)
        self._width = checks.number("width", width, 0, 1, exclusive=True)
        self._step = checks.number("step", step, 0, 100)
        options = {} if setting.reports else dict(_WHERE_VALUES_ARE_SEEN)
        given = {"start": start, "weight": weight, "mask_weight": mask_weight}
        options |= {name: value for name, value in given.items() if value is not None}
        self._values = ReportRidge(setting, 0, **options)

        auction = self.auction
        amounts = np.linspace(0, auction.max_bid, min(auction.levels or _AMOUNTS, _AMOUNTS))
        # As the env will read them, in money. None is below the reserve.
        bids = {auction.decode(auction.action_for(amount)) for amount in amounts}
        self._bids = sorted(bid for bid in bids if bid >= auction.reserve) or [auction.max_bid]
        #: For each amount, the bids that were placed there, and the prices to beat found there.
        self._placed = np.zeros(len(self._bids))
        self._found = np.zeros(len(self._bids))
        self._offers: Counter[int] = Counter()
        self._rounds = 0
        self._replan()

    def bid(self, mask: int, allowance: float) -> float:
        top = self.setting.max_value
        markup = MARKUPS.item(affordable_markup(self._savings, allowance / top))
        worth = min(max(self._values.mean(mask), 0.0), 1.0) / markup
        if not self.auction.first_price:
            return worth * top
        bid = self._best_bids[round(worth * (len(_WORTHS) - 1))]
        if self._rounds % 10 < 3:
            bid = max(bid, min(bid + self._step / sqrt(self._rounds + 1), worth))
        return bid * top

    def _learn(self, offer: Offer, action: ArrayLike, info: Info, sub_env: int = 0) -> None:
        self._values._learn(offer, action, info, sub_env)
        super()._learn(offer, action, info, sub_env)

    def record(self, result: AuctionResult) -> None:
        reached = bisect_right(self._bids, result.bid) - 1
        if self.auction.feedback == "always":  # it sees what the highest bid would have found
            reached = len(self._bids) - 1
        if reached >= 0:
            self._placed[reached] += 1
            if result.to_beat is None:
                self._found[reached] += result.won
            elif result.to_beat <= self._bids[reached]:
                self._found[bisect_left(self._bids, result.to_beat)] += 1
        self._offers[result.mask] += 1
        self._rounds += 1
        if self._rounds >= self._due:
            self._replan()

    def _replan(self) -> None:
        """The best bid for each worth, and under a budget the spend at each markup."""
        self._due = self._rounds * _GROWTH
        amounts = np.array(self._bids) / self.setting.max_value
        chances = self._chances_of_winning()
        costs = chances * amounts
        if not self.auction.first_price:
            costs = (np.diff(chances, prepend=0) * amounts).cumsum()
        gains = np.outer(_WORTHS, chances) - costs
        best = gains.argmax(axis=1)
        pays = gains.max(axis=1) > 0
        self._best_bids: list[float] = (amounts[best] * pays).tolist()
        self._savings = [0.0]
        if self.setting.budget is not None and self._offers:
            masks, counts = np.array(self._offers.most_common(_MASKS_ASKED)).T
            values = [self._values.mean(mask) for mask in masks.tolist()]
            spends = np.interp(np.outer(1 / MARKUPS, values), _WORTHS, costs[best] * pays)
            self._savings = (-spends @ counts / counts.sum()).tolist()

    def _chances_of_winning(self) -> Floats:
        """One imaginary bid at each amount has met a uniform rival."""
        size = len(self._bids)
        if self.auction.first_price and self.auction.feedback == "never":
            wins = self._found + np.linspace(0, 1, size)  # a bid tests only its own amount
            return self._smoothed(wins) / self._smoothed(self._placed + 1)
        tested = self._placed[::-1].cumsum()[::-1] + 1
        found = self._found + 1 / size
        # Every rival below the reserve counts at the lowest amount, so that is not smoothed.
        shares = self._smoothed(found[1:]) / self._smoothed(tested[1:])
        return np.append(found[0] / tested[0], shares).cumsum()

    def _smoothed(self, counts: Floats) -> Floats:
        return np.asarray(gaussian_filter1d(counts, self._width * len(self._bids)))
