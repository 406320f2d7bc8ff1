"""Read a CSV or TSV file into columns of text."""

from __future__ import annotations

import csv
import io
import re
import reprlib

import numpy as np

from partinfo_gym.arrays import Indices
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.charset import to_utf8
from partinfo_gym.tables.reading.layout import SINGLE_COLUMN, Layout, find_layout
from partinfo_gym.tables.reading.limits import check_shape
from partinfo_gym.tables.reading.sheet import Sheet

NO_HEADER = "(no header)"


def read_delimited(
    data: bytes, column: str | None, encoding: str | None, separator: str | None
) -> Sheet:
    data, encoding = to_utf8(data, encoding)
    layout = find_layout(data, separator, column)
    names = layout.header.cells if layout.header else [NO_HEADER]
    lines = data.count(b"\n") + (not data.endswith(b"\n"))
    check_shape(lines - layout.data_line + 1, len(names))

    stream = io.BytesIO(data)
    for _ in range(layout.data_line - 1):
        stream.readline()
    body = stream.read()
    del data, stream  # each copy is as large as the file
    if not body or body.isspace():
        raise ValueError("the table has a header but no rows; export it again with its data")
    if _is_regular(body, layout.separator, len(names)):
        positions: Indices = np.arange(layout.data_line, lines + 1)
    else:
        body, positions = _regularise(body, layout, len(names))
    frame = _split(body, layout.separator, len(names), quote='"')

    columns = [cells.alias(name) for cells, name in zip(frame, names, strict=True)]
    sheet = Sheet(columns, positions[: frame.height], _describe(layout, encoding), layout.separator)
    if layout.above:
        first = layout.above[0]
        sheet.leave_out(
            f"{len(layout.above)} line(s) above the header, starting with "
            f"{reprlib.repr(next(filter(None, first.cells)))} on line {first.first_line}"
        )
    return sheet


def _describe(layout: Layout, encoding: str) -> str:
    single = layout.separator == SINGLE_COLUMN
    fields = "one column" if single else f"separator {layout.separator!r}"
    header = f"header on line {layout.header.first_line}" if layout.header else "no header"
    return f"{encoding} text, {fields}, {header}"


def _split(body: bytes, separator: str, width: int, quote: str | None) -> pl.DataFrame:
    # polars takes the width from the first line, which may be blank, so give it a header.
    header = separator.join(map(str, range(width))).encode() + b"\n"
    return pl.read_csv(header + body, separator=separator, quote_char=quote, infer_schema=False)


def _is_regular(body: bytes, separator: str, width: int) -> bool:
    """Whether each line is empty or a record of `width` strictly quoted fields.

    polars pads short rows and reads stray quotes without a word, so it gets only such lines.
    """
    escaped = rf"\x{ord(separator):02x}"
    field = rf'(?:[^"{escaped}]*|"(?:[^"]|"")*")'
    record = rf"^{field}(?:{escaped}{field}){{{width - 1}}}$"
    try:
        return _split(body, "\0", 1, quote=None).to_series().str.contains(record).all()
    except pl.exceptions.ComputeError:  # too wide for one regular expression
        return False


def _regularise(body: bytes, layout: Layout, width: int) -> tuple[bytes, Indices]:
    """Rewrite loosely written records strictly, and give the line that each starts on."""
    space_after_quote = re.compile(f'" +(?={re.escape(layout.separator)}|$)')
    lines = (space_after_quote.sub('"', line.decode()) for line in io.BytesIO(body))
    reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True, strict=True)
    output = io.BytesIO()
    text = io.TextIOWrapper(output, "utf-8", newline="")
    writer = csv.writer(text, delimiter=layout.separator, lineterminator="\n")
    needed = layout.header.extent if layout.header else 1
    positions, line = [], layout.data_line
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                if len(cells) < needed or any(map(str.strip, cells[width:])):
                    raise ValueError(_ragged(line, cells, width, layout))
                writer.writerow(cells[:width] + [""] * (width - len(cells)))
                positions.append(line)
            line = layout.data_line + reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"the row on line {line:,} has an unclosed or misplaced quote, or a huge cell "
            f'({error}); close the quote, and write a quote inside a quoted cell as ""'
        ) from None
    text.flush()
    return output.getvalue(), np.array(positions, dtype=np.int64)


def _ragged(line: int, cells: list[str], width: int, layout: Layout) -> str:
    fix = (
        f"put quotes around cells that contain {layout.separator!r}, or name every column"
        if len(cells) > width
        else "complete the row, or delete it if it is a note or was cut off"
    )
    return (
        f"line {line:,} ({reprlib.repr(layout.separator.join(cells))}) has {len(cells)} field(s) "
        f"but the header on line {layout.data_line - 1} has {width}; {fix}. If the separator is "
        f"not {layout.separator!r}, pass --separator"
    )
