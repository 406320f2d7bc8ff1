"""A market whose items are the rows of a table, drawn uniformly with replacement."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.markets.buyers import Form, masked_markets
from partinfo_gym.markets.market import DataFrame, JointMarket, MarketOfRows, check_max_value
from partinfo_gym.markets.masks import Mask
from partinfo_gym.markets.noise import check_epsilon
from partinfo_gym.markets.oracle import CellMeans, CellSums
from partinfo_gym.markets.population import MIN_BATCHES, SamplingPlan, batch_size
from partinfo_gym.tables.cohorts import (
    COHORTS,
    SIZED_BY_BITS,
    cohort_sizes,
    family_of,
    form_cohorts,
    map_rows,
)
from partinfo_gym.tables.paths import locate
from partinfo_gym.tables.table import Table


@dataclass(frozen=True, eq=False)
class TablePopulation:
    """The paper's distribution that is known from historical data."""

    table: Table
    #: The largest value of any buyer, if there are several.
    ceiling: float = 0.0

    @property
    def dim(self) -> int:
        return self.table.dim

    @cached_property
    def max_value(self) -> float:
        return check_max_value(max(self.table.values.max(), self.ceiling))

    @cached_property
    def mean_value(self) -> float:
        return float(self.table.values.mean())

    @cached_property
    def mean_price(self) -> float:
        assert self.table.prices is not None
        return float(self.table.prices.mean())

    @cached_property
    def n_prices(self) -> int:
        assert self.table.prices is not None
        return len(np.unique(self.table.prices))

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached, so that using a market does not change a run's key."""
        return {"table": self.table, "ceiling": self.ceiling}

    def batches(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
        """A sample of the rows or, if `count` allows, every row equally often."""
        n_rows = self.table.n_rows
        size = batch_size(count)
        passes = min(max(count // n_rows, 1), MIN_BATCHES)
        for _ in range(passes):
            chosen = rng.choice(n_rows, min(count, n_rows), replace=False)
            for rows in np.split(chosen, range(size, len(chosen), size)):
                yield self.table.features(rows), self.table.values[rows]

    def cell_means(self, mask: Mask, plan: SamplingPlan, seed: int) -> CellMeans:
        return self.group_means(map_rows(self.table, mask), mask.n_masks)

    def group_means(self, of_row: Indices, n_masks: int) -> CellMeans:
        sums = CellSums(n_masks)
        sums.add_replicate([(of_row, self.table.values)])
        return sums.cell_means(self.max_value)


class TableMarket(MarketOfRows):
    """`cohorts[i]` is the i-th kept row's mask, and `summary()` says how the table was read."""

    population: TablePopulation
    #: Of a later period, the earlier one. Their masks mean the same.
    _earlier: TableMarket | None = None

    def __init__(
        self,
        table: Table,
        mask: Form | None = None,
        bits: int | None = None,
        market_seed: int = 0,
        epsilon: float | None = None,
    ) -> None:
        mask = "simhash" if mask is None else mask
        family = checks.choice("mask", family_of(mask), COHORTS)
        if family not in SIZED_BY_BITS and bits is not None:
            raise ValueError(f"bits={bits!r} does not apply to the mask {family!r}; leave it out")
        rng = stream("mask", checks.integer("market_seed", market_seed, 0))
        self.table = table
        self.population = TablePopulation(table)
        self.mask, self.cohorts = form_cohorts(table, mask, 4 if bits is None else bits, rng)
        self._randomise(epsilon)

    @property
    def cohorts_by_row(self) -> Indices:
        return self.table.by_source_row(self.cohorts)

    @property
    def has_prices(self) -> bool:
        return self.table.prices is not None

    @property
    def fitted_on(self) -> TableMarket:
        if self.table.n_earlier is not None:
            return self.earlier
        return self._earlier or self

    @cached_property
    def earlier(self) -> TableMarket:
        return self._period(slice(self.table.n_earlier))

    @cached_property
    def later(self) -> TableMarket:
        later = self._period(slice(self.table.n_earlier, None))
        later._earlier = self.earlier
        return later

    def _period(self, rows: slice) -> TableMarket:
        if self.table.n_earlier is None:
            raise AttributeError("only a market from from_table(..., split=...) has periods")
        period = copy.copy(self)
        period.table = self.table.period(rows)
        period.population = TablePopulation(period.table, ceiling=self.max_value)
        period.cohorts = self.cohorts[rows].copy()
        period._recipe = None
        return period

    def __getstate__(self) -> dict[str, object]:
        state = super().__getstate__()
        return {name: part for name, part in state.items() if name not in ("earlier", "later")}

    @property
    def price_scale(self) -> float:
        """Both periods have the earlier one's, and so the same sellers and default budget."""
        return self.fitted_on._own_price_scale

    @property
    def _own_price_scale(self) -> float:
        if self.table.prices is None:
            return self._twice_the_mean()
        return 2 * self.population.mean_price

    def shown_masks(self, rows: Indices, rng: np.random.Generator) -> Indices:
        return self._shown(rows, rng)

    def _draw_items(self, rng: np.random.Generator, count: int) -> Indices:
        return rng.integers(self.table.n_rows, size=count)

    def _features(self, items: Indices) -> Floats:
        return self.table.features(items)

    def _true_masks(self, items: Indices) -> Indices:
        return self.cohorts[items]

    def _values(self, items: Indices, rng: np.random.Generator) -> Floats:
        return self.table.values[items]

    def _true_cell_means(self) -> CellMeans:
        return self.population.group_means(self.cohorts, self.n_masks)

    def oracle_seconds(self, rounds: int) -> float:
        return 0.0  # a group-by

    def summary(self) -> str:
        sizes = cohort_sizes(self.cohorts, self.table.people)
        unit = "rows" if self.table.people is None else "people"
        cohorts = f"{len(sizes):,} cohorts of {sizes.min():,} to {sizes.max():,} {unit}"
        return f"{self.table.summary()}\n{cohorts}"

    def __repr__(self) -> str:
        # It leaves out `max_value`, which is a cell of the table.
        return (
            f"TableMarket(value={self.table.value_name!r}, n_rows={self.table.n_rows}, "
            f"dim={self.dim}, n_masks={self.n_masks}{self._describe_noise()})"
        )


def joint_market(
    table: Table,
    n_buyers: int,
    *,
    mask: Form | Sequence[Form | None] | None = None,
    bits: int | Sequence[int | None] | None = None,
    market_seed: int = 0,
    own_masks: bool = False,
    epsilon: float | None = None,
) -> JointMarket:
    """For the buyers of the first `n_buyers` value columns."""

    def make(mask: Form | None, bits: int | None, seed: int) -> TableMarket:
        return TableMarket(table.for_buyers(n_buyers), mask, bits, seed, epsilon)

    tables = table.by_buyer()[:n_buyers]
    ceiling = max(float(own.values.max()) for own in tables)
    masked = masked_markets(make, n_buyers, mask, bits, market_seed, own_masks)
    markets = [copy.copy(market) for market in masked]
    for market, own in zip(markets, tables, strict=True):
        market.table = own
        market.population = TablePopulation(own, ceiling)
    return JointMarket(markets)


def read_table(source: object, reading: Mapping[str, Any], mask: object) -> Table:
    """Load a table, along with the cohort column if `mask` names one."""
    from partinfo_gym.tables.load import load_table

    cohort = mask.get("column") if isinstance(mask, Mapping) else None
    if isinstance(source, str | os.PathLike):
        source = locate(source)
    return load_table(source, cohort=cohort, **reading)


def from_table(
    table: str | os.PathLike[str] | DataFrame,
    value: str,
    *,
    drop: Sequence[str] = (),
    categorical: Sequence[str] = (),
    mask: Form | None = None,
    bits: int | None = None,
    market_seed: int = 0,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    person: str | None = None,
    positive: str | float | None = None,
    negative: str | None = None,
    cap: float | str | None = None,
    epsilon: float | None = None,
    keep: Sequence[str] | None = None,
    blank: str | None = None,
    dates: str | None = None,
    price: str | None = None,
    split: float | None = None,
) -> TableMarket:
    """The body of `Market.from_table`, which describes the arguments."""
    if epsilon is not None:
        check_epsilon(epsilon)  # before a large file is read
    reading: dict[str, object] = {
        "value": value,
        "drop": drop,
        "categorical": categorical,
        "encoding": encoding,
        "separator": separator,
        "decimal": decimal,
    }
    # The JSON form holds these only if they are given.
    optional = {
        "header": header,
        "sheet": sheet,
        "person": person,
        "positive": positive,
        "negative": negative,
        "cap": cap,
        "keep": keep,
        "blank": blank,
        "dates": dates,
        "price": price,
        "split": split,
    }
    reading.update({name: option for name, option in optional.items() if option is not None})
    return load_market(table, reading, mask, bits, market_seed).with_epsilon(epsilon)


def load_market(
    source: object,
    reading: Mapping[str, Any],
    mask: Form | None,
    bits: int | None,
    market_seed: int,
) -> TableMarket:
    market = TableMarket(read_table(source, reading, mask), mask, bits, market_seed)
    if isinstance(source, str | os.PathLike):
        recipe = {
            "table": os.fspath(source),
            **reading,
            "mask": mask,
            "bits": None if bits is None else int(bits),
            "market_seed": int(market_seed),
        }
        market._recipe = copy.deepcopy(recipe)
    return market
