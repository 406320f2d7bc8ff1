"""Cohorts of people whose predicted values are alike, for one buyer or for several together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.tables.prediction import CrossFit
from partinfo_gym.tables.table import Table

if TYPE_CHECKING:
    from sklearn.tree import DecisionTreeRegressor

MAX_COHORTS = 32


class Refit(NamedTuple):
    """The cohorts that `cohorts_by_value` gives, as they are judged on held-out people."""

    rows: Indices
    #: Each row's cohort, by the model that never saw it.
    cohorts: Indices
    #: For each cohort: its rows, and each buyer's mean predicted value.
    counts: Floats
    means: Floats


class _Placing(NamedTuple):
    """Each person's cohort: as it is, and by the model that never saw that person alone."""

    cohorts: Indices
    held_out: Indices
    #: For each cohort and buyer, how far above the mean its people are predicted to be.
    lifts: Floats


def cohorts_by_value(table: Table, k: int) -> Indices:
    """Each row's cohort, from the lowest value up."""
    return _placing(table, k).cohorts[table.person_of_row]


def refits(table: Table, k: int) -> Iterator[Refit]:
    placing = _placing(table, k)
    people = table.person_of_row
    overall = [table.values.mean(), *(values.mean() for _, values in table.more_values)]
    yield Refit(
        rows=np.arange(table.n_rows),
        cohorts=placing.held_out[people],
        counts=np.bincount(placing.cohorts[people]).astype(np.float64),
        means=placing.lifts + overall,
    )


def _placing(table: Table, k: int) -> _Placing:
    key = ("placing", table.value_name, len(table.more_values), k)
    if key not in table.cache:
        table.cache[key] = _place(table, k)
    placing: _Placing = table.cache[key]
    return placing


def _place(table: Table, k: int) -> _Placing:
    """People with equal features share the mean of their held-out predictions, and so a cohort.

    If they are few they were held out together, so their own values cannot place them.
    """
    fits = CrossFit.of(table, by_person=True)
    weights = fits[0].weights
    profiles = fits[0].profiles
    # The tree takes numbers within 10⁻⁷ for equal, whatever their unit.
    unit = table.values.mean()
    own = np.column_stack([fit.lifts for fit in fits]) / unit
    shared = _means(profiles, own, weights)[profiles]
    tree = _tree(shared, weights, k)
    leaves, places = np.unique(tree.apply(shared), return_inverse=True)
    lifts = unit * (_means(places, shared, weights) - np.average(shared, axis=0, weights=weights))
    order = lifts.sum(axis=1).argsort(kind="stable")
    ranks = order.argsort()
    return _Placing(
        cohorts=ranks[places],
        held_out=ranks[leaves.searchsorted(tree.apply(own))],
        lifts=lifts[order],
    )


def _means(groups: Indices, columns: Floats, weights: Floats) -> Floats:
    """A row for each group."""
    sums = [np.bincount(groups, column * weights) for column in columns.T]
    return np.asarray(np.column_stack(sums) / np.bincount(groups, weights)[:, None])


def _tree(predicted: Floats, weights: Floats, k: int) -> DecisionTreeRegressor:
    """A regression tree of the predictions on themselves, with at least k people in each leaf."""
    tree = checks.import_extra("sklearn.tree", "tables").DecisionTreeRegressor
    model = tree(min_samples_leaf=k, max_leaf_nodes=MAX_COHORTS, random_state=0)
    return model.fit(predicted, predicted, weights)
