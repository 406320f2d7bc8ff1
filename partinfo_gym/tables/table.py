"""A user's table after encoding: a value and a feature vector for each row."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from partinfo_gym.arrays import Array, Floats, Indices
from partinfo_gym.tables.blocks import (
    Blocks,
    Column,
    find_blocks,
    is_constant_within,
    numbered,
    profiles_of,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROWS_IN_CACHE = 4096


class TableWarning(UserWarning):
    """The table loaded, but something in it deserves a look."""


class Sensitive(NamedTuple):
    name: str
    #: Each row's amount, or the place of its label among `labels`.
    of_row: Array
    labels: tuple[str, ...]


class Table:
    """Rows with features in [0, 1]: first the scaled columns, then the one-hot categories.

    `scaled` holds one array for each numeric feature, and `categories` one array of codes from
    0 to 255 for each categorical column. Only `features` expands the codes.
    """

    #: Each row's person, numbered from 0; None if every row is a person of its own.
    people: NDArray[np.int64] | None = None
    #: Those of the warnings that can reverse a conclusion, and so are repeated beside results.
    caveats: tuple[str, ...] = ()
    #: The value columns of further buyers, by name.
    more_values: tuple[tuple[str, NDArray[np.float64]], ...] = ()
    #: The name of the source column of each of `compact`'s columns.
    columns: tuple[str, ...] = ()
    sensitive: Sensitive | None = None
    #: The line or row number of each row of the source, and which of those rows the table kept.
    source_places: Indices | None = None
    source_rows: Indices | None = None
    #: Each row's day, for each feature that is a date.
    days: tuple[Column, ...] = ()
    #: A column that may name people, in a table without `people`.
    ids: Column | None = None
    #: Whether the cohort column differed between a person's rows.
    cohorts_varied = False
    #: Whether a mask sees each person's first row. Otherwise it sees the mean of their rows.
    shows_first_rows = False
    #: In an auction log, each row's top rival bid.
    prices: NDArray[np.float64] | None = None
    #: If the rows are split into two periods, how many are in the earlier one.
    n_earlier: int | None = None
    #: The file that it was read from.
    source_path: Path | None = None

    def __init__(
        self,
        values: Floats,
        value_name: str,
        scaled: Sequence[Floats] = (),
        categories: Sequence[Indices] = (),
        *,
        cohorts: Indices | None = None,
        cohort_labels: Sequence[str] = (),
        description: str = "",
        warnings: Sequence[str] = (),
        people: Indices | None = None,
        caveats: Sequence[str] = (),
        more_values: Sequence[tuple[str, Floats]] = (),
        columns: Sequence[str] = (),
        sensitive: Sensitive | None = None,
        source_places: Indices | None = None,
        source_rows: Indices | None = None,
        days: Sequence[Column] = (),
        ids: Column | None = None,
        cohorts_varied: bool = False,
        prices: Floats | None = None,
        n_earlier: int | None = None,
        category_widths: Sequence[int] | None = None,
    ) -> None:
        self.values: NDArray[np.float64] = np.array(values, dtype=np.float64)
        self.value_name = value_name
        self.n_rows = len(self.values)
        self.cohorts: NDArray[np.int64] | None = (
            None if cohorts is None else np.array(cohorts, dtype=np.int64)
        )
        self.cohort_labels = tuple(cohort_labels)
        self.warnings = tuple(warnings)
        self.caveats = tuple(caveats)
        self.people = None if people is None else np.array(people, dtype=np.int64)
        self._description = description

        self._scaled = _row_major(scaled, self.n_rows, np.float32)
        self._codes = _row_major(categories, self.n_rows, np.uint8)
        widths = category_widths or [int(codes.max()) + 1 for codes in categories]
        edges = np.cumsum([len(scaled), *widths])
        self._offsets = edges[:-1]
        self.dim = int(edges[-1])
        self.mean = self._mean()

        self.more_values = tuple((name, own.astype(np.float64)) for name, own in more_values)
        self.columns = tuple(columns)
        self.sensitive = sensitive
        self.source_places = source_places
        self.source_rows = source_rows
        self.days = tuple(days)
        self.ids = ids
        self.cohorts_varied = cohorts_varied
        self.prices = None if prices is None else np.array(prices, dtype=np.float64)
        self.n_earlier = n_earlier

    def _mean(self) -> NDArray[np.float64]:
        widths = np.diff(self._offsets, append=self.dim).tolist()
        shares = [
            np.bincount(codes, minlength=width) / self.n_rows
            for codes, width in zip(self._codes.T, widths, strict=True)
        ]
        return np.concatenate([self._scaled.mean(axis=0, dtype=np.float64), *shares])

    def period(self, rows: slice) -> Table:
        """Consecutive rows as a table of their own, with the same encoding. It names no people."""
        own = Table.__new__(Table)
        for name in ("value_name", "cohort_labels", "warnings", "caveats", "columns", "dim"):
            setattr(own, name, getattr(self, name))
        for name in ("values", "prices", "cohorts", "source_rows", "_scaled", "_codes"):
            by_row = getattr(self, name)
            setattr(own, name, None if by_row is None else by_row[rows].copy())
        own.days = tuple(day._replace(codes=numbered(day.codes[rows])) for day in self.days)
        if self.ids is not None:
            own.ids = self.ids._replace(codes=numbered(self.ids.codes[rows]))
        own.source_places = self.source_places
        own.source_path = self.source_path
        own._description = f"in all {self.n_rows:,} rows of both periods:\n{self._description}"
        own._offsets = self._offsets
        own.n_rows = len(own.values)
        own.mean = own._mean()
        return own

    @property
    def n_people(self) -> int:
        return self.n_rows if self.people is None else int(self.people.max()) + 1

    def by_buyer(self) -> list[Table]:
        """A table for each value column. They share their features."""
        tables = [self]
        for name, values in self.more_values:
            own = copy.copy(self)
            own.value_name = name
            own.values = values
            own.more_values = ()
            tables.append(own)
        return tables

    def for_buyers(self, count: int) -> Table:
        """With only the first value columns."""
        own = copy.copy(self)
        own.more_values = self.more_values[: count - 1]
        own.cache = self.cache
        return own

    @cached_property
    def cache(self) -> dict[Hashable, Any]:
        """For what is slow to work out from the rows. Copies made afterwards share it."""
        return {}

    @property
    def person_of_row(self) -> Indices:
        return np.arange(self.n_rows) if self.people is None else self.people

    @cached_property
    def first_rows(self) -> Indices:
        """Each person's earliest row: by `time_column`, and otherwise by the source's order."""
        order = np.arange(self.n_rows)
        if self.time_column is not None:
            moments = self._scaled[:, self.columns.index(self.time_column)]
            order = np.argsort(moments, kind="stable")
        return order[np.unique(self.person_of_row[order], return_index=True)[1]]

    @cached_property
    def time_column(self) -> str | None:
        """The first date that differs between a person's rows."""
        people = self.person_of_row
        varying = (one.name for one in self.days if not is_constant_within(people, one.codes))
        return next(varying, None)

    @cached_property
    def holding_out(self) -> Blocks:
        undated = self._without([one.name for one in self.days])
        profiles = profiles_of(undated.compact()[0])
        if self.people is not None:
            return find_blocks(profiles[self.first_rows][self.people], self.people, self.days)
        return find_blocks(profiles, None if self.ids is None else self.ids.codes, self.days)

    @property
    def blocks(self) -> Indices:
        """Each row's block, which is the rows that must be held out with it."""
        return self.holding_out.of_row

    @property
    def n_blocks(self) -> int:
        return int(self.blocks.max()) + 1

    def differs_within_people(self) -> bool:
        if self.people is None:
            return False
        return not is_constant_within(self.people, profiles_of(self.compact()[0]))

    def without_hindsight(self) -> Table:
        """For held-out figures: no mask sees a person's later rows, or can single out a day."""
        if self.shows_first_rows:
            return self
        own = self._without(self.holding_out.leaky_dates)
        own.first_rows = self.first_rows  # the date that orders them may be gone
        own.cache = self.cache
        own.shows_first_rows = True
        return own

    def _without(self, names: Sequence[str]) -> Table:
        """A copy in which these columns of numbers are the same in every row."""
        own = copy.copy(self)
        places = [place for place, name in enumerate(self.columns) if name in names]
        if places:
            own._scaled = self._scaled.copy()
            own._scaled[:, places] = 0
            own.mean = self.mean.copy()
            own.mean[places] = 0
        return own

    def compact(self) -> tuple[Floats, int]:
        """The scaled columns and then each category's codes, and how many are scaled."""
        return np.hstack([self._scaled, self._codes]), self._scaled.shape[1]

    def by_source_row(self, labels: Indices) -> Indices:
        """A label for each row of the source, and −1 for the rows that were left out."""
        if self.source_places is None or self.source_rows is None:
            return labels
        placed = np.full(len(self.source_places), -1)
        placed[self.source_rows] = labels
        return placed

    def by_person(self) -> Profiles:
        """A row a person, with the features of the first row or the mean of all that person's."""
        from scipy import sparse

        assert self.people is not None
        rows = np.arange(self.n_rows)
        weights = 1 / np.bincount(self.people)[self.people]
        if self.shows_first_rows:
            weights = (self.first_rows[self.people] == rows).astype(np.float64)
        averaging = sparse.csr_array((weights, (self.people, rows)))

        n_scaled = self._scaled.shape[1]
        hot_rows = np.repeat(rows, len(self._offsets))
        hot_columns = (self._codes + (self._offsets - n_scaled)).ravel()
        one_hot = sparse.csr_array(
            (np.ones(len(hot_columns)), (hot_rows, hot_columns)),
            shape=(self.n_rows, self.dim - n_scaled),
        )
        return Profiles(averaging @ self._scaled, averaging @ one_hot)

    def features(self, rows: Indices) -> NDArray[np.float64]:
        """The features of the given rows, with shape (len(rows), dim)."""
        count = len(rows)
        features = np.zeros((count, self.dim))
        features[:, : self._scaled.shape[1]] = self._scaled.take(rows, axis=0)
        if len(self._offsets):
            hot = self._codes.take(rows, axis=0) + self._offsets
            hot += np.arange(0, count * self.dim, self.dim)[:, None]
            features.reshape(-1)[hot] = 1.0
        return features

    def summary(self) -> str:
        """What was read and inferred, as plain text."""
        people = "" if self.people is None else f" of {self.n_people:,} people"
        return f"{self.n_rows:,} rows{people}, {self.dim:,} features\n{self._description}".rstrip()

    def __repr__(self) -> str:
        return f"Table(n_rows={self.n_rows}, dim={self.dim}, value_name={self.value_name!r})"


class Profiles:
    """What a mask needs of a table, for people in place of rows."""

    def __init__(self, scaled: Floats, label_shares: csr_array) -> None:
        self._scaled = scaled
        self._label_shares = label_shares
        self.n_rows = len(scaled)
        self.dim = scaled.shape[1] + label_shares.shape[1]
        self.mean = np.concatenate([scaled.mean(axis=0), label_shares.sum(axis=0) / self.n_rows])

    def features(self, rows: Indices) -> NDArray[np.float64]:
        return np.hstack([self._scaled[rows], self._label_shares[rows].toarray()])


def commonest(people: Indices, codes: Indices, n_codes: int) -> Indices:
    """Each person's most frequent code, and the lowest in a tie. Codes are below `n_codes`."""
    pairs, counts = np.unique(people * n_codes + codes, return_counts=True)
    by_frequency = pairs[np.argsort(-counts, kind="stable")]
    _, first_of_each = np.unique(by_frequency // n_codes, return_index=True)
    return np.asarray(by_frequency[first_of_each] % n_codes)


def _row_major(
    columns: Sequence[Floats | Indices], n_rows: int, dtype: type[np.float32 | np.uint8]
) -> NDArray[np.float32 | np.uint8]:
    """Keep each row contiguous, because the environment gathers rows at random."""
    rows = np.empty((n_rows, len(columns)), dtype=dtype)
    if len(columns) == 0:
        return rows
    for start in range(0, n_rows, _ROWS_IN_CACHE):
        piece = slice(start, start + _ROWS_IN_CACHE)
        rows[piece] = np.array([column[piece] for column in columns], dtype=dtype).T
    return rows
