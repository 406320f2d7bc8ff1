"""The distinct cells of a column, so that each spelling is parsed only once."""

from __future__ import annotations

import re
from typing import NamedTuple

from partinfo_gym.arrays import Flags, Indices
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.numerals import ABBREVIATION
from partinfo_gym.tables.reading.spaces import as_seen

MISSING = ["", "na", "n/a", "#n/a", "nan", "null", "<na>", "\\n", "?"]
#: What ad platforms write where they have no figure. A lone dash may mean zero, so it is not here.
_ABSENT = [*MISSING, "--", "---", "—", "(not set)"]
_NUMBER = re.compile(
    rf"[^\w#<>]*(?:[A-Z]{{1,3}}[$ ]\s*|(?:{ABBREVIATION})[\s-]*)?"
    rf"\d[\d.,'’\s]*(?:[eE][+-]?\d+)?\W*(?: \w{{2,3}}|{ABBREVIATION})?"
)
_DIGITS = re.compile(r"\W*\d[\d\WTZ]*(?: \w{2,3})?")


def is_absent(cell: str) -> bool:
    return cell.lower() in _ABSENT


def kind_of(cell: str) -> str | None:
    """At a glance: a number, other digits such as a date, a word, or None if it is missing."""
    if is_absent(cell):
        return None
    if _NUMBER.fullmatch(cell):
        return "number"
    if _DIGITS.fullmatch(cell):
        return "digits"
    return "word"


class Cells(NamedTuple):
    column: pl.Series
    distinct: pl.Series
    """Trimmed text; two spellings may have become equal."""
    codes: Indices
    """Each row's index into `distinct`."""
    missing: Flags
    """Which of `distinct` stand for a missing cell."""

    @classmethod
    def of(cls, column: pl.Series) -> Cells:
        text = column.cast(pl.String).fill_null("")
        spellings = text.unique()
        codes = text.cast(pl.Enum(spellings)).to_physical().cast(pl.Int64).to_numpy()
        distinct = as_seen(spellings)
        return cls(column=column, distinct=distinct, codes=codes, missing=is_missing(distinct))

    def share(self, chosen: Flags) -> float:
        """The share of the filled rows whose cell is among the chosen ones of `distinct`."""
        filled = ~self.missing[self.codes]
        return int((chosen[self.codes] & filled).sum()) / max(int(filled.sum()), 1)


def is_missing(text: pl.Series) -> Flags:
    return text.str.to_lowercase().is_in(_ABSENT).to_numpy()
