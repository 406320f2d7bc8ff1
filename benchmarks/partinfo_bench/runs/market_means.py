"""The totals of a run's markets, as means per market."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from partinfo_bench.runs.records import Totals
from partinfo_gym.arrays import Floats

#: The numbers and the curves that are averaged, where a run has them.
_AVERAGED = (
    "regret",
    "utility",
    "oracle_utility",
    "oracle_error",
    "bid_error",
    "curve",
    "oracle_curve",
    "utility_curve",
    "spend",
)
MIXED_MEASURES = (
    "regret is defined against some of this family's sellers and not against others, so its "
    "markets have no common measure; compare on each kind of seller apart"
)


class MarketMeans:
    def __init__(self) -> None:
        self._count = 0
        self._seconds = 0.0
        self._seller_reacts = False
        self._regrets: list[float] = []
        self._sums: dict[str, Floats] = {}
        self._parts: defaultdict[str, float] = defaultdict(float)
        #: It gives what all markets share, such as the checkpoints.
        self._latest: Totals | None = None

    def add(self, market: Totals) -> None:
        if self._latest and (self._latest["regret"] is None) != (market["regret"] is None):
            raise ValueError(MIXED_MEASURES)
        self._count += 1
        self._seller_reacts |= "seller_reacts" in market
        self._seconds += market["seconds"]
        if market["regret"] is not None:
            self._regrets.append(market["regret"])
        for key in _AVERAGED:
            measure = market.get(key)
            if measure is not None:
                self._sums[key] = self._sums.get(key, 0.0) + np.asarray(measure)
        for name, part in market.get("regret_parts", {}).items():
            self._parts[name] += part
        self._latest = market

    def totals(self) -> Totals:
        assert self._latest is not None
        # No type can say that each mean has the type of its key.
        means: Any = {key: (total / self._count).tolist() for key, total in self._sums.items()}
        totals = self._latest.copy()
        totals.update(means)
        totals["markets"] = self._count
        totals["seconds"] = self._seconds
        if self._seller_reacts:
            totals["seller_reacts"] = True
        if self._regrets:
            best = means["oracle_utility"]
            totals["utility_share"] = 1 - means["regret"] / best if best else None
            totals["regret_by_market"] = self._regrets
            totals["regret_parts"] = {name: one / self._count for name, one in self._parts.items()}
        return totals
