"""Read separated text into columns of cells."""

from __future__ import annotations

import contextlib
import csv
import io
import re
import reprlib
from collections.abc import Collection
from typing import Any

import numpy as np

from partinfo_gym.arrays import Indices
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.dialect import Dialect
from partinfo_gym.tables.reading.layout import (
    DOUBLE_COLON,
    SAMPLE_LINES,
    SINGLE_COLUMN,
    Layout,
    find_layout,
)
from partinfo_gym.tables.reading.limits import check_shape
from partinfo_gym.tables.reading.number_columns import plain_type
from partinfo_gym.tables.reading.sections import Section, split_sections
from partinfo_gym.tables.reading.sheet import Sheet, fold, no_column
from partinfo_gym.tables.reading.streams import count_of
from partinfo_gym.tables.reading.totals import PLAIN_TOTAL

_OTHER_FORMATS = {
    rb"[-+\d.,]+(?: +(?:qid|\d+):[-+\d.e]+)+ *\n": "in LIBSVM's sparse format",
    rb"\s*\[\s*[{\[]": "one JSON array, not JSON Lines",
    rb"(?i)(?:%.*\n|\n)*@relation ": "in Weka's ARFF format",
    rb"(?i)\s*<(?:\?xml|!doctype|html|table)": "XML or HTML",
}
_MOST_SECTIONS = 200
_HEAD_BYTES = 1 << 16


def read_delimited(
    data: bytes,
    column: str | None,
    dialect: Dialect,
    origin: str,
    unit: str = "line",
    as_written: Collection[str] | None = None,
) -> Sheet:
    """Plain numbers are parsed on the way, except in the columns `as_written`; by default all."""
    for signature, name in _OTHER_FORMATS.items():
        if re.match(signature, data[:65536] + b"\n") and dialect.separator is None:
            raise ValueError(f"the file is {name}, which is not read; save it as CSV")
    sections = split_sections(data)
    section, layout = _choose(sections, column, dialect)
    shape = "" if unit == "row" else f"{_separator_text(layout)}, "
    place = f"header on {unit} {section.offset + layout.header.first_line}" if layout.header else ""
    sheet = Sheet([], np.empty(0, np.int64), f"{origin}, {shape}{place or 'no header'}", unit)
    sheet.separator, sheet.has_header = layout.separator, layout.header is not None
    _require_header(sheet, section, layout, column, dialect)
    _note_what_is_left_out(sheet, sections, section, layout)
    _read_cells(sheet, section, layout, None if dialect.decimal == "," else as_written)
    return sheet


def _choose(
    sections: list[Section], column: str | None, dialect: Dialect
) -> tuple[Section, Layout]:
    """The first section that has rows under the column's name, or else the largest."""
    under_one_name = []  # more likely a title than a header
    for section in sections[:_MOST_SECTIONS] if len(sections) > 1 and column else ():
        try:
            layout = find_layout(section.text, column, dialect)
        except ValueError:
            continue
        if layout.header and layout.header.names(column) and layout.first_row:
            if layout.header.extent > 1:
                return section, layout
            under_one_name.append((section, layout))
    if under_one_name:
        return under_one_name[0]
    largest = max(sections, key=lambda one: one.text.count(b"\n")) if sections[1:] else sections[0]
    return largest, find_layout(largest.text, column, dialect)


def _separator_text(layout: Layout) -> str:
    if layout.separator == SINGLE_COLUMN:
        return "one column"
    return f"separator {layout.separator.replace(DOUBLE_COLON, '::')!r}"


def _require_header(
    sheet: Sheet, section: Section, layout: Layout, column: str | None, dialect: Dialect
) -> None:
    header, first = layout.header, layout.first_row
    if header is None and first and dialect.header is None and layout.width > 1:
        raise ValueError(
            f"{sheet.unit} {section.offset + first.first_line} ({reprlib.repr(first.cells)}) looks "
            "like data, not names. If the file has no header, pass --no-header (header=False, or "
            '"header": false for prices): columns are then 1, 2, ... If these are names, pass '
            "--header"
        )
    if header and column and not header.names(column) and not re.fullmatch(r"column \d+", column):
        hint = "; if the file has no header, pass --no-header" if column.isdigit() else ""
        if layout.width == 1:
            hint += "; check that the file has a header, or pass --separator"
        if section.text.count(b"\n") > SAMPLE_LINES:
            hint += f"; a header must be in a table's first {SAMPLE_LINES} lines"
        raise ValueError(no_column(column, header.cells, sheet.origin) + hint)
    if header and first is None and section.text.count(b"\n") < SAMPLE_LINES:
        raise ValueError("the table has a header but no rows; export it again with its data")


def _note_what_is_left_out(
    sheet: Sheet, sections: list[Section], chosen: Section, layout: Layout
) -> None:
    if others := [section for section in sections if section is not chosen]:
        lines = ", ".join(str(section.offset + 1) for section in others[:8])
        sheet.warnings.append(
            f"the file holds several tables or notes; only the table from {sheet.unit} "
            f"{chosen.offset + 1} is read, not the {len(others)} from {sheet.unit}(s) {lines}"
        )
    if titles := [record for record in layout.above if not record.is_comment]:
        sheet.leave_out(
            f"{len(titles)} {sheet.unit}(s) above the table, starting with "
            f"{reprlib.repr(next(filter(None, titles[0].cells)))} on {sheet.unit} "
            f"{chosen.offset + titles[0].first_line}"
        )
    if layout.has_row_names:
        sheet.leave_out("the first cell of each row: the header has no name for it, as in R")


def _read_cells(
    sheet: Sheet, section: Section, layout: Layout, as_written: Collection[str] | None
) -> None:
    assert layout.header or layout.first_row
    top = layout.header.last_line if layout.header else layout.first_row.first_line - 1  # type: ignore[union-attr]
    start = 0
    for _ in range(top):
        start = section.text.find(b"\n", start) + 1 or len(section.text)
    # polars takes the width from the first line, which may be blank, so give it a header.
    numbers = [str(number) for number in range(1, layout.width + 1)]
    heading = layout.separator.join(numbers).encode() + b"\n"
    body = b"".join([heading, memoryview(section.text)[start:]])
    if layout.separator == DOUBLE_COLON:
        body = body.replace(b"::", DOUBLE_COLON.encode())
    rows, first = count_of(body, "\n") - body.endswith(b"\n"), section.offset + top + 1
    check_shape(rows, layout.width)
    positions: Indices = np.arange(first, first + rows)
    names = layout.header.cells if layout.header else numbers
    kept = set(map(fold, names if as_written is None else as_written))
    parsed = [number for number, name in zip(numbers, names, strict=True) if fold(name) not in kept]
    regular = _is_regular(body, layout, rows)
    if not regular or (frame := _split_and_parse(body, layout.separator, parsed)) is None:
        body, positions = _regularise(sheet, body, layout, first)
        frame = _split(heading + body, layout.separator, '"')
    if pl.Float64 in frame.dtypes:
        sheet.decimal_marks.add(".")
    columns = [cells.alias(name) for cells, name in zip(frame, names, strict=True)]
    sheet.columns, sheet.positions = columns[layout.has_row_names :], positions[: frame.height]
    sheet.all_positions = sheet.positions


def _split(body: bytes, separator: str, quote: str | None, **options: Any) -> pl.DataFrame:
    return pl.read_csv(body, separator=separator, quote_char=quote, infer_schema=False, **options)


def _is_regular(body: bytes, layout: Layout, rows: int) -> bool:
    """Whether each line is empty or a record of strictly quoted fields, as many as the header's.

    polars pads short rows and reads stray quotes without a word, so it gets only such lines.
    """
    separator, width = layout.separator, layout.width
    if separator in (" ", SINGLE_COLUMN) and b"\n#" in body:
        return False
    # polars refuses a long row, so with the right number of separators none is short.
    if b'"' not in body and count_of(body, separator) == (rows + 1) * (width - 1):
        return True
    escaped = rf"\x{ord(separator):02x}"
    field = rf'(?:[^"{escaped}]*|"(?:[^"]|"")*")'
    record = rf"^{field}(?:{escaped}{field}){{{width - 1}}}$"
    try:
        return _split(body, "\0", None).to_series().str.contains(record).all()
    except pl.exceptions.PolarsError:  # too wide for one regular expression
        return False


def _split_and_parse(body: bytes, separator: str, parsed: list[str]) -> pl.DataFrame | None:
    """One odd cell below plain numbers leaves all as text. None if a row is too long."""
    with contextlib.suppress(pl.exceptions.PolarsError):
        head = _split(body[: body.rfind(b"\n", 0, _HEAD_BYTES)], separator, '"')
        if types := {name: kind for name in parsed if (kind := plain_type(head[name]))}:
            return _split(body, separator, '"', schema_overrides=types)
    with contextlib.suppress(pl.exceptions.PolarsError):
        return _split(body, separator, '"')
    return None


def _regularise(sheet: Sheet, body: bytes, layout: Layout, first: int) -> tuple[bytes, Indices]:
    """Rewrite loosely written records strictly, and give the line that each starts on."""
    separator, width = layout.separator, layout.width
    space_after_quote = re.compile(f'" +(?={re.escape(separator)}|$)')
    stream = io.BytesIO(body)
    stream.readline()
    lines = (space_after_quote.sub('"', line.decode()) for line in stream)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    text = io.TextIOWrapper(output := io.BytesIO(), "utf-8", newline="")
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    needed = layout.header.extent if layout.header else width
    positions, comments, line = [], [], first
    try:
        for cells in reader:
            if separator == " " and cells and not cells[-1]:
                cells.pop()  # spaces at the end of the line
            fits = len(cells) >= needed and not any(map(str.strip, cells[width:]))
            if not any(map(str.strip, cells)):
                pass
            elif cells[0].startswith("#") and (not fits or re.match("#( |$)", cells[0])):
                comments.append(line)
            elif fits:
                writer.writerow(cells[:width] + [""] * (width - len(cells)))
                positions.append(line)
            elif label := next(
                filter(re.compile(PLAIN_TOTAL).match, [cells[0], *cells[width:]]), ""
            ):
                sheet.leave_out(f"the totals row {label!r} on {sheet.unit} {line:,}")
            else:
                raise ValueError(_ragged(line, cells, layout, first))
            line = first + reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"the row on line {line:,} has an unclosed or misplaced quote, or a huge cell "
            f'({error}); close the quote, and write a quote inside a quoted cell as ""'
        ) from None
    if comments:
        sheet.leave_out(f"{len(comments):,} comment line(s), the first on line {comments[0]:,}")
    text.flush()
    return output.getvalue(), np.array(positions, dtype=np.int64)


def _ragged(line: int, cells: list[str], layout: Layout, first: int) -> str:
    separator = layout.separator.replace(DOUBLE_COLON, "::")
    fix = (
        f"put quotes around cells that contain {separator!r}, or name every column"
        if len(cells) > layout.width
        else "complete the row, or delete it if it is a note or was cut off"
    )
    others = f"the header on line {first - 1} has" if layout.header else "other rows have"
    return (
        f"line {line:,} ({reprlib.repr(separator.join(cells))}) has {len(cells)} field(s) but "
        f"{others} {layout.width}; {fix}. If the separator is not {separator!r}, pass --separator"
    )
