"""Named columns as they were read, with the place that each row came from."""

from __future__ import annotations

import re
import reprlib
import unicodedata
from dataclasses import dataclass, field

import numpy as np

from partinfo_gym.arrays import Flags, Indices
from partinfo_gym.checks import suggestion
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.spaces import INVISIBLE

_NAMES_LISTED = 30


def fold(name: str) -> str:
    """A column name without differences of letter case, spacing and accent storage."""
    visible = re.sub(INVISIBLE, "", name)
    return " ".join(unicodedata.normalize("NFC", visible).casefold().split())


@dataclass
class Sheet:
    columns: list[pl.Series]
    positions: Indices
    """The line of the file, or the row of the frame, that each row starts on; counted from 1."""
    origin: str
    unit: str = "row"
    """What `positions` counts."""
    has_header: bool = True
    separator: str | None = None
    """None if the source has types of its own."""
    coded: set[str] = field(default_factory=set)
    """Columns whose type says that their numbers are category codes."""
    decimal_marks: set[str] = field(default_factory=set)
    """Those that numbers were read with."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    """Those of the warnings that can reverse a conclusion."""
    namesakes: dict[str, list[str]] = field(default_factory=dict)
    """For a name that the header repeats, the names that its later columns were given."""
    dates: str | None = None
    """Whether the day or the month comes first, if the user has said."""

    def __post_init__(self) -> None:
        self.all_positions = self.positions

    def place(self, row: int) -> str:
        position = int(self.positions[row])
        if self.separator:
            return f"{self.unit} {position:,}"
        return f"row {position:,} (counting from 1)"

    def cell(self, column: pl.Series, where: Flags) -> str:
        """The start of a message about the first of the flagged cells."""
        row = int(np.argmax(where))
        return f"column {column.name!r} has {reprlib.repr(column[row])} on {self.place(row)}"

    def odd_cells(self, column: pl.Series, where: Flags, fault: str, strict: bool) -> None:
        """Refuse them, or warn that they count as missing."""
        if strict:
            raise ValueError(
                f"{self.cell(column, where)}, which {fault}; correct or empty the cell"
            )
        self.warnings.append(
            f"{self.cell(column, where)}, which {fault}; {where.sum():,} such cell(s) are read as "
            "missing, unless you pass the column to --categorical or --drop"
        )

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
        raise ValueError(f"{argument}: {no_column(wanted, names, self.origin)}")

    def find_all(self, argument: str, wanted: object) -> list[str]:
        """The columns of a list such as 'a,b', in which a whole name wins over its pieces."""
        known = {fold(column.name) for column in self.columns}
        pieces = str(wanted).split(",")
        found = []
        while pieces:
            joined = (",".join(pieces[:count]) for count in range(len(pieces), 0, -1))
            whole = next((name for name in joined if fold(name) in known), pieces[0])
            del pieces[: whole.count(",") + 1]
            if whole.strip():
                name = self.find(argument, whole.strip())
                found += [name, *self.namesakes.get(name, [])]
        return found

    def listing(self) -> str:
        return _listing([column.name for column in self.columns])


def no_column(wanted: object, names: list[str], origin: str) -> str:
    return (
        f"there is no column {wanted!r}{suggestion(wanted, names)}; "
        f"the columns are {_listing(names)} ({origin})"
    )


def _listing(names: list[str]) -> str:
    listed = ", ".join(map(reprlib.repr, names[:_NAMES_LISTED]))
    return f"{listed}, ..." if len(names) > _NAMES_LISTED else listed
