"""The buyer's value for an item."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from partinfo_gym import checks
from partinfo_gym.arrays import Floats
from partinfo_gym.markets.items import Items

Valuation: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Sigmoid:
    """v(x) = H · sigmoid(weights · x + offset)."""

    weights: Floats
    offset: float
    max_value: float

    def __call__(self, x: Floats) -> Floats:
        values: Floats = special.expit(x @ self.weights + self.offset)
        return values if self.max_value == 1 else self.max_value * values


@dataclass(frozen=True, eq=False)
class Linear:
    """v(x) = H · (weights · x + offset), which spans [0, H] over the cube."""

    weights: Floats
    offset: float
    max_value: float

    def __call__(self, x: Floats) -> Floats:
        return self.max_value * np.clip(x @ self.weights + self.offset, 0, 1)


def _random_sigmoid(
    items: Items,
    max_value: float,
    rng: np.random.Generator,
    steepness: float = 3.0,
    shift: float = 0.0,
) -> Valuation:
    steepness = checks.number("valuation steepness", steepness, 0, 1000)
    shift = checks.number("valuation shift", shift, -1000, 1000)
    mean, covariance = items.moments
    direction = rng.standard_normal(items.dim)
    weights = steepness * direction / np.sqrt(direction @ covariance @ direction)
    return Sigmoid(weights, shift - float(weights @ mean), max_value)


def _random_linear(items: Items, max_value: float, rng: np.random.Generator) -> Valuation:
    direction = rng.standard_normal(items.dim)
    weights = direction / np.abs(direction).sum()
    return Linear(weights, -float(weights[weights < 0].sum()), max_value)


VALUATIONS: dict[str, Callable[..., Valuation]] = {
    "sigmoid": _random_sigmoid,
    "linear": _random_linear,
}
