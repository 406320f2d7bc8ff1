"""Cohorts of people whose predicted values are alike, for one buyer or for several together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.tables.prediction import FOLDS, CrossFit
from partinfo_gym.tables.table import Table

MAX_COHORTS = 32


class Refit(NamedTuple):
    """The mask as it would be without one fold of people, and those people under it."""

    rows: Indices
    cohorts: Indices
    #: For each cohort: the rows that it was built from, and each buyer's mean predicted value.
    counts: Any
    means: Floats


def cohorts_by_value(table: Table, k: int) -> Indices:
    """Each row's cohort, from the lowest value up.

    A person is placed by a model that never saw them, so their own value cannot place them.
    """
    key = "cohorts", table.value_name, len(table.more_values), k
    if key not in table.cache:
        fits = CrossFit.of(table, by_person=True)
        predicted = np.column_stack([fit.held_out for fit in fits])
        scaled = _scaled(predicted, table)
        leaves = _tree(scaled, fits[0].weights, k).apply(scaled)
        places = np.unique(leaves, return_inverse=True)[1]
        means = np.bincount(places, predicted.sum(axis=1)) / np.bincount(places)
        table.cache[key] = means.argsort(kind="stable").argsort()[places][table.person_of_row]
    return np.asarray(table.cache[key])


def refits(table: Table, k: int) -> Iterator[Refit]:
    fits, people = CrossFit.of(table, by_person=True), table.person_of_row
    folds, weights = fits[0].folds, fits[0].weights
    for fold in range(min(FOLDS, table.n_people)):
        predicted, known = np.column_stack([fit.by_fold[fold] for fit in fits]), folds != fold
        scaled = _scaled(predicted, table)
        # The known people are fewer, so the same cohorts hold fewer of them.
        tree = _tree(scaled[known], weights[known], max(round(k * known.mean()), 1))
        places = np.unique(tree.apply(scaled), return_inverse=True)[1]
        counts = np.bincount(places[known], weights[known])
        sums = [np.bincount(places[known], (one * weights)[known]) for one in predicted.T]
        rows = np.flatnonzero(~known[people])
        yield Refit(rows, places[people[rows]], counts, np.column_stack(sums) / counts[:, None])


def _scaled(predicted: Floats, table: Table) -> Floats:
    """The tree takes numbers within 10⁻⁷ for equal, whatever their unit."""
    return np.asarray(predicted / table.values.mean())


def _tree(predicted: Floats, weights: Floats, k: int) -> Any:
    """A regression tree of the predictions on themselves, with at least k people in each leaf."""
    tree = checks.import_extra("sklearn.tree", "tables").DecisionTreeRegressor
    model = tree(min_samples_leaf=k, max_leaf_nodes=MAX_COHORTS, random_state=0)
    return model.fit(predicted, predicted, weights)
