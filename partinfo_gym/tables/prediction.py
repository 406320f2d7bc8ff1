"""Predicting a table's value from its features, for people whom the model has not seen."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.tables.table import Table, commonest

if TYPE_CHECKING:
    from sklearn.ensemble import HistGradientBoostingRegressor

FOLDS = 5
#: More rows than this teach a model little, and would make the time grow faster than the table.
_MOST_TRAINING_ROWS = 50_000
_VALIDATION_SHARE = 0.15
_FEWEST_PEOPLE = 20
_BINS = 250


@dataclass(frozen=True)
class Predictor:
    """Gradient boosting, stopped where it did best on people set aside. It may be a constant."""

    mean: float
    model: HistGradientBoostingRegressor | None = None
    stages: int = 0
    unit: float = 1.0

    def __call__(self, x: Floats) -> Floats:
        if self.model is None or self.stages == 0:
            return np.full(len(x), self.mean)
        stages = itertools.islice(self.model.staged_predict(x), self.stages - 1, None)
        return np.asarray(self.unit * next(stages).clip(0))


class CrossFit:
    """For each fold of people, a predictor that was fitted to all the others.

    With `by_person`, a row of `x` is a person, who has mean features and a mean value.
    """

    def __init__(self, table: Table, values: Floats, by_person: bool) -> None:
        self.x, n_scaled = table.compact()
        self.weights = np.ones(table.n_rows)
        people = table.person_of_row
        if by_person:
            self.weights = np.bincount(people).astype(np.float64)
            self.x = _features_by_person(self.x, n_scaled, people)
            values = np.bincount(people, values) / self.weights
            people = np.arange(table.n_people)
        for column in self.x.T[:n_scaled]:
            column[:] = _binned(column)
        self.folds: Indices = folds_of_people(table)[people]
        lots = stream("validation", 0).random(table.n_people)[people]
        categories = range(n_scaled, self.x.shape[1])
        self.predictors = []
        for fold in range(FOLDS):
            rows = _training_rows(self.folds, fold)
            predictor = _fit(self.x[rows], values[rows], self.weights[rows], lots[rows], categories)
            self.predictors.append(predictor)
        #: A row for each fold's predictor, and a column for each row of `x`.
        self.by_fold: Floats = np.array(
            [predict(self.x) for predict in self.predictors], np.float32
        )
        self.held_out: Floats = self.by_fold[self.folds, np.arange(len(self.x))].astype(np.float64)

    def __getstate__(self) -> dict[str, object]:
        """Workers need only the predictions, and the models are slow to send."""
        return {name: part for name, part in vars(self).items() if name not in ("x", "predictors")}

    @staticmethod
    def of(table: Table, by_person: bool = False) -> list[CrossFit]:
        """One for each value column. The table keeps them, as fitting takes seconds."""
        if table.people is None:
            by_person = False
        fits = []
        for name, values in ((table.value_name, table.values), *table.more_values):
            if (name, by_person) not in table.cache:
                table.cache[name, by_person] = CrossFit(table, values, by_person)
            fits.append(table.cache[name, by_person])
        return fits


def folds_of_people(table: Table) -> Indices:
    return stream("prediction folds", 0).permutation(table.n_people) % FOLDS


def _features_by_person(x: Floats, n_scaled: int, people: Indices) -> Floats:
    """Each person's mean in the scaled columns, and commonest code in the others."""
    n_rows = np.bincount(people).astype(np.float64)
    means = [np.bincount(people, column) / n_rows for column in x.T[:n_scaled]]
    codes = [commonest(people, column.astype(np.int64), 256) for column in x.T[n_scaled:]]
    return np.column_stack([*means, *codes])


def _training_rows(folds: Indices, fold: int) -> Indices:
    """A sample of the other folds' rows, or every row if they have none."""
    others = np.flatnonzero(folds != fold)
    if len(others) == 0:
        return np.arange(len(folds))
    return stream("training rows", fold).permutation(others)[:_MOST_TRAINING_ROWS]


def _fit(x: Floats, y: Floats, weights: Floats, lots: Floats, categories: range) -> Predictor:
    """`lots` holds a random number for each row's person. The lowest are set aside."""
    mean = float(np.average(y, weights=weights))
    unit = float(y.std())
    if len(np.unique(lots)) < _FEWEST_PEOPLE or unit == 0:
        return Predictor(mean)
    aside = lots <= np.quantile(np.unique(lots), _VALIDATION_SHARE)
    ensemble = checks.import_extra("sklearn.ensemble", "tables")
    # Small tables get small trees and small steps, which overfit less.
    small = len(y) < 20_000
    model = ensemble.HistGradientBoostingRegressor(
        learning_rate=0.07 if small else 0.15,
        max_iter=200,
        max_leaf_nodes=int(np.clip(len(y) ** 0.5 / 8, 4, 31)),
        min_samples_leaf=int(np.clip(len(y) / 40, 5, 100)),
        categorical_features=list(categories) if categories else None,
        early_stopping=True,
        n_iter_no_change=10 if small else 5,
        tol=1e-4,
        random_state=0,
    )
    model.fit(
        x[~aside],
        y[~aside] / unit,
        weights[~aside],
        X_val=x[aside],
        y_val=y[aside] / unit,
        sample_weight_val=weights[aside],
    )
    best_stage = int(np.argmax(model.validation_score_))
    return Predictor(mean=mean, model=model, stages=best_stage, unit=unit)


def _binned(column: Floats) -> Indices:
    """Boosting would bin the column too, but ten times as slowly once it is given weights."""
    edges = np.unique(column)
    if len(edges) > _BINS:
        edges = np.unique(np.quantile(column, np.arange(_BINS) / _BINS))
    return np.searchsorted(edges, column, side="right")
