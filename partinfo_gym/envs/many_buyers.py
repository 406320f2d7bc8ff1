"""Several buyers bid for the same items. `partinfo_gym.multiagent` makes this a PettingZoo env."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from partinfo_gym import checks, saving
from partinfo_gym.arrays import Floats, stream
from partinfo_gym.envs.base import NOT_RUNNING
from partinfo_gym.envs.observations import Encoder
from partinfo_gym.game.account import Account
from partinfo_gym.game.mechanisms import FORMATS
from partinfo_gym.game.offers import block_size
from partinfo_gym.game.rules import Game
from partinfo_gym.markets.buyers import for_each_buyer
from partinfo_gym.markets.market import JointMarket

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


class _LiveBids:
    """In a buyer's game, the other buyers count as a seller that reacts. It is never asked."""

    def price(self, *_: Any) -> Any:
        raise ValueError("a seat's rivals are live agents, so their bids cannot be replayed")

    observe = price


class Place:
    """One buyer's game and account, and the item on offer as that buyer meets it."""

    def __init__(self, game: Game) -> None:
        self.game, self.account, self.encoder = game, Account(game), Encoder(game)
        self.market, self._dim = game.market, game.market.dim
        self.rounds_played, self.mask, self.price = 0, 0, 0.0
        self.item: tuple[Floats, float] = np.zeros(0), 0.0

    def reveal(self, bought: bool) -> tuple[Floats, float]:
        return (self.item[0].copy(), self.item[1]) if bought else (np.zeros(self._dim), 0.0)


class AuctionHouse(saving.Saved):
    """The game behind `partinfo_gym.multiagent.parallel_env`; docs/many-buyers.md describes it."""

    _KIND, _PARTS = "many-buyer env", ("places", "auction", "_rules", "_rngs", "_items")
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
        self.market, self.obs_mode = market, obs_mode
        self.reset_infos = checks.flag("reset_infos", reset_infos)
        rules = {
            "auction": checks.choice("auction", auction, FORMATS),
            "reserve": reserve,
            "feedback": feedback,
        }
        budgets = for_each_buyer("budget", budget, len(market.markets))
        self._set_up(
            rules | {"bid_levels": bid_levels, "horizon": horizon, "obs_mode": obs_mode}, budgets
        )
        self.possible_agents = [f"buyer_{place}" for place in range(len(self.places))]
        self.agents: list[str] = []
        self.observation_spaces = self._named([place.encoder.space() for place in self.places])
        self.action_spaces = self._named([self.auction.action_space() for _ in self.places])
        self.rounds_played, self.revenue, self.welfare = 0, 0.0, 0.0
        self.last_sale: Sale | None = None
        #: Of the last finished episode, which an automatic reset would otherwise wipe.
        self.final_totals: dict[str, Any] | None = None

    def _set_up(self, rules: dict[str, Any], budgets: list[Any]) -> None:
        # Under other masks, the rivals know something of the item that this buyer does not.
        rivals = None if self.market.shares_one_mask else _LiveBids().price
        self.places = [
            Place(Game(market=own, budget=money, prices=_LiveBids(), rivals=rivals, **rules))
            for own, money in zip(self.market.markets, budgets, strict=True)
        ]
        auction = self.places[0].game.auction
        assert auction is not None
        self._rules, self.auction = rules, auction
        #: The generators of the items and of ties, and the items that are drawn but not yet sold.
        #: They are made at the first reset, so that copies of a new env draw different items.
        self._rngs: tuple[np.random.Generator, ...] = ()
        self._items: list[tuple[Floats, list[int], list[float]]] = []

    @checks.Fixed
    def horizon(self) -> int:
        return self.places[0].game.horizon

    @property
    def totals(self) -> dict[str, Any]:
        """Of the episode so far: each buyer's utility, the seller's revenue, and welfare."""
        utility = self._named([place.account.utility for place in self.places])
        return {"utility": utility, "revenue": self.revenue, "welfare": self.welfare}

    def step(self, actions: Mapping[str, Any]) -> tuple[ByBuyer, ...]:
        if not self.agents:
            raise gym.error.ResetNeeded(NOT_RUNNING)
        bids = self._bids(actions)
        *_, runner_up, top = sorted(bids)
        tied = [index for index, bid in enumerate(bids) if bid == top]
        leader = tied[0] if len(tied) == 1 else tied[int(self._rngs[1].random() * len(tied))]
        infos = []
        for index, (place, bid) in enumerate(zip(self.places, bids, strict=True)):
            place.price = runner_up if index == leader else top
            infos.append(_plain(place.account.settle(bid, place, may_buy=index == leader)))
        sold = self.places[leader].account.round
        assert sold is not None
        self.last_sale = Sale(leader if sold.bought else None, sold.paid, sold.value, bids)
        self.revenue, self.welfare = self.revenue + sold.paid, self.welfare + sold.value
        self.rounds_played += 1
        self._items.pop()
        self._show()
        if ended := self.rounds_played == self.horizon:
            self.agents, self.final_totals = [], self.totals
        rewards = [place.account.reward for place in self.places]
        terminated = [ended and bool(place.game.constraint) for place in self.places]
        truncated = [ended and not true_end for true_end in terminated]
        return self.observations(), *map(self._named, (rewards, terminated, truncated, infos))

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByBuyer, ByBuyer]:
        if seed is not None or not self._rngs:
            seed = None if seed is None else checks.integer("seed", seed, 0)
            self._rngs, self.np_random = (np.random.default_rng(seed),), stream("wrappers", seed)
        # Ties have their own stream, so that all bidders meet the same items.
        self._rngs = self._rngs[0], np.random.default_rng(self._rngs[0].integers(2**62))
        self.agents, self.last_sale, self._items = [], None, []
        self.rounds_played, self.revenue, self.welfare = 0, 0.0, 0.0
        for place in self.places:
            place.account.restart((), [])
        self._show()
        self.agents = self.possible_agents.copy()
        # Empty by default, because SuperSuit writes these over the infos of the last round.
        infos = [
            _plain(place.account.first_info()) if self.reset_infos else {} for place in self.places
        ]
        return self.observations(), self._named(infos)

    def observations(self) -> ByBuyer:
        if not self._items:
            raise gym.error.ResetNeeded(NOT_RUNNING)
        return self._named([one.encoder.encode(one, one.account.left) for one in self.places])

    def _named(self, entries: list[Any]) -> ByBuyer:
        return dict(zip(self.possible_agents, entries, strict=True))

    def _bids(self, actions: Mapping[str, Any]) -> list[float]:
        """Each is lowered to what its buyer may pay, before the others are compared with it."""
        names, bids = self.possible_agents, []
        if not isinstance(actions, Mapping) or actions.keys() != self.action_spaces.keys():
            raise ValueError(
                f"actions must be a dict with a bid for each of {reprlib.repr(names)}, "
                f"got {reprlib.repr(actions)}"
            )
        for name, place in zip(names, self.places, strict=True):
            try:
                bids.append(min(self.auction.decode(actions[name]), place.account.left))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return bids

    def _show(self) -> None:
        """Offer the last of `_items`, after drawing more if none is left."""
        if not self._items:
            x, masks, values = self.market.draw(self._rngs[0], block_size(self.places[0].game))
            by_round = x, np.transpose(masks).tolist(), np.transpose(values).tolist()
            self._items = list(zip(*by_round, strict=True))[::-1]
        item, shown, worth = self._items[-1]
        for place, mask, value in zip(self.places, shown, worth, strict=True):
            place.rounds_played, place.mask, place.item = self.rounds_played, mask, (item, value)

    def _save_parts(self) -> saving.State:
        places = [(place.game.budget, place.account.save()) for place in self.places]
        return {"rules": self._rules, "rngs": self._rngs, "items": self._items, "places": places}

    def _restore_parts(self, parts: saving.State) -> None:
        self._set_up(parts["rules"], [budget for budget, _ in parts["places"]])
        self._rngs, self._items = parts["rngs"], list(parts["items"])
        for place, (_, account) in zip(self.places, parts["places"], strict=True):
            place.account.restore(account)
        if self._items:
            self._show()


def _plain(info: dict[str, Any]) -> dict[str, Any]:
    """PettingZoo's users get Python's own numbers."""
    return {key: entry if key == "x" else entry.item() for key, entry in info.items()}
