"""The two kinds of market in a revenue study, and what buyers who know their means pay in each."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from partinfo_bench.studies.disclosure import BY_VALUE, NO_MASK, NO_PRIVACY, Level
from partinfo_bench.studies.revenue.outcomes import Cohorts, best_strengths, sales
from partinfo_bench.studies.risk import risk
from partinfo_bench.studies.verdict import Row
from partinfo_gym import IndexMask
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.game.mechanisms import Auction
from partinfo_gym.markets.buyers import generate_joint
from partinfo_gym.markets.market import JointMarket
from partinfo_gym.markets.noise import RandomisedResponse
from partinfo_gym.markets.population import CubePopulation
from partinfo_gym.tables.by_value import refits
from partinfo_gym.tables.cohorts import cohort_sizes
from partinfo_gym.tables.market import TableMarket, joint_market
from partinfo_gym.tables.table import Table

MAX_BITS, MAX_BUYERS, FOLDS = 14, 32, 10
_ITEMS_A_MASK, _FEWEST_ITEMS = 2**7, 2**17


@dataclass(frozen=True)
class Measured:
    """On one seed. An amount is revenue and welfare per round; on a table, a jackknife follows."""

    cohorts: int | None
    smallest_cohort: int | None
    #: A row for the whole market, and then one without each fold of a table's people.
    amounts: Floats
    held_out: Floats | None = None
    risk: Row = field(default_factory=dict)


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
        mask = {"mask": IndexMask(_nothing, 1)} if level.family == NO_MASK else level.settings
        return generate_joint(n_buyers, market_seed=seed, **(self.settings | mask))

    def measure(
        self, levels: list[Level], buyers: list[int], seed: int, auction: Auction
    ) -> ByLevelAndBuyers:
        cohorts, items = self._sample(levels, max(buyers), seed)
        measured = {}
        for level in levels:
            shown = items if level.family == NO_PRIVACY else cohorts[level.without_noise()]
            used = None if shown is items else int(np.count_nonzero(shown.counts))
            shown = shown.shown(level.epsilon)
            for count in buyers:
                totals = sales(shown.means(), shown, count, auction)
                measured[level, count] = Measured(used, None, totals[None] / shown.counts.sum())
        return measured

    def _sample(
        self, levels: list[Level], n_buyers: int, seed: int
    ) -> tuple[dict[Level, Cohorts], Cohorts]:
        """Each mask's cohorts on one sample, and its first items as cohorts of their own."""
        plain = {level.without_noise() for level in levels if level.family != NO_PRIVACY}
        masks: dict[Level, Any] = {one: self.joint(one, 1, seed).markets[0].mask for one in plain}
        buyers = [one.population for one in self.joint(levels[0], n_buyers, seed).markets]
        size = max(_FEWEST_ITEMS, _ITEMS_A_MASK * max(mask.n_masks for mask in masks.values()))
        totals: dict[Level, Cohorts] = {}
        first_values: list[Floats] = []
        for x, _ in buyers[0].batches(size, stream("revenue", seed)):
            values = np.array([_values(buyer, x) for buyer in buyers]).T
            for level, mask in masks.items():
                batch = Cohorts.of(mask(x), values, mask.n_masks)
                totals[level] = batch.plus(totals[level]) if level in totals else batch
            if len(first_values) < 16:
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
        everyone = {"mask": {"name": "sorting-lsh", "k": self.table.n_people}}
        mask = everyone if level.family == NO_MASK else level.settings
        return joint_market(self.table, n_buyers, market_seed=seed, **mask)

    def measure(
        self, levels: list[Level], buyers: list[int], seed: int, auction: Auction
    ) -> ByLevelAndBuyers:
        table, measured = self.table, {}
        values = np.array([own.values for own in table.by_buyer()[: max(buyers)]]).T
        of_person = stream("folds", seed).permutation(table.n_people) % FOLDS
        of_row = of_person if table.people is None else of_person[table.people]
        folds: list[Indices] = [np.flatnonzero(of_row == fold) for fold in range(FOLDS)]

        @functools.lru_cache(len(buyers))  # a mask's levels of noise come one after another
        def split(level: Level, n_buyers: int) -> _Splits:
            return _Splits(self.market(level, n_buyers, seed), values, folds)

        for level in levels:
            for count in buyers:
                if level.family == NO_PRIVACY:
                    parts = [
                        sales(values[f], _own_cohorts(values[f]), count, auction) for f in folds
                    ]
                    amounts = _means_without_each(np.array(parts), [len(rows) for rows in folds])
                    measured[level, count] = Measured(None, 1, amounts, amounts)
                else:
                    # Only a mask that sees the values depends on whose values they are.
                    splits = split(level.without_noise(), count if level.family == BY_VALUE else 1)
                    one = splits.measure(level.epsilon, count, auction)
                    noise = (
                        None
                        if level.epsilon is None
                        else RandomisedResponse(level.epsilon, splits.market.n_masks)
                    )
                    one = replace(one, risk=risk(table, splits.market.cohorts, noise, self.min_k))
                    if level.family == BY_VALUE:
                        one = self._refitted(one, level, values[:, :count], auction)
                    measured[level, count] = one
        return measured

    def market(self, level: Level, n_buyers: int, seed: int) -> TableMarket:
        market = self.joint(level, n_buyers, seed).markets[0]
        assert isinstance(market, TableMarket)
        return market

    def _refitted(self, one: Measured, level: Level, values: Floats, auction: Auction) -> Measured:
        """Each fold is sold under the mask, and at the predicted values, of the other folds.

        The jackknife's spread stays that of the mask as it stands.
        """
        count, totals = values.shape[1], np.zeros(2)
        for rows, cohorts, counts, means in refits(self.table.for_buyers(count), level.k):
            bids = Cohorts(counts, counts[:, None] * means).shown(level.epsilon).means()
            sold = Cohorts.of(cohorts, values[rows], len(counts)).shown(level.epsilon)
            totals += sales(bids, sold, count, auction)
        assert one.held_out is not None
        return replace(one, held_out=one.held_out - one.held_out[0] + totals / len(values))


class _Splits:
    """One mask's cohorts: whole, and with each fold of people held out from the rest."""

    def __init__(self, market: TableMarket, values: Floats, folds: list[Indices]) -> None:
        self.market, self._sizes = market, cohort_sizes(market.cohorts, market.table.people)
        self._whole = Cohorts.of(market.cohorts, values, market.n_masks)
        parts = (Cohorts.of(market.cohorts[rows], values[rows], market.n_masks) for rows in folds)
        self._splits = [(self._whole.plus(new, -1), new) for new in parts]
        self._strengths = best_strengths(self._splits)

    def measure(self, epsilon: float | None, n_buyers: int, auction: Auction) -> Measured:
        def a_round(bids: Floats, sold: Cohorts) -> Floats:
            return np.asarray(sales(bids, sold, n_buyers, auction) / sold.counts.sum())

        whole, rests = self._whole.shown(epsilon), [one.shown(epsilon) for one, _ in self._splits]
        amounts = np.array([a_round(one.means(), one) for one in (whole, *rests)])
        bids = [known.careful_bids(self._strengths, epsilon) for known, _ in self._splits]
        news = [new.shown(epsilon) for _, new in self._splits]
        parts = [sales(*pair, n_buyers, auction) for pair in zip(bids, news, strict=True)]
        held_out = _means_without_each(np.array(parts), [new.counts.sum() for new in news])
        # Revenue errs through the bids, so its jackknife must refit them.
        refitted = np.array([a_round(*pair)[0] for pair in zip(bids, rests, strict=True)])
        held_out[1:, 0] = held_out[0, 0] + refitted - refitted.mean()
        return Measured(len(self._sizes), int(self._sizes.min()), amounts, held_out)


def _means_without_each(totals: Floats, rows: list[Any]) -> Floats:
    """From each fold's totals: the mean a row, and then that without each fold."""
    totals, left_out = np.vstack([[0, 0], totals]), np.array([0, *rows])[:, None]
    return np.asarray((totals.sum(axis=0) - totals) / (left_out.sum() - left_out))
