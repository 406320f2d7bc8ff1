"""An episode's money, for one buyer or for many side by side. It knows nothing of auctions.

What is left is rounded down at every payment, so the exact sum paid never exceeds the budget.
"""

from __future__ import annotations

import math

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices

MAX_HORIZON = 10**7


def checked_budget(budget: object, horizon: int, price_scale: float) -> float:
    """By default, a sixteenth of what an episode's uniform prices add up to."""
    checks.integer("horizon, under a budget,", horizon, 1, MAX_HORIZON)
    if budget is None or (isinstance(budget, str) and budget == "default"):
        return horizon * price_scale / 32
    return checks.number("budget", budget, 0, 1e30)


class Purse:
    def __init__(self, budget: float) -> None:
        self.budget = self.left = budget
        self.share = 1.0 if budget else 0.0

    def pay(self, amount: float) -> None:
        """The amount must be at most `left`."""
        left = self.left - amount
        self.left = math.nextafter(left, 0) if self.left - left < amount else left
        self.share = self.left / (self.budget or 1)


class Purses:
    def __init__(self, budget: float, count: int) -> None:
        self.budget = budget
        self.left: Floats = np.full(count, budget)

    @property
    def shares(self) -> Floats:
        return self.left / (self.budget or 1)

    def pay(self, amounts: Floats) -> None:
        left = self.left - amounts
        self.left = np.nextafter(left, 0, out=left, where=self.left - left < amounts)

    def refill(self, lanes: Indices) -> None:
        self.left[lanes] = self.budget
