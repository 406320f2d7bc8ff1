"""Constraints: what the buyer may spend. Their rules take numbers or arrays alike."""

from __future__ import annotations

import math
import reprlib
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Numeric, Truth, choose

MAX_HORIZON = 10**7
_MAX_TOTAL = 1e30


@dataclass(frozen=True)
class Constraint(ABC):
    """An allowance of `total` for each episode, which purchases use up.

    Observations show the shares of the allowance and of the rounds that are left.
    """

    total: float

    @abstractmethod
    def limit(self, left: Numeric) -> Numeric:
        """The most that the buyer may pay now. It is negative if nothing may be bought."""

    @abstractmethod
    def spend(self, left: Numeric, bought: Truth, paid: Numeric) -> Numeric:
        """What is left of the allowance after a round."""


def checked(constraint: object) -> Constraint:
    """A user's own constraint."""
    if not isinstance(constraint, Constraint):
        raise ValueError(
            "constraint must be an instance of a subclass of Constraint, such as "
            f"PurchaseCap(total=10), got {reprlib.repr(constraint)}; for money, use budget="
        )
    checks.number("constraint total", getattr(constraint, "total", None), 0, _MAX_TOTAL)
    return constraint


class Budget(Constraint):
    """The allowance is money."""

    @classmethod
    def checked(cls, budget: object, horizon: int, price_scale: float) -> Budget:
        """The default is a sixteenth of what an episode's uniform prices add up to."""
        if isinstance(budget, str) and budget == "default":
            return cls(horizon * price_scale / 32)
        return cls(checks.number("budget", budget, 0, _MAX_TOTAL))

    def limit(self, left: Numeric) -> Numeric:
        return left

    def spend(self, left: Numeric, bought: Truth, paid: Numeric) -> Numeric:
        """It rounds down, so the exact sum paid never exceeds the budget."""
        after = left - paid
        lower = math.nextafter(after, 0) if type(after) is float else np.nextafter(after, 0)
        was_rounded_up = left - after < paid
        return choose(was_rounded_up, lower, after)
