"""Read a sheet of an Excel workbook. It becomes text, since it holds whatever a CSV export does."""

from __future__ import annotations

import dataclasses
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, TYPE_CHECKING

from partinfo_gym import checks
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.delimited import read_delimited
from partinfo_gym.tables.reading.dialect import Dialect
from partinfo_gym.tables.reading.limits import check_bytes, check_shape
from partinfo_gym.tables.reading.sheet import Sheet
from partinfo_gym.tables.reading.streams import CHUNK_BYTES, first_bytes

if TYPE_CHECKING:
    from fastexcel import ExcelReader

_ZIP = b"PK\x03\x04"
SIGNATURES = (_ZIP, b"\xd0\xcf\x11\xe0")
_ROW = re.compile(rb'row r="(\d+)"[^>/]*>')
_FAR_CELL = re.compile(rb'c r="([A-Z]{2,3})\d+"[^>/]*>')


def read_workbook(path: Path, column: str | None, dialect: Dialect) -> Sheet:
    """The named sheet, or else the first that can be read and has the column."""
    if first_bytes(path).startswith(_ZIP):
        _check_size(path)
    fastexcel = checks.import_extra("fastexcel", "tables")
    try:
        book = fastexcel.read_excel(path.read_bytes())  # by content, whatever the file's suffix
        faults = []
        for name in _candidates(book.sheet_names, dialect.sheet):
            if text := _as_text(book, name):
                try:
                    return _read_sheet(text, name, book.sheet_names, column, dialect)
                except ValueError as error:
                    faults.append(f"sheet {name!r}: {error}")
    except (fastexcel.FastExcelError, pl.exceptions.PolarsError) as error:
        raise _damaged(error) from None
    if faults:
        raise ValueError("\n".join(faults[:5]))
    raise ValueError("the workbook's sheet is empty; choose with --sheet")


def _candidates(names: list[str], wanted: str | int | None) -> list[str]:
    if wanted is None:
        return names
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    if str(wanted) not in names and str(wanted) in numbered:
        return [numbered[str(wanted)]]
    return [checks.choice("sheet", str(wanted), names)]


def _read_sheet(
    text: bytes, name: str, names: list[str], column: str | None, dialect: Dialect
) -> Sheet:
    as_csv = dataclasses.replace(dialect, separator=",")
    sheet = read_delimited(text, column, as_csv, f"workbook, sheet {name!r}", unit="row")
    if len(names) > 1 and dialect.sheet is None:
        sheet.warnings.append(
            f"the workbook has the sheets {', '.join(map(repr, names))}; only {name!r} is read, "
            "unless --sheet names another"
        )
    return sheet


def _as_text(book: ExcelReader, name: str) -> bytes:
    """A line a row. As text, fastexcel rounds to nine decimals, so the numbers fill those in."""
    texts = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
    if texts.is_empty():
        return b""
    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    text = pl.col("text")
    number = pl.col("number")
    exact = (
        pl.when(text.cast(pl.Float64, strict=False) != number)
        .then(number.cast(pl.String))
        .otherwise(text.str.replace_all(r"[\r\n]+", " "))
        .str.replace(r"^(-?\d{1,3}\.\d{3})$", "${1}0")  # so that the point cannot mark thousands
    )
    cells = [
        pl.DataFrame({"text": one, "number": other}).select(exact.alias(one.name)).to_series()
        for one, other in zip(texts, numbers, strict=True)
    ]
    return pl.DataFrame(cells).write_csv(include_header=False).encode()


def _check_size(path: Path) -> None:
    """fastexcel sets aside memory for every cell up to the farthest filled one."""
    try:
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise ValueError(
                    "the file is a zip archive, or a workbook other than .xlsx; unpack it, or save "
                    "it as .xlsx or CSV"
                )
            check_bytes(f"unpacked, {path}", sum(part.file_size for part in archive.infolist()))
            for name in archive.namelist():
                if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                    with archive.open(name) as part:
                        _check_reach(part)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise _damaged(error) from None


def _check_reach(part: IO[bytes]) -> None:
    rows = 0
    columns = 1
    rest = b""
    while chunk := part.read(CHUNK_BYTES):
        chunk = rest + chunk
        rows = max([rows, *map(int, _ROW.findall(chunk))])
        for letters in set(_FAR_CELL.findall(chunk)):
            columns = max(columns, _column_number(letters))
        check_shape(rows, columns)
        rest = chunk[-256:]


def _column_number(letters: bytes) -> int:
    """A is 1, Z is 26 and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _damaged(error: Exception) -> ValueError:
    reason = str(error).partition("\n")[0]
    return ValueError(f"the workbook is damaged or has a password ({reason}); save it again")
