"""Bidders to compare with: the oracle, UCBid and constant shading."""

from __future__ import annotations

from functools import cached_property
from math import log, sqrt

import numpy as np

from partinfo_agents.bidding import MARKUPS, AuctionResult, Bidder, affordable_markup
from partinfo_gym import Market, checks
from partinfo_gym.arrays import Floats
from partinfo_gym.game.rules import Game
from partinfo_gym.game.setting import Setting
from partinfo_gym.regret.bid_oracle import BidOracle


class BestBids(Bidder):
    """The oracle. Under a budget it solves for λ afresh in every round."""

    def __init__(self, setting: Setting, game: Game, market: Market) -> None:
        super().__init__(setting, 0)
        self._game, self._market = game, market

    @cached_property
    def _plan(self) -> tuple[Floats, list[float]]:
        """A row of bids for each markup, and minus the spend of each row."""
        oracle = BidOracle.of(self._game, self._market)
        bids, worth, cost = oracle.bids, oracle.worth, oracle.cost
        masks = np.arange(len(bids))
        if self.auction.levels:  # those next to the oracle's own bids
            top = self.auction.levels - 1
            places = bids * (top / self.setting.max_value)
            levels = np.sort(np.hstack([np.floor(places), np.ceil(places - 1e-9)]))
            bids = levels / top * self.setting.max_value
            worth, cost = (oracle.at(curves, masks[:, None], bids) for curves in (worth, cost))
        markups = MARKUPS[: 1 if self.setting.budget is None else None]
        best = np.array([(worth - markup * cost).argmax(axis=1) for markup in markups])
        return bids[masks, best], (-cost[masks, best] @ oracle.chances).tolist()

    def bid(self, mask: int, allowance: float) -> float:
        bids, savings = self._plan
        return float(bids[affordable_markup(savings, allowance), mask])


class UCBid(Bidder):
    """Weed, Perchet and Rigollet (2016), for each mask: the mean of N wins + √(3 ln t / 2N)."""

    def __init__(self, setting: Setting, width: float = 1.0) -> None:
        super().__init__(setting, 0)
        self._width = checks.number("width", width, 0, 100)
        self._offers_wins_and_total: dict[int, tuple[int, int, float]] = {}

    def bid(self, mask: int, allowance: float) -> float:
        offers, wins, total = self._offers_wins_and_total.get(mask, (0, 0, 0.0))
        if not wins:
            return self.setting.max_value
        bonus = self._width * self.setting.max_value * sqrt(1.5 * log(offers + 1) / wins)
        return min(total / wins + bonus, self.setting.max_value)

    def record(self, result: AuctionResult) -> None:
        offers, wins, total = self._offers_wins_and_total.get(result.mask, (0, 0, 0.0))
        self._offers_wins_and_total[result.mask] = (
            offers + 1,
            wins + result.won,
            total + result.value,
        )


class Shading(UCBid):
    """Bids one share of each mask's mean win. UCB chooses the share, from 1/10 to 12/10."""

    _SHARES = np.arange(1, 13) / 10

    def __init__(self, setting: Setting, width: float = 0.02, optimism: float = 1.0) -> None:
        super().__init__(setting, width)
        self._optimism = checks.number("optimism", optimism, 0, 100)
        self._plays, self._earned = np.zeros((2, len(self._SHARES)))
        self._rounds, self._squares, self._choice = 0, 0.0, len(self._SHARES) - 1

    def bid(self, mask: int, allowance: float) -> float:
        return float(self._SHARES[self._choice]) * super().bid(mask, allowance)

    def record(self, result: AuctionResult) -> None:
        super().record(result)
        paid = result.bid if self.auction.first_price else result.to_beat or 0.0
        reward = result.won * (result.value - paid) / self.setting.max_value
        self._plays[self._choice] += 1
        self._earned[self._choice] += reward
        self._rounds, self._squares = self._rounds + 1, self._squares + reward**2
        variance, plays = (self._squares + 1e-3) / self._rounds, self._plays + 1e-9
        bonus = np.sqrt(self._optimism * variance * log(self._rounds + 1) / plays)
        self._choice = int((self._earned / plays + bonus).argmax())
