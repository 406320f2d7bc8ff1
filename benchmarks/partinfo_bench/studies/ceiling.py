"""What a table's features are worth at most: a buyer who has them all, on held-out people."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from partinfo_bench.statistics import Interval, t_interval
from partinfo_bench.studies.welfare import Demand
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.tables.prediction import CrossFit
from partinfo_gym.tables.table import Table

_SHUFFLED_ROWS = 10_000
_MOST_COLUMNS_NAMED = 5
#: A column is named only if shuffling it loses more than this share of the gain.
_SMALLEST_LOSS = 0.02


class _Model(NamedTuple):
    """A predictor of the values, and what a buyer earns with it."""

    fit: CrossFit
    #: For each row of the table, its row in the fit.
    places: Indices
    share: Interval
    by_group: Floats


def _model(table: Table, demand: Demand, by_person: bool) -> _Model:
    fit = CrossFit.of(table, by_person)[0]
    places = table.person_of_row if by_person else np.arange(table.n_rows)
    share, by_group = demand.of_predictions(fit.held_out[places])
    return _Model(fit=fit, places=places, share=share, by_group=by_group)


class Ceiling:
    """`nothing` is the held-out utility of each group of people when no mask is shown."""

    def __init__(self, table: Table, demand: Demand, nothing: Floats) -> None:
        self._table = table
        self._demand = demand
        self._nothing = nothing
        models = [_model(table, demand, by_person=False)]
        if table.people is not None:
            # Averaging a person's rows loses what differs between them, but may cancel noise.
            models.append(_model(table, demand, by_person=True))
        self._best = max(models, key=lambda model: model.share.mean)
        self.share = self._best.share
        self._gains = self._best.by_group - nothing
        mean, reach = t_interval(self._gains)
        #: Whether the features are worth more than noise.
        self.is_real = mean > reach and mean > 1e-3 * abs(nothing.mean())

    def share_of_gain(self, by_seed: Floats) -> Interval:
        """From each seed's utility by group. A ratio of means has the delta method's error."""
        gains = by_seed - self._nothing
        whole = self._gains.mean()
        share, spread = t_interval(gains.mean(axis=1) / whole)
        reach = t_interval((gains.mean(axis=0) - share * self._gains) / whole).half_width
        return Interval(share, math.hypot(reach, spread if len(gains) > 1 else 0))

    def columns(self) -> dict[str, float]:
        """Each column's share of all the utility that is lost by shuffling one column at a time."""
        sure = {
            name: loss.mean
            for name, loss in self._losses_by_shuffling().items()
            if loss.mean > max(loss.half_width, _SMALLEST_LOSS)
        }
        largest = sorted(sure, key=lambda name: -sure[name])[:_MOST_COLUMNS_NAMED]
        return {name: sure[name] / sum(sure.values()) for name in largest}

    def _losses_by_shuffling(self) -> dict[str, Interval]:
        """For each column, as a share of the gain."""
        fit = self._best.fit
        rng = stream("shuffled columns", 0)
        rows = rng.permutation(self._table.n_rows)[:_SHUFFLED_ROWS]
        own = self._best.places[rows]
        donors = rng.permutation(own)
        gain = self._gains.sum() / self._table.n_rows
        usual = self._demand.utilities(rows, fit.held_out[own])
        losses = {}
        for name in dict.fromkeys(self._table.columns):
            is_shuffled = [column == name for column in self._table.columns]
            x = np.where(is_shuffled, fit.x[donors], fit.x[own])
            predicted = _held_out_predictions(fit, x, fit.folds[own])
            losses[name] = t_interval((usual - self._demand.utilities(rows, predicted)) / gain)
        return losses


def _held_out_predictions(fit: CrossFit, x: Floats, folds: Indices) -> Floats:
    """Each row by the predictor that never saw its fold."""
    predicted = np.zeros(len(x))
    for fold in np.unique(folds).tolist():
        in_fold = folds == fold
        predicted[in_fold] = fit.predictors[fold](x[in_fold])
    return predicted
