"""Masks: what the seller shows of an item."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices, unpack_bits
from partinfo_gym.markets.describe import name_of
from partinfo_gym.markets.items import Items

MAX_BITS = 24
#: An index is shown one-hot, so this also bounds the observation's length.
MAX_INDICES = 2**16
_MAX_VORONOI_BITS = 12


class MaskShape(Protocol):
    @property
    def n_masks(self) -> int: ...

    @property
    def bits(self) -> int | None:
        """How many bits the mask shows, or None if it is only an index."""


class Mask(MaskShape, Protocol):
    def __call__(self, x: Floats) -> Indices: ...


class SimHash:
    """A masking function that shows on which side of each hyperplane an item lies.

    Bit j is whether `directions[j] · (x − centre) > 0`. It adds 2ʲ to the mask's index.

    Args:
        directions: The hyperplanes' normals, one in each row.
        centre: The point that all the hyperplanes pass through.

    Example:
        >>> SimHash([[1, 0], [0, 1]], centre=0.5)(np.array([[0.2, 0.9]])).tolist()
        [2]
    """

    def __init__(self, directions: ArrayLike, centre: ArrayLike = 0.0) -> None:
        self.directions = np.array(directions, dtype=np.float64)
        if self.directions.ndim != 2 or not np.isfinite(self.directions).all():
            raise ValueError(
                f"directions must be a finite array of shape (bits, dim), got {directions!r}"
            )
        self.bits = checks.integer("bits", len(self.directions), 1, MAX_BITS)
        self.n_masks: int = 2**self.bits
        dim = self.directions.shape[1]
        if np.shape(centre) not in ((), (dim,)) or not np.isfinite(centre).all():
            raise ValueError(f"centre must be a number or {dim} numbers, got {centre!r}")
        self.centre = np.full(dim, centre, dtype=np.float64)
        self._thresholds = self.directions @ self.centre
        self._place_values = 2 ** np.arange(self.bits, dtype=np.float32)  # exact to 24 bits

    def __call__(self, x: Floats) -> Indices:
        above = self.directions @ x.T > self._thresholds[:, None]  # long rows vectorise best
        return np.asarray(self._place_values @ above.astype(np.float32), dtype=np.int64)

    def halfspaces(self, index: int) -> tuple[Floats, Floats]:
        """`normals` and `offsets` such that the mask's cell is normals @ x ≥ offsets."""
        signs = 2.0 * unpack_bits(index, self.bits) - 1
        return signs[:, None] * self.directions, signs * self._thresholds

    def __repr__(self) -> str:
        return f"SimHash(bits={self.bits}, dim={len(self.centre)})"


@dataclass(frozen=True)
class IndexMask:
    """A masking function that shows only an index, and no bits.

    Args:
        function: It takes a batch of items, one in each row, and returns the index of each.
        n_masks: The number of masks, at most 65,536. Indices run from 0 to `n_masks` − 1.

    Example:
        >>> largest_feature = IndexMask(lambda x: x.argmax(axis=1), n_masks=3)
        >>> largest_feature(np.array([[0.1, 0.9, 0.3]])).tolist()
        [1]
    """

    function: Callable[[Floats], Indices]
    n_masks: int

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(f"function must be callable, got {self.function!r}")
        object.__setattr__(self, "n_masks", checks.integer("n_masks", self.n_masks, 1, MAX_INDICES))

    @property
    def bits(self) -> None:
        return None

    def __call__(self, x: Floats) -> Indices:
        indices = np.asarray(self.function(x))
        if indices.shape != (len(x),) or indices.dtype.kind not in "biu":
            raise ValueError(
                f"mask must return integers of shape ({len(x)},), "
                f"got {indices.dtype} of shape {indices.shape}"
            )
        outside = indices[(indices < 0) | (indices >= self.n_masks)]
        if outside.size:
            raise ValueError(f"mask returned {outside[0]}; allowed: 0 to {self.n_masks - 1}")
        return indices.astype(np.int64)

    def __repr__(self) -> str:
        return f"IndexMask(function={name_of(self.function)}, n_masks={self.n_masks})"


@dataclass(frozen=True, eq=False)
class NearestCentre:
    """The index of the closest of `centres`."""

    centres: Floats

    @cached_property
    def _half_norms(self) -> Floats:
        return np.asarray(np.square(self.centres).sum(axis=1) / 2)

    def __call__(self, x: Floats) -> Indices:
        rows = max(1, 2**17 // len(self.centres))  # keeps the table of scores in cache
        nearest = np.empty(len(x), dtype=np.int64)
        for start in range(0, len(x), rows):
            scores = x[start : start + rows] @ self.centres.T
            scores -= self._half_norms
            nearest[start : start + rows] = scores.argmax(axis=1)
        return nearest


def _centred_simhash(items: Items, bits: int, rng: np.random.Generator) -> Mask:
    return SimHash(rng.standard_normal((bits, items.dim)), items.moments[0])


def _uncentred_simhash(items: Items, bits: int, rng: np.random.Generator) -> Mask:
    return SimHash(rng.standard_normal((bits, items.dim)))


def _voronoi(items: Items, bits: int, rng: np.random.Generator) -> Mask:
    n_masks = 2 ** checks.integer("bits of a voronoi mask", bits, 1, _MAX_VORONOI_BITS)
    return IndexMask(NearestCentre(items.sample(rng, n_masks)), n_masks)


MASKS: dict[str, Callable[..., Mask]] = {
    "simhash": _centred_simhash,
    "simhash-uncentred": _uncentred_simhash,
    "voronoi": _voronoi,
}
