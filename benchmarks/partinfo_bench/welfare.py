"""What a table's cohorts are worth to a buyer and to the seller, a round."""

from __future__ import annotations

import numpy as np

from partinfo_gym import SellerView
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.sellers.base import Seller
from partinfo_gym.sellers.stochastic import PricesByMask
from partinfo_gym.tables.market import TableMarket

_PRICE_SAMPLES = 2**21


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
        self.values = market.table.values
        self.informed_utility, self.informed_revenue = self.outcome(self.values)
        if self.informed_utility <= 0:
            raise ValueError(f"every price is at least the highest value, {market.max_value:g}")

    def outcome(self, thresholds: Floats) -> tuple[float, float]:
        """The buyer's utility and the seller's revenue."""
        cheaper = np.searchsorted(self._prices, thresholds)
        revenue = float(self._paid_below[cheaper].mean())
        return float((self.values * cheaper).mean()) / _PRICE_SAMPLES - revenue, revenue

    def of_cohorts(self, cohorts: Indices) -> dict[str, float]:
        sizes, sums = np.bincount(cohorts), np.bincount(cohorts, self.values)
        size, total = sizes[cohorts], sums[cohorts]
        utility, revenue = self.outcome(total / size)
        # Each row is held out in turn, and valued at the mean of the rest of its cohort; a row
        # that is alone gets the mean of all other rows.
        others = (self.values.sum() - self.values) / max(len(self.values) - 1, 1)
        held_out = np.where(size > 1, (total - self.values) / np.maximum(size - 1, 1), others)
        return {
            "cohorts": int(np.count_nonzero(sizes)),
            "smallest_cohort": int(size.min()),
            "utility_share": utility / self.informed_utility,
            "held_out_share": self.outcome(held_out)[0] / self.informed_utility,
            "revenue": revenue,
        }
