"""Find rows of totals, wherever they stand.

The word is never enough, since "Total" is also a brand and a keyword. A row must also add up, or
leave empty what ordinary rows fill.
"""

from __future__ import annotations

import reprlib
from functools import cached_property
from typing import NamedTuple

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Indices
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.cells import Cells, is_absent, is_missing, kind_of
from partinfo_gym.tables.reading.numerals import Readings
from partinfo_gym.tables.reading.sheet import Sheet
from partinfo_gym.tables.reading.spaces import as_seen

_WORD = (
    "(?:(?:grand |sub-?)?total(?:s|e|es|t)?|totaal|sum|summe|gesamt|gesamtergebnis|insgesamt"
    "|итого|всего|合計|合计|总计)"
)
_STEMS = ["tota", "sum", "gesamt", "того", "ТОГО", "сего", "計", "计"]
_COUNT = r"(?:\s(?:of|for|across)\s|\()\d[\d,.]*\s\w"
#: "Total", "Total: Search", "Total - all keywords" or "Total of 24 results".
PLAIN_TOTAL = rf"(?i)^\s*{_WORD}\s*(?:$|[:：]|\s[-–—]\s|{_COUNT})"
#: Also "East Total" and "Total for March", but then "Total Gym" too.
_ANY_TOTAL = rf"(?i)^\s*{_WORD}\b|\b{_WORD}\s*:?\s*$"
_ENDS_IN_TOTAL = rf"(?i)\b{_WORD}\s*:?\s*$"
_BARE = rf"(?i)^\s*{_WORD}\s*:?\s*$"
_CERTAIN = r"(?i)^\s*(?:grand |sub-?)total\s*:?\s*$"
#: Words that mark a total only in a first or last row that is the sum of the rest.
_HINT = (
    r"(?i)\b(?:all|alle|overall|summary|combined|results|sum(?:a|ma)|somm[ae]|gesamtsumme|toplam"
    r"|razem|celkem|összesen|yhteensä|i alt|jumlah|итог|разом|합계|總計|Σ)\b|∑"
)
#: In a shorter table, a real row is too often the sum of the rest by chance.
_FEWEST_ROWS = 6
_SAMPLE_ROWS = 200
#: Reports with totals are short, and adding up every column of a long table is slow.
_MOST_ROWS_ADDED = 100_000


def drop_totals(sheet: Sheet, amounts: pl.Series | None) -> None:
    """`amounts` is the column that a total would sum."""
    count = len(sheet.positions)
    labels = _labels_of_totals(sheet)
    ends = np.unique([0, count - 1])
    rows = np.union1d(np.flatnonzero(labels.is_not_null().to_numpy()), ends)
    labels = labels.gather(rows).fill_null("")
    candidates = _Candidates(sheet, rows, labels, amounts)
    totals = candidates.totals() if count > 1 else np.zeros(1, dtype=bool)
    if totals.any():
        _report_left_out(sheet, rows[totals], labels.filter(pl.Series(totals))[0])
    doubtful = candidates.suspects() & ~totals
    if doubtful.any():
        _report_kept(sheet, rows[doubtful], labels.filter(pl.Series(doubtful))[0])
    sheet.keep_rows(~np.isin(np.arange(count), rows[totals]))


def _labels_of_totals(sheet: Sheet) -> pl.Series:
    """For each row, its cell with a word for a total, or null if it has none."""
    labels = pl.repeat(None, len(sheet.positions), dtype=pl.String, eager=True)
    texts = [column for column in sheet.columns if column.dtype == pl.String]
    # One quick pass over all columns together, since most hold no such word.
    frame = pl.DataFrame({str(place): column for place, column in enumerate(texts)})
    hits = frame.select(pl.all().str.contains_any(_STEMS, ascii_case_insensitive=True).any())
    worded = [as_seen(column) for column, hit in zip(texts, hits, strict=True) if hit.item()]
    for pattern in (_ANY_TOTAL, PLAIN_TOTAL):  # the plainer label wins
        for column in worded:
            if column.n_unique() > 1:
                labels = column.zip_with(pl.Series(_has(column, pattern)), labels)
    return labels


def _has(text: pl.Series, pattern: str) -> Flags:
    return text.str.contains(pattern).fill_null(False).to_numpy()


def _report_kept(sheet: Sheet, rows: Indices, first_label: str) -> None:
    sheet.warnings.append(
        f"{len(rows):,} row(s) such as {reprlib.repr(first_label)} on {sheet.place(rows[0])} are "
        "read as data, since too little marks them as totals; delete them if they are"
    )


def _report_left_out(sheet: Sheet, rows: Indices, first_label: str) -> None:
    place = sheet.place(rows[0])
    if first_label:
        first = f"the totals row {reprlib.repr(first_label)} on {place}"
        more = f"{len(rows) - 1:,} more"
    else:
        which = "first" if rows[0] == 0 else "last"
        first = f"the {which} row, on {place}: it is the sum of the rest"
        more = f"{len(rows) - 1:,} more totals row(s)"
    sheet.leave_out(f"{first}, and {more}" if len(rows) > 1 else first)


class _Sums(NamedTuple):
    """What the amounts say about each candidate."""

    #: It is the sum of all the other rows.
    whole: Flags
    #: It is the sum of the block above it or below it.
    part: Flags
    #: It is at least the sum of the ordinary rows.
    largest: Flags


class _Candidates:
    """The rows with a label, and the first and the last. Flags have one entry for each."""

    def __init__(
        self, sheet: Sheet, rows: Indices, labels: pl.Series, amounts: pl.Series | None
    ) -> None:
        self._count = len(sheet.positions)
        self._columns = sheet.columns
        self._rows = rows
        self._labels = labels
        self._amounts = amounts
        self._labelled: Flags = (labels != "").to_numpy()
        self.plain = _has(labels, PLAIN_TOTAL)
        self._bare = _has(labels, _BARE)
        self._at_an_end: Flags = (rows == 0) | (rows == self._count - 1)
        # A witness is a column of words that ordinary rows fill, other than the label's own.
        self._witnesses = np.zeros(len(rows), dtype=np.int64)
        #: How many of its witnesses a row leaves empty.
        self._gaps = np.zeros(len(rows), dtype=np.int64)
        first_rows = np.arange(min(self._count, len(rows) + _SAMPLE_ROWS))
        ordinary = np.setdiff1d(first_rows, rows[self._labelled])
        for column in sheet.columns:
            if column.dtype == pl.String and _is_witness(column.gather(ordinary[:_SAMPLE_ROWS])):
                own = as_seen(column.gather(rows).fill_null(""))
                other = ~self._labelled | (own != labels).to_numpy()
                self._witnesses += other
                self._gaps += other & is_missing(own.replace("-", ""))
        self._gappy: Flags = self._gaps > 0

    def totals(self) -> Flags:
        if not (self._labelled | self._gappy).any() and not self._has_a_large_end():
            return np.zeros(len(self._rows), dtype=bool)
        sums = self._sums
        sure = self._plain_totals(sums) | self._vague_totals(sums) | self._unlabelled_totals(sums)
        sure |= self._filled_totals(sums)
        return sure | self._neighbours(sure, sums)

    def suspects(self) -> Flags:
        """The rows that draw a warning if they are kept."""
        if not self._labelled.any():
            return self.plain
        large = self._sums.whole | (self._sums.largest & self._at_an_end)
        return self.plain | (self._labelled & large)

    @cached_property
    def _sums(self) -> _Sums:
        return self._arithmetic(self._amounts)

    def _has_a_large_end(self) -> bool:
        """Whether the first or last amount outweighs a sample, which spares adding up the rest."""
        if self._amounts is None or self._count < _FEWEST_ROWS:
            return False
        rows = np.append(np.arange(min(self._count - 1, _SAMPLE_ROWS)), self._count - 1)
        samples = _numbers(self._amounts.gather(rows))
        return any(max(one[0], one[-1]) > 0.99 * one[1:-1].sum() for one in samples)

    def _plain_totals(self, sums: _Sums) -> Flags:
        last = self._rows == self._count - 1
        evidence = self._gappy | sums.whole | sums.part | _has(self._labels, _CERTAIN)
        evidence |= sums.largest & ~self._bare & self._at_an_end
        evidence |= self._bare & last & (self._witnesses == 0)
        # A label that other rows have too, with nothing to mark them, is an ordinary category.
        return self.plain & _most_of_each(evidence, self._labels)

    def _vague_totals(self, sums: _Sums) -> Flags:
        """A label such as "East Total" or "Total Gym" needs more evidence."""
        vague = self._labelled & ~self.plain
        adds_up = sums.whole | sums.part
        empty = self._gaps >= np.maximum(self._witnesses, 2)
        totals = vague & self._gappy & adds_up
        totals |= vague & _most_of_each(empty, self._labels)
        subtotals = vague & _has(self._labels, _ENDS_IN_TOTAL)
        if subtotals.sum() > 1 and adds_up[subtotals].mean() >= 0.5:
            totals |= subtotals & (adds_up | self._gappy)
        return totals

    def _unlabelled_totals(self, sums: _Sums) -> Flags:
        unlabelled = ~self._labelled & self._gappy
        if self._count <= 2 or not unlabelled.any():
            return np.zeros(len(self._rows), dtype=bool)
        # Some amounts, such as reach, do not add up. One short column may do so by chance.
        enough = 1 if self._count > 10 else 2
        return unlabelled & (sums.whole | (self._columns_that_add_up() >= enough))

    def _filled_totals(self, sums: _Sums) -> Flags:
        """An end row with no gaps that is the sum of the rest needs a word or a second sum."""
        whole = sums.whole & self._at_an_end
        if self._count < _FEWEST_ROWS or not whole.any():
            return np.zeros(len(self._rows), dtype=bool)
        worded = self._labelled.copy()
        for column in self._columns:
            if column.dtype == pl.String:
                worded |= _has(column.gather(self._rows), _HINT) & _is_alone(column, self._rows)
        return whole & (worded | (self._columns_that_add_up() >= 2))

    def _neighbours(self, sure: Flags, sums: _Sums) -> Flags:
        """Totals come in blocks, so one that is sure vouches for its neighbours."""
        qualified = self.plain & ~self._bare  # such as "Total: Search"
        joins = qualified | (self._labelled & self._gappy) | sure
        blocks = np.cumsum((np.diff(self._rows, prepend=0) > 1) | ~joins)
        unusual = self._gappy | sums.largest | (self._witnesses == 0)
        beside_any = unusual & np.isin(blocks, blocks[sure])
        beside_its_kind = self.plain & np.isin(blocks, blocks[sure & qualified & ~self._gappy])
        neighbours: Flags = joins & (beside_any | beside_its_kind)
        return neighbours

    def _columns_that_add_up(self) -> Indices:
        adding_up = np.zeros(len(self._rows), dtype=np.int64)
        if self._count <= _MOST_ROWS_ADDED:
            for column in self._columns:
                adding_up += self._arithmetic(column).whole
        return adding_up

    def _arithmetic(self, amounts: pl.Series | None) -> _Sums:
        whole, part, largest = np.zeros((3, len(self._rows)), dtype=bool)
        for numbers in _numbers(amounts):
            own = numbers[self._rows]
            # A vague label may mark a subtotal or a real row, so try both.
            for set_aside in (self.plain, self._labelled):
                ordinary = numbers.copy()
                ordinary[self._rows[set_aside]] = 0
                sums = np.concatenate([[0], np.cumsum(ordinary)])
                filled = np.concatenate([[0], np.cumsum(ordinary != 0)])
                whole |= _equal(own, sums[-1] - ordinary[self._rows]) & (filled[-1] > 1)
                largest |= set_aside & (own >= sums[-1]) & (own > 0)
                edges = np.concatenate([[-1], self._rows[set_aside], [self._count]])
                before = edges[np.searchsorted(edges, self._rows) - 1] + 1
                after = edges[np.searchsorted(edges, self._rows, "right")]
                for start, end in ((before, self._rows), (self._rows + 1, after)):
                    several = filled[end] - filled[start] > 1
                    part |= set_aside & several & _equal(own, sums[end] - sums[start])
        return _Sums(whole=whole, part=part, largest=largest)


def _is_witness(sample: pl.Series) -> bool:
    cells = [cell.strip() for cell in sample.fill_null("")]
    words = sum(kind_of(cell) == "word" and not is_absent(cell) for cell in cells)
    return words > 0 and words >= 0.66 * len(cells)


def _is_alone(column: pl.Series, rows: Indices) -> Flags:
    return column.is_unique().gather(rows).to_numpy()


def _most_of_each(flags: Flags, labels: pl.Series) -> Flags:
    frame = pl.DataFrame({"flag": flags, "label": labels})
    return frame.select(pl.col("flag").mean().over("label") > 0.5).to_series().to_numpy()


def _numbers(column: pl.Series | None) -> list[Floats]:
    """The column under each decimal mark that it may have, with zero where there is no number."""
    if column is None or not (column.dtype.is_numeric() or column.dtype == pl.String):
        return []
    cells = Cells.of(column)
    readings = Readings.of(cells.distinct)
    marked = (readings.under(mark) for mark in sorted(readings.marks() or ".,"))
    return [np.where(np.isfinite(numbers), numbers, 0)[cells.codes] for numbers in marked]


def _equal(totals: Floats, sums: Floats) -> Flags:
    """Reports round each row, so a total is allowed to be a little off."""
    close: Flags = (totals > 0) & (np.abs(totals - sums) <= 2e-4 * totals)
    return close
