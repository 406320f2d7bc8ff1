"""Numbers as people write them: with currency signs, thousands marks and decimal commas."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partinfo_gym.arrays import Flags, Floats
from partinfo_gym.tables.reading.backend import pl

#: Currencies whose point is no decimal mark: Rs.50 is fifty. They are listed, because "No.5" and
#: "Apt. 12" are labels. Only those of the last line are also clear without their point.
ABBREVIATION = (
    r"(?i:(?:n|sl)?rs|re|rp|tk|nu|s?fr|[dns]?kr|bs|gs|lps|dhs?|[ktu]shs?|din|lei|zł|kč"
    r"|руб|р|грн|лв|дин|ден|тг|[sb]/|[₨₹])\."
    r"|Rs|Rp|S/|руб|грн|лв"
)
_EDGE = r"(?-u:\b)"  # Unicode's edge of a word makes a search of accented text slow
_UNIT = (
    rf"{ABBREVIATION}|(?:US|CA|AU|NZ|HK|MX|[ACRS])?\p{{Sc}}|%|{_EDGE}(?:(?:kr|Ft){_EDGE}|zł|Kč)"
    rf"|{_EDGE}(?:USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|BRL|SEK|NOK|DKK|PLN){_EDGE}"
)


class Readings(NamedTuple):
    """Each text under both decimal marks, with NaN where it is not a number."""

    point: Floats
    comma: Floats
    units: pl.Series

    @classmethod
    def of(cls, text: pl.Series) -> Readings:
        bare = (
            text.str.replace_all("−", "-", literal=True)
            .str.replace(rf"^([-+(]?)\s*(?:{_UNIT})\s*|\s*(?:{_UNIT})([-)]?)$", "${1}${2}")
            .str.replace(r"([0-9])(?:/-|([.,])[-–—])$", "${1}${2}")  # 500/- and 12.- are whole
            .str.replace(r"^\((.+)\)$|^(.+)-$", "-${1}${2}")  # as accountants write negatives
        )
        units = text.str.extract(f"({_UNIT})").str.to_lowercase().str.strip_chars_end(".")
        units = units.replace("re", "rs")  # one rupee
        divisor = np.where((units == "%").fill_null(False).to_numpy(), 100.0, 1.0)
        return cls(
            point=_parse(bare, decimal=".", thousands=",") / divisor,
            comma=_parse(bare, decimal=",", thousands=".") / divisor,
            units=units,
        )

    @property
    def numeric(self) -> Flags:
        either: Flags = ~(np.isnan(self.point) & np.isnan(self.comma))
        return either

    def under(self, mark: str) -> Floats:
        return self.point if mark == "." else self.comma

    def needing(self, mark: str) -> Flags:
        """Which texts are numbers with this decimal mark only."""
        needed: Flags = self.numeric & np.isnan(self.comma if mark == "." else self.point)
        return needed

    def marks(self) -> set[str]:
        return {mark for mark in ".," if self.needing(mark).any()}


def _parse(text: pl.Series, decimal: str, thousands: str) -> Floats:
    gap = rf"[{thousands}'’\p{{Zs}}]"
    # Groups of two are Indian lakhs and crores: 12,34,567.
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{2,3}})*{gap}[0-9]{{3}})"
    number = rf"(?i)^[+-]?(?:{whole}(?:[{decimal}][0-9]*)?(?:e[+-]?[0-9]+)?|inf|infinity)$"
    digits = text.str.replace_all(gap, "").str.replace(decimal, ".", literal=True)
    parsed = digits.cast(pl.Float64, strict=False).to_numpy()
    return np.where(text.str.contains(number).to_numpy(), parsed, np.nan)
