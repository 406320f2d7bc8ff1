"""Names for arrays and for a number or a batch, their helpers, and seeded random streams."""

from __future__ import annotations

import zlib
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]

# The game's rules take one episode as plain numbers, which are quick, or many as arrays.
Numeric: TypeAlias = float | Floats
Whole: TypeAlias = int | Indices
Truth: TypeAlias = bool | Flags


def stream(purpose: str, seed: int | None, *keys: int) -> np.random.Generator:
    """A generator that is independent of every other purpose's, and of `reset(seed=seed)`."""
    spawn_key = (zlib.crc32(purpose.encode()), *keys)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=spawn_key))


def unpack_bits(masks: Indices | int, bits: int) -> Indices:
    """The bits of mask indices along a new last axis; bit j counts 2**j."""
    unpacked: Indices = (np.asarray(masks)[..., None] >> np.arange(bits)) & 1
    return unpacked


def look_up(keys: Indices, entries: Floats, wanted: Indices, otherwise: Floats | float) -> Floats:
    """The entry for each of `wanted` among the sorted `keys`."""
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, entries[places], otherwise)


@overload
def choose(condition: Truth, yes: Whole, no: Whole) -> Whole: ...
@overload
def choose(condition: Truth, yes: Numeric, no: Numeric) -> Numeric: ...
def choose(condition: Truth, yes: Numeric | Whole, no: Numeric | Whole) -> Numeric | Whole:
    """`np.where`, but plain numbers stay plain."""
    if type(condition) is bool:
        return yes if condition else no
    return np.where(condition, yes, no)[()]


@overload
def entry(numbers: Truth, index: int) -> bool: ...
@overload
def entry(numbers: Whole, index: int) -> int: ...
@overload
def entry(numbers: Numeric, index: int) -> float: ...
def entry(numbers: Numeric | Whole | Truth, index: int) -> float:
    """One episode's number. A plain number is that of episode 0."""
    number: float = np.asarray(numbers).item(index)
    return number


def filled(shape: tuple[int, ...], number: float) -> Numeric:
    return np.full(shape, number, dtype=float) if shape else number


def replaced(old: ArrayLike, indices: Indices, new: ArrayLike) -> Array:
    """A copy with new entries at `indices`."""
    entries = np.array(old)
    entries[indices] = new
    return entries


def float32_at_most(amount: float) -> float:
    nearest = np.float32(amount)
    if float(nearest) > amount:
        return float(np.nextafter(nearest, 0))
    return float(nearest)


def float32_at_least(amounts: ArrayLike) -> Floats:
    """Each as a float64 again."""
    exact = np.asarray(amounts, dtype=np.float64)
    nearest = exact.astype(np.float32)
    above = np.nextafter(nearest, np.float32(np.inf))
    return np.where(nearest < exact, above, nearest).astype(np.float64)
