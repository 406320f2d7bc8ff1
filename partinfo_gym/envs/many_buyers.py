"""Several buyers bid for the same items. `partinfo_gym.multiagent` makes this a PettingZoo env."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.envs.auction import Auction
from partinfo_gym.envs.episode import MAX_HORIZON, block_size
from partinfo_gym.envs.observations import (
    Encoder,
    Observation,
    space_with_shares,
    space_without_price,
    with_shares,
    without_price,
)
from partinfo_gym.envs.purse import Purse, checked_budget
from partinfo_gym.markets.buyers import for_each_buyer
from partinfo_gym.markets.market import JointMarket, Market

ByBuyer = dict[str, Any]


class Sale(NamedTuple):
    """A round as the seller saw it. No buyer may read it."""

    #: The winner's place among the buyers; None if no bid met the reserve.
    winner: int | None
    paid: float
    #: To the winner.
    value: float
    #: Each lowered to the money that its buyer had.
    bids: list[float]


class Buyer:
    """One buyer's money, and its view of a block of items."""

    def __init__(self, market: Market, budget: Any, horizon: int, obs_mode: str) -> None:
        self.market, self._horizon = market, horizon
        self._encoder = Encoder(market.n_masks, market.mask.bits, market.max_value, obs_mode)
        self.space = space_without_price(self._encoder.space())
        self.budget: float | None = None
        if budget is not None:
            self.budget = checked_budget(budget, horizon, market.price_scale)
            self.space = space_with_shares(self.space)
        self.begin()

    def begin(self) -> None:
        self.purse = None if self.budget is None else Purse(self.budget)
        self.utility = 0.0

    def load(self, masks: Indices, values: Floats, rounds_played: int) -> None:
        self.masks: list[int] = masks.tolist()
        self.values, self._rows = values, None
        if self._encoder.flat and self._encoder.bits:
            self._rows = without_price(self._encoder.batch(masks, np.zeros(len(masks))))
            if self.purse:
                rounds_left = 1 - (rounds_played + np.arange(len(masks))) / self._horizon
                self._rows = with_shares(self._rows, np.zeros(len(masks)), rounds_left)

    def observe(self, slot: int, rounds_played: int) -> Observation:
        if self._rows is not None:
            row = self._rows[slot].copy()
            if self.purse:
                row[-2] = self.purse.share
            return row
        obs = without_price(self._encoder.single(self.masks[slot], 0.0))
        if self.purse is None:
            return obs
        return with_shares(obs, self.purse.share, 1 - rounds_played / self._horizon)


class AuctionHouse:
    """The game behind `partinfo_gym.multiagent.parallel_env`; docs/many-buyers.md describes it."""

    _reset_infos = False
    #: For wrappers that draw random numbers. The game never uses it.
    np_random: np.random.Generator

    def __init__(
        self,
        market: JointMarket,
        *,
        auction: str = "second-price",
        reserve: float = 0.0,
        feedback: str = "win",
        bid_levels: int | None = None,
        budget: Any = None,
        horizon: int = 10_000,
        obs_mode: str = "flat",
        reset_infos: bool = False,
    ) -> None:
        self._reset_infos = checks.flag("reset_infos", reset_infos)
        self.market, self.obs_mode, first = market, obs_mode, market.markets[0]
        self._horizon = checks.integer("horizon", horizon, 1, MAX_HORIZON)
        self.auction = Auction.checked(auction, first.max_value, reserve, feedback, bid_levels)
        budgets = for_each_buyer("budget", budget, len(market.markets))
        self.buyers = [
            Buyer(own, money, self._horizon, obs_mode)
            for own, money in zip(market.markets, budgets, strict=True)
        ]
        self.possible_agents = [f"buyer_{place}" for place in range(len(self.buyers))]
        self.agents: list[str] = []
        self.observation_spaces = self._named([buyer.space for buyer in self.buyers])
        self.action_spaces = self._named([self.auction.action_space() for _ in self.buyers])
        self._dim, self._block_size = first.dim, block_size(first.dim, self._horizon)
        # Made at the first reset, so that copies of a new env draw different items.
        self._rng: np.random.Generator | None = None
        self.rounds_played, self._revenue, self._welfare = 0, 0.0, 0.0
        self.last_sale: Sale | None = None
        #: Of the last finished episode, which an automatic reset would otherwise wipe.
        self.final_totals: dict[str, Any] | None = None

    @checks.Fixed
    def horizon(self) -> int:
        return self._horizon

    @property
    def totals(self) -> dict[str, Any]:
        """Of the episode so far: each buyer's utility, the seller's revenue, and welfare."""
        utility = self._named([buyer.utility for buyer in self.buyers])
        return {"utility": utility, "revenue": self._revenue, "welfare": self._welfare}

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByBuyer, ByBuyer]:
        if seed is not None or self._rng is None:
            seed = None if seed is None else checks.integer("seed", seed, 0)
            self._rng = np.random.default_rng(seed)
            self.np_random = stream("wrappers", seed)
        # Ties have their own stream, so that all bidders meet the same items.
        self._ties = np.random.default_rng(self._rng.integers(2**62))
        self.agents, self.last_sale = [], None
        self.rounds_played, self._revenue, self._welfare = 0, 0.0, 0.0
        for buyer in self.buyers:
            buyer.begin()
        self._load_block()
        self.agents = self.possible_agents.copy()
        if self._reset_infos:
            return self.observations(), self._losers_infos(0.0)
        # Empty, because SuperSuit writes these over the infos of an episode's last round.
        return self.observations(), {name: {} for name in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[ByBuyer, ByBuyer, ByBuyer, ByBuyer, ByBuyer]:
        if not self.agents:
            raise gym.error.ResetNeeded("no episode is running; call reset() before step()")
        names, auction, bids = self.possible_agents, self.auction, self._bids(actions)
        *_, runner_up, top = sorted(bids)
        leader = bids.index(top) if runner_up < top else self._break_tie(bids, top)
        won, paid = auction.clear(top, runner_up)
        rewards, infos = dict.fromkeys(names, 0.0), self._losers_infos(top)
        own, value = infos[names[leader]], 0.0
        if "rival_bid" in own:
            own["rival_bid"] = auction.shown(runner_up, won)
        if won:
            buyer = self.buyers[leader]
            own["x"][:], value = self._x[self.slot], buyer.values.item(self.slot)
            own["value"], own["purchased"], own["paid"] = value, True, paid
            rewards[names[leader]] = value - paid
            buyer.utility += value - paid
            if buyer.purse:
                buyer.purse.pay(paid)
            self._revenue += paid
            self._welfare += value
        self.last_sale = Sale(leader if won else None, paid, value, bids)
        self.rounds_played += 1
        self.slot += 1
        if self.slot == self._block_size:
            self._load_block()
        if self.rounds_played < self._horizon:
            terminated = dict.fromkeys(names, False)
            return self.observations(), rewards, terminated, terminated.copy(), infos
        self.agents, self.final_totals = [], self.totals
        terminated = self._named([buyer.purse is not None for buyer in self.buyers])
        truncated = {name: not ended for name, ended in terminated.items()}
        return self.observations(), rewards, terminated, truncated, infos

    def observations(self) -> ByBuyer:
        if self._rng is None:
            raise gym.error.ResetNeeded("no episode has begun; call reset() first")
        slot, rounds = self.slot, self.rounds_played
        return self._named([buyer.observe(slot, rounds) for buyer in self.buyers])

    def _named(self, entries: list[Any]) -> ByBuyer:
        return dict(zip(self.possible_agents, entries, strict=True))

    def _bids(self, actions: Mapping[str, Any]) -> list[float]:
        names, bid_of, bids = self.possible_agents, self.auction.bid_of, []
        is_mapping = type(actions) is dict or isinstance(actions, Mapping)
        if not is_mapping or actions.keys() != self.action_spaces.keys():
            raise ValueError(
                f"actions must be a dict with a bid for each of {reprlib.repr(names)}, "
                f"got {reprlib.repr(actions)}"
            )
        for name, buyer in zip(names, self.buyers, strict=True):
            try:
                bid = bid_of(actions[name])
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
            money = buyer.purse.left if buyer.purse else math.inf
            bids.append(bid if bid <= money else money)
        return bids

    def _break_tie(self, bids: list[float], top: float) -> int:
        tied = [place for place, bid in enumerate(bids) if bid == top]
        return tied[int(self._ties.random() * len(tied))]

    def _losers_infos(self, top: float) -> ByBuyer:
        blank: dict[str, Any] = {"x": None, "value": 0.0, "purchased": False, "paid": 0.0}
        if self.auction.feedback != "never":
            blank["rival_bid"] = self.auction.shown(top, False)
        infos, dim = {}, self._dim
        for name in self.possible_agents:
            infos[name] = info = blank.copy()
            info["x"] = np.zeros(dim)
        return infos

    def _load_block(self) -> None:
        assert self._rng is not None
        self._x, masks, values = self.market.draw(self._rng, self._block_size)
        for buyer, shown, worth in zip(self.buyers, masks, values, strict=True):
            buyer.load(shown, worth, self.rounds_played)
        self.slot = 0
