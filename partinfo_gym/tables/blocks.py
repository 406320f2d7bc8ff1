"""Which rows are held out together, so that no figure sees the same person or day on both sides."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partinfo_gym.arrays import Array, Floats, Indices, stream

#: With fewer days, holding out whole days would leave too few blocks to compare masks.
_FEWEST_DAYS = 100
#: Equal rows stay together if they are fewer than this, so that none can predict the others.
_FEW = 5
#: More equal rows than this are taken for a segment, and never for one person.
_MOST_ROWS_OF_A_PERSON = 50
#: A column with fewer different numbers, such as an age, singles nobody out.
_FEWEST_FINGERPRINTS = 100


class Column(NamedTuple):
    """A column of the source, with a code from 0 for each row."""

    name: str
    codes: Indices


class Blocks(NamedTuple):
    #: Each row's block, numbered from 0.
    of_row: Indices
    #: The dates that could still predict their own day's luck, since a day spans several blocks.
    leaky_dates: tuple[str, ...]
    #: Whether most rows repeat a few others exactly, as the rows of one person might.
    rows_repeat: bool


def find_blocks(profiles: Indices, owners: Indices | None, days: tuple[Column, ...]) -> Blocks:
    """`owners` are each row's person or id. `profiles` are equal where rows look the same."""
    rows_repeat = False
    if owners is None:
        owners = np.arange(len(profiles))
        most = np.clip(len(profiles) / 100, _FEW, _MOST_ROWS_OF_A_PERSON)
        sizes = np.bincount(profiles)[profiles]
        rows_repeat = bool(np.mean((sizes > 1) & (sizes < most)) > 0.5)
        of_row = _merged(owners, profiles, most if rows_repeat else _FEW)
        if rows_repeat:
            owners = of_row
    else:
        of_row = _merged(owners, profiles, _FEW)

    usable = [one.codes for one in days if is_constant_within(owners, one.codes)]
    finest = max(usable, key=np.max, default=None)
    if finest is not None and finest.max() + 1 >= _FEWEST_DAYS:
        of_row = finest
    leaky = tuple(one.name for one in days if not is_constant_within(one.codes, of_row))
    return Blocks(of_row=of_row, leaky_dates=leaky, rows_repeat=rows_repeat)


def _merged(owners: Indices, profiles: Indices, most: float) -> Indices:
    """Owners whose first rows have one profile form a block, if they are fewer than `most`."""
    _, first_rows = np.unique(owners, return_index=True)
    own = profiles[first_rows]
    _, leaders, places, sizes = np.unique(
        own, return_index=True, return_inverse=True, return_counts=True
    )
    blocks = np.where(sizes[places] < most, leaders[places], np.arange(len(own)))
    return numbered(blocks)[owners]


def numbered(keys: Array) -> Indices:
    """Codes from 0, in the order of the keys."""
    return np.unique(keys, return_inverse=True)[1]


def is_constant_within(groups: Indices, codes: Indices) -> bool:
    of_group = np.zeros(groups.max() + 1, dtype=codes.dtype)
    of_group[groups] = codes
    return bool(np.array_equal(of_group[groups], codes))


def profiles_of(x: Floats) -> Indices:
    """A code from 0 for each row, which equal rows share. It sorts a 64-bit hash of each."""
    rng = stream("profiles", 0)
    hashes = np.zeros(len(x), dtype=np.uint64)
    for column in x.T:
        multiplier = np.uint64(2 * int(rng.integers(2**63)) + 1)  # an odd one loses no bits
        hashes += column.astype(np.float32).view(np.uint32) * multiplier
    return numbered(hashes)


def repeat_beyond_chance(x: Floats) -> bool:
    """Whether equal rows are more than coarse columns would give, or one fine column makes them."""
    distinct = profiles_of(x).max() + 1
    shuffled = stream("shuffled rows", 0).permuted(x, axis=0)
    finest = max(len(np.unique(column)) for column in x.T)
    has_a_fingerprint = finest >= max(_FEWEST_FINGERPRINTS, 0.9 * distinct)
    return bool(has_a_fingerprint or distinct < (profiles_of(shuffled).max() + 1) / 2)
