"""The column of an auction log that holds each row's price, and prices that stand elsewhere."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from partinfo_gym.arrays import Floats
from partinfo_gym.tables.paths import locate
from partinfo_gym.tables.table import Table, TableWarning

if TYPE_CHECKING:
    from partinfo_gym.tables.reading.sheet import Sheet

_MAX_PRICE = 1e30
_PRICE_WORDS = re.compile(r"price|(?<![a-z])(?:cost|e?cpm|cpc|bid|paid)s?(?![a-z])")


def checked_prices(sheet: Sheet, name: str, prices: Floats) -> Floats:
    """No row is left out for its price, since the others would then be a biased sample."""
    faults = {
        "is blank": np.isnan(prices),
        "is negative": prices < 0,
        f"is above {_MAX_PRICE:g}": prices > _MAX_PRICE,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise ValueError(
                f"price column {name!r} {fault} in {rows.sum():,} row(s), the first on "
                f"{sheet.place(int(rows.argmax()))}; every row needs a price of 0 or more, so "
                "correct those rows or delete them"
            )
    return prices


def about_units(name: str, prices: Floats, values: Floats) -> Iterator[str]:
    if np.median(prices) > values.max():
        yield (
            f"most prices in {name!r} are above the highest value, {values.max():g}; utility is "
            "value minus price, so put both in one unit"
        )


def about_features(names: Iterable[str]) -> Iterator[str]:
    """`names` are those of the features that are numbers."""
    for name in dict.fromkeys(names):
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
        if _PRICE_WORDS.search(words):
            yield (
                f"column {name!r} is named like a price, but is read as a feature. If it is what "
                "the auction cost, name it with --price, or pass it to --drop"
            )


def about_seller(table: Table, prices: object, folder: Path = Path()) -> Iterator[str]:
    """`prices` is that argument, whose path starts from `folder`."""
    path = prices.get("path") if isinstance(prices, Mapping) else None
    if not isinstance(path, str | os.PathLike):  # any other is refused where the file is read
        return
    if locate(path, folder).resolve() == table.source_path:
        yield (
            "one file gives both the rows and the prices, but they are drawn apart, so no row "
            "keeps its own price; name the column with --price in place of --prices"
        )


def warn_if_drawn_apart(table: Table, prices: object, folder: Path = Path()) -> None:
    for message in about_seller(table, prices, folder):
        warnings.warn(message, TableWarning, stacklevel=3)
