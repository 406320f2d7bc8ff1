"""Mechanisms: who wins the item, and what is paid. Their rules take numbers or arrays alike."""

from __future__ import annotations

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from partinfo_gym import checks
from partinfo_gym.arrays import Flags, Floats, choose

FORMATS = ("second-price", "first-price")
#: When a bidder is shown the top rival bid.
FEEDBACK = ("win", "always", "never")
# Python and NumPy integers, booleans and whole floats all hash to these keys.
_PURCHASES = {0: False, 1: True}


class PostedPrice:
    """The paper's mechanism. The buyer sees the price, and pays it or skips."""

    def clear(self, buys: Any, price: Any, limit: Any) -> tuple[Any, Any, Any]:
        """The choice, whether it gets the item, and the cost of that. `limit` may be None."""
        return buys, buys if limit is None else buys & (price <= limit), price

    def price_to_beat(self, price: Any) -> Any:
        return price

    def action_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(2)

    def read(self, action: Any) -> bool:
        """Whether an action, as a user sends it, is a purchase."""
        try:
            return _PURCHASES[action]
        except (KeyError, TypeError):
            array = np.asarray(action)
        if array.shape in ((), (1,)) and array.dtype.kind in "biuf" and array.item() in _PURCHASES:
            return _PURCHASES[array.item()]
        raise ValueError(f"action must be 0 (skip) or 1 (buy), got {reprlib.repr(action)}")

    def read_batch(self, actions: Any, count: int) -> Flags:
        array = np.asarray(actions)
        if array.shape != (count,):
            raise ValueError(f"actions must have shape ({count},), got {array.shape}")
        buys: Flags = array == 1
        if array.dtype.kind not in "biuf" or np.count_nonzero(array) != np.count_nonzero(buys):
            for invalid in array[~(buys | (array == 0))].tolist():
                raise ValueError(f"actions must be 0 (skip) or 1 (buy), got {invalid!r}")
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
        return cls(
            checks.choice("auction", auction, FORMATS) == "first-price",
            max_bid,
            float(np.float32(checks.number("reserve", reserve, 0, max_bid))),  # as bids are
            checks.choice("feedback", feedback, FEEDBACK),
            None if bid_levels is None else checks.integer("bid_levels", bid_levels, 2, 2**16),
        )

    def clear(self, bid: Any, rival: Any, limit: Any) -> tuple[Any, Any, Any]:
        """The bid as it counts, whether it wins, and what that would cost."""
        bid = bid if limit is None else choose(bid <= limit, bid, limit)
        to_beat = self.price_to_beat(rival)
        return bid, bid >= to_beat, bid if self.first_price else to_beat

    def price_to_beat(self, rival: Any) -> Any:
        """The lowest bid that wins."""
        return choose(rival >= self.reserve, rival, self.reserve)

    def disclose(self, info: dict[str, Any], rival: Any, won: Any, paid: Any) -> None:
        """Add the payment to `info`, and the rival's bid, which is zero where it stays hidden."""
        info["paid"] = np.asarray(paid)
        if self.feedback != "never":
            info["rival_bid"] = np.asarray(rival * (won | (self.feedback == "always")))

    def action_space(self) -> spaces.Space[Any]:
        if self.levels:
            return spaces.Discrete(self.levels)
        return spaces.Box(np.float32(0), np.float32(self.max_bid), (1,), np.float32)

    def read(self, action: Any) -> float:
        """The bid that an action, as a user sends it, stands for."""
        if isinstance(action, np.ndarray) and action.shape == (1,):
            action = action.item()
        if type(action) is float and not self.levels and 0.0 <= action <= self.max_bid:
            return action
        return float(self._bids("action", action, ((), (1,))).item())

    def read_batch(self, actions: Any, count: int) -> Floats:
        shapes = ((count,),) if self.levels else ((count, 1), (count,))
        if np.shape(actions) not in shapes:
            raise ValueError(f"actions must have shape {shapes[0]}, got {np.shape(actions)}")
        return self._bids("actions", actions, shapes).ravel()

    def action_for(self, bid: float) -> Any:
        """The action that is nearest to a bid."""
        bid = min(max(bid, 0.0), self.max_bid)
        if self.levels:
            return round(bid / self.max_bid * (self.levels - 1))
        return np.array([bid], dtype=np.float32)

    def _bids(self, name: str, actions: Any, shapes: tuple[tuple[int, ...], ...]) -> Floats:
        array = np.asarray(actions)
        if array.shape in shapes and array.dtype.kind in "biuf" and np.isfinite(array).all():
            array = array.astype(np.float64)
            if not self.levels:
                return np.asarray(array.clip(0, self.max_bid))
            if (array == array.round().clip(0, self.levels - 1)).all():
                return np.asarray(array / (self.levels - 1) * self.max_bid)
        allowed = f"a level from 0 to {self.levels - 1}" if self.levels else "a finite bid"
        raise ValueError(f"{name} must be {allowed}, got {reprlib.repr(actions)}")
