"""What cohorts are worth on an auction log, at second price and at each row's own price.

With rare conversions the best bids in hindsight fit noise, so every figure here is held out.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from partinfo_bench.studies.welfare import Demand, HeldOut, Welfare
from partinfo_gym.arrays import Flags, Floats, Indices
from partinfo_gym.markets.noise import RandomisedResponse
from partinfo_gym.regret.won_rows import WonRows
from partinfo_gym.sellers.base import Seller
from partinfo_gym.tables.by_value import Placing
from partinfo_gym.tables.market import TableMarket

_FOLDS = 5
#: A buyer who predicts each row's value bids one of these multiples of it.
_MULTIPLES = np.geomspace(1 / 8, 8, 49)


class LogDemand(Demand):
    def _sample_prices(self, market: TableMarket, seller: Seller | None) -> Floats:
        assert market.table.prices is not None
        self._own_prices = market.table.prices
        return self._own_prices

    def _with_foresight(self) -> Floats:
        return self._at_own_prices(self.values > self._own_prices)

    def _at_own_prices(self, chances: Floats | Flags) -> Floats:
        return np.array([chances, chances * self._own_prices])

    def _folds(self) -> Iterator[tuple[Flags, Flags]]:
        """The rows to fit on, and those to score. Rows that all share one block must do both."""
        folds = self.groups % _FOLDS
        for fold in np.unique(folds).tolist():
            scored = folds == fold
            yield (scored if scored.all() else ~scored), scored

    def of_cohorts(
        self,
        cohorts: Indices,
        noise: RandomisedResponse | None = None,
        placing: Placing | None = None,
    ) -> Welfare:
        judged = cohorts if placing is None else placing.held_out
        chances = np.zeros(len(judged))
        for fitted, scored in self._folds():
            chances[scored] = self._chances_of_winning(judged, noise, fitted, scored)
        utilities, revenue = self._outcome(self._at_own_prices(chances))
        return self._welfare(cohorts, utilities, held_out=utilities, revenue=revenue)

    def _chances_of_winning(
        self, cohorts: Indices, noise: RandomisedResponse | None, fitted: Flags, scored: Flags
    ) -> Floats:
        """A cohort that has none of the `fitted` rows gets the bid that is best for all of them."""
        values = self.values[fitted]
        prices = self._own_prices[fitted]
        top = float(self.values.max())  # a higher bid would only add losses
        overall = _best_bid(WonRows(np.zeros_like(cohorts[fitted]), values, prices, top), 0)
        won = WonRows(cohorts[fitted], values, prices, top, noise)
        bids = np.full(noise.n_masks if noise else cohorts.max() + 1, overall)
        for cohort in np.unique(cohorts[fitted]).tolist():
            bids[cohort] = _best_bid(won, cohort)

        to_beat = self._own_prices[scored]
        as_itself = (bids[cohorts[scored]] >= to_beat).astype(np.float64)
        if noise is None:
            return as_itself
        at_random = 1 - np.sort(bids).searchsorted(to_beat) / len(bids)
        return np.asarray(as_itself + noise.chance * (at_random - as_itself))

    def of_lifts(self, lifts: Floats) -> HeldOut:
        predicted = self.everyone_else + lifts
        wins = np.zeros(len(lifts), dtype=bool)
        for fitted, scored in self._folds():
            multiple = self._best_multiple(np.flatnonzero(fitted), predicted[fitted])
            wins[scored] = multiple * predicted[scored] >= self._own_prices[scored]
        utilities, _ = self._outcome(self._at_own_prices(wins))
        return self._held_out(utilities)

    def utilities(self, rows: Indices, lifts: Floats) -> Floats:
        predicted = self.everyone_else[rows] + lifts
        wins = self._best_multiple(rows, predicted) * predicted >= self._own_prices[rows]
        return np.asarray(wins * (self.values[rows] - self._own_prices[rows]))

    def _best_multiple(self, rows: Indices, predicted: Floats) -> float:
        prices = self._own_prices[rows]
        gains = self.values[rows] - prices
        earned = [gains @ (multiple * predicted >= prices) for multiple in _MULTIPLES]
        return float(_MULTIPLES[np.argmax(earned)])


def _best_bid(won: WonRows, mask: int) -> float:
    bids = np.append(0.0, won.amounts(mask))
    _, worth, paid = won.sums(mask, bids)
    return float(bids[np.argmax(worth - paid)])
