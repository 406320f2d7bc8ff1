"""Warnings about columns that load but may mislead."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from partinfo_gym.arrays import Floats
from partinfo_gym.tables.features import MAX_LABELS
from partinfo_gym.tables.reading.labels import Labels
from partinfo_gym.tables.repeated_ids import ID_NAME

_FEWEST_ROWS = 20  # in fewer, distinct cells and one large number are ordinary
_HEAVY_SHARE = 0.2
_WITH_UNIT = r"^[0-9][0-9.,]*\s?[^0-9.,]+$"
_FAR_ABOVE_MEAN = 200


def about_numbers(name: str, numbers: Floats) -> Iterator[str]:
    present = numbers[~np.isnan(numbers)] if np.isnan(numbers).any() else numbers
    if len(present) < _FEWEST_ROWS:
        return
    serial = len(present) / 2 < np.ptp(present) < 2 * len(present)
    if (serial or ID_NAME.search(name)) and (present == np.round(present)).all():
        distinct = len(np.unique(present))
        if distinct > (0.95 if serial else 0.5) * len(present):
            yield _id_like(name, distinct, len(numbers))
            return
    if tail := _heavy_tail(present):
        yield f"column {name!r} {tail}; scaling by rank keeps only their order"


def about_labels(name: str, labels: Labels) -> Iterator[str]:
    rows = len(labels.codes)
    names = labels.names
    if rows >= _FEWEST_ROWS and len(names) > rows / 2:
        yield _id_like(name, len(names), rows)
        return
    if len(names) > MAX_LABELS:
        numeric = names.filter(names.str.contains(_WITH_UNIT))
        if len(numeric) > len(names) / 2:
            yield (
                f"column {name!r} is read as a category, but has {len(names):,} labels such as "
                f"{numeric[0]!r}; if they are quantities, write them as plain numbers"
            )
            return
    clashing = names.str.to_lowercase().is_duplicated()
    if clashing.any():
        first, second = sorted(names.filter(clashing), key=str.lower)[:2]
        yield (
            f"column {name!r} has labels that differ only in letter case, such as {first!r} and "
            f"{second!r}; they count as different categories"
        )


def about_values(name: str, values: Floats) -> Iterator[str]:
    top = values.max()
    mean = values.mean()
    advice = "; consider a cap, such as --cap 99%" if (values[values > 0] < top).any() else ""
    if top >= _FAR_ABOVE_MEAN * mean:
        yield (
            f"the highest value of {name!r}, H = {top:,.6g}, is {top / mean:,.0f} times the mean; "
            f"agents whose caution grows with H will learn slowly{advice}"
        )
    if tail := _heavy_tail(values):
        yield f"the value column {name!r} {tail}; results will be noisy{advice}"


def about_last_row(name: str, amounts: Floats, place: str) -> Iterator[str]:
    others = amounts[:-1]
    if np.count_nonzero(others) >= 3 and math.isclose(amounts[-1], others.sum(), rel_tol=1e-6):
        yield (
            f"column {name!r} has the sum of its other rows on {place}; that row is read as "
            "data, so delete it if it holds totals"
        )


def _id_like(name: str, distinct: int, rows: int) -> str:
    return (
        f"column {name!r} looks like an id ({distinct:,} different cells in {rows:,} rows); "
        "pass it to --drop unless it describes the users"
    )


def _heavy_tail(numbers: Floats) -> str | None:
    # Zeros do not count: rare conversions are sparse, not heavy-tailed.
    sizes = np.abs(numbers)
    filled = np.count_nonzero(sizes)
    # The largest 1% cannot make a fifth of the total unless one is many times the mean.
    if filled == 0 or sizes.max() / 20 < (sizes / filled).sum() / 2:
        return None
    sizes = sizes[sizes != 0]
    if len(sizes) < _FEWEST_ROWS:
        return None
    top = math.ceil(len(sizes) / 100)
    sizes /= sizes.max()  # so that sums cannot overflow
    share = np.partition(sizes, -top)[-top:].sum() / sizes.sum()
    if share <= max(_HEAVY_SHARE, 10 * top / len(sizes)):
        return None
    return (
        f"is heavy-tailed: the largest {top:,} of its {len(sizes):,} non-zero numbers make up "
        f"{share:.0%} of the total"
    )
