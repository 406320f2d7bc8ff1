"""Cut a text into the tables and notes that analytics exports put one below another."""

from __future__ import annotations

import csv
import io
import itertools
import re
from typing import NamedTuple

from partinfo_gym.tables.reading.cells import is_absent, kind_of

_GAP = re.compile(rb'\n(?:[ \t,;"]*\n|#[^\n]*\n)+')
_LINES_AHEAD = 4
_WINDOW = 1 << 16


class Section(NamedTuple):
    text: bytes
    #: How many lines of the file come before it.
    offset: int


def split_sections(data: bytes) -> list[Section]:
    """A section starts at blank or comment lines, if what follows them is a header or a note."""
    starts = [0]
    quotes = 0
    counted_up_to = 0
    for gap in _GAP.finditer(data):
        quotes += data.count(b'"', counted_up_to, gap.start())
        counted_up_to = gap.start()
        if quotes % 2 == 0 and _starts_section(data, starts[-1], gap):  # not inside a quoted cell
            starts.append(gap.start() + 1)
    texts = [data[start:end] for start, end in itertools.pairwise([*starts, len(data)])]
    offsets = itertools.accumulate((text.count(b"\n") for text in texts[:-1]), initial=0)
    return list(map(Section, texts, offsets))


def _starts_section(data: bytes, start: int, gap: re.Match[bytes]) -> bool:
    line_end = data.find(b"\n", gap.end())
    following = data[gap.end() : len(data) if line_end < 0 else line_end]
    before = data[data.rfind(b"\n", 0, gap.start()) + 1 : gap.start()]
    if not following or _has_number(_cells(following)) or before.startswith(b"#"):
        return False
    commented = b"\n#" in gap[0]
    if not (_has_number(_cells(before)) or (commented and b"\n\n" in gap[0])):
        return False
    if not commented and following + b"\n" in data[start : min(start + _WINDOW, gap.start())]:
        return False  # the same header again, as on each page of a report
    ahead = itertools.islice(io.BytesIO(data[gap.end() : gap.end() + _WINDOW]), _LINES_AHEAD)
    for cells in map(_cells, ahead):
        if _has_number(cells):
            return commented and len(_cells(following)) == 1 == len(cells) == len(_cells(before))
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > 1:
            return not any(map(is_absent, cells[1:]))
    return len(_cells(following)) < len(_cells(before))  # only notes follow


def _cells(line: bytes) -> list[str]:
    """The separator is not known yet, so any will do."""
    text = line[:_WINDOW].decode(errors="ignore").strip("\n")
    separator = max("\t;|,", key=text.count)
    if separator not in text and _has_number(text.split()[:1]):
        return text.split()
    return [cell.strip() for cell in next(csv.reader([text], delimiter=separator), [])]


def _has_number(cells: list[str]) -> bool:
    return any(kind_of(cell) in ("number", "digits") for cell in cells)
