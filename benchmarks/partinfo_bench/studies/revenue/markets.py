"""The two kinds of market in a revenue study, and what buyers who know their means pay in each."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from partinfo_bench.studies.disclosure import BY_VALUE, NO_MASK, NO_PRIVACY, Level
from partinfo_bench.studies.revenue.outcomes import Cohorts, best_strengths, sales, widest_means
from partinfo_bench.studies.risk import risk
from partinfo_bench.studies.rows import Risk
from partinfo_gym import IndexMask, SimHash
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.game.mechanisms import Auction
from partinfo_gym.markets.buyers import generate_joint
from partinfo_gym.markets.market import JointMarket
from partinfo_gym.markets.noise import RandomisedResponse
from partinfo_gym.markets.population import CubePopulation
from partinfo_gym.tables.by_value import placing_by_value
from partinfo_gym.tables.cohorts import cohort_sizes
from partinfo_gym.tables.market import TableMarket, joint_market
from partinfo_gym.tables.table import Table

MAX_BITS = 14
MAX_BUYERS = 32
FOLDS = 10
_ITEMS_A_MASK = 2**7
_FEWEST_ITEMS = 2**17
#: Full information is measured on so many batches of the sample.
_BATCHES_KEPT = 16


@dataclass(frozen=True)
class Measured:
    """On one seed. An amount is revenue and welfare per round; on a table, a jackknife follows."""

    cohorts: int | None
    smallest_cohort: int | None
    #: A row for the whole market, and then one without each fold of a table's people.
    amounts: Floats
    held_out: Floats | None = None
    #: On a table, the revenue if the cohorts' means lie as far apart as the data allow.
    widest_revenue: float | None = None
    risk: Risk = field(default_factory=Risk)


ByLevelAndBuyers: TypeAlias = dict[tuple[Level, int], Measured]


def _nothing(x: Floats) -> Indices:
    return np.zeros(len(x), dtype=np.int64)


def _own_cohorts(values: Floats) -> Cohorts:
    return Cohorts(np.ones(len(values)), values)


@dataclass(frozen=True)
class RandomMarkets:
    """A seed picks the mask and the valuations."""

    settings: dict[str, Any]

    def joint(self, level: Level, n_buyers: int, seed: int) -> JointMarket:
        mask = level.settings
        if level.family == NO_MASK:
            mask = {"mask": IndexMask(_nothing, 1)}
        return generate_joint(n_buyers, market_seed=seed, **(self.settings | mask))

    def measure(
        self, levels: list[Level], buyers: list[int], seed: int, auction: Auction
    ) -> ByLevelAndBuyers:
        cohorts, items = self._sample(levels, max(buyers), seed)
        measured = {}
        for level in levels:
            if level.family == NO_PRIVACY:
                true = items
                n_cohorts = None
            else:
                true = cohorts[level.without_noise()]
                n_cohorts = int(np.count_nonzero(true.counts))
            shown = true.shown(level.epsilon)
            for count in buyers:
                amounts = _per_round(shown.means(), shown, count, auction)
                measured[level, count] = Measured(
                    cohorts=n_cohorts, smallest_cohort=None, amounts=amounts[None]
                )
        return measured

    def _mask(self, level: Level, seed: int) -> SimHash | IndexMask:
        mask = self.joint(level, 1, seed).markets[0].mask
        assert isinstance(mask, SimHash | IndexMask)
        return mask

    def _sample(
        self, levels: list[Level], n_buyers: int, seed: int
    ) -> tuple[dict[Level, Cohorts], Cohorts]:
        """Each mask's cohorts on one sample, and its first items as cohorts of their own."""
        plain = {level.without_noise() for level in levels if level.family != NO_PRIVACY}
        masks = {level: self._mask(level, seed) for level in plain}
        buyers = [one.population for one in self.joint(levels[0], n_buyers, seed).markets]
        size = max(_FEWEST_ITEMS, _ITEMS_A_MASK * max(mask.n_masks for mask in masks.values()))
        totals: dict[Level, Cohorts] = {}
        first_values: list[Floats] = []
        for x, _ in buyers[0].batches(size, stream("revenue", seed)):
            values = np.array([_values(buyer, x) for buyer in buyers]).T
            for level, mask in masks.items():
                batch = Cohorts.of(mask(x), values, mask.n_masks)
                totals[level] = batch.plus(totals[level]) if level in totals else batch
            if len(first_values) < _BATCHES_KEPT:
                first_values.append(values)
        return totals, _own_cohorts(np.concatenate(first_values))


def _values(buyer: object, x: Floats) -> Floats:
    assert isinstance(buyer, CubePopulation)
    return buyer.values(x)


@dataclass(frozen=True)
class TableMarkets:
    """A seed picks the mask, and which people are held out together."""

    table: Table
    min_k: int | None = None

    def joint(self, level: Level, n_buyers: int, seed: int) -> JointMarket:
        mask = level.settings
        if level.family == NO_MASK:
            mask = {"mask": {"name": "sorting-lsh", "k": self.table.n_people}}
        return joint_market(self.table, n_buyers, market_seed=seed, **mask)

    def measure(
        self, levels: list[Level], buyers: list[int], seed: int, auction: Auction
    ) -> ByLevelAndBuyers:
        values = np.array([own.values for own in self.table.by_buyer()[: max(buyers)]]).T
        folds = self._folds(seed)

        @functools.lru_cache(len(buyers))  # a mask's levels of noise come one after another
        def split(level: Level, n_buyers: int) -> _Splits:
            market = self.market(level, n_buyers, seed)
            placed = market.cohorts
            if level.family == BY_VALUE:
                placed = placing_by_value(self.table.for_buyers(n_buyers), level.k).held_out
            return _Splits(market, placed, values, folds)

        def measure_one(level: Level, n_buyers: int) -> Measured:
            if level.family == NO_PRIVACY:
                return _without_privacy(values, folds, n_buyers, auction)
            # Only a mask that sees the values depends on whose values they are.
            sees_values = level.family == BY_VALUE
            splits = split(level.without_noise(), n_buyers if sees_values else 1)
            measured = splits.measure(level.epsilon, n_buyers, auction)
            return replace(measured, risk=self._risk(splits.market, level.epsilon))

        return {(level, count): measure_one(level, count) for level in levels for count in buyers}

    def market(self, level: Level, n_buyers: int, seed: int) -> TableMarket:
        market = self.joint(level, n_buyers, seed).markets[0]
        assert isinstance(market, TableMarket)
        return market

    def _folds(self, seed: int) -> list[Indices]:
        """The rows of each fold of blocks. No fold is empty."""
        n_folds = min(FOLDS, self.table.n_blocks)
        of_block = stream("folds", seed).permutation(self.table.n_blocks) % n_folds
        of_row = of_block[self.table.blocks]
        return [np.flatnonzero(of_row == fold) for fold in range(n_folds)]

    def _risk(self, market: TableMarket, epsilon: float | None) -> Risk:
        noise = None if epsilon is None else RandomisedResponse(epsilon, market.n_masks)
        return risk(self.table, market.cohorts, noise, self.min_k)


class _Splits:
    """One mask's cohorts: whole, and with each fold of people held out from the rest.

    `placed` is each row's cohort by a mask that never saw its values. Buyers bid from the values
    of the rows so placed, since the noise in a model's predictions would pass for revenue.
    """

    def __init__(
        self, market: TableMarket, placed: Indices, values: Floats, folds: list[Indices]
    ) -> None:
        self.market = market
        self._sizes = cohort_sizes(market.cohorts, market.table.people)
        self._whole = Cohorts.of(market.cohorts, values, market.n_masks)
        own = [Cohorts.of(market.cohorts[rows], values[rows], market.n_masks) for rows in folds]
        self._without_each = [self._whole.minus(fold) for fold in own]
        everyone = Cohorts.of(placed, values, market.n_masks)
        #: For each fold: the other people, and its own.
        self._splits: list[tuple[Cohorts, Cohorts]] = []
        for rows in folds:
            new = Cohorts.of(placed[rows], values[rows], market.n_masks)
            self._splits.append((everyone.minus(new), new))
        self._strengths = best_strengths(self._splits)
        self._widest_means = widest_means(self._whole, own)

    def measure(self, epsilon: float | None, n_buyers: int, auction: Auction) -> Measured:
        whole = self._whole.shown(epsilon)
        samples = [whole, *(rest.shown(epsilon) for rest in self._without_each)]
        amounts = [_per_round(one.means(), one, n_buyers, auction) for one in samples]
        fold_totals = []
        fold_sizes = []
        refitted_revenues = []
        for known, new in self._splits:
            rest = known.shown(epsilon)
            sold = new.shown(epsilon)
            bids = known.careful_bids(self._strengths, epsilon)
            fold_totals.append(sales(bids, sold, n_buyers, auction))
            fold_sizes.append(float(sold.counts.sum()))
            refitted_revenues.append(_per_round(bids, rest, n_buyers, auction)[0])
        held_out = _means_without_each(fold_totals, fold_sizes)
        # Revenue errs through the bids, so its jackknife must refit them.
        refitted = np.array(refitted_revenues)
        held_out[1:, 0] = held_out[0, 0] + refitted - refitted.mean()
        widest_bids = self._whole.bids(self._widest_means, epsilon)
        return Measured(
            cohorts=len(self._sizes),
            smallest_cohort=int(self._sizes.min()),
            amounts=np.array(amounts),
            held_out=held_out,
            widest_revenue=float(_per_round(widest_bids, whole, n_buyers, auction)[0]),
        )


def _without_privacy(
    values: Floats, folds: list[Indices], n_buyers: int, auction: Auction
) -> Measured:
    """Buyers who see their values estimate nothing, so holding people out changes nothing."""
    totals = [sales(values[rows], _own_cohorts(values[rows]), n_buyers, auction) for rows in folds]
    amounts = _means_without_each(totals, [len(rows) for rows in folds])
    return Measured(cohorts=None, smallest_cohort=1, amounts=amounts, held_out=amounts)


def _per_round(bids: Floats, sold: Cohorts, n_buyers: int, auction: Auction) -> Floats:
    return np.asarray(sales(bids, sold, n_buyers, auction) / sold.counts.sum())


def _means_without_each(fold_totals: list[Floats], fold_sizes: list[float]) -> Floats:
    """The mean amount a row, and then that without each fold."""
    totals = np.vstack([np.zeros(2), *fold_totals])
    sizes = np.array([0, *fold_sizes])[:, None]
    return np.asarray((totals.sum(axis=0) - totals) / (sizes.sum() - sizes))
