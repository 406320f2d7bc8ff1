"""Cohorts of people whose predicted values are alike, for one buyer or for several together."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.tables.prediction import CrossFit
from partinfo_gym.tables.table import Table

if TYPE_CHECKING:
    from sklearn.tree import DecisionTreeRegressor

MAX_COHORTS = 32


class Placing(NamedTuple):
    #: Each row's cohort, from the lowest value up.
    cohorts: Indices
    #: Each row's cohort by the model that never saw it, which is how the mask is judged. It can
    #: differ only where many people have equal features.
    held_out: Indices
    #: For each cohort and buyer, how far above the mean its people are predicted to be.
    lifts: Floats


def cohorts_by_value(table: Table, k: int) -> Indices:
    return placing_by_value(table, k).cohorts


def later_cohorts_by_value(earlier: Table, later: Table, k: int) -> Indices:
    """Each later row joins the earlier row whose predicted value is the nearest below its own."""
    (fit,) = CrossFit.of(earlier)
    shared = _means(fit.profiles, fit.lifts[:, None], fit.weights)[fit.profiles, 0]
    order = shared.argsort(kind="stable")
    places = shared[order].searchsorted(fit.new_lifts(later), side="right") - 1
    return np.asarray(cohorts_by_value(earlier, k)[order[places.clip(0)]])


def placing_by_value(table: Table, k: int) -> Placing:
    key = ("placing", table.value_name, len(table.more_values), k)
    if key not in table.cache:
        table.cache[key] = _place(table, k)
    placing: Placing = table.cache[key]
    return placing


def _place(table: Table, k: int) -> Placing:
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
    return Placing(
        cohorts=ranks[places][table.person_of_row],
        held_out=ranks[leaves.searchsorted(tree.apply(own))][table.person_of_row],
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
