"""Choose the reader for a file or a frame."""

from __future__ import annotations

import os
import stat
import sys
from pathlib import Path

from partinfo_gym.tables.reading import frames
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.delimited import read_delimited
from partinfo_gym.tables.reading.limits import MAX_FILE_BYTES
from partinfo_gym.tables.reading.sheet import Sheet
from partinfo_gym.tables.reading.tidy import tidy


def read_sheet(
    source: object, column: str | None, encoding: str | None, separator: str | None
) -> Sheet:
    """`column` is a name that the header should hold."""
    separator = _checked_separator(separator)
    if isinstance(source, str | os.PathLike):
        return tidy(_read_file(Path(source).expanduser(), column, encoding, separator))
    if isinstance(source, pl.DataFrame):
        return tidy(frames.read_polars(source))
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(source, pandas.DataFrame):
        return tidy(frames.read_pandas(source))
    raise ValueError(
        f"source must be a path or a pandas or polars DataFrame, got {type(source).__name__}"
    )


def _checked_separator(separator: object) -> str | None:
    if separator is None:
        return None
    if separator in ("tab", r"\t", "\t"):
        return "\t"
    if isinstance(separator, str) and len(separator) == 1 and separator in " ,;|:^~!#&*/@":
        return separator
    raise ValueError(
        f"separator must be 'tab', a space or one of , ; | : ^ ~ ! # & * / @; got {separator!r}"
    )


def _read_file(
    path: Path, column: str | None, encoding: str | None, separator: str | None
) -> Sheet:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise OSError(f"{path} is not a regular file; give the path of a CSV, TSV or Parquet file")
    if status.st_size > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} has {status.st_size:,} bytes, above the limit of {MAX_FILE_BYTES:,}; "
            "save fewer rows or columns"
        )
    with path.open("rb") as file:
        is_parquet = file.read(5) == b"PAR1\x15" or path.suffix.lower() == ".parquet"
    if is_parquet:
        return frames.read_parquet(path)
    return read_delimited(path.read_bytes(), column, encoding, separator)
