"""Named columns as they were read, with the place that each row came from."""

from __future__ import annotations

import reprlib
import unicodedata
from dataclasses import dataclass, field

import numpy as np

from partinfo_gym.arrays import Flags, Indices
from partinfo_gym.checks import suggestion
from partinfo_gym.tables.reading.backend import pl

_NAMES_LISTED = 30


def fold(name: str) -> str:
    """A column name without differences of letter case, spacing and accent storage."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


@dataclass
class Sheet:
    columns: list[pl.Series]
    positions: Indices
    """The line of the file, or the row of the frame, that each row starts on; counted from 1."""
    origin: str
    separator: str | None = None
    """None unless the source is a text file."""
    coded: set[str] = field(default_factory=set)
    """Columns whose type says that their numbers are category codes."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        position = int(self.positions[row])
        return f"line {position:,}" if self.separator else f"row {position:,} (counting from 1)"

    def cell(self, column: pl.Series, where: Flags) -> str:
        """The start of a message about the first of the flagged cells."""
        row = int(np.argmax(where))
        return f"column {column.name!r} has {reprlib.repr(column[row])} on {self.place(row)}"

    def leave_out(self, what: str) -> None:
        """Report an omission that may matter, both in the summary and as a warning."""
        self.notes.append(f"left out {what}")
        self.warnings.append(f"left out {what}")

    def keep_rows(self, keep: Flags) -> None:
        if not keep.all():
            mask = pl.Series(keep)
            self.columns = [column.filter(mask) for column in self.columns]
            self.positions = self.positions[keep]

    def __getitem__(self, name: str) -> pl.Series:
        return next(column for column in self.columns if column.name == name)

    def find(self, argument: str, wanted: object) -> str:
        """The name of the column that the user means by `wanted`."""
        names = [column.name for column in self.columns]
        if str(wanted) in names:
            return str(wanted)
        matches = [name for name in names if fold(name) == fold(str(wanted))]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise ValueError(
                f"{argument} {wanted!r} could be {matches[0]!r} or {matches[1]!r}; "
                "spell it as the header does"
            )
        unsplit = self.separator and len(names) == 1
        raise ValueError(
            f"{argument}: there is no column {wanted!r}{suggestion(wanted, names)}; "
            f"the columns are {self.listing()} ({self.origin})"
            + ("; check that the file has a header, or pass --separator" if unsplit else "")
        )

    def listing(self) -> str:
        names = [reprlib.repr(column.name) for column in self.columns[:_NAMES_LISTED]]
        return ", ".join(names) + (", ..." if len(self.columns) > _NAMES_LISTED else "")
