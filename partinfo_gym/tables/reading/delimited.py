"""Read separated text into columns of cells."""

from __future__ import annotations

import contextlib
import csv
import io
import re
import reprlib
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from partinfo_gym.arrays import Indices
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.dialect import Dialect
from partinfo_gym.tables.reading.footers import is_note, report_notes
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
    sheet = Sheet(
        columns=[],
        positions=np.empty(0, np.int64),
        origin=f"{origin}, {_describe_layout(section, layout, unit)}",
        unit=unit,
        has_header=layout.header is not None,
        separator=layout.separator,
    )
    _require_header(sheet, section, layout, column, dialect)
    _note_what_is_left_out(sheet, sections, section, layout)
    _read_cells(sheet, section, layout, None if dialect.decimal == "," else as_written)
    return sheet


def _choose(
    sections: list[Section], column: str | None, dialect: Dialect
) -> tuple[Section, Layout]:
    """The first section that has rows under the column's name, or else the largest."""
    if len(sections) == 1:
        return sections[0], find_layout(sections[0].text, column, dialect)
    if column:
        named = _first_with_column(sections[:_MOST_SECTIONS], column, dialect)
        if named is not None:
            return named
    largest = max(sections, key=lambda one: one.text.count(b"\n"))
    return largest, find_layout(largest.text, column, dialect)


def _first_with_column(
    sections: list[Section], column: str, dialect: Dialect
) -> tuple[Section, Layout] | None:
    under_one_name = []  # more likely a title than a header
    for section in sections:
        try:
            layout = find_layout(section.text, column, dialect)
        except ValueError:
            continue
        if layout.header and layout.header.names(column) and layout.first_row:
            if layout.header.extent > 1:
                return section, layout
            under_one_name.append((section, layout))
    return under_one_name[0] if under_one_name else None


def _describe_layout(section: Section, layout: Layout, unit: str) -> str:
    header = "no header"
    if layout.header:
        header = f"header on {unit} {section.offset + layout.header.first_line}"
    if unit == "row":  # a workbook, whose user never saw a separator
        return header
    if layout.separator == SINGLE_COLUMN:
        return f"one column, {header}"
    return f"separator {layout.separator.replace(DOUBLE_COLON, '::')!r}, {header}"


def _require_header(
    sheet: Sheet, section: Section, layout: Layout, column: str | None, dialect: Dialect
) -> None:
    header = layout.header
    first = layout.first_row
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
    others = [section for section in sections if section is not chosen]
    if others:
        lines = ", ".join(str(section.offset + 1) for section in others[:8])
        sheet.warnings.append(
            f"the file holds several tables or notes; only the table from {sheet.unit} "
            f"{chosen.offset + 1} is read, not the {len(others)} from {sheet.unit}(s) {lines}"
        )
    titles = [record for record in layout.above if not record.is_comment]
    if titles:
        first_cell = next(cell for cell in titles[0].cells if cell)
        sheet.leave_out(
            f"{len(titles)} {sheet.unit}(s) above the table, starting with "
            f"{reprlib.repr(first_cell)} on {sheet.unit} "
            f"{chosen.offset + titles[0].first_line}"
        )
    if layout.has_row_names:
        sheet.leave_out("the first cell of each row: the header has no name for it, as in R")


def _read_cells(
    sheet: Sheet, section: Section, layout: Layout, as_written: Collection[str] | None
) -> None:
    lines_above = _lines_above_the_rows(layout)
    # polars takes the width from the first line, which may be blank, so give it a header.
    numbers = [str(number) for number in range(1, layout.width + 1)]
    heading = layout.separator.join(numbers).encode() + b"\n"
    body = b"".join([heading, _without_first_lines(section.text, lines_above)])
    if layout.separator == DOUBLE_COLON:
        body = body.replace(b"::", DOUBLE_COLON.encode())
    rows = count_of(body, "\n")
    if body.endswith(b"\n"):
        rows -= 1
    check_shape(rows, layout.width)

    first = section.offset + lines_above + 1
    positions: Indices = np.arange(first, first + rows)
    names = layout.header.cells if layout.header else numbers
    kept = set(map(fold, names if as_written is None else as_written))
    parsed = [number for number, name in zip(numbers, names, strict=True) if fold(name) not in kept]
    frame = None
    if _is_regular(body, layout, rows):
        frame = _split_and_parse(body, layout.separator, parsed)
    if frame is None:
        body, positions = _regularise(sheet, body, layout, first)
        frame = _split(heading + body, layout.separator, '"')

    if pl.Float64 in frame.dtypes:
        sheet.decimal_marks.add(".")
    columns = [cells.alias(name) for cells, name in zip(frame, names, strict=True)]
    sheet.columns = columns[1:] if layout.has_row_names else columns
    sheet.positions = positions[: frame.height]
    sheet.all_positions = sheet.positions


def _lines_above_the_rows(layout: Layout) -> int:
    if layout.header:
        return layout.header.last_line
    assert layout.first_row is not None
    return layout.first_row.first_line - 1


def _without_first_lines(text: bytes, count: int) -> memoryview:
    start = 0
    for _ in range(count):
        line_end = text.find(b"\n", start)
        start = len(text) if line_end < 0 else line_end + 1
    return memoryview(text)[start:]


def _split(
    body: bytes,
    separator: str,
    quote: str | None,
    types: Mapping[str, type[pl.DataType]] | None = None,
) -> pl.DataFrame:
    return pl.read_csv(
        body, separator=separator, quote_char=quote, infer_schema=False, schema_overrides=types
    )


def _is_regular(body: bytes, layout: Layout, rows: int) -> bool:
    """Whether each line is empty or a record of strictly quoted fields, as many as the header's.

    polars pads short rows and reads stray quotes without a word, so it gets only such lines.
    """
    separator = layout.separator
    width = layout.width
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
        guesses = {name: plain_type(head[name]) for name in parsed}
        types = {name: kind for name, kind in guesses.items() if kind is not None}
        if types:
            return _split(body, separator, '"', types)
    with contextlib.suppress(pl.exceptions.PolarsError):
        return _split(body, separator, '"')
    return None


def _regularise(sheet: Sheet, body: bytes, layout: Layout, first: int) -> tuple[bytes, Indices]:
    """Rewrite loosely written records strictly, and give the line that each starts on."""
    width = layout.width
    needed = layout.header.extent if layout.header else width
    output = io.BytesIO()
    text = io.TextIOWrapper(output, "utf-8", newline="")
    writer = csv.writer(text, delimiter=layout.separator, lineterminator="\n")
    positions = []
    comments = []
    notes: list[tuple[int, list[str]]] = []
    for line, cells in _loose_records(body, layout.separator, first):
        fits = len(cells) >= needed and not any(map(str.strip, cells[width:]))
        if cells[0].startswith("#") and (not fits or re.match("#( |$)", cells[0])):
            comments.append(line)
        elif notes and _continues_notes(cells, fits):
            notes.append((line, cells))
        elif notes:  # data follow, so it may have been a broken row
            raise ValueError(_ragged(*notes[0], layout, first))
        elif fits:
            writer.writerow(cells[:width] + [""] * (width - len(cells)))
            positions.append(line)
        elif positions and is_note(cells):
            notes.append((line, cells))
        else:
            labels = [cell for cell in (cells[0], *cells[width:]) if re.match(PLAIN_TOTAL, cell)]
            if not labels:
                raise ValueError(_ragged(line, cells, layout, first))
            sheet.leave_out(f"the totals row {labels[0]!r} on {sheet.unit} {line:,}")
    if notes:
        line, cells = notes[0]
        report_notes(sheet, len(notes), cells[0], f"{sheet.unit} {line:,}")
    if comments:
        sheet.leave_out(f"{len(comments):,} comment line(s), the first on line {comments[0]:,}")
    text.flush()
    return output.getvalue(), np.array(positions, dtype=np.int64)


def _continues_notes(cells: list[str], fits: bool) -> bool:
    """Below a note, any lone text is one too."""
    is_lone = not fits and not any(map(str.strip, cells[1:]))
    return is_lone or is_note(cells)


def _loose_records(body: bytes, separator: str, first: int) -> Iterator[tuple[int, list[str]]]:
    """Below the heading, each record that is not blank: the line it starts on, and its cells."""
    space_after_quote = re.compile(f'" +(?={re.escape(separator)}|$)')
    stream = io.BytesIO(body)
    stream.readline()
    lines = (space_after_quote.sub('"', line.decode()) for line in stream)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = first
    try:
        for cells in reader:
            if separator == " " and cells and not cells[-1]:
                cells.pop()  # spaces at the end of the line
            if any(map(str.strip, cells)):
                yield line, cells
            line = first + reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"the row on line {line:,} has an unclosed or misplaced quote, or a huge cell "
            f'({error}); close the quote, and write a quote inside a quoted cell as ""'
        ) from None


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
