"""Several buyers bid for the same items. `partinfo_gym.multiagent` makes this a PettingZoo env."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, TypeAlias, TypedDict, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from partinfo_gym import checks, saving
from partinfo_gym.arrays import Floats, Truth, stream
from partinfo_gym.envs.base import NOT_RUNNING, warn_of_options
from partinfo_gym.envs.observations import Encoder
from partinfo_gym.game.account import Account
from partinfo_gym.game.feedback import Info
from partinfo_gym.game.mechanisms import FORMATS
from partinfo_gym.game.offers import block_size
from partinfo_gym.game.rules import DEFAULT_HORIZON, Game
from partinfo_gym.game.setting import Observation
from partinfo_gym.game.sources import Source
from partinfo_gym.markets.buyers import for_each_buyer
from partinfo_gym.markets.market import JointMarket

T = TypeVar("T")
#: An amount, "default", or None for no limit.
Money: TypeAlias = float | str | None
#: An item, and then its mask and its value for each buyer.
_Item: TypeAlias = tuple[Floats, list[int], list[float]]
#: Each by the buyer's name: observations, rewards, `terminated`, `truncated` and `info`.
ParallelStep: TypeAlias = tuple[
    dict[str, Observation],
    dict[str, float],
    dict[str, bool],
    dict[str, bool],
    dict[str, dict[str, Any]],
]


class Totals(TypedDict):
    """Each buyer's utility, the seller's revenue, and welfare, which is their sum."""

    utility: dict[str, float]
    revenue: float
    welfare: float


class _Rules(TypedDict):
    """The arguments of a `Game` that all buyers share."""

    auction: str
    reserve: float
    feedback: str
    bid_levels: int | None
    max_bid: float | None
    horizon: int
    obs_mode: str
    source: Source | None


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

    def price(self, *_: object) -> NoReturn:
        raise ValueError("a seat's rivals are live agents, so their bids cannot be replayed")

    observe = price


class Place:
    """One buyer's game and account, and the item on offer as that buyer meets it."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self.account = Account(game)
        self.encoder = Encoder(game.setting, game.obs_mode)
        self.market = game.market
        self.rounds_played = 0
        self.mask = 0
        #: The top rival bid.
        self.price = 0.0
        self.x: Floats = np.zeros(game.market.dim)
        self.value = 0.0

    def reveal(self, bought: Truth) -> tuple[Floats, float]:
        if not bought:
            return np.zeros(len(self.x)), 0.0
        return self.x.copy(), self.value

    def observation(self) -> Observation:
        return self.encoder.encode(self, self.account.left)


class AuctionHouse(saving.Saved):
    """The game behind `partinfo_gym.multiagent.parallel_env`; docs/many-buyers.md describes it."""

    _KIND = "many-buyer env"
    _PARTS = ("places", "auction", "_rules", "_rngs", "_items")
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
        budget: Money | Sequence[Money] = None,
        horizon: int = DEFAULT_HORIZON,
        obs_mode: str = "flat",
        reset_infos: bool = False,
        source: Source | None = None,
        max_bid: float | None = None,
    ) -> None:
        self.market = market
        self.obs_mode = obs_mode
        self.reset_infos = checks.flag("reset_infos", reset_infos)
        rules: _Rules = {
            "auction": checks.choice("auction", auction, FORMATS),
            "reserve": reserve,
            "feedback": feedback,
            "bid_levels": bid_levels,
            "horizon": horizon,
            "obs_mode": obs_mode,
            "source": source,
            "max_bid": max_bid,
        }
        self._set_up(rules, for_each_buyer("budget", budget, len(market.markets)))
        self.possible_agents = [f"buyer_{place}" for place in range(len(self.places))]
        self.agents: list[str] = []
        self.observation_spaces = self._named([place.encoder.space() for place in self.places])
        self.action_spaces = self._named([self.auction.action_space() for _ in self.places])
        self._clear_totals()
        #: Of the last finished episode, which an automatic reset would otherwise wipe.
        self.final_totals: Totals | None = None

    def _set_up(self, rules: _Rules, budgets: Sequence[Money]) -> None:
        # Under other masks, the rivals know something of the item that this buyer does not.
        rivals = None if self.market.shares_one_mask else _LiveBids().price
        self.places = [
            Place(Game(market=own, budget=money, prices=_LiveBids(), rivals=rivals, **rules))
            for own, money in zip(self.market.markets, budgets, strict=True)
        ]
        if self.places[0].game.source.varies:
            raise ValueError("many buyers share one market, so source must not set varies = True")
        auction = self.places[0].game.auction
        assert auction is not None
        self.auction = auction
        self._rules = rules
        #: The generators of the items and of ties. They are made at the first reset, so that
        #: copies of a new env draw different items.
        self._rngs: tuple[np.random.Generator, ...] = ()
        #: The items that are drawn but not yet sold. The last is on offer.
        self._items: list[_Item] = []

    def _clear_totals(self) -> None:
        self.rounds_played = 0
        self.revenue = 0.0
        self.welfare = 0.0
        self.last_sale: Sale | None = None

    @checks.Fixed
    def horizon(self) -> int:
        """The number of rounds in an episode."""
        return self.places[0].game.horizon

    @property
    def totals(self) -> Totals:
        """Of the episode so far: each buyer's utility, the seller's revenue, and welfare."""
        utility = self._named([float(place.account.utility) for place in self.places])
        return {"utility": utility, "revenue": self.revenue, "welfare": self.welfare}

    def step(self, actions: Mapping[str, ArrayLike]) -> ParallelStep:
        """Sell the item on offer, given a bid for each buyer."""
        if not self.agents:
            raise gym.error.ResetNeeded(NOT_RUNNING)
        infos = self._sell(self._bids(actions))
        self.rounds_played += 1
        self._items.pop()
        self._show()

        ended = self.rounds_played == self.horizon
        if ended:
            self.agents = []
            self.final_totals = self.totals
        rewards = [float(place.account.reward) for place in self.places]
        # A buyer with a budget observes the rounds that are left, so its horizon is a true end.
        terminated = [ended and place.game.constraint is not None for place in self.places]
        truncated = [ended and not true_end for true_end in terminated]
        return (
            self.observations(),
            self._named(rewards),
            self._named(terminated),
            self._named(truncated),
            self._named([_plain(info) for info in infos]),
        )

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, dict[str, Any]]]:
        """Begin an episode. Without a seed, the stream of items continues."""
        warn_of_options(options)
        if seed is not None or not self._rngs:
            seed = None if seed is None else checks.integer("seed", seed, 0)
            item_rng = np.random.default_rng(seed)
            self.np_random = stream("wrappers", seed)
        else:
            item_rng, _ = self._rngs
        # Ties have their own stream, so that all bidders meet the same items.
        tie_rng = np.random.default_rng(item_rng.integers(2**62))
        self._rngs = (item_rng, tie_rng)

        self.agents = []  # in case a user's part raises below
        self._items = []
        self._clear_totals()
        for place in self.places:
            place.account.restart(seed=0)  # their feedback rule draws nothing
        self._show()
        self.agents = self.possible_agents.copy()

        # Empty by default, because SuperSuit writes these over the infos of the last round.
        infos = [place.account.initial_info() if self.reset_infos else {} for place in self.places]
        return self.observations(), self._named([_plain(info) for info in infos])

    def observations(self) -> dict[str, Observation]:
        if not self._items:
            raise gym.error.ResetNeeded(NOT_RUNNING)
        return self._named([place.observation() for place in self.places])

    def _named(self, entries: list[T]) -> dict[str, T]:
        return dict(zip(self.possible_agents, entries, strict=True))

    def _bids(self, actions: Mapping[str, ArrayLike]) -> list[float]:
        """Each is lowered to what its buyer may pay, before the others are compared with it."""
        names = self.possible_agents
        if not isinstance(actions, Mapping) or actions.keys() != self.action_spaces.keys():
            raise ValueError(
                f"actions must be a dict with a bid for each of {reprlib.repr(names)}, "
                f"got {reprlib.repr(actions)}"
            )
        bids = []
        for name, place in zip(names, self.places, strict=True):
            try:
                bid = self.auction.decode(actions[name])
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
            bids.append(min(bid, float(place.account.left)))
        return bids

    def _sell(self, bids: list[float]) -> list[Info]:
        """Settle every buyer's round against the top rival bid, and give each one's `info`."""
        runner_up, top = sorted(bids)[-2:]
        leader = self._one_of([index for index, bid in enumerate(bids) if bid == top])
        infos = []
        for index, place in enumerate(self.places):
            place.price = runner_up if index == leader else top
            _, info = place.account.settle(bids[index], place, may_buy=index == leader)
            infos.append(info)

        sold = self.places[leader].account.round
        assert sold is not None
        self.last_sale = Sale(
            winner=leader if sold.bought else None,
            paid=float(sold.paid),
            value=float(sold.value),
            bids=bids,
        )
        self.revenue += self.last_sale.paid
        self.welfare += self.last_sale.value
        return infos

    def _one_of(self, tied: list[int]) -> int:
        if len(tied) == 1:
            return tied[0]
        _, tie_rng = self._rngs
        return tied[int(tie_rng.random() * len(tied))]

    def _show(self) -> None:
        """Offer the last of `_items`, after drawing more if none is left."""
        if not self._items:
            self._items = self._draw_items()
        x, masks, values = self._items[-1]
        for place, mask, value in zip(self.places, masks, values, strict=True):
            place.rounds_played = self.rounds_played
            place.mask = mask
            place.x = x
            place.value = value

    def _draw_items(self) -> list[_Item]:
        item_rng, _ = self._rngs
        game = self.places[0].game
        rounds = self.rounds_played + np.arange(block_size(game))
        block = game.source.draw(self.market, item_rng, rounds)
        items = zip(block.x, block.masks.tolist(), block.values.tolist(), strict=True)
        return list(items)[::-1]

    def _save_parts(self) -> saving.State:
        places = [(place.game.budget, place.account.save()) for place in self.places]
        return {"rules": self._rules, "rngs": self._rngs, "items": self._items, "places": places}

    def _restore_parts(self, parts: saving.State) -> None:
        self._set_up(parts["rules"], [budget for budget, _ in parts["places"]])
        self._rngs = parts["rngs"]
        self._items = list(parts["items"])
        for place, (_, account) in zip(self.places, parts["places"], strict=True):
            place.account.restore(account)
        if self._items:
            self._show()


def _plain(info: Info) -> dict[str, Any]:
    """PettingZoo's users get Python's own numbers."""
    return {key: entry if key == "x" else entry.item() for key, entry in info.items()}
