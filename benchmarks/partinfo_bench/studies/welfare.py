"""What a table's cohorts are worth to a buyer and to the seller, a round."""

from __future__ import annotations

import math
from typing import NamedTuple, TypedDict

import numpy as np

from partinfo_bench.statistics import Interval, t_interval
from partinfo_bench.studies.rows import reach_of
from partinfo_gym import SellerView
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.markets.noise import RandomisedResponse
from partinfo_gym.sellers.base import Seller
from partinfo_gym.sellers.stochastic import PricesByMask
from partinfo_gym.tables.blocks import numbered
from partinfo_gym.tables.by_value import Placing
from partinfo_gym.tables.cohorts import cohort_sizes
from partinfo_gym.tables.market import TableMarket

_PRICE_SAMPLES = 2**21
_GROUPS = 200


class HeldOut(NamedTuple):
    """What a buyer earns on people whom it has not seen: in all, and from each group of them."""

    share: Interval
    by_group: Floats


class Welfare(NamedTuple):
    """Under one mask. The intervals allow for the table being a sample of people."""

    cohorts: int
    smallest_cohort: int
    utility_share: Interval
    held_out_share: Interval
    revenue: float
    #: The held-out utility from each group of people, by which masks are compared.
    by_group: Floats

    @property
    def held_out(self) -> HeldOut:
        return HeldOut(share=self.held_out_share, by_group=self.by_group)


class WelfareColumns(TypedDict):
    cohorts: float
    smallest_cohort: int
    utility_share: float
    utility_share_half_width: float | None
    held_out_share: float
    held_out_share_half_width: float | None
    revenue: float


def over_masks(measured: list[Welfare]) -> WelfareColumns:
    """Means over random masks of one kind."""
    utility_share = _mean_share([one.utility_share for one in measured])
    held_out_share = _mean_share([one.held_out_share for one in measured])
    return {
        "cohorts": float(np.mean([one.cohorts for one in measured])),
        "smallest_cohort": min(one.smallest_cohort for one in measured),
        "utility_share": utility_share.mean,
        "utility_share_half_width": reach_of(utility_share),
        "held_out_share": held_out_share.mean,
        "held_out_share_half_width": reach_of(held_out_share),
        "revenue": float(np.mean([one.revenue for one in measured])),
    }


def _mean_share(by_mask: list[Interval]) -> Interval:
    """The spread between masks widens the interval."""
    shares, reaches = np.transpose(by_mask)
    mean, spread = t_interval(shares)
    return Interval(mean, math.hypot(reaches.mean(), spread if len(by_mask) > 1 else 0))


class Demand:
    """Expected outcomes of buying each row whenever the price is below its threshold.

    An array called `buying` has two rows: each item's chance of a purchase, and its expected
    payment.
    """

    def __init__(self, market: TableMarket, seller: Seller | None) -> None:
        self._prices = np.sort(self._sample_prices(market, seller))
        self._paid_below = np.concatenate([[0], np.cumsum(self._prices)]) / len(self._prices)
        table = market.table
        self.values = table.values
        self.n_people = table.n_people
        self._people = table.person_of_row
        self._blocks = table.blocks
        self._group_of_block = stream("groups", 0).permutation(table.n_blocks) % _GROUPS
        #: Each row's group. Intervals take the groups for independent.
        self.groups: Indices = self._group_of_block[self._blocks]
        own_rows, own_total = self._rows_and_total(self._blocks)
        #: The mean value of all but each row's block, which is what no mask tells of that row.
        self.everyone_else = (self.values.sum() - own_total) / np.maximum(
            table.n_rows - own_rows, 1
        )
        self._informed, self.informed_revenue = self._outcome(self._with_foresight())
        if self._informed.sum() <= 0:
            raise ValueError(
                f"every price is at least the highest value, {market.max_value:g}, or its own row's"
            )

    def _sample_prices(self, market: TableMarket, seller: Seller | None) -> Floats:
        stochastic = getattr(seller, "stochastic", False)
        if not callable(seller) or not stochastic or isinstance(seller, PricesByMask):
            raise ValueError(
                "prices must come from one distribution that ignores the mask (uniform, beta, "
                "lognormal, scipy, empirical or file), or the masks could not be compared"
            )
        view = SellerView(
            rng=stream("privacy", 0),
            horizon=1,
            n_masks=1,
            max_value=market.max_value,
            scale=market.price_scale,
            expected_value=market.expected_value,
        )
        zeros = np.zeros(_PRICE_SAMPLES, dtype=np.int64)
        return seller(zeros, zeros, view)

    def _with_foresight(self) -> Floats:
        return self._below(self.values)

    def of_cohorts(
        self,
        cohorts: Indices,
        noise: RandomisedResponse | None = None,
        placing: Placing | None = None,
    ) -> Welfare:
        """A mask that saw the values must come with its `placing`."""
        rows, total = self._rows_and_total(cohorts)
        overall = np.full(len(rows), self.values.mean())
        utilities, revenue = self._outcome(self._buying(cohorts, total / rows, overall, noise))
        if placing is None:
            judged = cohorts
            beliefs = self._rest_of_cohort(cohorts)
        else:
            judged = placing.held_out
            beliefs = self.everyone_else + placing.lifts[judged, 0]
        held_out, _ = self._outcome(self._buying(judged, beliefs, self.everyone_else, noise))
        return self._welfare(cohorts, utilities, held_out, revenue)

    def _welfare(
        self, cohorts: Indices, utilities: Floats, held_out: Floats, revenue: float
    ) -> Welfare:
        """From the utility of each block, as it is reported and where it is held out."""
        sizes = cohort_sizes(cohorts, self._people)
        return Welfare(
            cohorts=len(sizes),
            smallest_cohort=int(sizes.min()),
            utility_share=self._share(utilities),
            held_out_share=self._share(held_out),
            revenue=revenue,
            by_group=_sums(self._group_of_block, held_out),
        )

    def of_lifts(self, lifts: Floats) -> HeldOut:
        """For a buyer who predicts that each row lies so far above the mean."""
        utilities, _ = self._outcome(self._below(self.everyone_else + lifts))
        return self._held_out(utilities)

    def _held_out(self, utilities: Floats) -> HeldOut:
        return HeldOut(
            share=self._share(utilities), by_group=_sums(self._group_of_block, utilities)
        )

    def utilities(self, rows: Indices, lifts: Floats) -> Floats:
        chances, paid = self._below(self.everyone_else[rows] + lifts)
        return np.asarray(self.values[rows] * chances - paid)

    def gain_from_knowing(self, variance: float) -> float:
        """A round's gain from telling apart two kinds of row, whose means have this variance."""
        if variance <= 0:
            return 0.0
        mean = self.values.mean()
        low = max(mean - math.sqrt(variance), 0.0)
        high = mean + variance / (mean - low)
        means = np.array([low, high, mean])
        chances, paid = self._below(means)
        at_low, at_high, blind = means * chances - paid
        return float(np.interp(mean, [low, high], [at_low, at_high]) - blind)

    def _rest_of_cohort(self, cohorts: Indices) -> Floats:
        """The mean of each row's cohort without its block, or else that of everyone else."""
        rows, total = self._rows_and_total(cohorts)
        own_rows, own_total = self._rows_and_total(numbered(cohorts * len(rows) + self._blocks))
        rest = (total - own_total) / np.maximum(rows - own_rows, 1)
        return np.asarray(np.where(rows > own_rows, rest, self.everyone_else))

    def _rows_and_total(self, groups: Indices) -> tuple[Indices, Floats]:
        """Of each row's group."""
        return np.bincount(groups)[groups], _sums(groups, self.values)[groups]

    def _below(self, thresholds: Floats) -> Floats:
        """The chance of a lower price, and the expected payment."""
        distinct, places = np.unique(thresholds, return_inverse=True)  # sorted, it is far faster
        cheaper = np.searchsorted(self._prices, distinct)[places]
        return np.array([cheaper / len(self._prices), self._paid_below[cheaper]])

    def _buying(
        self, cohorts: Indices, own: Floats, overall: Floats, noise: RandomisedResponse | None
    ) -> Floats:
        """`_below` for each row, if its cohort and all rows are believed to have these means."""
        if noise is None:
            return self._below(own)
        _, places, counts = np.unique(cohorts, return_inverse=True, return_counts=True)
        trust = noise.trust(counts / len(cohorts))
        means = _sums(places, self.values) / counts
        as_itself = self._below(overall + trust[places] * (own - overall))
        # Shown as any other cohort. That depends on the row only through `overall`, and smoothly.
        knots = np.unique(np.quantile(overall, np.linspace(0, 1, 33)))
        each = np.array([self._below(knot + trust * (means - knot)).sum(axis=1) for knot in knots])
        as_others = np.array([np.interp(overall, knots, column) for column in each.T])
        as_others -= self._below(overall + trust[places] * (means[places] - overall))
        as_others += (noise.n_masks - len(counts)) * self._below(overall)  # empty cohorts
        at_random = (as_itself + as_others) / noise.n_masks
        return np.asarray(as_itself + noise.chance * (at_random - as_itself))

    def _outcome(self, buying: Floats) -> tuple[Floats, float]:
        """The buyer's utility from each block, and the seller's revenue per round."""
        chances, paid = buying
        return _sums(self._blocks, self.values * chances - paid), float(paid.mean())

    def _share(self, utilities: Floats) -> Interval:
        """A ratio of two means over blocks, with the delta method's interval."""
        share = utilities.sum() / self._informed.sum()
        moves = (utilities - share * self._informed) / self._informed.mean()
        return Interval(float(share), t_interval(moves).half_width)


def _sums(groups: Indices, amounts: Floats) -> Floats:
    return np.bincount(groups, amounts).astype(np.float64)
