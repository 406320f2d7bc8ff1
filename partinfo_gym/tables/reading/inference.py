"""Decide what a column holds: numbers, yes/no, dates or categories."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from partinfo_gym.arrays import Floats
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.cells import Cells
from partinfo_gym.tables.reading.dates import read_dates
from partinfo_gym.tables.reading.number_columns import NumberReader
from partinfo_gym.tables.reading.numerals import Readings
from partinfo_gym.tables.reading.sheet import Sheet

_YES = ["true", "yes", "t", "y", "1"]
_NO = ["false", "no", "f", "n", "0"]
_NUMBER_START = r"^[^0-9_]{0,8}[0-9]"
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
        return _finite(sheet, column, numbers)
    cells = read_cells(column)
    if (answers := _answers(cells)) is not None:
        return answers
    if (moments := read_dates(sheet, cells)) is not None:
        return Quantity("date", moments)
    if not cells.distinct.str.contains(_NUMBER_START).any():
        return cells  # spares a million labels the full parse
    readings = Readings.of(cells.distinct)
    share = cells.share(readings.numeric)
    if share >= _NUMERIC_SHARE:
        fix = ", or pass the column to --categorical or --drop"
        return _finite(sheet, column, reader.written(cells, readings, fix))
    if share >= _MIXED_SHARE:
        word = sheet.cell(column, (~readings.numeric & ~cells.missing)[cells.codes])
        sheet.warnings.append(
            f"{word}, and is read as a category although {share:.0%} of its cells are numbers; "
            "pass it to --categorical if that is right"
        )
    return cells


def read_amounts(sheet: Sheet, reader: NumberReader, name: str) -> Quantity:
    """A column of values, prices or counts, which are never negative."""
    column = sheet[name]
    if (numbers := reader.plain(column)) is None:
        cells = read_cells(column)
        if (answers := _answers(cells)) is not None:
            return answers
        readings = Readings.of(cells.distinct)
        worded = cells.distinct.str.to_lowercase().is_in(_YES + _NO).to_numpy()
        if cells.share(worded) > cells.share(readings.numeric):
            stray = sheet.cell(column, (~worded & ~cells.missing)[cells.codes])
            raise ValueError(f"{stray}, which is neither yes nor no; correct or empty the cell")
        numbers = reader.written(cells, readings, ", or choose a column of numbers")
    if (numbers < 0).any():
        raise ValueError(
            f"{sheet.cell(column, numbers < 0)}, but must not be negative; correct the cell, "
            "or empty it to leave the row out"
        )
    return _finite(sheet, column, numbers + 0.0)  # adding zero turns -0.0 into 0.0


def read_cells(column: pl.Series) -> Cells:
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object):
        raise ValueError(
            f"column {column.name!r} has the type {column.dtype}, not numbers, text or dates; "
            "convert it or pass it to --drop"
        )
    return Cells.of(column)


def _answers(cells: Cells) -> Quantity | None:
    words = cells.distinct.str.to_lowercase()
    yes, no = words.is_in(_YES).to_numpy(), words.is_in(_NO).to_numpy()
    if not (yes | no | cells.missing).all():
        return None
    return Quantity("yes/no", np.where(cells.missing, np.nan, yes)[cells.codes])


def _finite(sheet: Sheet, column: pl.Series, numbers: Floats) -> Quantity:
    if np.isinf(numbers).any():
        raise ValueError(
            f"{sheet.cell(column, np.isinf(numbers))}, which is not a finite number; "
            "correct or empty the cell"
        )
    binary = ((numbers == 0) | (numbers == 1) | np.isnan(numbers)).all()
    return Quantity("yes/no" if binary else "number", numbers)
