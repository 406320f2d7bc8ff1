"""Log-concave item distributions on the unit cube."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, stream
from partinfo_gym.markets.describe import name_of

MAX_DIM = 200
_MOMENT_SAMPLES = 2**16
_MIN_ACCEPTANCE = 0.01


@dataclass(frozen=True)
class Items:
    """A distribution on [0, 1]^dim. Arrays hold one item a row."""

    dim: int

    #: Whether `from_uniform` works, so that the oracle can use quasi-Monte Carlo.
    transforms_uniform: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", checks.integer("dim", self.dim, 1, MAX_DIM))

    def from_uniform(self, uniform: Floats) -> Floats:
        """Turn uniform points into items. Rows that a truncation rejects are left out."""
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.from_uniform(rng.random((count, self.dim)))

    def log_density(self, x: Floats) -> Floats:
        """The log-density inside the cube, up to a constant."""
        raise NotImplementedError

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """Mean and covariance, from a fixed sample. They only place masks and scale valuations."""
        x = self.sample(stream("item moments", 0), _MOMENT_SAMPLES)
        return x.mean(axis=0), np.atleast_2d(np.cov(x, rowvar=False))


@dataclass(frozen=True)
class _Product(Items):
    """Independent coordinates with one shared marginal."""

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        mean, variance = self._marginal_moments()
        return np.full(self.dim, mean), variance * np.eye(self.dim)

    def _marginal_moments(self) -> tuple[float, float]:
        quantiles = self.from_uniform((np.arange(_MOMENT_SAMPLES) + 0.5) / _MOMENT_SAMPLES)
        return float(quantiles.mean()), float(quantiles.var())


@dataclass(frozen=True)
class Uniform(_Product):
    def from_uniform(self, uniform: Floats) -> Floats:
        return uniform

    def log_density(self, x: Floats) -> Floats:
        return np.zeros(len(x))

    def _marginal_moments(self) -> tuple[float, float]:
        return 0.5, 1 / 12


@dataclass(frozen=True)
class Beta(_Product):
    a: float = 2.0
    b: float = 5.0

    # The beta quantile function costs far more than quasi-Monte Carlo would save.
    transforms_uniform = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("items a (log-concave from 1)", self.a, 1, 1000)
        checks.number("items b (log-concave from 1)", self.b, 1, 1000)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.beta(self.a, self.b, (count, self.dim))

    def log_density(self, x: Floats) -> Floats:
        inside = np.clip(x, 1e-300, 1 - 1e-16)
        terms: Floats = (self.a - 1) * np.log(inside) + (self.b - 1) * np.log1p(-inside)
        return np.asarray(terms.sum(axis=1))

    def _marginal_moments(self) -> tuple[float, float]:
        mean = self.a / (self.a + self.b)
        return mean, mean * (1 - mean) / (self.a + self.b + 1)


@dataclass(frozen=True)
class _Peaked(_Product):
    loc: float = 0.5
    scale: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("items loc", self.loc, 0, 1)
        checks.number("items scale", self.scale, 0.01, 100)

    def from_uniform(self, uniform: Floats) -> Floats:
        low = self._cdf(-self.loc / self.scale)
        high = self._cdf((1 - self.loc) / self.scale)
        return np.clip(self.loc + self.scale * self._quantile(low + uniform * (high - low)), 0, 1)

    def _cdf(self, z: float) -> float:
        raise NotImplementedError

    def _quantile(self, level: Floats) -> Floats:
        raise NotImplementedError


@dataclass(frozen=True)
class Normal(_Peaked):
    def log_density(self, x: Floats) -> Floats:
        return np.asarray(np.square(x - self.loc).sum(axis=1) / (-2 * self.scale**2))

    def _cdf(self, z: float) -> float:
        return float(special.ndtr(z))

    def _quantile(self, level: Floats) -> Floats:
        return np.asarray(special.ndtri(level))


@dataclass(frozen=True)
class Laplace(_Peaked):
    def log_density(self, x: Floats) -> Floats:
        return np.asarray(np.abs(x - self.loc).sum(axis=1) / -self.scale)

    def _cdf(self, z: float) -> float:
        return math.exp(z) / 2 if z < 0 else 1 - math.exp(-z) / 2

    def _quantile(self, level: Floats) -> Floats:
        tail = np.maximum(2 * np.minimum(level, 1 - level), 1e-300)
        return np.asarray(np.copysign(np.log(tail), level - 0.5))


@dataclass(frozen=True)
class Exponential(_Product):
    rate: float = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("items rate", self.rate, 0.01, 100)

    def from_uniform(self, uniform: Floats) -> Floats:
        return np.asarray(np.log1p(uniform * math.expm1(-self.rate)) / -self.rate).clip(0, 1)

    def log_density(self, x: Floats) -> Floats:
        return np.asarray(-self.rate * x.sum(axis=1))


@dataclass(frozen=True)
class Gaussian(Items):
    """Centred in the cube and truncated to it; coordinates i and j correlate as ρ^|i−j|."""

    scale: float = 0.2
    correlation: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("items scale", self.scale, 0.01, 100)
        checks.number("items correlation", self.correlation, -0.99, 0.99)
        trial = stream("gaussian acceptance", 0).random((2048, self.dim))
        if len(self.from_uniform(trial)) < _MIN_ACCEPTANCE * len(trial):
            raise ValueError(
                f"items scale={self.scale} at dim={self.dim} puts under {_MIN_ACCEPTANCE:.0%} of "
                "the Gaussian inside the cube; choose a smaller scale"
            )

    @cached_property
    def _factor(self) -> Floats:
        lags = np.abs(np.subtract.outer(np.arange(self.dim), np.arange(self.dim)))
        return self.scale * np.linalg.cholesky(float(self.correlation) ** lags)

    @cached_property
    def _whitener(self) -> Floats:
        return np.linalg.inv(self._factor)

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        x = self.sample(stream("item moments", 0), _MOMENT_SAMPLES) - 0.5
        return np.full(self.dim, 0.5), x.T @ x / len(x)

    def from_uniform(self, uniform: Floats) -> Floats:
        return self._from_normal(special.ndtri(np.maximum(uniform, 1e-300)))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        # A Cholesky factor, since seeded `multivariate_normal` differs between NumPy versions.
        batches: list[Floats] = [np.empty((0, self.dim))]
        missing = count
        while missing > 0:
            batches.append(self._from_normal(rng.standard_normal((missing + 64, self.dim))))
            missing -= len(batches[-1])
        return np.concatenate(batches)[:count]

    def log_density(self, x: Floats) -> Floats:
        return np.asarray(np.square((x - 0.5) @ self._whitener.T).sum(axis=1) / -2)

    def _from_normal(self, normal: Floats) -> Floats:
        offsets = normal @ self._factor.T
        return np.asarray(offsets[(np.abs(offsets) <= 0.5).all(axis=1)] + 0.5)


@dataclass(frozen=True)
class CustomItems(Items):
    """Your own distribution of items on the unit cube.

    Args:
        dim: The number of features of an item.
        sampler: `sampler(rng, count)` returns shape (count, dim). It must use only `rng`.
        logpdf: `logpdf(x)` returns the log-density of each row of such an array, up to a
            constant. It must be concave, so that the oracle's random walk can sample it.

    Example:
        >>> items = CustomItems(2, lambda rng, n: rng.random((n, 2)), lambda x: np.zeros(len(x)))
        >>> Market.generate(items=items).dim
        2
    """

    sampler: Callable[[np.random.Generator, int], Floats]
    logpdf: Callable[[Floats], Floats]

    transforms_uniform = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, function in (("sampler", self.sampler), ("logpdf", self.logpdf)):
            if not callable(function):
                raise ValueError(f"{name} must be a function, got {function!r}")

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        x = np.array(self.sampler(rng, count), dtype=np.float64)
        if x.shape != (count, self.dim):
            raise ValueError(f"sampler must return shape {(count, self.dim)}, got {x.shape}")
        outside = x[~((x >= 0) & (x <= 1))]
        if outside.size:
            raise ValueError(f"sampler returned {outside[0]}; items must lie in [0, 1]^dim")
        return x

    def log_density(self, x: Floats) -> Floats:
        heights = np.asarray(self.logpdf(x), dtype=np.float64)
        if heights.shape != (len(x),) or np.isnan(heights).any():
            raise ValueError(
                f"logpdf must return shape ({len(x)},) with no NaN, got shape {heights.shape} "
                f"with {np.isnan(heights).sum()} NaN"
            )
        return heights

    def __repr__(self) -> str:
        return (
            f"CustomItems(dim={self.dim}, sampler={name_of(self.sampler)}, "
            f"logpdf={name_of(self.logpdf)})"
        )


ITEMS: dict[str, Callable[..., Items]] = {
    "uniform": Uniform,
    "beta": Beta,
    "normal": Normal,
    "exponential": Exponential,
    "laplace": Laplace,
    "gaussian": Gaussian,
}
