"""Predicting a table's value from its features, for people whom the model has not seen."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.tables.table import Table

FOLDS = 5
#: More rows than this teach a model little, and would make the time grow faster than the table.
_MOST_TRAINING_ROWS = 50_000
_VALIDATION_SHARE, _FEWEST_PEOPLE, _BINS = 0.15, 20, 250


@dataclass(frozen=True)
class Predictor:
    """Gradient boosting, stopped where it did best on people set aside. It may be a constant."""

    mean: float
    model: Any = None
    stages: int = 0
    unit: float = 1.0

    def __call__(self, x: Floats) -> Floats:
        if not self.stages:
            return np.full(len(x), self.mean)
        stages = itertools.islice(self.model.staged_predict(x), self.stages - 1, None)
        return np.asarray(self.unit * next(stages).clip(0))


class CrossFit:
    """For each fold of people, a predictor that was fitted to all the others.

    With `by_person`, a row of `x` is a person, who has mean features and a mean value.
    """

    def __init__(self, table: Table, values: Floats, by_person: bool) -> None:
        self.x, scaled = table.compact()
        people, self.weights = table.person_of_row, np.ones(table.n_rows)
        if by_person:
            self.weights = np.bincount(people).astype(np.float64)
            columns: list[Any] = [
                np.bincount(people, one) / self.weights for one in self.x.T[:scaled]
            ]
            columns += [_commonest(people, codes.astype(np.int64)) for codes in self.x.T[scaled:]]
            self.x, values = np.column_stack(columns), np.bincount(people, values) / self.weights
            people = np.arange(table.n_people)
        for column in self.x.T[:scaled]:
            column[:] = _binned(column)
        self.folds: Indices = folds_of_people(table)[people]
        lots = stream("validation", 0).random(table.n_people)[people]
        self.predictors = []
        for fold in range(FOLDS):
            rows = stream("training rows", fold).permutation(np.flatnonzero(self.folds != fold))
            rows = rows[:_MOST_TRAINING_ROWS] if len(rows) else np.arange(len(values))
            sample = self.x[rows], values[rows], self.weights[rows], lots[rows]
            self.predictors.append(_fit(*sample, categories=range(scaled, self.x.shape[1])))
        #: A row for each fold's predictor, and a column for each row of `x`.
        self.by_fold: Floats = np.array(
            [predict(self.x) for predict in self.predictors], np.float32
        )
        self.held_out: Floats = self.by_fold[self.folds, np.arange(len(self.x))].astype(np.float64)

    def __getstate__(self) -> dict[str, Any]:
        """Workers need only the predictions, and the models are slow to send."""
        return {name: part for name, part in vars(self).items() if name not in ("x", "predictors")}

    @staticmethod
    def of(table: Table, by_person: bool = False) -> list[CrossFit]:
        """One for each value column. The table keeps them, as fitting takes seconds."""
        by_person, fits = by_person and table.people is not None, []
        for name, values in ((table.value_name, table.values), *table.more_values):
            if (name, by_person) not in table.cache:
                table.cache[name, by_person] = CrossFit(table, values, by_person)
            fits.append(table.cache[name, by_person])
        return fits


def folds_of_people(table: Table) -> Indices:
    return stream("prediction folds", 0).permutation(table.n_people) % FOLDS


def _fit(x: Floats, y: Floats, weights: Floats, lots: Floats, categories: range) -> Predictor:
    mean, unit = float(np.average(y, weights=weights)), float(y.std())
    if len(np.unique(lots)) < _FEWEST_PEOPLE or not unit:
        return Predictor(mean)
    aside = lots <= np.quantile(np.unique(lots), _VALIDATION_SHARE)
    boosting: Callable[..., Any] = checks.import_extra(
        "sklearn.ensemble", "tables"
    ).HistGradientBoostingRegressor
    # Small tables get small trees and small steps, which overfit less.
    small = len(y) < 20_000
    model = boosting(
        learning_rate=0.07 if small else 0.15,
        max_iter=200,
        max_leaf_nodes=int(np.clip(len(y) ** 0.5 / 8, 4, 31)),
        min_samples_leaf=int(np.clip(len(y) / 40, 5, 100)),
        categorical_features=list(categories) or None,
        early_stopping=True,
        n_iter_no_change=10 if small else 5,
        tol=1e-4,
        random_state=0,
    )
    validation = {"X_val": x[aside], "y_val": y[aside] / unit, "sample_weight_val": weights[aside]}
    model.fit(x[~aside], y[~aside] / unit, weights[~aside], **validation)
    return Predictor(mean, model, int(np.argmax(model.validation_score_)), unit)


def _binned(column: Floats) -> Indices:
    """Boosting would bin the column too, but ten times as slowly once it is given weights."""
    edges = np.unique(column)
    if len(edges) > _BINS:
        edges = np.unique(np.quantile(column, np.arange(_BINS) / _BINS))
    return np.searchsorted(edges, column, side="right")


def _commonest(people: Indices, codes: Indices) -> Indices:
    pairs, counts = np.unique(people * 256 + codes, return_counts=True)
    pairs = pairs[np.argsort(-counts, kind="stable")]
    return np.asarray(pairs[np.unique(pairs // 256, return_index=True)[1]] % 256)
