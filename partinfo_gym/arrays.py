"""Array type names and seeded random streams."""

from __future__ import annotations

import zlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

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


# The game's rules take one episode as plain numbers, which are quick, or many as arrays.


def choose(condition: Any, yes: Any, no: Any) -> Any:
    if type(condition) is bool:
        return yes if condition else no
    return np.where(condition, yes, no)[()]


def filled(shape: tuple[int, ...], number: float) -> Any:
    return np.full(shape, number, dtype=float) if shape else number


def replaced(old: Any, indices: Any, new: Any) -> Any:
    """A copy with new entries at `indices`. A plain number is replaced whole."""
    if not isinstance(old, np.ndarray):
        return new
    entries = old.copy()
    entries[indices] = new
    return entries
