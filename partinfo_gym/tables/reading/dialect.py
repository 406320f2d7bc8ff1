"""What a user may say about a file, in place of detection."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypedDict

from partinfo_gym import checks

_SEPARATORS = (*" ,;|:^~!#&*/@", "::")


class DialectOptions(TypedDict, total=False):
    """The keywords of `Dialect`, for functions that pass them on."""

    encoding: str | None
    separator: str | None
    decimal: str | None
    header: bool | None
    sheet: str | int | None
    dates: str | None


@dataclass(frozen=True)
class Dialect:
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    #: None expects a header, and refuses a first row that looks like data.
    header: bool | None = None
    #: A workbook's sheet, by name or by number from 1.
    sheet: str | int | None = None
    #: "day-first" or "month-first", for dates such as 03/11/2025.
    dates: str | None = None

    def __post_init__(self) -> None:
        if self.separator in ("tab", r"\t", "\t"):
            object.__setattr__(self, "separator", "\t")
        elif self.separator is not None and self.separator not in _SEPARATORS:
            raise ValueError(
                f"separator must be 'tab', a space or one of {' '.join(_SEPARATORS[1:])}; "
                f"got {self.separator!r}"
            )
        if self.decimal is not None:
            checks.choice("decimal", self.decimal, (".", ","))
        if self.dates is not None:
            checks.choice("dates", self.dates, ("day-first", "month-first"))
        if self.header is not None:
            object.__setattr__(self, "header", checks.flag("header", self.header))
        if not isinstance(self.encoding, str | None):
            raise ValueError(f"encoding must be a name such as cp1252, got {self.encoding!r}")
