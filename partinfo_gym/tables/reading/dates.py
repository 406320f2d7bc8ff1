"""Read columns of dates and timestamps as numbers."""

from __future__ import annotations

import numpy as np

from partinfo_gym.arrays import Flags, Floats
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.cells import Cells
from partinfo_gym.tables.reading.sheet import Sheet

_SHAPES = {
    r"\d{4}-\d\d?-\d\d?": ("%Y-%m-%d",),
    r"\d{4}/\d\d?/\d\d?": ("%Y/%m/%d",),
    r"\d\d?\.\d\d?\.\d{4}": ("%d.%m.%Y",),
    r"\d\d?/\d\d?/\d{4}": ("%d/%m/%Y", "%m/%d/%Y"),
    r"\d\d?/\d\d?/\d\d": ("%d/%m/%y", "%m/%d/%y"),
    r"\d\d?-\d\d?-\d{4}": ("%d-%m-%Y", "%m-%d-%Y"),
    r"\d\d? [A-Za-z]{3,9} \d{4}": ("%d %B %Y",),
    r"[A-Za-z]{3,9} \d\d?, \d{4}": ("%B %d, %Y",),
}
#: Other codes look like these too, so a column that mostly fails to parse is a category.
_SHORT_SHAPES = {
    r"\d\d?-\d\d?-\d\d": ("%d-%m-%y", "%m-%d-%y", "%y-%m-%d"),
    r"\d\d\.\d\d\.\d\d": ("%d.%m.%y",),
    r"\d\d?-[A-Za-z]{3}-\d\d": ("%d-%b-%y",),
    r"\d\d?-[A-Za-z]{3}-\d{4}": ("%d-%b-%Y",),
}
_YEAR_2040 = 2.209e15
_TIMES = ("", " %H:%M:%S%.f", " %H:%M", " %H:%M:%S%.f%#z", " %I:%M:%S %p", " %I:%M %p")
_FIX = "write dates like 2024-01-31, or pass the column to --categorical or --drop"


def read_dates(sheet: Sheet, cells: Cells) -> Floats | None:
    """Microseconds since 1970 if most cells look like dates, else None."""
    found = _usual_shape(cells)
    if found is None:
        return None
    shape, shaped = found
    is_short = shape in _SHORT_SHAPES
    formats = _SHORT_SHAPES[shape] if is_short else _SHAPES[shape]
    text = cells.distinct.str.replace(r"(\d)T(\d)", "${1} ${2}")
    if sheet.dates and len(formats) > 1:
        formats = tuple(day for day in formats if day.startswith(f"%{sheet.dates[0]}"))
    readings = {day: np.where(shaped, _parse(text, day), np.nan) for day in formats}
    chosen, *others = sorted(formats, key=lambda day: int(np.isnan(readings[day]).sum()))
    best = readings[chosen]
    read = ~np.isnan(best)
    if cells.share(read) < (0.9 if is_short else 0.5):
        return None
    strays = ~read & ~cells.missing
    if strays.any():
        fault = "is not a date like the column's others"
        sheet.odd_cells(cells.column, strays[cells.codes], fault, strict=False)
    unclear = _unclear_dates(best, [readings[day] for day in others])
    if unclear is not None:
        cell = sheet.cell(cells.column, unclear[cells.codes])
        if not is_short:
            raise ValueError(
                f"{cell}, where the day or the month could come first; pass --dates day-first "
                f"or --dates month-first, or {_FIX}"
            )
        sheet.warnings.append(f"{cell}, which is read as {chosen}; if that is wrong, {_FIX}")
    late = best > _YEAR_2040
    if "%y" in chosen and late.any():
        cell = sheet.cell(cells.column, late[cells.codes])
        sheet.warnings.append(f"{cell}, whose year is read as 20xx; if it is 19xx, {_FIX}")
    return best[cells.codes]


def _usual_shape(cells: Cells) -> tuple[str, Flags] | None:
    """The first shape that half of the rows have, and which distinct cells have it."""
    for shape in (*_SHAPES, *_SHORT_SHAPES):
        shaped = cells.distinct.str.contains(rf"^{shape}(?:$|[ T]\d)").to_numpy()
        if shaped.any() and cells.share(shaped) >= 0.5:
            return shape, shaped
    return None


def _unclear_dates(best: Floats, others: list[Floats]) -> Flags | None:
    """The cells that another format reads differently, if it reads them all and that matters."""
    for other in others:
        unclear: Flags = (other != best) & ~np.isnan(best)
        if unclear.any() and not np.isnan(other[unclear]).any() and _orders_differ(best, other):
            return unclear
    return None


def _orders_differ(one: Floats, other: Floats) -> bool:
    """A feature keeps only the order of its dates."""
    order = np.argsort(one)[: np.count_nonzero(~np.isnan(one))]
    return not np.array_equal(np.sign(np.diff(one[order])), np.sign(np.diff(other[order])))


def _parse(text: pl.Series, day_format: str) -> Floats:
    moments = np.full(len(text), np.nan)
    for time_format in _TIMES:
        unread = np.isnan(moments)
        if unread.any():
            parsed = text.filter(pl.Series(unread)).str.to_datetime(
                day_format + time_format, time_unit="us", strict=False
            )
            moments[unread] = parsed.to_physical().cast(pl.Float64).to_numpy()
    return moments
