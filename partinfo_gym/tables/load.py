"""Load a table of users, or a log or histogram of prices."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from partinfo_gym.arrays import Flags, Floats
from partinfo_gym.tables import cautions
from partinfo_gym.tables.features import Features
from partinfo_gym.tables.reading.delimited import NO_HEADER
from partinfo_gym.tables.reading.inference import Quantity, read_amounts, read_cells, read_feature
from partinfo_gym.tables.reading.labels import Labels
from partinfo_gym.tables.reading.limits import MAX_COHORTS
from partinfo_gym.tables.reading.number_columns import NumberReader
from partinfo_gym.tables.reading.sheet import Sheet, fold
from partinfo_gym.tables.reading.sources import read_sheet
from partinfo_gym.tables.table import Table, TableWarning


def load_table(
    source: object,
    value: str,
    *,
    drop: Iterable[str] = (),
    categorical: Iterable[str] = (),
    cohort: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read and encode a CSV, TSV or Parquet file, or a pandas or polars frame.

    `value` names the column of values. Every other column that is not in `drop` becomes
    features, and those in `categorical` are categories even if they hold numbers. `cohort` names
    a column whose labels are the cohorts. `encoding`, `separator` and `decimal` replace detection.
    """
    sheet = read_sheet(source, str(value), encoding, separator)
    value = sheet.find("value", value)
    dropped = _other_columns(sheet, "drop", drop, value)
    sheet.coded |= _other_columns(sheet, "categorical", categorical, value)
    if cohort is not None:
        (cohort,) = _other_columns(sheet, "cohort", [cohort], value)
    names = [column.name for column in sheet.columns if column.name != value]

    reader = NumberReader(sheet, decimal)
    kind, values = read_amounts(sheet, reader, value)
    values = values[_keep_complete_rows(sheet, {value: values})]
    if not values.any():
        raise ValueError(
            f"the value column {value!r} is zero or 'no' in every row, so nothing is worth "
            "buying; choose another column"
        )
    sheet.warnings += cautions.about_values(value, values)
    cohorts = None if cohort is None else _read_cohorts(sheet, cohort)
    features = _encode(sheet, reader, [name for name in names if name not in dropped])

    marks = "".join(f", decimal mark {mark!r}" for mark in sorted(reader.marks_used))
    lines = [f"source: {sheet.origin}{marks}", f"value: {value} ({kind}, mean {values.mean():.5g})"]
    if cohorts is not None:
        lines.append(f"cohort: {cohort} ({len(cohorts.names):,} label(s))")
    width = max(map(len, names))
    lines += [f"  {name:<{width}}  {features.kinds.get(name, 'dropped')}" for name in names]
    table = Table(
        values,
        value,
        features.scaled,
        features.categories,
        cohorts=None if cohorts is None else cohorts.codes,
        cohort_labels=() if cohorts is None else cohorts.names.to_list(),
        description="\n".join(lines + sheet.notes),
        warnings=sheet.warnings,
    )
    _emit_warnings(sheet)
    return table


def load_prices(
    path: str | os.PathLike[str],
    column: str | None = None,
    count: str | None = None,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Prices and how often each occurred, in the order of the file.

    In a log each row is one observed price; in a histogram `count` names the column of
    frequencies. `column` names the prices, and may be left out if no other column could.
    """
    sheet = read_sheet(path, column or count, encoding, separator)
    count = None if count is None else sheet.find("count", count)
    column = _price_column(sheet, column, count)
    if column == NO_HEADER and decimal is None and "," in sheet[column][0]:
        raise ValueError(
            f"{sheet.place(0)} ({sheet[column][0]!r}) could be one price or two columns; add a "
            "header line, or name the decimal mark with --decimal"
        )
    reader = NumberReader(sheet, decimal)
    amounts = {name: read_amounts(sheet, reader, name).numbers for name in (column, count) if name}
    complete = _keep_complete_rows(sheet, amounts)
    prices = amounts[column][complete].astype(np.float64)
    counts = np.ones(len(prices)) if count is None else amounts[count][complete].astype(np.float64)
    if not counts.any():
        raise ValueError(f"the count column {count!r} is zero in every row; choose another column")
    _emit_warnings(sheet)
    return prices, counts


def _other_columns(sheet: Sheet, argument: str, wanted: Iterable[str], value: str) -> set[str]:
    names = {
        sheet.find(argument, name) for name in ([wanted] if isinstance(wanted, str) else wanted)
    }
    if value in names:
        raise ValueError(f"{argument} names the value column {value!r}; name only other columns")
    return names


def _price_column(sheet: Sheet, column: str | None, count: str | None) -> str:
    if column is not None:
        if (column := sheet.find("column", column)) == count:
            raise ValueError(f"column and count both name {count!r}; name two different columns")
        return column
    others = [cells.name for cells in sheet.columns if cells.name != count]
    if len(others) != 1:
        raise ValueError(f"name the column of prices; the columns are {sheet.listing()}")
    if any(map(str.isdigit, others[0])):
        sheet.warnings.append(f"{others[0]!r} is read as the header, not as a price")
    return others[0]


def _keep_complete_rows(sheet: Sheet, amounts: dict[str, Floats]) -> Flags:
    """Leave out the rows that miss one of the amounts, and say which rows stay."""
    complete = np.ones(len(sheet.positions), dtype=bool)
    for name, numbers in amounts.items():
        missing = np.isnan(numbers) & complete
        complete &= ~missing
        if not complete.any():
            raise ValueError(f"column {name!r} is missing in every row; choose another column")
        if missing.any():
            sheet.leave_out(
                f"{missing.sum():,} row(s) where {name!r} is missing, the first on "
                f"{sheet.place(int(missing.argmax()))}; write 0 there if that is what is meant"
            )
    sheet.keep_rows(complete)
    for name, numbers in amounts.items():
        sheet.warnings += cautions.about_last_row(name, numbers[complete], sheet.place(-1))
    return complete


def _read_cohorts(sheet: Sheet, name: str) -> Labels:
    labels = Labels.of(read_cells(sheet[name]))
    if len(labels.names) > MAX_COHORTS:
        raise ValueError(
            f"cohort column {name!r} has {len(labels.names):,} labels, above the limit of "
            f"{MAX_COHORTS:,}; choose a coarser column"
        )
    return labels


def _encode(sheet: Sheet, reader: NumberReader, names: list[str]) -> Features:
    features = Features()
    # Sorted, so that the order of the columns does not change the market.
    for name in sorted(names, key=lambda name: (fold(name), name)):
        content = read_feature(sheet, reader, name)
        if isinstance(content, Quantity):
            features.add_quantity(name, content)
            if content.kind == "number":
                sheet.warnings += cautions.about_numbers(name, content.numbers)
        else:
            labels = Labels.of(content)
            features.add_category(name, labels)
            sheet.warnings += cautions.about_labels(name, labels)
    if not features.scaled and not features.categories:
        raise ValueError(
            f"no column is left to describe the users ({sheet.origin}); keep at least one filled "
            "column besides the value, and check --drop and --separator"
        )
    return features


def _emit_warnings(sheet: Sheet) -> None:
    for message in sheet.warnings:
        warnings.warn(message, TableWarning, stacklevel=3)
