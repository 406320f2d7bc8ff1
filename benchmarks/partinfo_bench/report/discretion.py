"""Taking a table's cells out of the text of a page or a figure, which is passed around.

Messages quote cells with `repr`. So whatever is quoted is hidden unless it is known to be harmless,
and a new message is safe without a change here.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable

import numpy as np

from partinfo_gym.arrays import Array, Flags
from partinfo_gym.tables.table import Table

HIDDEN = "[hidden]"
#: A cell that this many people share identifies none of them.
CROWD = 50
#: A column of more labels may name people, each of whom has many rows.
_MOST_LABELS = 10

#: An apostrophe in a word neither opens nor closes a quotation.
_QUOTED = r"""(?<!\w)b?(?P<mark>['"])(?:\\.|[^\\])*?(?P=mark)(?!\w)"""
#: As `Sheet.cell` words a frame's number or date, which `repr` does not quote.
_TYPED_CELL = r"(?<= has )(?:-?\d\S*|[\w.]+\(.*?\))(?= on )"
_COUNT = (
    r"(?:lines?|rows?|column|mean|T =) \d[\d,.]*"
    r"|\d[\d,.]*%"
    r"|\d[\d,]* (?:of|in|more|times|(?:[\w-]+ )?(?:row|line|cell|label|value|number|people|feat))"
)
_AMOUNT = r"(?<![\w.-])\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?"
_CELLS = f"(?P<quoted>{_QUOTED})|(?P<typed>{_TYPED_CELL})"
_CELLS_AND_AMOUNTS = f"{_CELLS}|{_COUNT}|(?P<amount>{_AMOUNT})"


class Discretion:
    """Column names, line numbers and counts stay. Without a table, everything does."""

    def __init__(self, table: Table | None) -> None:
        self._table = table

    def conclusion(self, text: str) -> str:
        """A verdict or a note. Its amounts are estimates, which equal a cell only by chance."""
        return self._hide(_CELLS, text)

    def message(self, text: str) -> str:
        """A warning or a summary. It also loses each amount that is the value of few people."""
        return self._hide(_CELLS_AND_AMOUNTS, text)

    def messages(self, texts: Iterable[str]) -> list[str]:
        return [self.message(text) for text in texts]

    def _hide(self, pattern: str, text: str) -> str:
        table = self._table
        if table is None:
            return text
        return re.sub(pattern, lambda match: HIDDEN if _tells(match, table) else match[0], text)


def _tells(match: re.Match[str], table: Table) -> bool:
    if match.lastgroup == "quoted":
        return not _is_harmless(match[0], table)
    if match.lastgroup == "amount":
        return _is_a_rare_value(float(match[0].replace(",", "")), table)
    return match.lastgroup == "typed"


def _is_harmless(quoted: str, table: Table) -> bool:
    try:
        text = str(ast.literal_eval(quoted))
    except (SyntaxError, ValueError):  # it was shortened in the middle of an escape
        return False
    is_punctuation = len(text) <= 1 and not text.isalnum()
    return is_punctuation or _is_a_column(text, table) or _is_a_common_label(text, table)


def _is_a_column(text: str, table: Table) -> bool:
    if text == table.value_name or text in dict(table.more_values):
        return True
    # Only the summary lists the other columns with those that were dropped.
    return f"\n  {text}  " in table.summary()


def _is_a_common_label(text: str, table: Table) -> bool:
    """Of the sensitive column or the cohort column, which the notes describe."""
    columns: list[tuple[tuple[str, ...], Array | None]] = [(table.cohort_labels, table.cohorts)]
    if table.sensitive:
        columns.append((table.sensitive.labels, table.sensitive.of_row))
    return any(
        _people_in(np.asarray(codes) == labels.index(text), table) >= CROWD
        for labels, codes in columns
        if text in labels and len(labels) <= _MOST_LABELS
    )


def _is_a_rare_value(amount: float, table: Table) -> bool:
    # Messages round an amount to six digits.
    matches = [np.isclose(one.values, amount, rtol=5e-6, atol=0) for one in table.by_buyer()]
    return amount != 0 and any(0 < _people_in(rows, table) < CROWD for rows in matches)


def _people_in(rows: Flags, table: Table) -> int:
    return len(np.unique(table.person_of_row[rows]))
