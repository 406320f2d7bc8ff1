"""Read Parquet, JSON Lines and data frames, whose columns already have types."""

from __future__ import annotations

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.limits import check_shape
from partinfo_gym.tables.reading.sheet import Sheet


def read_parquet(path: Path) -> Sheet:
    try:
        scan = pl.scan_parquet(path.resolve(), glob=False)
        check_shape(scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
        return read_polars(scan.collect(), "Parquet file")
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason = str(error).partition("\n")[0]
        raise ValueError(f"the Parquet file is damaged ({reason}); export it again") from None


def read_json_lines(text: bytes) -> Sheet:
    """An object inside a row gives columns such as `device.os`."""
    try:
        # A sparse key makes a whole column, so the shape is checked before the cells are.
        scan = pl.scan_ndjson(text, infer_schema_length=None)
        check_shape(text.count(b"\n"), len(scan.collect_schema()))
        waiting = scan.collect().get_columns()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise ValueError(f"the file is not JSON Lines: {_json_fault(text, error)}") from None
    columns = []
    while waiting:
        column = waiting.pop(0)
        if column.dtype == pl.Struct:
            waiting += [one.alias(f"{column.name}.{one.name}") for one in column.struct.unnest()]
        else:
            columns.append(column)
    height = len(columns[0]) if columns else 0
    check_shape(height, len(columns))
    return _sheet(columns, height, "JSON Lines file")


def _json_fault(text: bytes, error: BaseException) -> str:
    """polars names no line."""
    for number, line in enumerate(io.BytesIO(text), 1):
        try:
            if line.strip() and not isinstance(json.loads(line, parse_constant=int), dict):
                return f"line {number:,} holds no object; write one object a line"
        except (ValueError, RecursionError):
            return (
                f"line {number:,} is not one whole JSON object; write one a line, with null for NaN"
            )
    reason = str(error).partition("\n")[0]
    return f"{reason}; give each key one type in every line"


def read_polars(frame: pl.DataFrame, origin: str = "polars frame") -> Sheet:
    check_shape(*frame.shape)
    return _sheet(frame.get_columns(), frame.height, origin)


def read_pandas(frame: Any) -> Sheet:
    """pandas is optional and ships no types, so its objects are `Any`."""
    check_shape(*frame.shape)
    columns = [_from_pandas(str(name), column) for name, column in frame.items()]
    return _sheet(columns, len(frame), "pandas frame")


def _from_pandas(name: str, column: Any) -> pl.Series:
    """Convert through NumPy or text, because `pl.from_pandas` needs pyarrow."""
    if column.dtype.kind in "biufm":
        array = column.to_numpy()
        if array.dtype.kind == "m":
            return pl.Series(name, array / np.timedelta64(1, "s"))
        if array.dtype.kind != "O":
            return pl.Series(name, array)
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    text = pl.Series(name, [None if absent else str(cell) for cell, absent in cells], pl.String)
    return text.cast(pl.Categorical) if column.dtype.name == "category" else text


def _sheet(columns: list[pl.Series], height: int, origin: str) -> Sheet:
    coded = {
        column.name.strip()
        for column in columns
        if column.dtype in (pl.Categorical, pl.Enum)
        and column.unique().cast(pl.String).cast(pl.Float64, strict=False).is_not_null().any()
    }
    simple = [_simplify(column) for column in columns]
    return Sheet(columns=simple, positions=np.arange(1, height + 1), origin=origin, coded=coded)


def _simplify(column: pl.Series) -> pl.Series:
    if column.dtype in (pl.Categorical, pl.Enum, pl.Null):
        return column.cast(pl.String)
    if column.dtype in (pl.Duration, pl.Time):
        return column.to_physical()
    return column.fill_nan(None) if column.dtype.is_float() else column
