"""Read columns of dates and timestamps as numbers."""

from __future__ import annotations

import numpy as np

from partinfo_gym.arrays import Floats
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
_TIMES = ("", " %H:%M:%S%.f", " %H:%M", " %H:%M:%S%.f%#z", " %I:%M:%S %p", " %I:%M %p")
_FIX = "write dates like 2024-01-31, or pass the column to --categorical or --drop"


def read_dates(sheet: Sheet, cells: Cells) -> Floats | None:
    """Microseconds since 1970 if most cells look like dates, else None."""
    for shape in _SHAPES:
        shaped = cells.distinct.str.contains(rf"^{shape}(?:$|[ T]\d)").to_numpy()
        if shaped.any() and cells.share(shaped) >= 0.5:
            break
    else:
        return None
    text = cells.distinct.str.replace(r"(\d)T(\d)", "${1} ${2}")
    readings = [np.where(shaped, _parse(text, day), np.nan) for day in _SHAPES[shape]]
    best, *others = sorted(readings, key=lambda reading: int(np.isnan(reading).sum()))
    strays = np.isnan(best) & ~cells.missing
    if strays.any():
        cell = sheet.cell(cells.column, strays[cells.codes])
        raise ValueError(f"{cell}, which is not a date like the column's others; {_FIX}")
    for other in others:
        unclear = (other != best) & ~cells.missing
        if unclear.any() and not np.isnan(other[unclear]).any():
            cell = sheet.cell(cells.column, unclear[cells.codes])
            raise ValueError(f"{cell}, where the day or the month could come first; {_FIX}")
    return best[cells.codes]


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
