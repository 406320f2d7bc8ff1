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
        return _has_name(self.cells, column)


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
    candidates = [separator] if separator else [*_SEPARATORS, SINGLE_COLUMN]
    layouts = []
    for candidate in candidates:
        layout = _under(candidate, lines, column, dialect.header)
        if layout is not None and (separator or _is_plausible(layout, lines, column, dialect)):
            layouts.append(layout)
    if not layouts:
        raise ValueError("the file is empty or does not start with a table; export it again")
    return max(layouts, key=lambda one: (_names(one, column), one.width > 1, one.fit))


def rough_shape(head: bytes, dialect: Dialect) -> tuple[int, int]:
    """The lines above the data, and the width: enough to check limits while a file is read."""
    if b"\n" not in head[:_SAMPLE_BYTES] and len(head) > _SAMPLE_BYTES:
        raise ValueError(f"the first line has over {_SAMPLE_BYTES:,} bytes, so this is no table")
    try:
        layout = find_layout(head, None, dialect)
    except ValueError:
        return SAMPLE_LINES, 1
    lines_above = layout.first_row.first_line - 1 if layout.first_row else 1
    return lines_above, layout.width


def _sample(data: bytes, dialect: Dialect) -> tuple[list[str], str | None]:
    """The first lines, and the separator if the user or the file names it."""
    head = io.StringIO(data[:_SAMPLE_BYTES].decode(errors="ignore"))
    lines = list(itertools.islice(head, SAMPLE_LINES))
    separator = dialect.separator
    if lines and (declared := _DECLARATION.fullmatch(lines[0])):
        lines[0] = "\n"
        if separator is None:
            separator = declared[1]
    if separator == "::" or (separator == ":" and _has_only_double_colons(lines)):
        separator = DOUBLE_COLON
    return lines, separator


def _has_only_double_colons(lines: list[str]) -> bool:
    in_every_line = all("::" in line for line in lines if line.strip())
    return in_every_line and not re.search("(?<!:):(?!:)", "".join(lines))


def _has_name(cells: list[str], column: str | None) -> bool:
    return column is not None and fold(column) in map(fold, cells)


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
    filled = pl.Series([row for row in rows if kind_of(row)], dtype=pl.String)
    return not Readings.of(filled).numeric.all()


def _under(
    separator: str, lines: list[str], column: str | None, has_header: bool | None
) -> Layout | None:
    """The layout that the lines would have under this separator."""
    records = _records(lines, separator)
    if not records:
        return None
    rows = _Rows(records)
    row_names = has_header is not False and rows.lack_a_first_name(lines, separator)
    header: Record | None = None
    if row_names:
        header = records[0]._replace(cells=["", *records[0].cells])
    elif has_header is not False:
        header = rows.header(column, trusted=bool(has_header))
    top = rows.first_row() if header is None else header
    above = [record for record in records if record.first_line < top.first_line]
    below = records[len(above) :]
    if header is not None:
        below = below[1:]
    width = len(header.cells) if header else rows.width
    fitting = [len(record.cells) == width for record in below if not record.is_comment]
    return Layout(
        separator=separator,
        header=header,
        above=above,
        first_row=below[0] if below else None,
        width=width,
        fit=(1 + sum(fitting)) / (1 + len(fitting)),
        has_row_names=row_names,
    )


def _records(lines: list[str], separator: str) -> list[Record]:
    if separator == DOUBLE_COLON:
        lines = [line.replace("::", DOUBLE_COLON) for line in lines]
    elif separator == " ":  # NumPy writes its header as a comment
        lines = [line.strip(" \n").removeprefix("# ") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    records = []
    previous = 0
    with contextlib.suppress(csv.Error):  # reading the whole file reports it with its line
        for cells in reader:
            stripped = [cell.strip() for cell in cells]
            if any(stripped):
                record = Record(first_line=previous + 1, last_line=reader.line_num, cells=stripped)
                records.append(record)
            previous = reader.line_num
    return records


class _Rows:
    """What the later half of the records, which is data, says about the earlier ones."""

    def __init__(self, records: list[Record]) -> None:
        self._records = records
        plain = [record for record in records if not record.is_comment]
        if len(plain) <= 1:
            plain = records
        later = plain[len(plain) // 2 :]
        self.width = statistics.mode(len(record.cells) for record in reversed(later))
        self._extent = statistics.mode(record.extent for record in reversed(plain))
        self._columns = list(itertools.zip_longest(*(one.cells for one in later), fillvalue=""))
        #: For each column of numbers or of other digits, such as dates, which of the two.
        self._kinds: dict[int, str] = {}
        for place, cells in enumerate(self._columns):
            counts = Counter(filter(None, map(kind_of, reversed(cells))))
            kind = max(counts, key=counts.__getitem__, default="word")
            if kind != "word":
                self._kinds[place] = kind

    def first_row(self) -> Record:
        """Of a table with no header. Only notes are passed over, never a short row of data."""
        for record in self._records:
            is_full = len(record.cells) >= self.width and not record.is_comment
            if is_full or self._is_data(record, None):
                return record
        return self._records[0]

    def lack_a_first_name(self, lines: list[str], separator: str) -> bool:
        """Whether each row starts with a name of its own that the header omits, as in R."""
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
        header: Record | None
        if named:
            header = self._confirm(named[0], column, is_named=True)
        elif self._extent == 1:
            return self._header_of_one_column(able)
        elif wide:
            plain = [one for one in wide if not one.is_comment]
            header = self._confirm(plain[0] if plain else wide[0], column, is_named=False)
        else:
            return None
        if header is None or (not trusted and self._recurs(header, column)):
            return None
        return header

    def _header_of_one_column(self, able: list[Record]) -> Record | None:
        """Width cannot tell a title from the header here, so a blank line has to."""
        leading = itertools.takewhile(lambda one: one in able, self._records)
        words = [one for one in leading if not one.is_comment]
        for previous, record in itertools.pairwise(words):
            if record.first_line > previous.last_line + 1:
                return record
        return words[0] if words else None

    def _confirm(self, candidate: Record, column: str | None, is_named: bool) -> Record | None:
        """The candidate, or a better header above it, or None if it lies among the data."""
        earlier = [one for one in self._records if one.first_line < candidate.first_line]
        earlier = [one for one in earlier if one.extent >= self._extent and not one.is_comment]
        after_data = any(self._is_data(one, column) for one in earlier)
        contrasts = self._contrasts(candidate)
        if is_named and contrasts and not after_data:
            return candidate
        # The name may have matched a cell of the data, so an earlier sound header wins.
        sound = [one for one in earlier if _is_sound_header(one)]
        if self._extent > 1 and sound:
            return sound[0]
        stands_out = is_named and len(contrasts) == len(self._kinds)
        if after_data and not stands_out:
            return None
        return candidate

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
        if len(fitting) <= len(contrasts) or _has_name(contrasts, column):
            return False
        if contrasts and record.names(column):
            return column in fitting.values()
        return True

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
        return 2 * len(again) > len(header.cells) or _has_name(again, column)


def _is_sound_header(record: Record) -> bool:
    cells = record.cells[: record.extent]
    distinct = all(cells[1:]) and len(set(cells)) == len(cells)
    return distinct and not any(kind_of(cell) in ("number", "digits") for cell in cells)
