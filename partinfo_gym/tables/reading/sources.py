"""From a file or a frame to a tidy sheet of cells."""

from __future__ import annotations

import os
import re
import stat
import sys
from collections.abc import Collection
from pathlib import Path

from partinfo_gym.tables.reading import frames, limits, streams, workbooks
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.charset import to_utf8
from partinfo_gym.tables.reading.delimited import read_delimited
from partinfo_gym.tables.reading.dialect import Dialect
from partinfo_gym.tables.reading.layout import rough_shape
from partinfo_gym.tables.reading.sheet import Sheet
from partinfo_gym.tables.reading.tidy import tidy

#: More text than this is counted first and read afterwards, so that a refusal needs no memory.
_KEPT_WHILE_COUNTING = 200 << 20


def read_sheet(
    source: object, column: str | None, dialect: Dialect, as_written: Collection[str] | None = None
) -> Sheet:
    """`column` is the column of amounts, which tells the header and the totals from other rows.

    If `as_written` names the columns whose spelling matters, the others are read more quickly.
    """
    pandas = sys.modules.get("pandas")
    if isinstance(source, str | os.PathLike):
        sheet = _read_file(Path(source).expanduser(), column, dialect, as_written)
    elif isinstance(source, pl.DataFrame):
        sheet = _typed(frames.read_polars(source), dialect)
    elif pandas and isinstance(source, pandas.DataFrame):
        sheet = _typed(frames.read_pandas(source), dialect)
    else:
        raise ValueError(
            f"source must be a path or a pandas or polars DataFrame, got {type(source).__name__}"
        )
    return tidy(sheet, column)


def _read_file(
    path: Path, column: str | None, dialect: Dialect, as_written: Collection[str] | None
) -> Sheet:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise OSError(f"{path} is not a regular file; give the path of a table, such as a CSV file")
    limits.check_bytes(str(path), status.st_size)
    start = streams.first_bytes(path)
    if start.startswith(workbooks.SIGNATURES):
        return workbooks.read_workbook(path, column, dialect)
    if start.startswith(b"PAR1\x15") or path.suffix.lower() == ".parquet":
        return _typed(frames.read_parquet(path), dialect)
    _refuse_sheet(dialect)
    text, encoding = _read_text(path, dialect)
    if re.match(rb'\s*\{\s*"', text):
        return _typed(frames.read_json_lines(text), dialect)
    return read_delimited(text, column, dialect, f"{encoding} text", as_written=as_written)


def _read_text(path: Path, dialect: Dialect) -> tuple[bytes, str]:
    chunks, encoding = to_utf8(streams.chunks(path), dialect.encoding)
    kept: list[bytes] = []
    size = lines = width = above = 0
    for chunk in chunks:
        if not width:
            above, width = rough_shape(chunk, dialect)
        size += len(chunk)
        lines += streams.count_of(chunk, "\n")
        limits.check_shape(lines - above, width)
        if size <= _KEPT_WHILE_COUNTING:
            kept.append(chunk)
        else:
            kept.clear()
    if size > _KEPT_WHILE_COUNTING:
        chunks, _ = to_utf8(streams.chunks(path), dialect.encoding)
        kept = list(chunks)
    return b"".join(kept), encoding


def _typed(sheet: Sheet, dialect: Dialect) -> Sheet:
    _refuse_sheet(dialect)
    if dialect.header is False:
        raise ValueError(f"header=False is for text and workbooks; a {sheet.origin} has names")
    return sheet


def _refuse_sheet(dialect: Dialect) -> None:
    if dialect.sheet is not None:
        raise ValueError(f"sheet={dialect.sheet!r} is for a workbook, which this is not")
