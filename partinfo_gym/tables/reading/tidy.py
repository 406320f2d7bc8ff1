"""Remove what is not data from a sheet: blank rows, an index column, a totals row."""

from __future__ import annotations

import re

import numpy as np

from partinfo_gym.arrays import Flags
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.sheet import Sheet

_UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__")
_TOTAL = r"(?i)^\s*(grand total|totals?|totale|totaal|sum|summe|gesamt|gesamtergebnis)\s*:?\s*$"


def tidy(sheet: Sheet) -> Sheet:
    _drop_blank_rows(sheet)
    if not len(sheet.positions):
        raise ValueError("the table has no rows; export it again with its data")
    _drop_totals_row(sheet)
    _settle_names(sheet)
    return sheet


def _blank(column: pl.Series) -> Flags:
    if column.dtype == pl.String:
        return (column.str.strip_chars() == "").fill_null(True).to_numpy()
    return column.is_null().to_numpy()


def _drop_blank_rows(sheet: Sheet) -> None:
    blank = np.ones(len(sheet.positions), dtype=bool)
    for column in sheet.columns:
        if blank.any():
            blank &= _blank(column)
    if blank.any():
        sheet.notes.append(f"left out {blank.sum():,} blank row(s)")
        sheet.keep_rows(~blank)


def _drop_totals_row(sheet: Sheet) -> None:
    last = len(sheet.positions) - 1
    for column in sheet.columns:
        labelled = column.dtype == pl.String and column.tail(1).str.contains(_TOTAL).any()
        # A label that other rows have too is an ordinary category.
        if last and labelled and (column == column[last]).sum() == 1:
            sheet.leave_out(f"the totals row {column[last]!r} on {sheet.place(last)}")
            sheet.keep_rows(np.arange(last + 1) < last)
            return


def _settle_names(sheet: Sheet) -> None:
    kept: dict[str, pl.Series] = {}
    for number, column in enumerate(sheet.columns, 1):
        name = column.name.strip()
        if _UNNAMED.fullmatch(name):
            if _blank(column).all():
                continue
            if name.startswith("__") or (number == 1 and _is_index(column)):
                sheet.notes.append(f"left out column {number}, an unnamed index")
                continue
            name = f"column {number}"
            sheet.warnings.append(f"{name} has cells but no name; it is read as {name!r}")
        column = column.alias(name)
        if name in kept:
            if not kept[name].equals(column):
                raise ValueError(
                    f"column {number} is named {name!r} like an earlier column, but holds other "
                    "cells; rename or delete one of them"
                )
            sheet.notes.append(f"left out column {number}, a copy of {name!r}")
        kept[name] = column
    sheet.columns = list(kept.values())


def _is_index(column: pl.Series) -> bool:
    """Whole numbers, which repeat in frames that were concatenated, or distinct row names."""
    if column.dtype == pl.String:
        return column.str.contains(r"^\s*[0-9]+\s*$").all() or column.n_unique() == len(column)
    return column.dtype.is_integer()
