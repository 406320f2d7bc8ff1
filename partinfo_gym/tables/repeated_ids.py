"""Finding a column that may name people, in a table that is said to have none."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from partinfo_gym.arrays import Indices
from partinfo_gym.tables.blocks import Column, numbered
from partinfo_gym.tables.features import Features
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.inference import read_cells
from partinfo_gym.tables.reading.labels import Labels

ID_NAME = re.compile(r"(?i:(?:^|[\W_]|user|customer)(?:id|uid|uuid|key))$|[a-z](?:Id|ID)$")
_PERSON_NAME = re.compile(
    r"(?i)(?:user|cust(?:omer)?|client|member|visitor|person|patient|household|subscriber|shopper"
    r"|buyer|cookie|device|employee|student|respondent|account)(?:[\W_]*(?:pseudo|unique))?"
    r"[\W_]*(?:id|uid|uuid|key|no|number|hash|name)$|^(?:id|uid|uuid|user|customer|person)$"
    r"|(?:e-?mail|phone)[\W_]*(?:address|hash|number|sha256)?$"
)
#: These name people only if they have many different cells.
_MAYBE_PERSON_NAME = re.compile(r"(?i)(?:^|[\W_])(?:account|login|cookie|ip(?:[\W_]*addr\w*)?)$")
_FEWEST_IDS = 20
#: A column of any other name needs this many different cells.
_FEWEST_UNNAMED_IDS = 100
_ROWS_LOOKED_AT = 20_000
_PAIRS_LOOKED_AT = 1000
#: Rows of one id agree this often on some feature, on which random rows agree this seldom.
_AGREEMENT = 0.9
_CHANCE_AGREEMENT = 0.2


def repeated_id(columns: list[pl.Series], features: Features, dates: list[str]) -> pl.Series | None:
    """A name for people counts first, then any name for an id, and then the cells themselves."""
    plain = [
        one
        for one in columns
        if not one.dtype.is_nested() and one.dtype not in (pl.Object, pl.Binary)
    ]
    for column, fewest in _by_name(plain):
        filled = column.drop_nulls()
        if fewest < filled.n_unique() < len(filled):
            return column
    # A number that is also a feature is more likely a trait of the person than the id.
    others = [one for one in plain if one.name not in dates]
    others.sort(key=lambda one: (one.name in features.scaled_from, one.name))
    return next((one for one in others if _fixes_a_feature(one, features)), None)


def _by_name(columns: list[pl.Series]) -> Iterator[tuple[pl.Series, float]]:
    """Each with the number of different cells that it must exceed."""
    for column in columns:
        if _PERSON_NAME.search(column.name):
            yield column, 2  # a yes/no is no id at all
    for column in columns:
        if _MAYBE_PERSON_NAME.search(column.name):
            yield column, _FEWEST_IDS
    for column in columns:
        if ID_NAME.search(column.name):  # with few different cells it names a site or a product
            yield column, max(column.count() / 20, _FEWEST_IDS)


def has_an_ids_name(column: pl.Series) -> bool:
    return any(_by_name([column]))


def _fixes_a_feature(column: pl.Series, features: Features) -> bool:
    """Whether it has many cells that repeat, and rows with one cell share another trait too."""
    cells = column.head(_ROWS_LOOKED_AT)
    if not _FEWEST_UNNAMED_IDS <= cells.n_unique() <= 0.8 * len(cells):
        return False
    ids = id_column(cells).codes
    order = np.argsort(ids, kind="stable")
    is_pair = ids[order[1:]] == ids[order[:-1]]
    if is_pair.mean() < 0.2 or np.bincount(ids).max() > 0.05 * len(ids):
        return False
    pairs = np.flatnonzero(is_pair)
    pairs = pairs[:: 1 + len(pairs) // _PAIRS_LOOKED_AT]
    earlier = order[pairs]
    later = order[pairs + 1]
    names = [*features.scaled_from, *features.categories_from]
    for name, feature in zip(names, [*features.scaled, *features.categories], strict=True):
        if name != column.name and np.mean(feature[earlier] == feature[later]) >= _AGREEMENT:
            shares = np.bincount(numbered(feature[earlier])) / len(earlier)
            if shares @ shares <= _CHANCE_AGREEMENT:
                return True
    return False


def id_column(column: pl.Series) -> Column:
    """A row with no id has a code of its own."""
    cells = read_cells(column)
    own: Indices = -1 - np.arange(len(column))
    codes = np.where(cells.missing[cells.codes], own, Labels.of(cells).codes)
    return Column(name=column.name, codes=numbered(codes))


def warning_about(column: pl.Series) -> str:
    filled = column.drop_nulls()
    return (
        f"column {column.name!r} looks like an id that repeats ({filled.n_unique():,} in "
        f"{len(filled):,} rows). If it names people, pass it to --person; until then k counts rows"
    )
