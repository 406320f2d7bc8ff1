"""Load a table of users, or a log or histogram of prices."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from partinfo_gym.arrays import Flags, Floats, Indices
from partinfo_gym.markets.masks import MAX_INDICES
from partinfo_gym.tables import cautions
from partinfo_gym.tables.features import Features
from partinfo_gym.tables.leaks import LeakFinder
from partinfo_gym.tables.reading.dialect import Dialect
from partinfo_gym.tables.reading.inference import Quantity, read_amounts, read_cells, read_feature
from partinfo_gym.tables.reading.labels import Labels
from partinfo_gym.tables.reading.number_columns import NumberReader
from partinfo_gym.tables.reading.sheet import Sheet, fold
from partinfo_gym.tables.reading.sources import read_sheet
from partinfo_gym.tables.table import Sensitive, Table, TableWarning
from partinfo_gym.tables.values import ValueRules

#: Leaving out a larger share of the rows for a blank value is repeated beside the results.
_FEW_BLANKS = 0.01
_MOST_NUMBER_LABELS, _MOST_SENSITIVE_LABELS = 10, 256


def load_table(
    source: object,
    value: str | list[str],
    *,
    drop: Iterable[str] = (),
    categorical: Iterable[str] = (),
    cohort: str | None = None,
    person: str | None = None,
    positive: str | float | None = None,
    negative: str | None = None,
    cap: float | str | None = None,
    more_values: Sequence[str] = (),
    keep: Iterable[str] | None = None,
    blank: str | None = None,
    sensitive: str | None = None,
    **dialect: Any,
) -> Table:
    """Read and encode a file or a frame; docs/table-files.md has the options.

    `value` names the column of values, and `more_values` those of further buyers. It may
    instead list them all, in entries such as 'a,b'. Every other
    column becomes features, unless it is in `drop`, is not in `keep`, or is the `person`. `cohort`
    names a column whose labels are the cohorts, and `sensitive` one whose leakage is of interest.
    """
    rules, given = ValueRules(positive, negative, cap, blank), Dialect(**dialect)

    # Cells, and the part that each column plays.
    categorical = [categorical] if isinstance(categorical, str) else list(categorical)
    lists = value if isinstance(value, list) else []
    pieces = [piece.strip() for name in (*lists, *categorical) for piece in str(name).split(",")]
    named = (
        *(lists or [str(value)]),
        *more_values,
        cohort,
        person,
        sensitive,
        *categorical,
        *pieces,
    )
    spelled = [str(name) for name in named if name is not None]
    sheet = read_sheet(source, pieces[0] if lists else str(value), given, as_written=spelled)
    sheet.dates = given.dates
    valued = [name for listed in lists for name in sheet.find_all("value", listed)]
    valued = valued or [sheet.find("value", str(name)) for name in (value, *more_values)]
    if len(set(valued)) < len(valued):
        raise ValueError(f"value must name a different column for each buyer, got {valued}")
    for name in sheet.namesakes.keys() & valued:
        raise ValueError(f"value {name!r} names several columns; rename or delete all but one")
    unused = _other_columns(sheet, "drop", drop, valued)
    if keep is not None:
        unused |= {one.name for one in sheet.columns} - _other_columns(sheet, "keep", keep, valued)
    sheet.coded |= _other_columns(sheet, "categorical", categorical, valued)
    if cohort is not None:
        cohort = _other_column(sheet, "cohort", cohort, valued)
    if person is not None:
        person = _other_column(sheet, "person", person, valued)
        sheet.coded.add(person)
    names = [column.name for column in sheet.columns if column.name not in valued]

    # Typed columns. Those that decide which rows stay come first.
    reader = NumberReader(sheet, given.decimal)
    if person is not None:
        _keep_rows_with_a_person(sheet, person)
    read_as, values = _read_values(sheet, reader, rules, valued)
    people = None if person is None else Labels.of(read_cells(sheet[person])).codes
    cohorts = None if cohort is None else _read_cohorts(sheet, cohort, people)

    # Features, and whatever in them could mislead.
    finders = [LeakFinder(name, numbers) for name, numbers in values.items()]
    used = [name for name in names if name not in unused and name != person]
    features, caveats = _encode(sheet, reader, used, finders)
    if cohort is not None and cohorts is not None and cohort not in used:
        caveats += _leaks(finders, cohort, cohorts.codes)
    if person is None:
        caveats += cautions.about_repeated_ids([sheet[name] for name in names if name != cohort])
    sheet.warnings += caveats
    secret = None if sensitive is None else _read_sensitive(sheet, reader, sensitive)

    marks = "".join(f", decimal mark {mark!r}" for mark in sorted(sheet.decimal_marks))
    lines = [f"source: {sheet.origin}{marks}"]
    lines += [f"value: {name} ({read_as[name]}, mean {values[name].mean():.5g})" for name in valued]
    if cohorts is not None:
        lines.append(f"cohort: {cohort} ({len(cohorts.names):,} label(s))")
    width, kinds = max(map(len, names)), features.kinds | {person: "the person"}
    lines += [f"  {name:<{width}}  {kinds.get(name, 'dropped')}" for name in names]
    table = Table(
        values[valued[0]],
        valued[0],
        features.scaled,
        features.categories,
        cohorts=None if cohorts is None else cohorts.codes,
        cohort_labels=() if cohorts is None else cohorts.names.to_list(),
        description="\n".join(lines + sheet.notes),
        warnings=sheet.warnings,
        people=people,
        caveats=sheet.caveats + caveats,
    )
    table.more_values = tuple((name, values[name].astype(np.float64)) for name in valued[1:])
    table.columns, table.sensitive = (*features.scaled_from, *features.categories_from), secret
    table.source_places = sheet.all_positions
    table.source_rows = np.searchsorted(sheet.all_positions, sheet.positions)
    _emit_warnings(sheet)
    return table


def load_prices(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    count: str | int | None = None,
    **dialect: Any,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Prices and how often each occurred, in the order of the file.

    In a log each row is one observed price; in a histogram `count` names the column of
    frequencies. `column` names the prices, and may be left out if no other column could.
    """
    given = Dialect(**dialect)
    named = [str(name) for name in (column, count) if name is not None]
    sheet = read_sheet(path, next(iter(named), None), given)
    count = None if count is None else sheet.find("count", count)
    column = _price_column(sheet, column, count)
    _refuse_an_unclear_comma(sheet, column, count, given)
    reader = NumberReader(sheet, given.decimal)
    amounts = {name: read_amounts(sheet, reader, name).numbers for name in (column, count) if name}
    for name, numbers in amounts.items():
        if (numbers < 0).any():
            sheet.odd_cells(sheet[name], numbers < 0, "must not be negative", strict=True)
    complete = _keep_complete_rows(sheet, amounts)
    prices = amounts[column][complete].astype(np.float64)
    counts = np.ones(len(prices)) if count is None else amounts[count][complete].astype(np.float64)
    if not counts.any():
        raise ValueError(f"the count column {count!r} is zero in every row; choose another column")
    _emit_warnings(sheet)
    return prices, counts


def _read_values(
    sheet: Sheet, reader: NumberReader, rules: ValueRules, names: list[str]
) -> tuple[dict[str, str], dict[str, Floats]]:
    """How each column was read, and its values in the rows that have one in every column."""
    kinds: dict[str, str] = {}
    values: dict[str, Floats] = {}
    for name in names:
        before = sheet.positions
        kinds[name], numbers = rules.read(sheet, reader, name)
        if values and len(sheet.positions) < len(before):  # it dropped this column's refunds
            stayed = np.isin(before, sheet.positions)
            values = {earlier: own[stayed] for earlier, own in values.items()}
        values[name] = numbers
    complete = _keep_complete_rows(sheet, values, rules.blank)
    for name in names:
        if not values[name][complete].any():
            raise ValueError(
                f"the value column {name!r} is zero or 'no' in every row, so nothing is worth "
                "buying; choose another column"
            )
        values[name] = rules.capped(sheet, values[name][complete])
        sheet.warnings += cautions.about_values(name, values[name])
    return kinds, values


def _other_column(sheet: Sheet, argument: str, wanted: str, valued: list[str]) -> str:
    name = sheet.find(argument, wanted)
    if name in sheet.namesakes:
        raise ValueError(f"{argument} {name!r} names several columns; rename all but one")
    return _other_columns(sheet, argument, [name], valued).pop()


def _other_columns(
    sheet: Sheet, argument: str, wanted: Iterable[str], valued: list[str]
) -> set[str]:
    lists = [wanted] if isinstance(wanted, str) else wanted
    names = {name for listed in lists for name in sheet.find_all(argument, listed)}
    for value in names.intersection(valued):
        raise ValueError(f"{argument} names the value column {value!r}; name only other columns")
    return names


def _price_column(sheet: Sheet, column: str | int | None, count: str | None) -> str:
    if column is not None:
        if (column := sheet.find("column", column)) == count:
            raise ValueError(f"column and count both name {count!r}; name two different columns")
        return column
    others = [cells.name for cells in sheet.columns if cells.name != count]
    if len(others) != 1:
        raise ValueError(f"name the column of prices; the columns are {sheet.listing()}")
    if sheet.has_header and any(map(str.isdigit, others[0])):
        sheet.warnings.append(f"{others[0]!r} is read as the header, not as a price")
    return others[0]


def _refuse_an_unclear_comma(sheet: Sheet, column: str, count: str | None, given: Dialect) -> None:
    if sheet.has_header or count or given.decimal or given.separator or column != "1":
        return
    first = ",".join(str(cells[0]) for cells in sheet.columns)
    if (
        sheet.unit == "line"
        and re.fullmatch(r"\D*\d[\d.]*,\d+\D*", first)
        and (sheet.separator == "," or len(sheet.columns) == 1)
    ):
        raise ValueError(
            f"{sheet.place(0)} ({first!r}) could be one price or two columns; add a header line, "
            "or name the decimal mark with --decimal or the separator with --separator"
        )


def _keep_complete_rows(
    sheet: Sheet, amounts: dict[str, Floats], blank: str | None = "drop"
) -> Flags:
    """Leave out the rows that miss one of the amounts, and say which rows stay."""
    complete = np.ones(len(sheet.positions), dtype=bool)
    for name, numbers in amounts.items():
        missing = np.isnan(numbers) & complete
        complete &= ~missing
        if not complete.any():
            raise ValueError(f"column {name!r} is missing in every row; choose another column")
        if missing.any():
            fix = "write 0 there" if blank else "pass --blank zero"
            sheet.leave_out(
                f"{missing.sum():,} row(s) where {name!r} is missing, the first on "
                f"{sheet.place(int(missing.argmax()))}; {fix} if a blank means 0"
            )
            if not blank and missing.mean() > _FEW_BLANKS:
                sheet.caveats.append(sheet.warnings[-1])
    sheet.keep_rows(complete)
    for name, numbers in amounts.items():
        for end, order in ((0, -1), (-1, 1)):
            ordered = numbers[complete][::order]
            sheet.warnings += cautions.about_last_row(name, ordered, sheet.place(end))
    return complete


def _keep_rows_with_a_person(sheet: Sheet, name: str) -> None:
    """Counted as people of their own, the other rows would make k look larger than it is."""
    cells = read_cells(sheet[name])
    if (unknown := cells.missing[cells.codes]).all():
        raise ValueError(f"person column {name!r} is missing in every row; choose another column")
    if unknown.any():
        first = sheet.place(int(unknown.argmax()))
        sheet.leave_out(
            f"{unknown.sum():,} row(s) with no person in {name!r}, the first on {first}"
        )
        sheet.keep_rows(~unknown)


def _read_cohorts(sheet: Sheet, name: str, people: Indices | None) -> Labels:
    labels = Labels.of(read_cells(sheet[name]))
    if len(labels.names) > MAX_INDICES:
        raise ValueError(
            f"cohort column {name!r} has {len(labels.names):,} labels, above the limit of "
            f"{MAX_INDICES:,}; choose a coarser column"
        )
    if people is None:
        return labels
    pairs, counts = np.unique(people * MAX_INDICES + labels.codes, return_counts=True)
    pairs = pairs[np.argsort(-counts, kind="stable")]
    usual = pairs[np.unique(pairs // MAX_INDICES, return_index=True)[1]] % MAX_INDICES
    if moved := np.count_nonzero(usual[people] != labels.codes):
        sheet.warnings.append(
            f"some people have several labels in {name!r}; each gets the most frequent, which "
            f"moves {moved:,} row(s)"
        )
    return Labels(labels.names, usual[people])


def _read_sensitive(sheet: Sheet, reader: NumberReader, wanted: str) -> Sensitive:
    """A column of many different numbers is an amount. Any other holds labels."""
    name = sheet.find("sensitive", wanted)
    content = read_feature(sheet, reader, name)
    if isinstance(content, Quantity) and len(np.unique(content.numbers)) > _MOST_NUMBER_LABELS:
        amounts = content.numbers.astype(np.float64)
        return Sensitive(name, np.nan_to_num(amounts, nan=float(np.nanmean(amounts))), ())
    labels = Labels.of(read_cells(sheet[name]))
    if not 2 <= len(labels.names) <= _MOST_SENSITIVE_LABELS:
        raise ValueError(
            f"sensitive column {name!r} must hold numbers, or 2 to {_MOST_SENSITIVE_LABELS} "
            f"labels; it has {len(labels.names):,}"
        )
    return Sensitive(name, labels.codes, tuple(labels.names))


def _encode(
    sheet: Sheet, reader: NumberReader, names: list[str], finders: list[LeakFinder]
) -> tuple[Features, list[str]]:
    """The features, and the leaks among them."""
    features = Features()
    leaks: list[str] = []
    doubts: list[str] = []
    # Sorted, so that the order of the columns does not change the market.
    names = sorted(names, key=lambda name: (fold(name), name))
    with ThreadPoolExecutor(1) as ahead:  # it reads the next column while this one is encoded
        contents = ahead.map(partial(read_feature, sheet, reader), names)
        for name, content in zip(names, contents, strict=True):
            if isinstance(content, Quantity):
                features.add_quantity(name, content)
                leaks += _leaks(finders, name, content.numbers)
                if content.kind == "number":
                    doubts += cautions.about_numbers(name, content.numbers)
            else:
                labels = Labels.of(content)
                features.add_category(name, labels)
                leaks += _leaks(finders, name, features.categories[-1])
                doubts += cautions.about_labels(name, labels)
    sheet.warnings += doubts
    if not features.scaled and not features.categories:
        raise ValueError(
            f"no column is left to describe the users ({sheet.origin}); keep at least one filled "
            "column besides the value, and check --drop and --separator"
        )
    return features, leaks


def _leaks(finders: list[LeakFinder], name: str, column: Floats | Indices) -> list[str]:
    return [leak for finder in finders for leak in finder.about(name, column)]


def _emit_warnings(sheet: Sheet) -> None:
    for message in sheet.warnings:
        warnings.warn(message, TableWarning, stacklevel=3)
