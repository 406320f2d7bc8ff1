"""Bidders to compare with: the oracle, UCBid and constant shading."""

from __future__ import annotations

from functools import cached_property
from math import log, sqrt

import numpy as np

from partinfo_agents.bidding import Bidder, affordable_markup, markups_for
from partinfo_agents.buyer import AnyEnv, Buyer, Outcome, exact_chance
from partinfo_gym import Market, Offer, checks
from partinfo_gym.arrays import Floats
from partinfo_gym.game.rules import Game
from partinfo_gym.game.setting import Setting
from partinfo_gym.regret.bid_oracle import BidOracle


class BestBids(Bidder):
    """The oracle. Under a budget it solves for λ afresh in every round."""

    def __init__(self, setting: Setting, game: Game, market: Market) -> None:
        super().__init__(setting, 0)
        self._game = game
        self._market = market

    @cached_property
    def _plan(self) -> tuple[Floats, list[float]]:
        """A row of bids for each markup, and minus the spend of each row."""
        oracle = BidOracle.of(self._game, self._market)
        bids = oracle.bids
        worth = oracle.worth
        cost = oracle.cost
        masks = np.arange(len(bids))
        if self.auction.levels:  # those next to the oracle's own bids
            top = self.auction.levels - 1
            places = bids * (top / self.auction.max_bid)
            levels = np.sort(np.hstack([np.floor(places), np.ceil(places - 1e-9)]))
            bids = levels / top * self.auction.max_bid
            worth, cost = oracle.outcomes(masks[:, None], bids)
        markups = markups_for(self.setting)
        best = np.array([(worth - markup * cost).argmax(axis=1) for markup in markups])
        savings = -cost[masks, best] @ oracle.chances
        return bids[masks, best], savings.tolist()

    def bid(self, mask: int, allowance: float) -> float:
        bids, savings = self._plan
        return float(bids[affordable_markup(savings, allowance), mask])


class UCBid(Buyer):
    """Weed, Perchet and Rigollet (2016), for each mask: the mean of N wins + √(3 ln t / 2N)."""

    def __init__(self, env: AnyEnv | Setting, seed: int | None = None, width: float = 1.0) -> None:
        super().__init__(env, seed)
        self._width = checks.number("width", width, 0, 100)
        self._offers_wins_and_total: dict[int, tuple[int, int, float]] = {}

    @exact_chance
    def limit(self, offer: Offer) -> float:
        offers, wins, total = self._offers_wins_and_total.get(offer.mask, (0, 0, 0.0))
        if not wins:
            return self.setting.max_value
        bonus = self._width * self.setting.max_value * sqrt(1.5 * log(offers + 1) / wins)
        return min(total / wins + bonus, self.setting.max_value)

    def update(self, offer: Offer, outcome: Outcome) -> None:
        offers, wins, total = self._offers_wins_and_total.get(offer.mask, (0, 0, 0.0))
        if outcome.bought:
            wins += 1
        if outcome.value is not None:
            total += outcome.value
        self._offers_wins_and_total[offer.mask] = (offers + 1, wins, total)


class Shading(UCBid):
    """Bids one share of each mask's mean win. UCB chooses the share, from 1/10 to 12/10."""

    _SHARES = np.arange(1, 13) / 10

    def __init__(
        self,
        env: AnyEnv | Setting,
        seed: int | None = None,
        width: float = 0.02,
        optimism: float = 1.0,
    ) -> None:
        super().__init__(env, seed, width)
        self._optimism = checks.number("optimism", optimism, 0, 100)
        self._plays = np.zeros(len(self._SHARES))
        self._earned = np.zeros(len(self._SHARES))
        self._rounds = 0
        self._squares = 0.0
        self._choice = len(self._SHARES) - 1

    @exact_chance
    def limit(self, offer: Offer) -> float:
        return float(self._SHARES[self._choice]) * super().limit(offer)

    def update(self, offer: Offer, outcome: Outcome) -> None:
        super().update(offer, outcome)
        reward = ((outcome.value or 0.0) - outcome.paid) / self.setting.max_value
        self._plays[self._choice] += 1
        self._earned[self._choice] += reward
        self._rounds += 1
        self._squares += reward**2
        variance = (self._squares + 1e-3) / self._rounds
        plays = self._plays + 1e-9
        bonus = np.sqrt(self._optimism * variance * log(self._rounds + 1) / plays)
        self._choice = int((self._earned / plays + bonus).argmax())
