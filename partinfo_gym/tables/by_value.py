"""Cohorts of people whose predicted values are alike, for one buyer or for several together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.tables.prediction import FOLDS, CrossFit
from partinfo_gym.tables.table import Table

if TYPE_CHECKING:
    from sklearn.tree import DecisionTreeRegressor

MAX_COHORTS = 32


class Refit(NamedTuple):
    """The mask as it would be without one fold of people, and those people under it."""

    rows: Indices
    cohorts: Indices
    #: For each cohort: the rows that it was built from, and each buyer's mean predicted value.
    counts: Floats
    means: Floats


def cohorts_by_value(table: Table, k: int) -> Indices:
    """Each row's cohort, from the lowest value up.

    A person is placed by a model that never saw them, so their own value cannot place them.
    """
    key = ("cohorts", table.value_name, len(table.more_values), k)
    if key not in table.cache:
        fits = CrossFit.of(table, by_person=True)
        predicted = np.column_stack([fit.held_out for fit in fits])
        scaled = _scaled(predicted, table)
        leaves = _leaves(_tree(scaled, fits[0].weights, k), scaled)
        means = np.bincount(leaves, predicted.sum(axis=1)) / np.bincount(leaves)
        ranks = means.argsort(kind="stable").argsort()
        table.cache[key] = ranks[leaves][table.person_of_row]
    return np.asarray(table.cache[key])


def refits(table: Table, k: int) -> Iterator[Refit]:
    fits = CrossFit.of(table, by_person=True)
    people = table.person_of_row
    weights = fits[0].weights
    for fold in range(min(FOLDS, table.n_people)):
        known = fits[0].folds != fold
        predicted = np.column_stack([fit.by_fold[fold] for fit in fits])
        scaled = _scaled(predicted, table)
        # The known people are fewer, so the same cohorts hold fewer of them.
        known_k = max(round(k * known.mean()), 1)
        leaves = _leaves(_tree(scaled[known], weights[known], known_k), scaled)
        counts = np.asarray(np.bincount(leaves[known], weights[known]), dtype=np.float64)
        sums = [np.bincount(leaves[known], (one * weights)[known]) for one in predicted.T]
        rows = np.flatnonzero(~known[people])
        yield Refit(
            rows=rows,
            cohorts=leaves[people[rows]],
            counts=counts,
            means=np.column_stack(sums) / counts[:, None],
        )


def _scaled(predicted: Floats, table: Table) -> Floats:
    """The tree takes numbers within 10⁻⁷ for equal, whatever their unit."""
    return np.asarray(predicted / table.values.mean())


def _tree(predicted: Floats, weights: Floats, k: int) -> DecisionTreeRegressor:
    """A regression tree of the predictions on themselves, with at least k people in each leaf."""
    tree = checks.import_extra("sklearn.tree", "tables").DecisionTreeRegressor
    model = tree(min_samples_leaf=k, max_leaf_nodes=MAX_COHORTS, random_state=0)
    return model.fit(predicted, predicted, weights)


def _leaves(tree: DecisionTreeRegressor, predicted: Floats) -> Indices:
    """Each person's leaf, numbered from 0."""
    _, leaves = np.unique(tree.apply(predicted), return_inverse=True)
    return leaves
