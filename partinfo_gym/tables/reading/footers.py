"""Find the notes below a table: a copyright, a source, a count of rows or a report's settings."""

from __future__ import annotations

import re
import reprlib

import numpy as np

from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.cells import kind_of
from partinfo_gym.tables.reading.sheet import Sheet, fold
from partinfo_gym.tables.reading.totals import PLAIN_TOTAL

_COPYRIGHT = re.compile(r"©|(?:\(c\)|copyright)\W*(?:c\W+)?\d{4}")
_STOCK_PHRASE = re.compile(
    r"(?:(?:data )?sources?|notes?|report \w+|date range|time ?zone|currency|filters?|rows) ?:"
    r"|(?:report )?(?:generated|exported|downloaded|printed|created) (?:on|by|at|from|with|\d)"
    r"|\(?\d[\d,.]* (?:rows?|records?|results?)\b|page \d+ of \d|end of (?:report|file|data)"
    r"|confidential\b|all rights reserved|[*†]+ ?\w+ \w|[-=_*]{4,}$"
)
#: "Showing top 40 results", or "+ 74 more".
_EXTENT = re.compile(
    r"(?:only )?(?:showing|displaying|viewing) (?:only )?(?:the )?(?:top|first|last|all|rows?|\d)"
    r"|(?:top|first|last|and|\.\.\.|\+) ?\d[\d,.]* (?:more\b|(?:of \S+ )?(?:rows|records|results))"
)
#: "Account: Shoes", or a sentence. A real row's label may look like either.
_PROSE = re.compile(r"[^:]+: \S|\S+ \S+ .*[.!]$")
_MOST_NOTES = 50
_FEW_NOTES = 3
_SAMPLE_ROWS = 200


def is_note(cells: list[str]) -> bool:
    """Whether a row reads as a note. That counts only if no data follow it."""
    first = fold(cells[0])
    others = [cell.strip() for cell in cells[1:] if cell.strip()]
    if re.match(PLAIN_TOTAL, first):
        return False
    if first.endswith(":") and len(others) <= 1:
        return True
    if _COPYRIGHT.match(first) or _STOCK_PHRASE.match(first) or _EXTENT.match(first):
        return "number" not in map(kind_of, others)
    # Of two columns, the second is often blank in a real row.
    return not others and len(cells) != 2 and _PROSE.match(first) is not None


def report_notes(sheet: Sheet, count: int, first_cell: str, place: str) -> None:
    sheet.leave_out(
        f"{count:,} note(s) below the table, starting with {reprlib.repr(first_cell)} on {place}"
    )


def drop_notes(sheet: Sheet) -> None:
    """The notes that are as wide as the table, which is how a spreadsheet saves them."""
    count = len(sheet.positions)
    if not any(column.dtype == pl.String for column in sheet.columns):
        return
    end = count
    while end > max(count - _MOST_NOTES, 1) and _is_below_the_table(sheet, end - 1):
        end -= 1
    if end == count:
        return
    first, *_ = _filled(_cells(sheet, end))
    if _labels_read_like_notes(sheet, end) and not _EXTENT.match(fold(first)):
        return
    report_notes(sheet, count - end, first, sheet.place(end))
    sheet.keep_rows(np.arange(count) < end)


def _labels_read_like_notes(sheet: Sheet, end: int) -> bool:
    if sheet.columns[0].dtype != pl.String:
        return False
    labels = sheet.columns[0].head(min(end, _SAMPLE_ROWS)).drop_nulls()
    return any(is_note([label]) for label in labels)


def _is_below_the_table(sheet: Sheet, row: int) -> bool:
    cells = _cells(sheet, row)
    filled = _filled(cells)
    if not filled:
        return False
    if is_note(cells) or (len(filled) == 1 and _EXTENT.match(fold(filled[0]))):
        return True
    return len(cells) > 2 and filled == cells[:1] and _is_unlike_the_rows(sheet, row, cells[0])


def _is_unlike_the_rows(sheet: Sheet, row: int, phrase: str) -> bool:
    """For a phrase that is alone in its row: no earlier label is that, or has as many words."""
    words = len(phrase.split())
    if words < 3 or re.match(PLAIN_TOTAL, fold(phrase)):
        return False
    # The last few rows may be further notes.
    earlier = [_cells(sheet, one) for one in range(min(row - _FEW_NOTES, _SAMPLE_ROWS))]
    alike = [one for one in earlier if not _filled(one[1:]) or len(one[0].split()) >= words]
    return bool(earlier) and not alike


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell.strip()]


def _cells(sheet: Sheet, row: int) -> list[str]:
    cells = [column[row] for column in sheet.columns]
    return ["" if cell is None else str(cell) for cell in cells]
