"""What a sceptic would try first. Each is told that utility is value minus price, and ignores x.

Values and prices are in units of H. The defaults are the best of
benchmarks/experiments/tuning/simple.toml.
"""

from __future__ import annotations

from functools import cached_property
from math import erf, sqrt

import numpy as np

from partinfo_agents.buyer import AnyEnv, Buyer, Outcome, exact_chance
from partinfo_gym import Offer, Setting, checks
from partinfo_gym.arrays import unpack_bits
from partinfo_gym.legacy.agents import also_old_update


class Greedy(Buyer):
    """Pays up to the mask's mean value so far, counting `weight` imaginary values of `start`."""

    def __init__(
        self,
        env: AnyEnv | Setting,
        seed: int | None = None,
        start: float = 0.75,
        weight: float = 2.0,
    ) -> None:
        super().__init__(env, seed)
        weight = checks.number("weight", weight, 0, 1e6, exclusive=True)
        self._unseen = (checks.number("start", start, 0, 1) * weight, weight)
        self._totals_and_counts: dict[int, tuple[float, float]] = {}

    @exact_chance
    def limit(self, offer: Offer) -> float:
        total, count = self._totals_and_counts.get(offer.mask, self._unseen)
        return total / count * self.setting.max_value

    @also_old_update
    def update(self, offer: Offer, outcome: Outcome) -> None:
        if outcome.value is not None:
            self._tally(offer.mask, outcome.value / self.setting.max_value, self._unseen)

    def _tally(self, mask: int, value: float, unseen: tuple[float, float]) -> None:
        total, count = self._totals_and_counts.get(mask, unseen)
        self._totals_and_counts[mask] = (total + value, count + 1)


class Thompson(Greedy):
    """Pays up to a draw from a normal belief about the mask's mean m.

    Its standard deviation is `spread` · √(m(1−m) / count), which at 1 is about a beta posterior's.
    """

    def __init__(
        self,
        env: AnyEnv | Setting,
        seed: int | None = None,
        start: float = 0.75,
        weight: float = 1.0,
        spread: float = 0.4,
    ) -> None:
        super().__init__(env, seed, start, weight)
        self._spread = checks.number("spread", spread, 0, 100, exclusive=True)

    @exact_chance
    def limit(self, offer: Offer) -> float:
        mean, deviation = self._belief(offer.mask)
        return self.rng.normal(mean, deviation) * self.setting.max_value

    def _chance(self, offer: Offer) -> float:
        """That `limit` reaches a posted price. With it, `predict` can take the likelier action."""
        assert offer.price is not None
        mean, deviation = self._belief(offer.mask)
        surplus = mean - offer.price / self.setting.max_value
        return 0.5 + 0.5 * erf(surplus / (deviation * sqrt(2)))

    def _belief(self, mask: int) -> tuple[float, float]:
        total, count = self._totals_and_counts.get(mask, self._unseen)
        mean = total / count
        variance = max(mean * (1 - mean), 1 / (count + 1) ** 2)
        return mean, self._spread * sqrt(variance / count)


class BitsGreedy(Greedy):
    """Pays up to a ridge regression of the value on the bits, which starts at `start`.

    An index is one-hot, on which such a regression is `Greedy`.
    """

    def __init__(
        self,
        env: AnyEnv | Setting,
        seed: int | None = None,
        start: float = 1.0,
        weight: float = 16.0,
    ) -> None:
        super().__init__(env, seed, start, weight)
        size = (self.setting.bits or 0) + 1
        self._gram = weight * np.eye(size)
        self._moments = start * weight * np.eye(size)[0]
        self._purchases = 0
        self._next_refit = 1.0
        self._waiting: list[tuple[int, float]] = []
        self._coefficients: list[float] = (self._moments / weight).tolist()

    @exact_chance
    def limit(self, offer: Offer) -> float:
        if offer.bits is None:
            return super().limit(offer)
        mean, *slopes = self._coefficients
        for bit, slope in zip(offer.bits, slopes, strict=False):
            mean += slope if bit else -slope
        return mean * self.setting.max_value

    def limit_for(self, mask: int) -> float:
        """`limit` for a mask that has bits. It is quicker, being kept until the next refit."""
        limit = self._limits.get(mask)
        if limit is None:
            limit = self._limits[mask] = self.limit(self.setting.offer(mask, None))
        return limit

    @cached_property
    def _limits(self) -> dict[int, float]:
        return {}

    @also_old_update
    def update(self, offer: Offer, outcome: Outcome) -> None:
        if offer.bits is None or outcome.value is None:
            super().update(offer, outcome)
            return
        self._waiting.append((offer.mask, outcome.value / self.setting.max_value))
        self._purchases += 1
        if self._purchases >= self._next_refit:
            self._next_refit = min(1.01 * self._purchases, self._purchases + 1024)
            self._refit(len(offer.bits))

    def _refit(self, bits: int) -> None:
        masks = np.array([mask for mask, _ in self._waiting])
        values = np.array([value for _, value in self._waiting])
        self._waiting = []
        signs = 2.0 * unpack_bits(masks, bits) - 1
        design = np.column_stack([np.ones(len(masks)), signs])
        self._gram += design.T @ design
        self._moments += values @ design
        self._coefficients = np.linalg.solve(self._gram, self._moments).tolist()
        self._limits.clear()
