"""What a sceptic would try first. Each is told that utility is value minus price, and ignores x.

Values and prices are in units of H. The defaults are the best of
benchmarks/experiments/tuning/simple.toml.
"""

from __future__ import annotations

from math import erf, sqrt

import numpy as np

from partinfo_agents.base import Agent
from partinfo_gym import checks
from partinfo_gym.arrays import Floats, unpack_bits
from partinfo_gym.game.setting import Setting


class Greedy(Agent):
    """Buys below the mask's mean value so far, counting `weight` imaginary values of `start`."""

    def __init__(self, setting: Setting, start: float = 0.75, weight: float = 2.0) -> None:
        super().__init__(setting, 0)
        weight = checks.number("weight", weight, 0, 1e6, exclusive=True)
        self._unseen = (checks.number("start", start, 0, 1) * weight, weight)
        self._totals_and_counts: dict[int, tuple[float, float]] = {}

    def purchase_probability(self, mask: int, price: float) -> float:
        total, count = self._totals_and_counts.get(mask, self._unseen)
        return float(total / count >= price / self.setting.max_value)

    def update(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        if bought:
            total, count = self._totals_and_counts.get(mask, self._unseen)
            self._totals_and_counts[mask] = (total + value / self.setting.max_value, count + 1)


class Thompson(Greedy):
    """Buys below a draw from a normal belief about the mask's mean m.

    Its standard deviation is `spread` · √(m(1−m) / count), which at 1 is about a beta posterior's.
    """

    def __init__(
        self,
        setting: Setting,
        seed: int | None = None,
        start: float = 0.75,
        weight: float = 1.0,
        spread: float = 0.4,
    ) -> None:
        super().__init__(setting, start, weight)
        Agent.__init__(self, setting, seed)  # unlike `Greedy`, it tosses a coin
        self._spread = checks.number("spread", spread, 0, 100, exclusive=True)

    def purchase_probability(self, mask: int, price: float) -> float:
        total, count = self._totals_and_counts.get(mask, self._unseen)
        mean = total / count
        deviation = self._spread * sqrt(max(mean * (1 - mean), 1 / (count + 1) ** 2) / count)
        return 0.5 + 0.5 * erf((mean - price / self.setting.max_value) / (deviation * sqrt(2)))


class BitsGreedy(Greedy):
    """Buys below a ridge regression of the value on the bits, which starts at `start`.

    An index is one-hot, on which such a regression is `Greedy`.
    """

    def __init__(self, setting: Setting, start: float = 1.0, weight: float = 16.0) -> None:
        super().__init__(setting, start, weight)
        size = (setting.bits or 0) + 1
        self._gram, self._moments = weight * np.eye(size), start * weight * np.eye(size)[0]
        self._purchases, self._next_refit = 0, 1.0
        self._waiting: list[tuple[int, float]] = []
        self._coefficients: list[float] = (self._moments / weight).tolist()

    def purchase_probability(self, mask: int, price: float) -> float:
        if not self.setting.bits:
            return super().purchase_probability(mask, price)
        mean, *slopes = self._coefficients
        for bit, slope in enumerate(slopes):
            mean += slope if mask >> bit & 1 else -slope
        return float(mean >= price / self.setting.max_value)

    def update(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        if not self.setting.bits or not bought:
            return super().update(mask, price, bought, value, x)
        self._waiting.append((mask, value / self.setting.max_value))
        self._purchases += 1
        if self._purchases >= self._next_refit:
            self._next_refit = min(1.01 * self._purchases, self._purchases + 1024)
            masks, values = map(np.array, zip(*self._waiting, strict=True))
            signs = 2.0 * unpack_bits(masks, self.setting.bits) - 1
            design, self._waiting = np.column_stack([np.ones(len(masks)), signs]), []
            self._gram += design.T @ design
            self._moments += values @ design
            self._coefficients = np.linalg.solve(self._gram, self._moments).tolist()
