"""What a table's features are worth at most: a buyer who has them all, on held-out people."""

from __future__ import annotations

import math

import numpy as np

from partinfo_bench.statistics import Interval, t_interval
from partinfo_bench.studies.welfare import Demand
from partinfo_gym.arrays import Floats, stream
from partinfo_gym.tables.prediction import CrossFit
from partinfo_gym.tables.table import Table

_SHUFFLED_ROWS, _MOST_COLUMNS_NAMED = 10_000, 5


class Ceiling:
    """`nothing` is the held-out utility of each group of people when no mask is shown."""

    def __init__(self, table: Table, demand: Demand, nothing: Floats) -> None:
        self._table, self._demand, self._nothing = table, demand, nothing
        # Averaging a person's rows loses what differs between them, but may cancel noise.
        tried = []
        for by_person in {False, table.people is not None}:
            fit = CrossFit.of(table, by_person)[0]
            places = table.person_of_row if by_person else np.arange(table.n_rows)
            tried.append((*demand.of_predictions(fit.held_out[places]), fit, places))
        self.share, utilities, self._fit, self._places = max(tried, key=lambda one: one[0].mean)
        self._gains = utilities - nothing
        mean, reach = t_interval(self._gains)
        #: Whether the features are worth more than noise.
        self.is_real = mean > reach and mean > 1e-3 * abs(nothing.mean())

    def share_of_gain(self, by_seed: Floats) -> Interval:
        """From each seed's utility by group. A ratio of means has the delta method's error."""
        gains, whole = by_seed - self._nothing, self._gains.mean()
        share, spread = t_interval(gains.mean(axis=1) / whole)
        reach = t_interval((gains.mean(axis=0) - share * self._gains) / whole).half_width
        return Interval(share, math.hypot(reach, spread if len(gains) > 1 else 0))

    def columns(self) -> dict[str, float]:
        """Each column's share of all the utility that is lost by shuffling one column at a time."""
        fit, rng = self._fit, stream("shuffled columns", 0)
        rows = rng.permutation(self._table.n_rows)[:_SHUFFLED_ROWS]
        own, donors = self._places[rows], rng.permutation(self._places[rows])
        gain = self._gains.sum() / self._table.n_rows
        usual, lost = self._demand.utilities(rows, fit.held_out[own]), {}
        for name in dict.fromkeys(self._table.columns):
            x = np.where([one == name for one in self._table.columns], fit.x[donors], fit.x[own])
            predicted = np.zeros(len(rows))
            for fold in np.unique(fit.folds[own]).tolist():
                predicted[fit.folds[own] == fold] = fit.predictors[fold](x[fit.folds[own] == fold])
            lost[name] = t_interval((usual - self._demand.utilities(rows, predicted)) / gain)
        sure = {name: mean for name, (mean, reach) in lost.items() if mean > max(reach, 0.02)}
        largest = sorted(sure, key=lambda name: -sure[name])[:_MOST_COLUMNS_NAMED]
        return {name: sure[name] / sum(sure.values()) for name in largest}
