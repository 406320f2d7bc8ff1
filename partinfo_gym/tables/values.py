"""The column of values: which label is worth 1, what to do with refunds, and a cap."""

from __future__ import annotations

import re
import reprlib
from dataclasses import dataclass

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.inference import Quantity, read_amounts, read_cells
from partinfo_gym.tables.reading.labels import Labels
from partinfo_gym.tables.reading.number_columns import NumberReader
from partinfo_gym.tables.reading.sheet import Sheet, fold

_NAME_POSITIVE = "name the one that is worth 1 with --positive"


@dataclass(frozen=True)
class ValueRules:
    positive: str | float | None = None
    negative: str | None = None
    #: An amount, or a percentile of the values above zero such as "99%".
    cap: float | str | None = None
    #: What a blank value means: "zero", or else "drop", which leaves its row out.
    blank: str | None = None

    def __post_init__(self) -> None:
        if self.negative is not None:
            checks.choice("negative", self.negative, ("drop", "clip"))
        if self.blank is not None:
            checks.choice("blank", self.blank, ("drop", "zero"))
        if self.cap is not None:
            _parse_cap(self.cap)

    def read(self, sheet: Sheet, reader: NumberReader, name: str) -> Quantity:
        """NaN where a value is missing."""
        kind, values = self._read(sheet, reader, name)
        blanks = np.isnan(values)
        if self.blank == "zero" and blanks.any():
            sheet.notes.append(f"read as 0 the {blanks.sum():,} row(s) where {name!r} is missing")
            values = np.where(blanks, 0.0, values)
        return Quantity(kind, values)

    def _read(self, sheet: Sheet, reader: NumberReader, name: str) -> Quantity:
        if self.positive is not None:
            return Quantity("yes/no", _is_positive(sheet, name, str(self.positive)))
        kind, values = read_amounts(sheet, reader, name, _NAME_POSITIVE)
        refunds = values < 0
        if not refunds.any():
            return Quantity(kind, values)
        if self.negative is None:
            message = (
                f"{sheet.cell(sheet[name], refunds)}, but must not be negative; pass --negative "
                "drop to leave such rows out, or --negative clip to read them as 0"
            )
            if len(np.unique(values[~np.isnan(values)])) == 2:
                message += f"; or, if these are two labels, {_NAME_POSITIVE}"
            raise ValueError(message)
        rows = f"{refunds.sum():,} row(s) where {name!r} is negative"
        if self.negative == "clip":
            sheet.notes.append(f"read as 0 the {rows}")
            return Quantity(kind, np.maximum(values, 0))
        sheet.notes.append(f"left out {rows}")
        sheet.keep_rows(~refunds)
        return Quantity(kind, values[~refunds])

    def capped(self, sheet: Sheet, values: Floats) -> Floats:
        ceiling = self._ceiling(values)
        above = values > ceiling
        if above.any():
            lost = 1 - np.minimum(values, ceiling).sum() / values.sum()
            sheet.notes.append(
                f"capped {above.sum():,} value(s) at {ceiling:,.6g}, which takes {lost:.1%} "
                "of the total"
            )
        return np.minimum(values, ceiling)

    def _ceiling(self, values: Floats) -> float:
        if self.cap is None:
            return np.inf
        amount, is_percentile = _parse_cap(self.cap)
        if is_percentile:
            return float(np.percentile(values[values > 0], amount))
        return amount


def _parse_cap(cap: float | str) -> tuple[float, bool]:
    """The number, and whether it is a percentile."""
    match = re.fullmatch(r"\s*(\d*\.?\d+(?:e[-+]?\d+)?)\s*(%?)\s*", str(cap))
    if match:
        amount = float(match[1])
        is_percentile = match[2] == "%"
        if 0 < amount <= (100 if is_percentile else 1e300):
            return amount, is_percentile
    raise ValueError(f"cap must be an amount above 0, or a percentile such as '99%'; got {cap!r}")


def _is_positive(sheet: Sheet, name: str, positive: str) -> Floats:
    cells = read_cells(sheet[name])
    labels = Labels.of(cells)
    missing = cells.missing[cells.codes]
    used = {int(code): labels.names[int(code)] for code in np.unique(labels.codes[~missing])}
    if len(used) > 2:
        raise ValueError(
            f"positive needs a column with two labels, but {name!r} has {len(used):,}: "
            f"{reprlib.repr(list(used.values()))}"
        )
    spellings = {positive.strip(), Labels.of(read_cells(pl.Series([positive]))).names[0]}
    matches = [code for code, label in used.items() if label in spellings]
    if not matches:
        matches = [code for code in used if fold(used[code].lstrip("+")) == fold(positive)]
    if len(matches) != 1:
        checks.choice("positive", positive, list(used.values()))
    return np.where(missing, np.nan, labels.codes == matches[0])
