"""Read whole columns of numbers, and settle which decimal mark they use."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from partinfo_gym.arrays import Flags, Floats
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
        self._decimal = decimal
        self._parsed_with = set(sheet.decimal_marks)

    def plain(self, column: pl.Series) -> Floats | None:
        """The numbers of a column that needs no cleaning and leaves no doubt, else None."""
        if column.dtype.is_numeric():
            return _if_finite(column.cast(pl.Float64))
        if column.dtype != pl.String:
            return None
        head = column.head(_SAMPLE_ROWS)  # usually settles a question without a full pass
        if _cast(head) is None:
            return None
        numbers = _cast(column)
        if numbers is None:
            return None
        parts = (head, column)
        if any(part.str.contains(".", literal=True).any() for part in parts):
            if self._decimal == "," or all(part.str.contains(_UNCLEAR).all() for part in parts):
                return None
            self._sheet.decimal_marks.add(".")
        return _if_finite(numbers)

    def written(self, cells: Cells, readings: Readings, strict: bool) -> Floats:
        """The numbers of any other column. An odd cell is an error if `strict`, or else missing."""
        numbers = readings.point
        odd = self._odd(cells, ~readings.numeric & ~cells.missing, "is not a number", strict)
        fault = "is in another unit or currency than the column's others"
        odd |= self._odd(cells, _rare_units(cells, readings), fault, strict)
        if not np.array_equal(readings.point, readings.comma, equal_nan=True):
            mark = self._decimal or self._infer_mark(cells, readings)
            self._sheet.decimal_marks.add(mark)
            numbers = readings.under(mark)
            fault = f"is not a number with the decimal mark {mark!r} (see --decimal)"
            odd |= self._odd(cells, readings.numeric & np.isnan(numbers), fault, strict)
        odd |= self._odd(cells, np.isinf(numbers), "is not a finite number", strict)
        return np.where(odd, np.nan, numbers)[cells.codes]

    def _odd(self, cells: Cells, odd: Flags, fault: str, strict: bool) -> Flags:
        if odd.any():
            self._sheet.odd_cells(cells.column, odd[cells.codes], fault, strict)
        return odd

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
        # Money seldom has three decimals, so Rp.15.000 is in doubt in any file.
        is_money = (readings.units.filter(pl.Series(unclear)) != "%").any()
        if is_money or self._sheet.separator not in (",", None):
            self._sheet.warnings.append(f"{doubt}; read as decimals, unless you pass --decimal ,")
        return "."

    @cached_property
    def _sheet_marks(self) -> set[str]:
        """The decimal marks that the first rows of the numeric columns prove."""
        marks = set(self._parsed_with)
        for column in self._sheet.columns:
            if column.dtype == pl.String and column.name not in self._sheet.coded:
                sample = column.head(_SAMPLE_ROWS).fill_null("").str.strip_chars()
                readings = Readings.of(sample)
                if (readings.numeric | is_missing(sample)).all():
                    marks |= readings.marks()
        return marks


def plain_type(head: pl.Series) -> type[pl.DataType] | None:
    """The type that a column's first cells leave no doubt about."""
    if head.null_count() == len(head) or _cast(head) is None:
        return None
    if head.str.contains(r"^-?(?:0|[1-9][0-9]{0,14})$").all():
        return pl.Int64
    pointed = head.filter(head.str.contains(".", literal=True))
    return None if pointed.str.contains(_UNCLEAR).all() else pl.Float64


def _if_finite(numbers: pl.Series) -> Floats | None:
    return None if numbers.is_infinite().any() else numbers.to_numpy()


def _rare_units(cells: Cells, readings: Readings) -> Flags:
    units = readings.units.fill_null("").to_numpy()
    counted = readings.numeric & (readings.point != 0) & (readings.comma != 0)
    # An amount may lack its currency sign, but a bare 5 among percentages is unclear.
    if "%" not in units[counted]:
        counted &= units != ""
    used = sorted(set(units[counted]))
    if len(used) < 2:
        return np.zeros(len(units), dtype=bool)
    usual = max(used, key=lambda unit: cells.share(counted & (units == unit)))
    rare: Flags = counted & (units != usual)
    return rare


def _cast(text: pl.Series) -> pl.Series | None:
    numbers = text.cast(pl.Float64, strict=False)
    if numbers.null_count() > text.null_count():
        numbers = text.str.strip_chars().cast(pl.Float64, strict=False)
    return numbers if numbers.null_count() == text.null_count() else None
