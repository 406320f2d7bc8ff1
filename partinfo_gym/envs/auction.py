"""The rules of a sealed-bid auction that every bidder knows: who wins, what is paid and shown."""

from __future__ import annotations

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from partinfo_gym import checks
from partinfo_gym.arrays import Floats

FORMATS = ("second-price", "first-price")
#: When a bidder is shown the top rival bid.
FEEDBACK = ("win", "always", "never")
_FLOAT32 = np.dtype(np.float32)


@dataclass(frozen=True)
class Auction:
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

    def hurdle(self, rival: Any) -> Any:
        """The lowest bid that wins. Like `clear`, it takes numbers or arrays."""
        return (rival >= self.reserve) * rival + (rival < self.reserve) * self.reserve

    def clear(self, bid: Any, rival: Any) -> tuple[Any, Any]:
        """Whether the bid wins against this top rival bid, and what it pays."""
        won = bid >= (hurdle := self.hurdle(rival))
        return won, won * (bid if self.first_price else hurdle)

    def shown(self, rival: Any, won: Any) -> Any:
        """Zero where the rival's bid stays hidden."""
        return rival * (self.feedback == "always" or (won & (self.feedback == "win")))

    def action_space(self) -> spaces.Space[Any]:
        if self.levels:
            return spaces.Discrete(self.levels)
        return spaces.Box(np.float32(0), np.float32(self.max_bid), (1,), np.float32)

    def bid_of(self, action: Any) -> float:
        if type(action) is np.ndarray and action.dtype is _FLOAT32 and action.shape == (1,):
            action = action.item()
        if type(action) is float and not self.levels and 0.0 <= action <= self.max_bid:
            return action
        return float(self._bids("action", action, ((), (1,))).item())

    def bids_of(self, actions: Any, count: int) -> Floats:
        shapes = ((count,),) if self.levels else ((count, 1), (count,))
        if np.shape(actions) not in shapes:
            raise ValueError(f"actions must have shape {shapes[0]}, got {np.shape(actions)}")
        return self._bids("actions", actions, shapes).ravel()

    def action_for(self, bid: float) -> Any:
        """The nearest that there is."""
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
