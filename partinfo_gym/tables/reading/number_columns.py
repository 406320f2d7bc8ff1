"""Read whole columns of numbers, and settle which decimal mark they use."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from partinfo_gym.arrays import Floats
from partinfo_gym.checks import choice
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.cells import Cells, is_missing
from partinfo_gym.tables.reading.numerals import Readings
from partinfo_gym.tables.reading.sheet import Sheet

_SAMPLE_ROWS = 1_000
# Cells that do not prove the point to be a decimal mark, such as 12 and 1.234.
_UNCLEAR = r"^\s*[+-]?(?:[0-9]+|[1-9][0-9]{0,2}\.[0-9]{3}|(?i:nan))\s*$"


class NumberReader:
    """Reads the columns of one sheet; missing cells become NaN."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        self._sheet = sheet
        self._decimal = None if decimal is None else choice("decimal", decimal, (".", ","))
        self.marks_used: set[str] = set()

    def plain(self, column: pl.Series) -> Floats | None:
        """The numbers of a column that needs no cleaning and leaves no doubt, else None."""
        if column.dtype.is_numeric():
            return column.cast(pl.Float64).to_numpy()
        if column.dtype != pl.String:
            return None
        head = column.head(_SAMPLE_ROWS)  # usually settles a question without a full pass
        if _cast(head) is None or (numbers := _cast(column)) is None:
            return None
        parts = (head, column)
        if any(part.str.contains(".", literal=True).any() for part in parts):
            if self._decimal == "," or all(part.str.contains(_UNCLEAR).all() for part in parts):
                return None
            self.marks_used.add(".")
        return numbers.to_numpy()

    def written(self, cells: Cells, readings: Readings, fix: str) -> Floats:
        """The numbers of any other column; a cell that is no number is an error."""
        strays = ~readings.numeric & ~cells.missing
        if strays.any():
            raise ValueError(
                f"{self._sheet.cell(cells.column, strays[cells.codes])}, which is not a number; "
                f"correct or empty the cell{fix}"
            )
        self._check_units(cells, readings)
        if np.array_equal(readings.point, readings.comma, equal_nan=True):
            return readings.point[cells.codes]
        mark = self._decimal or self._infer_mark(cells, readings)
        misfits = readings.numeric & np.isnan(readings.under(mark))
        if misfits.any():
            raise ValueError(
                f"{self._sheet.cell(cells.column, misfits[cells.codes])}, which is not a number "
                f"with the decimal mark {mark!r}; use one mark throughout, and name it with "
                f"--decimal{fix}"
            )
        self.marks_used.add(mark)
        return readings.under(mark)[cells.codes]

    def _check_units(self, cells: Cells, readings: Readings) -> None:
        units = readings.units.fill_null("").to_numpy()
        nonzero = readings.numeric & (readings.point != 0) & (readings.comma != 0)
        used = set(units[nonzero])
        # An amount may lack its currency sign, but a bare 5 among percentages is unclear.
        if len(used if "%" in used else used - {""}) > 1:
            first, second = (
                self._sheet.cell(cells.column, (nonzero & (units == unit))[cells.codes])
                for unit in sorted(used)[-2:]
            )
            raise ValueError(f"{first}, and {second}; convert the column to one unit or currency")

    def _infer_mark(self, cells: Cells, readings: Readings) -> str:
        if marks := readings.marks():
            return max(sorted(marks), key=lambda mark: cells.share(readings.needing(mark)))
        if len(self._sheet_marks) == 1:
            return next(iter(self._sheet_marks))
        unclear = readings.numeric & (readings.point != readings.comma)
        doubt = (
            f"{self._sheet.cell(cells.column, unclear[cells.codes])}, where the mark could set "
            "off decimals or thousands"
        )
        if self._sheet.separator == ";" or cells.distinct.str.contains(",", literal=True).any():
            raise ValueError(f"{doubt}; name the decimal mark with --decimal . or --decimal ,")
        if self._sheet.separator not in (",", None):
            self._sheet.warnings.append(f"{doubt}; read as decimals, unless you pass --decimal ,")
        return "."

    @cached_property
    def _sheet_marks(self) -> set[str]:
        """The decimal marks that the first rows of the numeric columns prove."""
        marks = set()
        for column in self._sheet.columns:
            if column.dtype == pl.String and column.name not in self._sheet.coded:
                sample = column.head(_SAMPLE_ROWS).fill_null("").str.strip_chars()
                readings = Readings.of(sample)
                if (readings.numeric | is_missing(sample)).all():
                    marks |= readings.marks()
        return marks


def _cast(text: pl.Series) -> pl.Series | None:
    numbers = text.cast(pl.Float64, strict=False)
    if numbers.null_count() > text.null_count():
        numbers = text.str.strip_chars().cast(pl.Float64, strict=False)
    return numbers if numbers.null_count() == text.null_count() else None
