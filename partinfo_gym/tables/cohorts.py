"""Masks for a table: each family assigns every row, or every person, to a cohort.

Each is `fitted` to a table's earlier rows. Those are all its rows, unless it is split.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.markets.masks import MAX_BITS, MAX_INDICES, MaskShape, NearestCentre, SimHash
from partinfo_gym.tables.by_value import cohorts_by_value, later_cohorts_by_value
from partinfo_gym.tables.table import Profiles, Table

#: The length of the hash that SortingLSH and PrefixLSH cut up.
_HASH_BITS = 50
_CHUNK = 2**13
_MAX_KMEANS_BITS = 12
_KMEANS_ROWS = 50_000
_Rows: TypeAlias = Table | Profiles


@dataclass(frozen=True)
class CohortIndex:
    n_masks: int
    bits: int | None = None


class Cohorts(NamedTuple):
    mask: MaskShape
    of_row: Indices


def map_rows(table: _Rows, function: Callable[[Floats], Indices]) -> Indices:
    """Apply a mask to every row, expanding only a chunk of features at a time."""
    chunks = np.split(np.arange(table.n_rows), range(_CHUNK, table.n_rows, _CHUNK))
    return np.concatenate([function(table.features(rows)) for rows in chunks])


def _simhash(table: _Rows, fitted: _Rows, bits: int, rng: np.random.Generator) -> Cohorts:
    bits = checks.integer("bits", bits, 1, MAX_BITS)
    mask = SimHash(rng.standard_normal((bits, table.dim)), fitted.mean)
    return Cohorts(mask, map_rows(table, mask))


def _long_hashes(table: _Rows, centre: Floats, rng: np.random.Generator) -> Indices:
    """A centred SimHash of each row, with the first bit the most significant."""
    directions = rng.standard_normal((table.dim, _HASH_BITS))
    place_values = 2.0 ** np.arange(_HASH_BITS)[::-1]

    def long_hash(x: Floats) -> Indices:
        bits = (x - centre) @ directions > 0
        return np.asarray(bits @ place_values, dtype=np.int64)

    return map_rows(table, long_hash)


def _cut_at(hashes: Indices, cuts: list[int], k: int) -> Cohorts:
    """Cohorts of consecutive hashes; each of `cuts` is the lowest hash of a new cohort."""
    if len(cuts) >= MAX_INDICES:
        raise ValueError(f"mask k={k} makes over {MAX_INDICES:,} cohorts, the limit; raise k")
    of_row = np.searchsorted(np.array(sorted(cuts), dtype=np.int64), hashes, side="right")
    return Cohorts(CohortIndex(len(cuts) + 1), of_row)


def _sorting_lsh(table: _Rows, fitted: _Rows, rng: np.random.Generator, k: int) -> Cohorts:
    """Sort by hash and cut runs of at least k. Rows with equal hashes stay together."""
    k = checks.integer("mask k", k, 1, fitted.n_rows)
    hashes = _long_hashes(table, fitted.mean, rng)
    ordered = np.sort(hashes[: fitted.n_rows])
    cuts: list[int] = []
    start = 0
    while len(cuts) < MAX_INDICES:
        start = int(ordered.searchsorted(ordered[start + k - 1], side="right"))
        if len(ordered) - start < k:
            break
        cuts.append(int(ordered[start]))
    return _cut_at(hashes, cuts, k)


def _prefix_lsh(table: _Rows, fitted: _Rows, rng: np.random.Generator, k: int) -> Cohorts:
    """Split on successive bits while both halves keep at least k rows."""
    k = checks.integer("mask k", k, 1, fitted.n_rows)
    hashes = _long_hashes(table, fitted.mean, rng)
    ordered = np.sort(hashes[: fitted.n_rows])
    cuts: list[int] = []
    pending = [(0, len(ordered), 0, _HASH_BITS - 1)]
    while pending and len(cuts) < MAX_INDICES:
        start, end, prefix, bit = pending.pop()
        if bit < 0:
            continue
        cut = prefix | (1 << bit)
        middle = int(ordered.searchsorted(cut))
        if min(middle - start, end - middle) >= k:
            cuts.append(cut)
            pending += [(start, middle, prefix, bit - 1), (middle, end, cut, bit - 1)]
    return _cut_at(hashes, cuts, k)


def _kmeans(table: _Rows, fitted: _Rows, bits: int, rng: np.random.Generator) -> Cohorts:
    """Up to 2**bits clusters, fitted to a sample of rows. Empty clusters are dropped."""
    from scipy.cluster.vq import kmeans2

    clusters = 2 ** checks.integer("bits of a kmeans mask", bits, 1, _MAX_KMEANS_BITS)
    x = fitted.features(rng.permutation(fitted.n_rows)[:_KMEANS_ROWS])
    distinct = np.unique(x, axis=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        centres, _ = kmeans2(x, rng.permutation(distinct)[:clusters], iter=20, minit="matrix")
    used, of_row = np.unique(map_rows(fitted, NearestCentre(centres)), return_inverse=True)
    if fitted is not table:
        return Cohorts(CohortIndex(len(used)), map_rows(table, NearestCentre(centres[used])))
    return Cohorts(CohortIndex(len(used)), of_row)


def _by_value(table: Table, fitted: Table, k: int) -> Cohorts:
    k = checks.integer("mask k", k, 1, fitted.n_people)
    of_row = cohorts_by_value(fitted, k)
    if fitted is not table:
        later = table.period(slice(fitted.n_rows, None))
        of_row = np.append(of_row, later_cohorts_by_value(fitted, later, k))
    return Cohorts(CohortIndex(int(of_row.max()) + 1), of_row)


def _column(table: Table, column: str) -> Cohorts:
    """The loader has already read `column` into `table.cohorts`."""
    if table.cohorts is None:
        raise ValueError(f"mask column must be the name of a column, got {column!r}")
    return Cohorts(CohortIndex(len(table.cohort_labels)), table.cohorts)


COHORTS: dict[str, Callable[..., Cohorts]] = {
    "simhash": _simhash,
    "sorting-lsh": _sorting_lsh,
    "prefix-lsh": _prefix_lsh,
    "kmeans": _kmeans,
    "column": _column,
    "by-value": _by_value,
}
SIZED_BY_BITS = ("simhash", "kmeans")


def family_of(mask: object) -> object:
    """The name in a mask's JSON form, which is yet to be checked."""
    return mask.get("name") if isinstance(mask, Mapping) else mask


def form_cohorts(table: Table, mask: object, bits: int, rng: np.random.Generator) -> Cohorts:
    """If the table names people, the mask sees each person once, and so k counts people."""
    if table.people is None or family_of(mask) in ("column", "by-value"):
        fitted = table if table.n_earlier is None else table.period(slice(table.n_earlier))
        return checks.build("mask", mask, COHORTS, table=table, fitted=fitted, bits=bits, rng=rng)
    people = table.by_person()
    shape, of_person = checks.build(
        "mask", mask, COHORTS, table=people, fitted=people, bits=bits, rng=rng
    )
    # Even a SimHash is now no function of a row's features, so agents must not be told that it is.
    return Cohorts(CohortIndex(shape.n_masks, shape.bits), of_person[table.people])


def cohort_sizes(of_row: Indices, people: Indices | None) -> Indices:
    """The number of people in each cohort that has any."""
    if people is not None:
        _, first_rows = np.unique(people, return_index=True)
        of_row = of_row[first_rows]
    _, sizes = np.unique(of_row, return_counts=True)
    return sizes
