"""The sizes beyond which a table is refused."""

from __future__ import annotations

MAX_FILE_BYTES = 2 * 1024**3
MAX_ROWS = 10_000_000
MAX_COLUMNS = 4_096
MAX_CELLS = 200_000_000
MAX_FEATURES = 1_024
MAX_COHORTS = 65_536


def check_shape(rows: int, columns: int) -> None:
    for size, limit, unit, fix in (
        (rows, MAX_ROWS, "rows", "use a random sample of the rows"),
        (columns, MAX_COLUMNS, "columns", "save only the columns you need"),
        (rows * columns, MAX_CELLS, "cells", "save fewer rows or columns"),
    ):
        if size > limit:
            raise ValueError(f"the table has {size:,} {unit}, above the limit of {limit:,}; {fix}")
