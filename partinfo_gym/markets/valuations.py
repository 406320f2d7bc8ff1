"""The buyer's value for an item."""

from __future__ import annotations

import math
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


class Conversion(Sigmoid):
    """The value is H with the sigmoid's probability, and otherwise 0. A call gives its mean."""

    def toss(self, means: Floats, rng: np.random.Generator) -> Floats:
        return np.where(rng.random(len(means)) * self.max_value < means, self.max_value, 0.0)


@dataclass(frozen=True, eq=False)
class Bumps:
    """v(x) = H · sigmoid(height · Σ cos(waves[k] · x + phases[k]))."""

    waves: Floats
    phases: Floats
    height: float
    max_value: float

    def __call__(self, x: Floats) -> Floats:
        sums = np.cos(x @ self.waves.T + self.phases).sum(axis=1)
        return np.asarray(self.max_value * special.expit(self.height * sums))


def _random_weights(items: Items, spread: float, rng: np.random.Generator) -> Floats:
    """A direction along which the items have this standard deviation."""
    direction = rng.standard_normal(items.dim)
    _, covariance = items.moments
    return np.asarray(spread * direction / np.sqrt(direction @ covariance @ direction))


def _random_sigmoid(
    items: Items,
    max_value: float,
    rng: np.random.Generator,
    steepness: float = 3.0,
    shift: float = 0.0,
) -> Valuation:
    steepness = checks.number("valuation steepness", steepness, 0, 1000)
    shift = checks.number("valuation shift", shift, -1000, 1000)
    weights = _random_weights(items, steepness, rng)
    mean, _ = items.moments
    return Sigmoid(weights, offset=shift - float(weights @ mean), max_value=max_value)


def _random_bumps(
    items: Items,
    max_value: float,
    rng: np.random.Generator,
    waves: int = 6,
    frequency: float = 1.5,
    steepness: float = 3.0,
) -> Valuation:
    count = checks.integer("valuation waves", waves, 1, 100)
    frequency = checks.number("valuation frequency", frequency, 0, 100)
    height = checks.number("valuation steepness", steepness, 0, 1000) / math.sqrt(count / 2)
    vectors = np.array([_random_weights(items, frequency, rng) for _ in range(count)])
    phases = rng.uniform(0, 2 * np.pi, count)
    return Bumps(waves=vectors, phases=phases, height=height, max_value=max_value)


def _random_conversion(
    items: Items,
    max_value: float,
    rng: np.random.Generator,
    rate: float = 0.02,
    steepness: float = 1.0,
) -> Valuation:
    from scipy.optimize import brentq

    rate = checks.number("valuation rate", rate, 1e-6, 0.5)
    steepness = checks.number("valuation steepness", steepness, 0, 10)
    weights = _random_weights(items, steepness, rng)
    logits = items.sample(rng, 2**16) @ weights
    lowest = special.logit(rate) - logits.max() - 1
    highest = 1 - logits.min()
    offset = brentq(lambda shift: special.expit(logits + shift).mean() - rate, lowest, highest)
    return Conversion(weights, float(offset), max_value)


def _random_linear(items: Items, max_value: float, rng: np.random.Generator) -> Valuation:
    direction = rng.standard_normal(items.dim)
    weights = direction / np.abs(direction).sum()
    return Linear(weights, offset=-float(weights[weights < 0].sum()), max_value=max_value)


VALUATIONS: dict[str, Callable[..., Valuation]] = {
    "sigmoid": _random_sigmoid,
    "linear": _random_linear,
    "bumps": _random_bumps,
    "conversion": _random_conversion,
}
