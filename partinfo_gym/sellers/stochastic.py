"""Sellers whose prices are independent draws, given the mask."""

from __future__ import annotations

import numbers
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.markets.describe import first_few, name_of
from partinfo_gym.sellers.base import ObliviousSeller, SellerView


@dataclass(frozen=True)
class UniformPrices:
    low: float = 0.0
    high: float = 1.0

    stochastic = True

    def __post_init__(self) -> None:
        low = checks.number("prices low", self.low, 0, 1)
        checks.number("prices high", self.high, low, 1)

    def __call__(self, masks: Indices, rounds: Indices, view: SellerView) -> Floats:
        return view.scale * view.rng.uniform(self.low, self.high, len(masks))


@dataclass(frozen=True)
class BetaPrices:
    a: float = 2.0
    b: float = 5.0

    stochastic = True

    def __post_init__(self) -> None:
        checks.number("prices a", self.a, 0, exclusive=True)
        checks.number("prices b", self.b, 0, exclusive=True)

    def __call__(self, masks: Indices, rounds: Indices, view: SellerView) -> Floats:
        return view.scale * view.rng.beta(self.a, self.b, len(masks))


@dataclass(frozen=True)
class LogNormalPrices:
    """Capped at the price scale. The defaults are fitted to real ad prices; see docs/sellers.md."""

    median: float = 0.1747
    sigma: float = 0.8339

    stochastic = True

    def __post_init__(self) -> None:
        checks.number("prices median", self.median, 0, 1, exclusive=True)
        checks.number("prices sigma", self.sigma, 0, 100)

    def __call__(self, masks: Indices, rounds: Indices, view: SellerView) -> Floats:
        fractions = self.median * np.exp(self.sigma * view.rng.standard_normal(len(masks)))
        return view.scale * np.minimum(fractions, 1)


class Distribution(Protocol):
    """What a seller needs of a frozen scipy distribution."""

    def rvs(self, *, size: int, random_state: np.random.Generator) -> ArrayLike: ...


@dataclass(frozen=True)
class ScipyPrices:
    """A frozen scipy distribution, in units of money."""

    distribution: Distribution

    stochastic = True

    def check(self, max_value: float) -> None:
        """Refuse now what would otherwise fail deep into a run."""
        if not hasattr(self.distribution, "cdf"):
            return
        outside = 1 - self.distribution.cdf(max_value) + self.distribution.cdf(-1e-300)
        if not outside < 1e-9:
            raise ValueError(
                f"prices puts probability {outside:.2g} outside [0, max_value] = "
                f"[0, {max_value:g}]; truncate or rescale the distribution"
            )

    def __call__(self, masks: Indices, rounds: Indices, view: SellerView) -> Floats:
        return np.asarray(self.distribution.rvs(size=len(masks), random_state=view.rng))

    def __repr__(self) -> str:
        return f"ScipyPrices({_describe_distribution(self.distribution)})"


class EmpiricalPrices:
    """Observed prices in units of money, each drawn in proportion to its count."""

    stochastic = True

    def __init__(
        self,
        prices: Sequence[float] | Floats,
        counts: Sequence[float] | Floats | None = None,
        ceiling: float = np.inf,
    ) -> None:
        self._prices = np.minimum(_non_negative("prices", prices), ceiling)
        weights = np.ones(len(self._prices)) if counts is None else _non_negative("counts", counts)
        if len(weights) != len(self._prices) or not weights.any():
            raise ValueError(
                f"counts must hold {len(self._prices)} numbers, one a price and not all zero; "
                f"got {reprlib.repr(counts)}"
            )
        cumulative = np.cumsum(weights)
        self._cumulative = cumulative / cumulative[-1]

    def check(self, max_value: float) -> None:
        if self._prices.max() > max_value:
            raise ValueError(
                f"prices holds {self._prices.max():g}, outside [0, max_value] = "
                f"[0, {max_value:g}]; put prices and values in one unit (a price file takes "
                "the options `unit` and `cap`)"
            )

    def __call__(self, masks: Indices, rounds: Indices, view: SellerView) -> Floats:
        levels = view.rng.random(len(masks))
        return self._prices[np.searchsorted(self._cumulative, levels, side="right")]

    def __repr__(self) -> str:
        return f"EmpiricalPrices(n_prices={len(self._prices)})"


@dataclass(frozen=True)
class PricesByMask:
    """Mask y is priced by parts[y % len(parts)]."""

    parts: tuple[ObliviousSeller, ...]

    @property
    def stochastic(self) -> bool:
        return all(getattr(part, "stochastic", False) for part in self.parts)

    def __call__(self, masks: Indices, rounds: Indices, view: SellerView) -> Floats:
        return delegate(self.parts, masks % len(self.parts), masks, rounds, view)

    def __repr__(self) -> str:
        return f"PricesByMask({first_few([describe_part(part) for part in self.parts])})"


def describe_part(seller: ObliviousSeller) -> str:
    """A built-in seller's `repr`, or the name of a user's own."""
    if type(seller).__module__.startswith("partinfo_gym.sellers"):
        return repr(seller)
    return name_of(seller)


def _describe_distribution(distribution: object) -> str:
    """Such as `beta(2, 5, scale=0.5)`."""
    family = getattr(distribution, "dist", None)
    if family is None or not hasattr(distribution, "args") or not hasattr(distribution, "kwds"):
        return name_of(distribution)
    arguments = [_describe_parameter(value) for value in distribution.args]
    for name, value in distribution.kwds.items():
        arguments.append(f"{name}={_describe_parameter(value)}")
    return f"{getattr(family, 'name', name_of(family))}({', '.join(arguments)})"


def _describe_parameter(value: object) -> str:
    return f"{float(value):g}" if isinstance(value, numbers.Real) else "..."


def delegate(
    parts: Sequence[ObliviousSeller],
    choices: Indices,
    masks: Indices,
    rounds: Indices,
    view: SellerView,
) -> Floats:
    """Price each round by the part that `choices` names."""
    prices = np.empty(len(masks))
    for choice in np.unique(choices):
        chosen = choices == choice
        prices[chosen] = parts[choice](masks[chosen], rounds[chosen], view)
    return prices


def _non_negative(name: str, given: object) -> Floats:
    try:
        array = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size or not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"{name} must be a list of numbers ≥ 0, got {reprlib.repr(given)}")
    return array
