"""The sizes beyond which a table is refused."""

from __future__ import annotations

MAX_FILE_BYTES = 2 * 1024**3
MAX_ROWS = 10_000_000
MAX_COLUMNS = 4_096
MAX_CELLS = 200_000_000


def check_bytes(subject: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise ValueError(
            f"{subject} has at least {size:,} bytes, above the limit of {MAX_FILE_BYTES:,}; "
            "save fewer rows or columns"
        )


def check_shape(rows: int, columns: int) -> None:
    """Counting stops at a limit, so the sizes may be too low."""
    for size, limit, unit, fix in (
        (rows, MAX_ROWS, "rows", "use a random sample of the rows"),
        (columns, MAX_COLUMNS, "columns", "save only the columns you need"),
        (rows * columns, MAX_CELLS, "cells", "save fewer rows or columns"),
    ):
        if size > limit:
            raise ValueError(
                f"the table has at least {size:,} {unit}, above the limit of {limit:,}; {fix}"
            )
