"""Settling a round: the one place where a mechanism, a constraint and a feedback rule meet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias, TypedDict

import numpy as np

from partinfo_gym.arrays import (
    Flags,
    Floats,
    Indices,
    Numeric,
    Truth,
    Whole,
    entry,
    filled,
    replaced,
)
from partinfo_gym.game.feedback import Info, Lot, Markets
from partinfo_gym.game.mechanisms import Choice
from partinfo_gym.game.rules import Game
from partinfo_gym.markets.market import Market
from partinfo_gym.saving import State

#: The fields of a `Round`, in order. Making the named tuple would add a fifth to every step.
RoundFields: TypeAlias = tuple[
    Markets, Whole, Whole, Numeric, Choice, Truth, Numeric, Numeric, Numeric
]


class Round(NamedTuple):
    """A settled round, or one for each sub-env, as nobody but the scorer may see it."""

    market: Markets
    #: Its place in the episode, from 0.
    place: Whole
    mask: Whole
    #: The posted price, or the top rival bid.
    price: Numeric
    #: The bid, or at a posted price whether the buyer asked to buy.
    bid: Choice
    bought: Truth
    paid: Numeric
    #: Zero unless the item was bought.
    value: Numeric
    #: The constraint's allowance after the round.
    left: Numeric

    def market_of(self, index: int) -> Market:
        return self.market[index] if isinstance(self.market, list) else self.market

    def of(self, index: int) -> Round:
        """One sub-env's round."""
        return Round(
            market=self.market_of(index),
            place=entry(self.place, index),
            mask=entry(self.mask, index),
            price=entry(self.price, index),
            bid=entry(self.bid, index),
            bought=entry(self.bought, index),
            paid=entry(self.paid, index),
            value=entry(self.value, index),
            left=entry(self.left, index),
        )


class History(NamedTuple):
    """Consecutive rounds of one buyer in one market. Each field of a `Round` is an array."""

    market: Market
    place: Indices
    mask: Indices
    price: Floats
    bid: Floats | Flags
    bought: Flags
    paid: Floats
    value: Floats
    left: Floats

    @classmethod
    def of(cls, rounds: Sequence[RoundFields]) -> History:
        markets, *columns = zip(*rounds, strict=True)
        return cls._make([markets[0], *map(np.array, columns)])


class AccountState(TypedDict):
    left: Numeric
    utility: Numeric
    reward: Numeric
    round: State | None
    told: State


class Account:
    """One buyer's side of an episode. With a `shape`, it is that of many episodes side by side."""

    def __init__(self, game: Game, shape: tuple[int, ...] = ()) -> None:
        self._mechanism = game.mechanism
        self._constraint = game.constraint
        self._auction = game.auction
        self._allowance = game.allowance
        self._shape = shape
        self.feedback = game.new_feedback(shape)
        #: What is left of the constraint's allowance.
        self.left = filled(shape, game.allowance)
        #: The sum of the episode's rewards.
        self.utility = filled(shape, 0.0)
        #: Of the latest round.
        self.reward = filled(shape, 0.0)
        self.bought: Truth = False
        self.round_fields: RoundFields | None = None

    def settle(self, choice: Choice, lot: Lot, may_buy: Truth = True) -> tuple[Numeric, Info]:
        """Play one round, and give its reward and `info`. It takes one episode, or arrays of many.

        Args:
            choice: A bid, or at a posted price whether the buyer asks to buy.
            lot: The item that is up for sale.
            may_buy: False for a sub-env that is only being reset, or among many buyers for one
                who lost a tie.
        """
        constraint = self._constraint
        price = lot.price  # in an auction, the top rival bid

        # Who gets the item, and at what cost? A constraint, such as a budget, sets a limit:
        # a bid is lowered to it, and a posted price above it cannot be paid.
        limit = constraint.limit(self.left) if constraint else None
        bid, wins, cost = self._mechanism.clear(choice, price, limit)
        bought = wins & may_buy
        paid = cost * bought
        if constraint:
            self.left = constraint.spend(self.left, bought, paid)

        # What does the buyer earn and learn? In the paper's game, a purchase earns v(x) − paid,
        # and shows x and v(x). Under private reports, both come later.
        x, value = lot.reveal(bought)
        reward, info = self.feedback.tell(lot, bought, paid, x, value)
        if self._auction:
            info |= self._auction.disclosed(price, bought, paid)

        self.bought = bought
        self.reward = reward
        self.utility = self.utility + reward  # a new array, as callers may hold the old one
        self.round_fields = (  # a `Round`, for scoring regret; a plain tuple is quicker
            lot.market,
            lot.rounds_played,
            lot.mask,
            price,
            bid,
            bought,
            paid,
            value,
            self.left,
        )
        return reward, info

    @property
    def round(self) -> Round | None:
        """The latest round, if there is one."""
        if self.round_fields is None:
            return None
        return tuple.__new__(Round, self.round_fields)  # as `Round._make`, in half the time

    def restart(self, seed: int) -> None:
        """Begin the single episode. The seed is for the feedback rule."""
        self.left = self._allowance
        self.utility = 0.0
        self.feedback.restart({0: seed})

    def restart_some(self, seeds: Mapping[int, int]) -> None:
        """Begin the episodes of the sub-envs that have a seed here."""
        indices = np.array(list(seeds))
        self.left = replaced(self.left, indices, self._allowance)
        self.utility = replaced(self.utility, indices, 0.0)
        self.feedback.restart(seeds)

    def initial_info(self) -> Info:
        info = self.feedback.initial_info()
        if self._auction:
            zero = np.zeros(self._shape)
            info |= self._auction.disclosed(rival_bid=zero, won=False, paid=zero)
        return info

    def allowed_actions(self, lot: Lot) -> Flags:
        """Whether skipping and buying are possible at a posted price, along the last axis."""
        assert self._constraint is not None
        can_buy = lot.price <= self._constraint.limit(self.left)
        can_skip = can_buy | True  # always, and in the same shape
        return np.array([can_skip, can_buy]).T

    def save(self) -> AccountState:
        last = self.round
        return {
            "left": self.left,
            "utility": self.utility,
            "reward": self.reward,
            "round": None if last is None else last._asdict(),
            "told": self.feedback.save(),
        }

    def restore(self, state: AccountState) -> None:
        self.left = state["left"]
        self.utility = state["utility"]
        self.reward = state["reward"]
        self.round_fields = None if state["round"] is None else Round(**state["round"])
        self.feedback.restore(state["told"])
