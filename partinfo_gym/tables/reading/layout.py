"""Find the separator and the header among the first lines of a table."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
import statistics
from collections import Counter
from typing import NamedTuple

from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.cells import kind_of
from partinfo_gym.tables.reading.dialect import Dialect
from partinfo_gym.tables.reading.numerals import Readings
from partinfo_gym.tables.reading.sheet import fold

SINGLE_COLUMN = "\x1f"  # a separator that text does not contain
DOUBLE_COLON = "\x1e"  # stands in for "::", since CSV readers take one character
# The later ones lose ties: a comma is also a decimal mark, and any text has spaces.
_SEPARATORS = ("\t", ";", "|", DOUBLE_COLON, ",", " ")
SAMPLE_LINES = 200
_SAMPLE_BYTES = 1 << 20
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)


class Record(NamedTuple):
    first_line: int
    last_line: int
    cells: list[str]

    @property
    def extent(self) -> int:
        """The width without empty cells at the end."""
        return max(index for index, cell in enumerate(self.cells, 1) if cell)

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#")

    def names(self, column: str | None) -> bool:
        return column is not None and fold(column) in map(fold, self.cells)


class Layout(NamedTuple):
    separator: str
    #: None if the table starts with a row of data.
    header: Record | None
    above: list[Record]
    first_row: Record | None
    width: int
    #: The share of the records from the header on that have its width.
    fit: float
    #: Whether the header lacks a name for the first column, as R writes it.
    has_row_names: bool = False


def find_layout(data: bytes, column: str | None, dialect: Dialect) -> Layout:
    """`column` is a name that the header should hold, which tells it from a title."""
    lines, separator = _sample(data, dialect)
    layouts = [
        layout
        for candidate in ([separator] if separator else [*_SEPARATORS, SINGLE_COLUMN])
        if (layout := _under(candidate, lines, column, dialect.header))
        and (separator or _is_plausible(layout, lines, column, dialect))
    ]
    if not layouts:
        raise ValueError("the file is empty or does not start with a table; export it again")
    return max(layouts, key=lambda one: (_names(one, column), one.width > 1, one.fit))


def rough_shape(head: bytes, dialect: Dialect) -> tuple[int, int]:
    """The lines above the data, and the width: enough to check limits while a file is read."""
    if b"\n" not in head[:_SAMPLE_BYTES] and len(head) > _SAMPLE_BYTES:
        raise ValueError(f"the first line has over {_SAMPLE_BYTES:,} bytes, so this is no table")
    with contextlib.suppress(ValueError):
        layout = find_layout(head, None, dialect)
        return layout.first_row.first_line - 1 if layout.first_row else 1, layout.width
    return SAMPLE_LINES, 1


def _sample(data: bytes, dialect: Dialect) -> tuple[list[str], str | None]:
    head = io.StringIO(data[:_SAMPLE_BYTES].decode(errors="ignore"))
    lines, separator = list(itertools.islice(head, SAMPLE_LINES)), dialect.separator
    if lines and (declared := _DECLARATION.fullmatch(lines[0])):
        separator, lines[0] = separator or declared[1], "\n"
    doubled = all("::" in line for line in lines if line.strip())
    only_doubled = doubled and not re.search("(?<!:):(?!:)", "".join(lines))
    return lines, DOUBLE_COLON if separator == "::" or (
        separator == ":" and only_doubled
    ) else separator


def _names(layout: Layout, column: str | None) -> bool:
    return layout.header is not None and layout.header.names(column)


def _is_plausible(layout: Layout, lines: list[str], column: str | None, dialect: Dialect) -> bool:
    if layout.separator == SINGLE_COLUMN:
        return True
    if layout.width < 2 or (layout.separator == " " and layout.fit < 0.9):
        return False
    if layout.separator not in ", " or layout.first_row is None or _names(layout, column):
        return True
    # "1,5" and "1 250" are one number each, unless a header or the user says otherwise.
    if layout.separator == "," and layout.header is not None:
        return True
    if dialect.header is False and (layout.separator, dialect.decimal) != (",", ","):
        return True
    rows = [line.strip() for line in lines[layout.first_row.first_line - 1 :]]
    return not Readings.of(
        pl.Series([row for row in rows if kind_of(row)], dtype=pl.String)
    ).numeric.all()


def _under(
    separator: str, lines: list[str], column: str | None, has_header: bool | None
) -> Layout | None:
    records = _records(lines, separator)
    if not records:
        return None
    rows = _Rows(records)
    row_names = has_header is not False and rows.lack_a_first_name(lines, separator)
    if row_names:
        header: Record | None = records[0]._replace(cells=["", *records[0].cells])
    else:
        header = None if has_header is False else rows.header(column, trusted=bool(has_header))
    top = header or rows.first_row()
    above = [record for record in records if record.first_line < top.first_line]
    below = records[len(above) + (header is not None) :]
    width = len(header.cells) if header else rows.width
    fitting = [len(record.cells) == width for record in below if not record.is_comment]
    fit = (1 + sum(fitting)) / (1 + len(fitting))
    return Layout(separator, header, above, next(iter(below), None), width, fit, row_names)


def _records(lines: list[str], separator: str) -> list[Record]:
    if separator == DOUBLE_COLON:
        lines = [line.replace("::", DOUBLE_COLON) for line in lines]
    elif separator == " ":  # NumPy writes its header as a comment
        lines = [line.strip(" \n").removeprefix("# ") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    records, previous = [], 0
    with contextlib.suppress(csv.Error):  # reading the whole file reports it with its line
        for cells in reader:
            if any(stripped := [cell.strip() for cell in cells]):
                records.append(Record(previous + 1, reader.line_num, stripped))
            previous = reader.line_num
    return records


class _Rows:
    """What the later half of the records, which is data, says about the earlier ones."""

    def __init__(self, records: list[Record]) -> None:
        self._records = records
        plain = [record for record in records if not record.is_comment]
        plain = plain if len(plain) > 1 else records
        self._later = later = plain[len(plain) // 2 :]
        self.width = statistics.mode(len(record.cells) for record in reversed(later))
        self._extent = statistics.mode(record.extent for record in reversed(plain))
        self._columns = list(itertools.zip_longest(*(one.cells for one in later), fillvalue=""))
        #: For each column of numbers or of other digits, such as dates, which of the two.
        self._kinds: dict[int, str] = {}
        for place, cells in enumerate(self._columns):
            counts = Counter(filter(None, map(kind_of, reversed(cells))))
            if counts and (kind := counts.most_common(1)[0][0]) != "word":
                self._kinds[place] = kind

    def first_row(self) -> Record:
        """Of a table with no header. Only notes are passed over, never a short row of data."""
        rows = (one for one in self._records if not one.is_comment or self._is_data(one, None))
        fitting = (one for one in rows if len(one.cells) >= self.width or self._is_data(one, None))
        return next(fitting, self._records[0])

    def lack_a_first_name(self, lines: list[str], separator: str) -> bool:
        header, *rows = self._records
        quoted = bool(rows) and lines[rows[0].first_line - 1].startswith('"')
        return (
            (quoted or (separator in " \t" and len(header.cells) > 1))
            and {len(row.cells) for row in rows} == {len(header.cells) + 1}
            and any(row.cells[-1] for row in rows)
            and len({row.cells[0] for row in rows}) == len(rows)
            and _is_sound_header(header)
            and self._is_data(rows[0], None)
        )

    def header(self, column: str | None, trusted: bool) -> Record | None:
        """None if the table starts with data. A `trusted` header may look like data."""
        able = [one for one in self._records if trusted or not self._is_data(one, column)]
        wide = [one for one in able if one.extent >= self._extent]
        named = [one for one in (*wide, *able) if one.names(column)]
        if self._extent == 1 and not named:
            # Width cannot tell a title from the header here, so a blank line has to.
            words = list(itertools.takewhile(able.__contains__, self._records))
            words = [one for one in words if not one.is_comment]
            starts = [b for a, b in itertools.pairwise(words) if b.first_line > a.last_line + 1]
            return next(iter(starts + words), None)
        header = next(iter(named + sorted(wide, key=lambda one: one.is_comment)), None)
        if header is None:
            return None
        earlier = [one for one in self._records if one.first_line < header.first_line]
        earlier = [one for one in earlier if one.extent >= self._extent and not one.is_comment]
        after_data = any(self._is_data(one, column) for one in earlier)
        if not named or after_data or not self._contrasts(header):
            # The name may have matched a cell of the data, so an earlier sound header wins.
            if self._extent > 1 and (sound := list(filter(_is_sound_header, earlier))):
                header = sound[0]
            elif after_data and not (named and len(self._contrasts(header)) == len(self._kinds)):
                return None
        return header if trusted or not self._recurs(header, column) else None

    def _contrasts(self, record: Record) -> list[str]:
        """Its cells that do not fit their column of numbers or digits."""
        cells = dict(enumerate(record.cells))
        found = ((cells.get(place, ""), kind) for place, kind in self._kinds.items())
        return [cell for cell, kind in found if kind_of(cell) not in (kind, None)]

    def _is_data(self, record: Record, column: str | None) -> bool:
        fitting = {
            place: cell
            for place, cell in enumerate(record.cells)
            if place in self._kinds and kind_of(cell) == self._kinds[place]
        }
        contrasts = self._contrasts(record)
        if not fitting or self._count_columns(fitting):
            return False
        return (
            len(fitting) > len(contrasts)
            and not Record(0, 0, contrasts).names(column)
            and (
                not contrasts
                or column is None
                or not record.names(column)
                or column in fitting.values()
            )
        )

    def _count_columns(self, cells: dict[int, str]) -> bool:
        """Whether they are years or pandas' 0, 1, 2, ..., above cells that are nothing like it."""
        texts = list(cells.values())
        if len(texts) < 2 or not all(re.fullmatch(r"[0-9]{1,4}", text) for text in texts):
            return False
        first = int(texts[0])
        counts_up = texts == list(map(str, range(first, first + len(texts))))
        unlike = [
            all(len(other) != len(text) or not other.isdigit() for other in self._columns[place])
            for place, text in cells.items()
        ]
        return counts_up and (first == 0 or first > 1900) and 2 * sum(unlike) > len(unlike)

    def _recurs(self, header: Record, column: str | None) -> bool:
        """With no numbers to go by, a first row is data if its cells come again below it."""
        if self._contrasts(header):
            return False
        below = [one.cells for one in self._records if one.first_line > header.first_line]
        again = [
            cell
            for place, cell in enumerate(header.cells)
            if cell
            and any(row != header.cells and row[place : place + 1] == [cell] for row in below)
        ]
        return 2 * len(again) > len(header.cells) or Record(0, 0, again).names(column)


def _is_sound_header(record: Record) -> bool:
    cells = record.cells[: record.extent]
    distinct = all(cells[1:]) and len(set(cells)) == len(cells)
    return distinct and not any(kind_of(cell) in ("number", "digits") for cell in cells)
