"""Settling a round: the one place where a mechanism, a constraint and a feedback rule meet."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from partinfo_gym.arrays import filled, replaced
from partinfo_gym.game.feedback import OnOffer
from partinfo_gym.game.rules import Game
from partinfo_gym.saving import State, fields


class Round(NamedTuple):
    """A settled round, as nobody but the scorer may see it. The fields are numbers or arrays."""

    #: The `Market`, or a list if each sub-env has its own.
    market: Any
    #: Its place in the episode, from 0.
    place: Any
    mask: Any
    #: The posted price, or the top rival bid.
    price: Any
    #: The bid, or at a posted price whether the buyer asked to buy.
    bid: Any
    bought: Any
    paid: Any
    #: Zero unless the item was bought.
    value: Any
    #: The constraint's allowance after the round.
    left: Any

    def of(self, index: int) -> Round:
        """One sub-env's round."""
        market = self.market[index] if isinstance(self.market, list) else self.market
        return Round(market, *(column[index].item() for column in self[1:]))


class Account:
    """One buyer's side of an episode. With a `shape`, it is that of many episodes side by side."""

    def __init__(self, game: Game, shape: tuple[int, ...] = ()) -> None:
        self._mechanism, self._constraint, self._shape = game.mechanism, game.constraint, shape
        self._auction, self._allowance = game.auction, game.allowance
        self.feedback = game.new_feedback(shape)
        #: What is left of the constraint's allowance, the sum of the rewards, and the latest one.
        self.left = filled(shape, game.allowance)
        self.utility = self.reward = filled(shape, 0.0)
        self.bought: Any = False
        #: The fields of the latest `round`. A plain tuple saves a fifth of a step.
        self.record: tuple[Any, ...] | None = None

    def settle(self, choice: Any, offer: OnOffer, may_buy: Any = True) -> dict[str, Any]:
        """Play a bid, or a choice to buy or skip, and give the round's `info`."""
        constraint, price = self._constraint, offer.price
        limit = constraint.limit(self.left) if constraint else None
        bid, wins, payment = self._mechanism.clear(choice, price, limit)
        self.bought = bought = wins & may_buy
        paid = payment * bought
        if constraint:
            self.left = constraint.spend(self.left, bought, paid)
        x, value = offer.reveal(bought)
        self.reward, info = self.feedback.tell(offer, bought, paid, x, value)
        if self._auction:
            info |= self._auction.disclosed(price, bought, paid)
        self.utility = self.utility + self.reward
        market, before = offer.market, offer.rounds_played
        self.record = market, before, offer.mask, price, bid, bought, paid, value, self.left
        return info

    @property
    def round(self) -> Round | None:
        return None if self.record is None else Round._make(self.record)

    def restart(self, indices: Any, seeds: Sequence[int]) -> None:
        """These episodes begin. A single episode's index is ()."""
        self.left = replaced(self.left, indices, self._allowance)
        self.utility = replaced(self.utility, indices, 0.0)
        self.feedback.restart(indices, seeds)

    def first_info(self) -> dict[str, Any]:
        info, zero = self.feedback.nothing(), np.zeros(self._shape)
        if self._auction:
            info |= self._auction.disclosed(zero, False, zero)
        return info

    def allowed_actions(self, offer: OnOffer) -> Any:
        """Whether skipping and buying are possible at a posted price."""
        assert self._constraint is not None
        can_buy = offer.price <= self._constraint.limit(self.left)
        return np.array([can_buy | True, can_buy]).T

    def save(self) -> State:
        last = self.round and self.round._asdict()
        return fields(self, "left utility reward") | {"round": last, "told": vars(self.feedback)}

    def restore(self, state: State) -> None:
        self.left, self.utility, self.reward = state["left"], state["utility"], state["reward"]
        self.record = state["round"] and tuple(Round(**state["round"]))
        vars(self.feedback).update(state["told"])
