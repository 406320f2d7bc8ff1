"""Find the separator and the header among the first lines of a text file."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
import statistics
from typing import NamedTuple

from partinfo_gym.tables.reading.sheet import fold

SINGLE_COLUMN = "\x1f"  # a separator that text does not contain
# The comma comes last and so loses ties: it is also a decimal mark.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 1 << 20
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"\W*(?:[A-Z]{1,3}[$ ]\s*)?\d[\d\W]*(?:[eE][+-]?\d+)?(?: \w{2,3})?")


class Record(NamedTuple):
    first_line: int
    last_line: int
    cells: list[str]

    @property
    def extent(self) -> int:
        """The width without empty cells at the end."""
        return max(index for index, cell in enumerate(self.cells, 1) if cell)

    @property
    def is_numbers(self) -> bool:
        return all(_NUMBER_LIKE.fullmatch(cell) for cell in self.cells if cell)

    def names(self, column: str | None) -> bool:
        return column is not None and fold(column) in map(fold, self.cells)


class Layout(NamedTuple):
    separator: str
    header: Record | None
    """None for a bare column of numbers."""
    above: list[Record]
    data_line: int


def find_layout(data: bytes, separator: str | None, column: str | None) -> Layout:
    """`column` is a name that the header should hold, which tells it from a title."""
    head = io.StringIO(data[:_SAMPLE_BYTES].decode(errors="ignore"))
    lines = list(itertools.islice(head, _SAMPLE_LINES))
    if lines and (declared := _DECLARATION.fullmatch(lines[0])):
        separator = separator or declared[1]
        lines[0] = "\n"
    separator = separator or _likeliest_separator(lines, column)
    records = _records(lines, separator)
    if not records:
        raise ValueError("the file is empty or does not start with a table; export it again")
    if records[0].is_numbers and all(len(record.cells) == 1 for record in records):
        return Layout(separator, None, [], records[0].first_line)
    header = _header(records, column)
    return Layout(separator, header, records[: records.index(header)], header.last_line + 1)


def _records(lines: list[str], separator: str) -> list[Record]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    records, previous = [], 0
    with contextlib.suppress(csv.Error):  # reading the whole file reports it with its line
        for cells in reader:
            if any(stripped := [cell.strip() for cell in cells]):
                records.append(Record(previous + 1, reader.line_num, stripped))
            previous = reader.line_num
    return records


def _likeliest_separator(lines: list[str], column: str | None) -> str:
    scores = {}
    for separator in _SEPARATORS:
        if not (records := _records(lines, separator)):
            continue
        header = _header(records, column)
        widths = [len(record.cells) for record in records]
        named = header.names(column)
        if len(header.cells) > 1 and (named or not header.is_numbers):
            scores[separator] = (named, widths.count(len(header.cells)) / len(widths))
    return max(scores, key=scores.__getitem__, default=SINGLE_COLUMN)


def _header(records: list[Record], column: str | None) -> Record:
    extent = statistics.mode(record.extent for record in reversed(records))
    wide = [record for record in records if record.extent >= extent]
    named = [record for record in (*wide, *records) if record.names(column)]
    if extent == 1 and not named:
        # Width cannot tell a title from the header here, so a blank line has to.
        words = itertools.takewhile(lambda record: not record.is_numbers, records)
        starts = [b for a, b in itertools.pairwise(words) if b.first_line > a.last_line + 1]
        return starts[0] if starts else records[0]
    header = named[0] if named else wide[0]
    # A wrong column name may match a cell of the data, so an earlier sound header wins.
    for record in wide:
        if extent > 1 and record.first_line < header.first_line and _is_sound_header(record):
            return record
    return header


def _is_sound_header(record: Record) -> bool:
    cells = record.cells[: record.extent]
    distinct = all(cells[1:]) and len(set(cells)) == len(cells)
    return distinct and not any(_NUMBER_LIKE.fullmatch(cell) for cell in cells)
