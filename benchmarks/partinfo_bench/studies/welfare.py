"""What a table's cohorts are worth to a buyer and to the seller, a round."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from partinfo_bench.statistics import Interval, t_interval
from partinfo_gym import SellerView
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.markets.noise import RandomisedResponse
from partinfo_gym.sellers.base import Seller
from partinfo_gym.sellers.stochastic import PricesByMask
from partinfo_gym.tables.by_value import Refit
from partinfo_gym.tables.cohorts import cohort_sizes
from partinfo_gym.tables.market import TableMarket

_PRICE_SAMPLES = 2**21
_GROUPS = 200


class Welfare(NamedTuple):
    """Under one mask. The intervals allow for the table being a sample of people."""

    cohorts: int
    smallest_cohort: int
    utility_share: Interval
    held_out_share: Interval
    revenue: float
    #: The held-out utility from each group of people, by which masks are compared.
    by_group: Floats


def over_masks(measured: list[Welfare]) -> dict[str, Any]:
    """Means over random masks of one kind. Their spread widens the intervals."""
    row: dict[str, Any] = {
        "cohorts": float(np.mean([one.cohorts for one in measured])),
        "smallest_cohort": min(one.smallest_cohort for one in measured),
    }
    for key in ("utility_share", "held_out_share"):
        shares, reaches = np.transpose([getattr(one, key) for one in measured])
        row[key], spread = t_interval(shares)
        reach = math.hypot(reaches.mean(), spread if len(measured) > 1 else 0)
        row[f"{key}_half_width"] = None if math.isnan(reach) else reach
    return row | {"revenue": float(np.mean([one.revenue for one in measured]))}


class Demand:
    """Expected outcomes of buying each row whenever the price is below its threshold."""

    def __init__(self, market: TableMarket, seller: Seller) -> None:
        stochastic = callable(seller) and getattr(seller, "stochastic", False)
        if not stochastic or isinstance(seller, PricesByMask):
            raise ValueError(
                "prices must come from one distribution that ignores the mask (uniform, beta, "
                "lognormal, scipy, empirical or file), or the masks could not be compared"
            )
        assert callable(seller)
        view = SellerView(
            stream("privacy", 0), 1, 1, market.max_value, market.price_scale, market.expected_value
        )
        zeros = np.zeros(_PRICE_SAMPLES, dtype=np.int64)
        self._prices = np.sort(seller(zeros, zeros, view))
        self._paid_below = np.concatenate([[0], np.cumsum(self._prices)]) / _PRICE_SAMPLES
        table = market.table
        self.values, self.n_people = table.values, table.n_people
        self._people = table.person_of_row
        self._group_of_person = stream("groups", 0).permutation(table.n_people) % _GROUPS
        self._informed, self.informed_revenue = self._outcome(*self._below(self.values))
        if self._informed.sum() <= 0:
            raise ValueError(f"every price is at least the highest value, {market.max_value:g}")

    def of_cohorts(
        self,
        cohorts: Indices,
        noise: RandomisedResponse | None = None,
        refits: Iterable[Refit] | None = None,
    ) -> Welfare:
        """A mask that saw the values must come with its `refits`."""
        rows, total = self._rows_and_total(cohorts)
        # Each person is held out in turn, and valued at the mean of the rest of the cohort; one
        # who is alone gets the mean of everyone else.
        own_rows, own_total = self._rows_and_total(self._people)
        others = (self.values.sum() - own_total) / np.maximum(len(rows) - own_rows, 1)
        rest = np.where(
            rows > own_rows, (total - own_total) / np.maximum(rows - own_rows, 1), others
        )
        overall = np.full(len(rows), self.values.mean())
        utilities, revenue = self._outcome(*self._buying(cohorts, total / rows, overall, noise))
        buying = (
            self._buying(cohorts, rest, others, noise)
            if refits is None
            else self._refitted(refits, noise)
        )
        held_out, _ = self._outcome(*buying)
        sizes = cohort_sizes(cohorts, self._people)
        shares = self._share(utilities), self._share(held_out)
        return Welfare(
            len(sizes), int(sizes.min()), *shares, revenue, _sums(self._group_of_person, held_out)
        )

    def of_predictions(self, predicted: Floats) -> tuple[Interval, Floats]:
        """The share of the utility, and that of each group, for a buyer who has these values."""
        utilities, _ = self._outcome(*self._below(predicted))
        return self._share(utilities), _sums(self._group_of_person, utilities)

    def utilities(self, rows: Indices, predicted: Floats) -> Floats:
        chances, paid = self._below(predicted)
        return np.asarray(self.values[rows] * chances - paid)

    def _refitted(self, refits: Iterable[Refit], noise: RandomisedResponse | None) -> Floats:
        buying = np.zeros((2, len(self.values)))
        for rows, cohorts, counts, means in refits:
            shown = noise and RandomisedResponse(noise.epsilon, len(counts))
            beliefs = (
                shown.spread(counts * means[:, 0]) / shown.spread(counts) if shown else means[:, 0]
            )
            by_cohort = self._below(beliefs).T
            buying[:, rows] = (shown.spread(by_cohort) if shown else by_cohort)[cohorts].T
        return buying

    def _rows_and_total(self, groups: Indices) -> tuple[Indices, Floats]:
        """Of each row's group."""
        return np.bincount(groups)[groups], _sums(groups, self.values)[groups]

    def _below(self, thresholds: Floats) -> Floats:
        """The chance of a lower price, and the expected payment."""
        distinct, places = np.unique(thresholds, return_inverse=True)  # sorted, it is far faster
        cheaper = np.searchsorted(self._prices, distinct)[places]
        return np.array([cheaper / _PRICE_SAMPLES, self._paid_below[cheaper]])

    def _buying(
        self, cohorts: Indices, own: Floats, overall: Floats, noise: RandomisedResponse | None
    ) -> Floats:
        """`_below` for each row, if its cohort and all rows are believed to have these means."""
        if noise is None:
            return self._below(own)
        _, places, counts = np.unique(cohorts, return_inverse=True, return_counts=True)
        trust, means = noise.trust(counts / len(cohorts)), _sums(places, self.values) / counts
        as_itself = self._below(overall + trust[places] * (own - overall))
        # Shown as any other cohort. That depends on the row only through `overall`, and smoothly.
        knots = np.unique(np.quantile(overall, np.linspace(0, 1, 33)))
        each = np.array([self._below(knot + trust * (means - knot)).sum(axis=1) for knot in knots])
        as_others = np.array([np.interp(overall, knots, column) for column in each.T])
        as_others -= self._below(overall + trust[places] * (means[places] - overall))
        as_others += (noise.n_masks - len(counts)) * self._below(overall)  # empty cohorts
        at_random = (as_itself + as_others) / noise.n_masks
        return np.asarray(as_itself + noise.chance * (at_random - as_itself))

    def _outcome(self, chances: Floats, paid: Floats) -> tuple[Floats, float]:
        """The buyer's utility from each person, and the seller's revenue per round."""
        return _sums(self._people, self.values * chances - paid), float(paid.mean())

    def _share(self, utilities: Floats) -> Interval:
        """A ratio of two means over people, with the delta method's interval."""
        share = utilities.sum() / self._informed.sum()
        moves = (utilities - share * self._informed) / self._informed.mean()
        return Interval(float(share), t_interval(moves).half_width)


def _sums(groups: Indices, amounts: Floats) -> Floats:
    return np.bincount(groups, amounts).astype(np.float64)
