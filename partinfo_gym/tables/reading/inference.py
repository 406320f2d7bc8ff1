"""Decide what a column holds: numbers, yes/no, dates or categories."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from partinfo_gym.arrays import Flags, Floats
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.cells import Cells
from partinfo_gym.tables.reading.dates import read_dates
from partinfo_gym.tables.reading.number_columns import NumberReader
from partinfo_gym.tables.reading.numerals import Readings
from partinfo_gym.tables.reading.sheet import Sheet

_YES = ["true", "yes", "t", "y", "1"]
_NO = ["false", "no", "f", "n", "0"]
_NUMBER_START = r"^[^0-9_]{0,8}[0-9]"
_CODE = r"^[A-Za-z]*[0-9][0-9A-Za-z]*(?:-[0-9A-Za-z]+)*$|^[a-f]{6,}$"
_GLANCE = 100
_NUMERIC_SHARE = 0.5
_MIXED_SHARE = 0.05


class Quantity(NamedTuple):
    kind: Literal["number", "yes/no", "date"]
    numbers: Floats
    """NaN where the cell is missing."""


def read_feature(sheet: Sheet, reader: NumberReader, name: str) -> Quantity | Cells:
    """A column's numbers, or its cells if it is a category."""
    column = sheet[name]
    if name in sheet.coded:
        return read_cells(column)
    if (numbers := reader.plain(column)) is not None:
        return _quantity(numbers)
    cells = read_cells(column)
    if (answers := _answers(cells)) is not None:
        return answers
    if (moments := read_dates(sheet, cells)) is not None:
        return Quantity("date", moments)
    if not cells.distinct.str.contains(_NUMBER_START).any():
        return cells  # spares a million labels the full parse
    return _numbers_or_labels(sheet, reader, cells)


def _numbers_or_labels(sheet: Sheet, reader: NumberReader, cells: Cells) -> Quantity | Cells:
    readings = Readings.of(cells.distinct)
    share = cells.share(readings.numeric)
    strays = ~readings.numeric & ~cells.missing
    if _are_codes(cells, strays | np.isinf(readings.point)):
        return cells
    if share >= _NUMERIC_SHARE:
        return _quantity(reader.written(cells, readings, strict=False))
    if share >= _MIXED_SHARE:
        sheet.warnings.append(
            f"{sheet.cell(cells.column, strays[cells.codes])}, and is read as a category "
            f"although {share:.0%} of its cells are numbers; pass it to --categorical if that is "
            "right"
        )
    return cells


def _are_codes(cells: Cells, strays: Flags) -> bool:
    """Hashes, postcodes and serial numbers, of which some happen to be all digits."""
    coded = cells.distinct.str.contains(_CODE).to_numpy()
    lengths = cells.distinct.str.len_chars().to_numpy()
    long_and_whole = cells.share(coded & (lengths >= 4))
    return bool(strays.any() and coded[strays].mean() > 0.5 and long_and_whole >= 0.9)


def read_amounts(sheet: Sheet, reader: NumberReader, name: str, hint: str = "") -> Quantity:
    """A column of values, prices or counts. `hint` is the advice for one with two labels."""
    column = sheet[name]
    numbers = reader.plain(column)
    if numbers is None:
        cells = read_cells(column)
        if (answers := _answers(cells)) is not None:
            return answers
        readings = Readings.of(cells.distinct)
        labels = cells.distinct.filter(pl.Series(~cells.missing)).unique().sort()
        if hint and len(labels) == 2 and not readings.numeric.any():
            raise ValueError(
                f"column {name!r} has the labels {labels[0]!r} and {labels[1]!r}; {hint}"
            )
        worded = cells.distinct.str.to_lowercase().is_in(_YES + _NO).to_numpy()
        if cells.share(worded) > cells.share(readings.numeric):
            strays = (~worded & ~cells.missing)[cells.codes]
            sheet.odd_cells(column, strays, "is neither yes nor no", strict=True)
        numbers = reader.written(cells, readings, strict=True)
    return _quantity(numbers + 0.0)  # adding zero turns -0.0 into 0.0


def read_cells(column: pl.Series) -> Cells:
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object):
        raise ValueError(
            f"column {column.name!r} has the type {column.dtype}, not numbers, text or dates; "
            "convert it or pass it to --drop"
        )
    return Cells.of(column)


def _answers(cells: Cells) -> Quantity | None:
    words = cells.distinct.str.to_lowercase()
    yes = words.is_in(_YES).to_numpy()
    no = words.is_in(_NO).to_numpy()
    if not (yes | no | cells.missing).all():
        return None
    return Quantity("yes/no", np.where(cells.missing, np.nan, yes)[cells.codes])


def _quantity(numbers: Floats) -> Quantity:
    parts = (numbers[:_GLANCE], numbers)  # the first few usually settle it without a full pass
    binary = all(((part == 0) | (part == 1) | np.isnan(part)).all() for part in parts)
    return Quantity("yes/no" if binary else "number", numbers)
