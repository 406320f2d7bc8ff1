"""Load a table of users, or a log or histogram of prices."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from partinfo_gym import checks
from partinfo_gym.arrays import Flags, Floats, Indices
from partinfo_gym.markets.masks import MAX_INDICES
from partinfo_gym.tables import cautions, own_prices, repeated_ids
from partinfo_gym.tables.blocks import Column
from partinfo_gym.tables.features import Features
from partinfo_gym.tables.leaks import LeakFinder
from partinfo_gym.tables.reading.dialect import Dialect, DialectOptions
from partinfo_gym.tables.reading.inference import Quantity, read_amounts, read_cells, read_feature
from partinfo_gym.tables.reading.labels import Labels
from partinfo_gym.tables.reading.number_columns import NumberReader
from partinfo_gym.tables.reading.sheet import Sheet, fold
from partinfo_gym.tables.reading.sources import read_sheet
from partinfo_gym.tables.table import Sensitive, Table, TableWarning, commonest
from partinfo_gym.tables.values import ValueRules

if TYPE_CHECKING:
    from typing_extensions import Unpack

#: Leaving out a larger share of the rows for a blank value is repeated beside the results.
_FEW_BLANKS = 0.01
_FEWEST_IDS_HELD_OUT = 10
_MOST_NUMBER_LABELS = 10
_MOST_SENSITIVE_LABELS = 256


class _Roles(NamedTuple):
    """The part that each column plays, by its name in the sheet."""

    #: One column for each buyer.
    values: list[str]
    #: Every column that holds no values, in the order of the sheet.
    others: list[str]
    features: list[str]
    cohort: str | None
    person: str | None
    price: str | None


class _Rows(NamedTuple):
    """The value, the person and the cohort of each row that stays."""

    #: By column: its values, and in a word how they were read.
    values: dict[str, Floats]
    kinds: dict[str, str]
    people: Indices | None
    cohorts: Labels | None
    #: Whether some person's rows had several labels of a cohort.
    cohorts_varied: bool
    prices: Floats | None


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
    price: str | None = None,
    split: float | None = None,
    **dialect: Unpack[DialectOptions],
) -> Table:
    """Read and encode a file or a frame; docs/table-files.md has the options.

    `value` names the column of values, and `more_values` those of further buyers. `value` may
    instead list them all, in entries such as 'a,b'. Every other column becomes features, unless
    it is in `drop`, is not in `keep`, or is the `person` or the `price`. `cohort` names a column
    whose labels are the cohorts, and `sensitive` one whose leakage is of interest.
    """
    if split is not None:
        split = checks.number("split", split, 0, 1, exclusive=True)
        if person is not None:
            raise ValueError(
                "split cannot be combined with person, since a person's cohort would depend on "
                "later rows; pass that column to drop"
            )
    rules = ValueRules(positive=positive, negative=negative, cap=cap, blank=blank)
    given = Dialect(**dialect)
    sheet, roles = _read_columns(
        source,
        given,
        value=value,
        more_values=more_values,
        drop=drop,
        keep=keep,
        categorical=[categorical] if isinstance(categorical, str) else list(categorical),
        cohort=cohort,
        person=person,
        sensitive=sensitive,
        price=price,
    )
    reader = NumberReader(sheet, given.decimal)
    rows = _read_rows(sheet, reader, roles, rules)
    table = _encode_table(sheet, reader, roles, rows, sensitive, _n_earlier(sheet, split))
    if isinstance(source, str | os.PathLike):
        table.source_path = Path(source).resolve()
    _emit_warnings(sheet)
    return table


def _read_columns(
    source: object,
    dialect: Dialect,
    *,
    value: str | list[str],
    more_values: Sequence[str],
    drop: Iterable[str],
    keep: Iterable[str] | None,
    categorical: list[str],
    cohort: str | None,
    person: str | None,
    sensitive: str | None,
    price: str | None,
) -> tuple[Sheet, _Roles]:
    """The first step: read the cells, and settle the part that each column plays."""
    value_names = _with_pieces(value) if isinstance(value, list) and value else [str(value)]
    named = [*value_names, *more_values, cohort, person, sensitive, price]
    named += _with_pieces(categorical)
    as_written = [str(name) for name in named if name is not None]
    sheet = read_sheet(source, value_names[0], dialect, as_written)
    sheet.dates = dialect.dates

    valued = _value_columns(sheet, value, more_values)
    others = [column.name for column in sheet.columns if column.name not in valued]
    unused = _other_columns(sheet, "drop", drop, valued)
    if keep is not None:
        unused |= set(others) - _other_columns(sheet, "keep", keep, valued)
    sheet.coded |= _other_columns(sheet, "categorical", categorical, valued)
    if cohort is not None:
        cohort = _other_column(sheet, "cohort", cohort, valued)
    if person is not None:
        person = _other_column(sheet, "person", person, valued)
        sheet.coded.add(person)
        unused.add(person)
    if price is not None:
        price = _other_column(sheet, "price", price, valued)
        if price == cohort or price in sheet.coded:
            raise ValueError(
                f"price {price!r} is hidden from the buyer, so it cannot also be the cohort, the "
                "person or categorical; name another column"
            )
        unused.add(price)
    features = [name for name in others if name not in unused]
    roles = _Roles(
        values=valued, others=others, features=features, cohort=cohort, person=person, price=price
    )
    return sheet, roles


def _read_rows(sheet: Sheet, reader: NumberReader, roles: _Roles, rules: ValueRules) -> _Rows:
    """The second step: leave out the rows that lack a person or a value, and read the rest."""
    if roles.person is not None:
        _keep_rows_with_a_person(sheet, roles.person)
    kinds, values = _read_values(sheet, reader, rules, roles.values)
    people = None
    if roles.person is not None:
        people = Labels.of(read_cells(sheet[roles.person])).codes
    cohorts = None
    varied = False
    if roles.cohort is not None:
        cohorts, varied = _read_cohorts(sheet, roles.cohort, people)
    prices = None
    if roles.price is not None:
        numbers = read_amounts(sheet, reader, roles.price).numbers
        prices = own_prices.checked_prices(sheet, roles.price, numbers)
        sheet.warnings += cautions.about_last_row(roles.price, prices, sheet.place(-1))
        sheet.warnings += own_prices.about_units(roles.price, prices, values[roles.values[0]])
    return _Rows(
        values=values,
        kinds=kinds,
        people=people,
        cohorts=cohorts,
        cohorts_varied=varied,
        prices=prices,
    )


def _n_earlier(sheet: Sheet, split: float | None) -> int | None:
    if split is None:
        return None
    n_rows = len(sheet.positions)
    n_earlier = round(split * n_rows)
    if not 0 < n_earlier < n_rows:
        raise ValueError(f"split={split:g} of {n_rows:,} rows leaves one period with no row")
    return n_earlier


def _encode_table(
    sheet: Sheet,
    reader: NumberReader,
    roles: _Roles,
    rows: _Rows,
    sensitive: str | None,
    n_earlier: int | None,
) -> Table:
    """The third step: encode the features, and note whatever in them could mislead."""
    finders = [LeakFinder(name, values) for name, values in rows.values.items()]
    features, caveats = _encode(sheet, reader, roles.features, finders, n_earlier)
    caveats += own_prices.about_features(features.scaled_from)
    if roles.cohort is not None and roles.cohort not in roles.features:
        assert rows.cohorts is not None
        caveats += _leaks(finders, roles.cohort, rows.cohorts.codes)
    ids = None
    if roles.person is None:
        ids, warned = _repeated_ids(sheet, roles, features)
        caveats += warned
    sheet.warnings += caveats
    secret = None if sensitive is None else _read_sensitive(sheet, reader, sensitive)

    first_value, *more_values = roles.values
    return Table(
        values=rows.values[first_value],
        value_name=first_value,
        scaled=features.scaled,
        categories=features.categories,
        cohorts=None if rows.cohorts is None else rows.cohorts.codes,
        cohort_labels=() if rows.cohorts is None else rows.cohorts.names.to_list(),
        description=_describe(sheet, roles, rows, features),
        warnings=sheet.warnings,
        people=rows.people,
        caveats=sheet.caveats + caveats,
        more_values=[(name, rows.values[name]) for name in more_values],
        columns=features.scaled_from + features.categories_from,
        sensitive=secret,
        source_places=sheet.all_positions,
        source_rows=np.searchsorted(sheet.all_positions, sheet.positions),
        days=features.days,
        ids=ids,
        cohorts_varied=rows.cohorts_varied,
        prices=rows.prices,
        n_earlier=n_earlier,
        category_widths=None if n_earlier is None else features.category_widths,
    )


def _repeated_ids(
    sheet: Sheet, roles: _Roles, features: Features
) -> tuple[Column | None, list[str]]:
    """The column that may name people, if it names enough of them to hold out, and a warning."""
    columns = [sheet[name] for name in roles.others if name not in (roles.cohort, roles.price)]
    column = repeated_ids.repeated_id(columns, features, [one.name for one in features.days])
    if column is None:
        return None, []
    ids = repeated_ids.id_column(column)
    is_a_trait = column.name in features.scaled_from and not repeated_ids.has_an_ids_name(column)
    warned = [] if is_a_trait else [repeated_ids.warning_about(column)]
    return (ids if ids.codes.max() + 1 >= _FEWEST_IDS_HELD_OUT else None), warned


def _describe(sheet: Sheet, roles: _Roles, rows: _Rows, features: Features) -> str:
    marks = "".join(f", decimal mark {mark!r}" for mark in sorted(sheet.decimal_marks))
    lines = [f"source: {sheet.origin}{marks}"]
    for name in roles.values:
        lines.append(f"value: {name} ({rows.kinds[name]}, mean {rows.values[name].mean():.5g})")
    if rows.prices is not None:
        lines.append(f"price: {roles.price} (mean {rows.prices.mean():.5g})")
    if features.n_earlier is not None:
        lines.append(f"fitted to the first {features.n_earlier:,} rows")
    if rows.cohorts is not None:
        lines.append(f"cohort: {roles.cohort} ({len(rows.cohorts.names):,} label(s))")
    width = max(map(len, roles.others))
    parts = {roles.person: "the person", roles.price: "the price"}
    for name in roles.others:
        kind = parts.get(name) or features.kinds.get(name, "dropped")
        lines.append(f"  {name:<{width}}  {kind}")
    return "\n".join(lines + sheet.notes)


def load_prices(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    count: str | int | None = None,
    **dialect: Unpack[DialectOptions],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Prices and how often each occurred, in the order of the file.

    In a log each row is one observed price; in a histogram `count` names the column of
    frequencies. `column` names the prices, and may be left out if no other column could.
    """
    given = Dialect(**dialect)
    named = [str(name) for name in (column, count) if name is not None]
    sheet = read_sheet(path, named[0] if named else None, given)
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


def _with_pieces(entries: list[str]) -> list[str]:
    """Every name that entries such as 'a,b' could mean: first their pieces, then each whole."""
    pieces = [piece.strip() for entry in entries for piece in str(entry).split(",")]
    return pieces + entries


def _value_columns(sheet: Sheet, value: str | list[str], more_values: Sequence[str]) -> list[str]:
    names = []
    if isinstance(value, list):
        names = [name for entry in value for name in sheet.find_all("value", entry)]
    if not names:
        names = [sheet.find("value", str(name)) for name in (value, *more_values)]
    if len(set(names)) < len(names):
        raise ValueError(f"value must name a different column for each buyer, got {names}")
    for name in names:
        if name in sheet.namesakes:
            raise ValueError(f"value {name!r} names several columns; rename or delete all but one")
    return names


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
    clashes = [name for name in valued if name in names]
    if clashes:
        raise ValueError(
            f"{argument} names the value column {clashes[0]!r}; name only other columns"
        )
    return names


def _price_column(sheet: Sheet, column: str | int | None, count: str | None) -> str:
    if column is not None:
        column = sheet.find("column", column)
        if column == count:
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
    looks_like_one_price = re.fullmatch(r"\D*\d[\d.]*,\d+\D*", first) is not None
    could_be_split = sheet.separator == "," or len(sheet.columns) == 1
    if sheet.unit == "line" and looks_like_one_price and could_be_split:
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
        kept = numbers[complete]
        # A row of totals may stand first or last.
        sheet.warnings += cautions.about_last_row(name, kept[::-1], sheet.place(0))
        sheet.warnings += cautions.about_last_row(name, kept, sheet.place(-1))
    return complete


def _keep_rows_with_a_person(sheet: Sheet, name: str) -> None:
    """Counted as people of their own, the other rows would make k look larger than it is."""
    cells = read_cells(sheet[name])
    unknown = cells.missing[cells.codes]
    if unknown.all():
        raise ValueError(f"person column {name!r} is missing in every row; choose another column")
    if unknown.any():
        first = sheet.place(int(unknown.argmax()))
        sheet.leave_out(
            f"{unknown.sum():,} row(s) with no person in {name!r}, the first on {first}"
        )
        sheet.keep_rows(~unknown)


def _read_cohorts(sheet: Sheet, name: str, people: Indices | None) -> tuple[Labels, bool]:
    """Each row's label, and whether any row had to take that of its person's other rows."""
    labels = Labels.of(read_cells(sheet[name]))
    if len(labels.names) > MAX_INDICES:
        raise ValueError(
            f"cohort column {name!r} has {len(labels.names):,} labels, above the limit of "
            f"{MAX_INDICES:,}; choose a coarser column"
        )
    if people is None:
        return labels, False
    usual = commonest(people, labels.codes, MAX_INDICES)
    moved = np.count_nonzero(usual[people] != labels.codes)
    if moved:
        sheet.warnings.append(
            f"some people have several labels in {name!r}; each gets the most frequent, which "
            f"moves {moved:,} row(s)"
        )
    return Labels(labels.names, usual[people]), bool(moved)


def _read_sensitive(sheet: Sheet, reader: NumberReader, wanted: str) -> Sensitive:
    """A column of many different numbers is an amount. Any other holds labels."""
    name = sheet.find("sensitive", wanted)
    content = read_feature(sheet, reader, name)
    if isinstance(content, Quantity) and len(np.unique(content.numbers)) > _MOST_NUMBER_LABELS:
        amounts = content.numbers.astype(np.float64)
        filled = np.nan_to_num(amounts, nan=float(np.nanmean(amounts)))
        return Sensitive(name, of_row=filled, labels=())
    labels = Labels.of(read_cells(sheet[name]))
    if not 2 <= len(labels.names) <= _MOST_SENSITIVE_LABELS:
        raise ValueError(
            f"sensitive column {name!r} must hold numbers, or 2 to {_MOST_SENSITIVE_LABELS} "
            f"labels; it has {len(labels.names):,}"
        )
    return Sensitive(name, of_row=labels.codes, labels=tuple(labels.names))


def _encode(
    sheet: Sheet,
    reader: NumberReader,
    names: list[str],
    finders: list[LeakFinder],
    n_earlier: int | None,
) -> tuple[Features, list[str]]:
    """The features, and the leaks among them."""
    features = Features(n_earlier)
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
