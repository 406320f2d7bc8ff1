"""Mechanisms: who wins the item, and what is paid. Their rules take numbers or arrays alike."""

from __future__ import annotations

import reprlib
from dataclasses import dataclass
from typing import TypeAlias, overload

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from partinfo_gym import checks
from partinfo_gym.arrays import Array, Flags, Floats, Numeric, Truth, choose, float32_at_least

FORMATS = ("second-price", "first-price")
#: When a bidder is shown the top rival bid.
FEEDBACK = ("win", "always", "never")
#: What an agent sends to `step`: 0 or 1, a level, or an array that holds a bid.
Action: TypeAlias = int | Array
#: A decoded action: a bid, or at a posted price whether the buyer asks to buy.
Choice: TypeAlias = Numeric | Truth

# Python and NumPy integers, booleans and whole floats all hash to these keys.
_PURCHASES: dict[object, bool] = {0: False, 1: True}
_SKIP = False


class PostedPrice:
    """The paper's mechanism. The buyer sees the price, and pays it or skips."""

    def clear(
        self, choice: Choice, price: Numeric, limit: Numeric | None
    ) -> tuple[Choice, Truth, Numeric]:
        """The choice, whether it gets the item, and what that would cost."""
        buys = choice != _SKIP
        if limit is not None:
            buys = buys & (price <= limit)
        return choice, buys, price

    def price_to_beat(self, price: Numeric) -> Numeric:
        return price

    def action_space(self) -> spaces.Space[ArrayLike]:
        return spaces.Discrete(2)

    def decode(self, action: ArrayLike) -> bool:
        """Whether an action, as a user sends it, is a purchase."""
        try:
            return _PURCHASES[action]
        except (KeyError, TypeError):
            array = np.asarray(action)
        if array.shape in ((), (1,)) and _is_numeric(array) and array.item() in _PURCHASES:
            return _PURCHASES[array.item()]
        raise ValueError(f"action must be 0 (skip) or 1 (buy), got {reprlib.repr(action)}")

    def decode_batch(self, actions: ArrayLike, count: int) -> Flags:
        array = np.asarray(actions)
        if array.shape != (count,):
            raise ValueError(f"actions must have shape ({count},), got {array.shape}")
        buys: Flags = array == 1
        if _is_numeric(array) and np.count_nonzero(array) == np.count_nonzero(buys):
            return buys
        invalid = array[~buys & (array != 0)].tolist()
        if invalid:
            raise ValueError(f"actions must be 0 (skip) or 1 (buy), got {invalid[0]!r}")
        return buys


POSTED_PRICE = PostedPrice()


@dataclass(frozen=True)
class Auction:
    """A sealed-bid auction. The offer's price is the top rival bid, which the buyer cannot see."""

    first_price: bool
    max_bid: float
    reserve: float = 0.0
    feedback: str = "win"
    #: None if a bid is any amount.
    levels: int | None = None

    @classmethod
    def checked(
        cls, auction: str, max_bid: float, reserve: float, feedback: str, bid_levels: int | None
    ) -> Auction:
        auction = checks.choice("auction", auction, FORMATS)
        reserve = checks.number("reserve", reserve, 0, max_bid)
        feedback = checks.choice("feedback", feedback, FEEDBACK)
        if bid_levels is not None:
            bid_levels = checks.integer("bid_levels", bid_levels, 2, 2**16)
        return cls(
            first_price=auction == "first-price",
            max_bid=max_bid,
            reserve=float(np.float32(reserve)),  # rounded as bids are
            feedback=feedback,
            levels=bid_levels,
        )

    def clear(
        self, choice: Choice, rival_bid: Numeric, limit: Numeric | None
    ) -> tuple[Numeric, Truth, Numeric]:
        """The bid as it counts, whether it wins, and what that would cost."""
        bid: Numeric = choice + 0.0
        if limit is not None:
            bid = choose(bid <= limit, bid, limit)
        to_beat = self.price_to_beat(rival_bid)
        cost = bid if self.first_price else to_beat
        return bid, bid >= to_beat, cost

    @overload
    def price_to_beat(self, rival_bid: float) -> float: ...
    @overload
    def price_to_beat(self, rival_bid: Floats) -> Floats: ...
    def price_to_beat(self, rival_bid: Numeric) -> Numeric:
        """The lowest bid that wins."""
        return choose(rival_bid >= self.reserve, rival_bid, self.reserve)

    def disclosed(self, rival_bid: Numeric, won: Truth, paid: Numeric) -> dict[str, Array]:
        """An auction's entries in `info`. The rival's bid is zero where it stays hidden."""
        entries = {"paid": np.asarray(paid)}
        if self.feedback == "always":
            entries["rival_bid"] = np.array(rival_bid)
        elif self.feedback == "win":
            entries["rival_bid"] = np.asarray(rival_bid * won)
        return entries

    def action_space(self) -> spaces.Space[ArrayLike]:
        if self.levels:
            return spaces.Discrete(self.levels)
        return spaces.Box(np.float32(0), np.float32(self.max_bid), (1,), np.float32)

    def decode(self, action: ArrayLike) -> float:
        """The bid that an action, as a user sends it, stands for."""
        if isinstance(action, np.ndarray) and action.shape == (1,):
            action = action.item()
        if type(action) is float and not self.levels and 0.0 <= action <= self.max_bid:
            return action
        if np.shape(action) not in ((), (1,)):
            raise self._refusal("action", action)
        return self._bids("action", action).item()

    def decode_batch(self, actions: ArrayLike, count: int) -> Floats:
        shapes = [(count,)] if self.levels else [(count, 1), (count,)]
        if np.shape(actions) not in shapes:
            raise ValueError(f"actions must have shape {shapes[0]}, got {np.shape(actions)}")
        return self._bids("actions", actions).ravel()

    def action_for(self, bid: float) -> Action:
        """The action that is nearest to a bid."""
        bid = min(max(bid, 0.0), self.max_bid)
        if self.levels:
            return round(bid / self.max_bid * (self.levels - 1))
        return np.array([bid], dtype=np.float32)

    def lowest_bids(self, amounts: Floats) -> Floats:
        """For each amount that an action can reach, the lowest bid of an action that does."""
        amounts = amounts[amounts <= self.max_bid]
        if self.levels:
            bids = self._bids("levels", np.arange(self.levels))
            return bids[bids.searchsorted(amounts)]
        return np.asarray(np.minimum(float32_at_least(amounts), self.max_bid))

    def _bids(self, name: str, actions: ArrayLike) -> Floats:
        array = np.asarray(actions)
        if not (_is_numeric(array) and np.isfinite(array).all()):
            raise self._refusal(name, actions)
        array = array.astype(np.float64)
        if not self.levels:
            return np.asarray(array.clip(0, self.max_bid))
        top_level = self.levels - 1
        if (array != array.round().clip(0, top_level)).any():
            raise self._refusal(name, actions)
        return np.asarray(array / top_level * self.max_bid)

    def _refusal(self, name: str, actions: ArrayLike) -> ValueError:
        allowed = f"a level from 0 to {self.levels - 1}" if self.levels else "a finite bid"
        return ValueError(f"{name} must be {allowed}, got {reprlib.repr(actions)}")


def _is_numeric(array: Array) -> bool:
    return array.dtype.kind in "biuf"
