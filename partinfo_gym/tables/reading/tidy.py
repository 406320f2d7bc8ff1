"""Remove what is not data from a sheet: blank rows, an index column, notes, rows of totals."""

from __future__ import annotations

import re

import numpy as np

from partinfo_gym.arrays import Flags
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.footers import drop_notes
from partinfo_gym.tables.reading.sheet import Sheet, fold
from partinfo_gym.tables.reading.totals import drop_totals

_UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__")


def tidy(sheet: Sheet, amounts: str | None) -> Sheet:
    """`amounts` names the column that a row of totals would sum."""
    _drop_blank_rows(sheet)
    _drop_repeated_headers(sheet)
    if not len(sheet.positions):
        raise ValueError("the table has no rows; export it again with its data")
    drop_notes(sheet)
    drop_totals(sheet, _column_of_amounts(sheet, amounts))
    drop_notes(sheet)  # those above a row of totals
    _settle_names(sheet)
    return sheet


def _column_of_amounts(sheet: Sheet, name: str | None) -> pl.Series | None:
    """The named column, or else the last."""
    for column in sheet.columns:
        if name and fold(column.name) == fold(name):
            return column
    return sheet.columns[-1] if sheet.columns else None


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


def _drop_repeated_headers(sheet: Sheet) -> None:
    """They come from joining files, and from reports with pages."""
    if sheet.separator is None or not sheet.has_header:
        return
    if any(column.dtype != pl.String for column in sheet.columns):
        return  # a name would have stopped the parse
    repeats = np.ones(len(sheet.positions), dtype=bool)
    for column in sheet.columns:
        if repeats.any():
            text = column.fill_null("").str.strip_chars(" \ufeff")
            repeats &= (text == column.name).to_numpy()
    if repeats.any():
        first = sheet.place(int(repeats.argmax()))
        sheet.leave_out(f"{repeats.sum():,} repeat(s) of the header, the first on {first}")
        sheet.keep_rows(~repeats)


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
        if name in kept and kept[name].equals(column):
            sheet.notes.append(f"left out column {number}, a copy of {name!r}")
            continue
        if name in kept:
            first = name
            name = f"{first} (column {number})"
            sheet.namesakes.setdefault(first, []).append(name)
            sheet.warnings.append(
                f"column {number} is named {first!r} like an earlier column, but holds other "
                f"cells; it is read as {name!r}"
            )
        kept[name] = column.alias(name)
    sheet.columns = list(kept.values())


def _is_index(column: pl.Series) -> bool:
    """Whole numbers, which repeat in frames that were concatenated, or distinct row names."""
    if column.dtype == pl.String:
        return column.str.contains(r"^\s*[0-9]+\s*$").all() or column.n_unique() == len(column)
    return column.dtype.is_integer()
