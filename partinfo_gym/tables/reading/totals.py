"""Find rows of totals, wherever they stand.

The word is never enough, since "Total" is also a brand and a keyword. A row must also add up, or
leave empty what ordinary rows fill.
"""

from __future__ import annotations

import reprlib

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Indices
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.cells import Cells, is_absent, is_missing, kind_of
from partinfo_gym.tables.reading.numerals import Readings
from partinfo_gym.tables.reading.sheet import Sheet

_WORD = (
    "(?:(?:grand |sub-?)?total(?:s|e|es|t)?|totaal|sum|summe|gesamt|gesamtergebnis|insgesamt"
    "|итого|всего|合計|合计|总计)"
)
_STEMS = ["tota", "sum", "gesamt", "того", "ТОГО", "сего", "計", "计"]
#: "Total", "Total: Search" or "Total - all keywords".
PLAIN_TOTAL = rf"(?i)^\s*{_WORD}\s*(?:$|[:：]|\s[-–—]\s)"
#: Also "East Total" and "Total for March", but then "Total Gym" too.
_ANY_TOTAL = rf"(?i)^\s*{_WORD}\b|\b{_WORD}\s*:?\s*$"
_BARE = rf"(?i)^\s*{_WORD}\s*:?\s*$"
_CERTAIN = r"(?i)^\s*(?:grand |sub-?)total\s*:?\s*$"
_SAMPLE_ROWS = 200
#: Reports with totals are short, and adding up every column of a long table is slow.
_MOST_ROWS_ADDED = 100_000


def drop_totals(sheet: Sheet, amounts: pl.Series | None) -> None:
    """`amounts` is the column that a total would sum."""
    count = len(sheet.positions)
    labels = pl.repeat(None, count, dtype=pl.String, eager=True)
    texts = [column for column in sheet.columns if column.dtype == pl.String]
    # One quick pass over all columns together, since most hold no such word.
    frame = pl.DataFrame({str(place): column for place, column in enumerate(texts)})
    hits = frame.select(pl.all().str.contains_any(_STEMS, ascii_case_insensitive=True).any())
    worded = [column for column, hit in zip(texts, hits, strict=True) if hit.item()]
    for pattern in (_ANY_TOTAL, PLAIN_TOTAL):  # the plainer label wins
        for column in worded:
            if column.n_unique() > 1:
                labels = column.zip_with(pl.Series(_has(column, pattern)), labels)
    ends = np.unique([0, count - 1])
    rows = np.union1d(np.flatnonzero(labels.is_not_null().to_numpy()), ends)
    found = _Candidates(sheet, rows, labels.gather(rows).fill_null(""), amounts)
    totals = found.totals() if count > 1 else np.zeros(1, dtype=bool)
    for chosen, fate in ((totals, "left out"), (found.plain & ~totals, "kept")):
        if chosen.any():
            _report(sheet, rows[chosen], found.labels.filter(pl.Series(chosen)), fate)
    sheet.keep_rows(~np.isin(np.arange(count), rows[totals]))


def _has(text: pl.Series, pattern: str) -> Flags:
    return text.str.contains(pattern).fill_null(False).to_numpy()


def _report(sheet: Sheet, rows: Indices, labels: pl.Series, fate: str) -> None:
    first = f"{reprlib.repr(labels[0])} on {sheet.place(rows[0])}"
    if fate == "kept":
        sheet.warnings.append(
            f"{len(rows):,} row(s) such as {first} are read as data, since nothing but the label "
            "marks them as totals; delete them if they are"
        )
    elif not labels[0]:
        which = "last" if rows[0] else "first"
        more = f", and {len(rows) - 1:,} more totals row(s)" if len(rows) > 1 else ""
        sheet.leave_out(
            f"the {which} row, on {sheet.place(rows[0])}: it is the sum of the rest{more}"
        )
    else:
        sheet.leave_out(
            f"the totals row {first}" + f", and {len(rows) - 1:,} more" * (len(rows) > 1)
        )


class _Candidates:
    """The rows with a label, and the first and the last. Flags have one entry for each."""

    def __init__(
        self, sheet: Sheet, rows: Indices, labels: pl.Series, amounts: pl.Series | None
    ) -> None:
        self._count, self._rows, self.labels, self._amounts = (
            len(sheet.positions),
            rows,
            labels,
            amounts,
        )
        self._columns = sheet.columns
        self.plain, self._labelled = _has(labels, PLAIN_TOTAL), (labels != "").to_numpy()
        # A witness is a column of words that ordinary rows fill, other than the label's own.
        self._witnesses, self._gaps = np.zeros((2, len(rows)), dtype=np.int64)
        ordinary = np.setdiff1d(
            np.arange(min(self._count, len(rows) + _SAMPLE_ROWS)), rows[self._labelled]
        )
        for column in sheet.columns:
            if column.dtype == pl.String and _is_witness(column.gather(ordinary[:_SAMPLE_ROWS])):
                own = column.gather(rows).fill_null("")
                other = ~self._labelled | (own != labels).to_numpy()
                self._witnesses += other
                self._gaps += other & is_missing(own.str.strip_chars().replace("-", ""))

    def totals(self) -> Flags:
        labels, plain, gappy = self.labels, self.plain, self._gaps > 0
        if not (self._labelled | gappy).any():
            return gappy
        whole, part, largest = self._arithmetic(self._amounts)
        bare, last = _has(labels, _BARE), self._rows == self._count - 1
        evidence = gappy | whole | part | _has(labels, _CERTAIN)
        evidence |= largest & ~bare & (last | (self._rows == 0))
        evidence |= bare & last & (self._witnesses == 0)
        # A label that other rows have too, with nothing to mark them, is an ordinary category.
        totals = plain & _most_of_each(evidence, labels)
        vague = self._labelled & ~plain
        totals |= vague & gappy & (whole | part)
        totals |= vague & _most_of_each(self._gaps >= np.maximum(self._witnesses, 2), labels)
        subtotals = vague & _has(labels, rf"(?i)\b{_WORD}\s*:?\s*$")
        if subtotals.sum() > 1 and (whole | part)[subtotals].mean() >= 0.5:
            totals |= subtotals & (whole | part | gappy)
        if (unlabelled := ~self._labelled & gappy & (self._count > 2)).any():
            totals |= unlabelled & (whole | self._other_columns_add_up())
        # Totals come in blocks, so one that is sure vouches for its neighbours.
        joins = (plain & ~bare) | (self._labelled & gappy) | totals
        runs = np.cumsum((np.diff(self._rows, prepend=0) > 1) | ~joins)
        neighbours = (
            joins & np.isin(runs, runs[totals]) & (gappy | largest | (self._witnesses == 0))
        )
        same_kind = joins & plain & np.isin(runs, runs[totals & plain & ~bare & ~gappy])
        return totals | neighbours | same_kind  # type: ignore[no-any-return]

    def _other_columns_add_up(self) -> Flags:
        """Some amounts, such as reach, do not add up. One short column may do so by chance."""
        columns = self._columns if self._count <= _MOST_ROWS_ADDED else []
        sums = sum((self._arithmetic(one)[0] for one in columns), np.zeros(len(self._rows), int))
        return np.asarray(sums >= (1 if self._count > 10 else 2))

    def _arithmetic(self, amounts: pl.Series | None) -> tuple[Flags, Flags, Flags]:
        """Whether a row sums all others; sums the block above or below; or exceeds them all."""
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
        return whole, part, largest


def _is_witness(sample: pl.Series) -> bool:
    cells = [cell.strip() for cell in sample.fill_null("")]
    words = sum(kind_of(cell) == "word" and not is_absent(cell) for cell in cells)
    return words > 0 and words >= 0.66 * len(cells)


def _most_of_each(flags: Flags, labels: pl.Series) -> Flags:
    frame = pl.DataFrame({"flag": flags, "label": labels})
    return frame.select(pl.col("flag").mean().over("label") > 0.5).to_series().to_numpy()


def _numbers(column: pl.Series | None) -> list[Floats]:
    """The column under each decimal mark, with zero where there is no number."""
    if column is None or not (column.dtype.is_numeric() or column.dtype == pl.String):
        return []
    cells = Cells.of(column)
    readings = Readings.of(cells.distinct)
    marked = (np.where(np.isfinite(one), one, 0) for one in (readings.point, readings.comma))
    return [numbers[cells.codes] for numbers in marked]


def _equal(totals: Floats, sums: Floats) -> Flags:
    """Reports round each row, so a total is allowed to be a little off."""
    close: Flags = (totals > 0) & (np.abs(totals - sums) <= 2e-4 * totals)
    return close
