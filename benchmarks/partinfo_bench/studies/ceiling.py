"""What a table's features are worth at most: a buyer who has them all, on held-out people."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from partinfo_bench.statistics import Interval, t_interval
from partinfo_bench.studies.missed import missed_variance
from partinfo_bench.studies.welfare import Demand, HeldOut
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.tables.prediction import FEWEST_BLOCKS, CrossFit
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
    earned: HeldOut

    @property
    def lifts(self) -> Floats:
        return self.fit.lifts[self.places]


def _model(table: Table, demand: Demand, by_person: bool) -> _Model:
    fit = CrossFit.of(table, by_person)[0]
    places = table.person_of_row if by_person else np.arange(table.n_rows)
    return _Model(fit=fit, places=places, earned=demand.of_lifts(fit.lifts[places]))


def _total(earned: HeldOut) -> float:
    return float(earned.by_group.sum())


class Ceiling:
    """The best of our models and of the `masks` that were tried. `nothing` is for no mask."""

    def __init__(
        self, table: Table, demand: Demand, nothing: HeldOut, masks: list[HeldOut]
    ) -> None:
        self._table = table
        self._demand = demand
        self._nothing = nothing.by_group
        self._by_row = _model(table, demand, by_person=False)
        self._by_person = _model(table, demand, by_person=True)
        self._model = max(self._by_row, self._by_person, key=lambda model: _total(model.earned))
        best = max(self._model.earned, nothing, *masks, key=_total)
        self.share = best.share
        self._gains = best.by_group - self._nothing
        #: The mean gain of a group.
        self.gain = t_interval(self._gains)
        #: A smaller gain is of no use to anyone, however sure it is.
        self.least_gain = 1e-3 * abs(float(self._nothing.mean()))

    @property
    def has_enough_blocks(self) -> bool:
        return self._table.n_blocks >= FEWEST_BLOCKS

    @property
    def model_is_sure(self) -> bool:
        """Whether a model clearly gains. The best of many masks may gain by luck."""
        mean, reach = t_interval(self._model.earned.by_group - self._nothing)
        return self.has_enough_blocks and mean > max(reach, self.least_gain)

    def cost_bound(self) -> float:
        """The most that showing nothing may cost, as a share of what all the features earn."""
        if not self.has_enough_blocks:
            return 1.0
        demand = self._demand
        errors = demand.values - demand.everyone_else - self._model.lifts
        variance = missed_variance(self._by_row.fit.x, errors, demand.groups)
        rows_a_group = self._table.n_rows / len(self._nothing)
        missed = rows_a_group * demand.gain_from_knowing(variance)
        found = t_interval(self._model.earned.by_group - self._nothing)
        most = max(sum(found), 0) + missed
        return self.as_cost(max(most, sum(self.gain)))

    def as_cost(self, gain: float) -> float:
        """A group's gain, as a share of what it would earn with that gain."""
        if gain <= 0:
            return 0.0
        return gain / (gain + max(float(self._nothing.mean()), 0))

    def share_within_people(self) -> float:
        """The share of the gain that no cohort of whole people can keep, or 0 if that is unsure."""
        lost = t_interval(self._by_row.earned.by_group - self._by_person.earned.by_group)
        if not self.model_is_sure or lost.mean <= lost.half_width:
            return 0.0
        return min(lost.mean / self.gain.mean, 1)

    def share_of_gain(self, by_seed: Floats) -> Interval:
        """From each seed's utility by group. A ratio of means has the delta method's error."""
        gains = by_seed - self._nothing
        whole = self._gains.mean()
        share, spread = t_interval(gains.mean(axis=1) / whole)
        # A mask that is itself the ceiling has no error against that, so the model sets the error.
        of_model = self._model.earned.by_group - self._nothing
        moves = gains.mean(axis=0) - share * of_model
        reach = t_interval(moves / whole).half_width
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
        fit = self._model.fit
        rng = stream("shuffled columns", 0)
        rows = rng.permutation(self._table.n_rows)[:_SHUFFLED_ROWS]
        own = self._model.places[rows]
        donors = rng.permutation(own)
        gain = self._gains.sum() / self._table.n_rows
        usual = self._demand.utilities(rows, fit.lifts[own])
        losses = {}
        for name in dict.fromkeys(self._table.columns):
            is_shuffled = [column == name for column in self._table.columns]
            x = np.where(is_shuffled, fit.x[donors], fit.x[own])
            lifts = fit.held_out_lifts(x, fit.folds[own])
            losses[name] = t_interval((usual - self._demand.utilities(rows, lifts)) / gain)
        return losses
