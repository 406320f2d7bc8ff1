"""Predicting a table's value from its features, for people whom the model has not seen."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.tables.blocks import profiles_of
from partinfo_gym.tables.table import Table

if TYPE_CHECKING:
    from sklearn.ensemble import HistGradientBoostingRegressor

FOLDS = 5
#: More rows than this teach a model little, and would make the time grow faster than the table.
_MOST_TRAINING_ROWS = 50_000
_VALIDATION_SHARE = 0.15
FEWEST_BLOCKS = 20
_BINS = 250
#: Small leaves can find a few big spenders. This many imaginary rows keep them from chasing noise.
_SMALLEST_LEAF = 8
_SHRINKAGE = 30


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
    """For each fold of the table's blocks, a predictor that was fitted to all the others.

    With `by_person`, a row of `x` is a person's first row, and its value is that person's mean.
    """

    def __init__(self, table: Table, values: Floats, by_person: bool) -> None:
        self.x, n_scaled = table.without_hindsight().compact()
        self.weights = np.ones(table.n_rows)
        blocks = table.blocks
        if by_person:
            self.weights = np.bincount(table.person_of_row).astype(np.float64)
            self.x = self.x[table.first_rows]
            values = np.bincount(table.person_of_row, values) / self.weights
            blocks = blocks[table.first_rows]
        #: Equal for the rows of `x` that are equal.
        self.profiles = profiles_of(self.x)
        self._edges = [_bin_edges(column) for column in self.x.T[:n_scaled]]
        self._bin(self.x)
        self.folds: Indices = (
            stream("prediction folds", 0).permutation(table.n_blocks)[blocks] % FOLDS
        )
        lots = stream("validation", 0).random(table.n_blocks)[blocks]
        categories = range(n_scaled, self.x.shape[1])
        self.predictors = []
        for fold in range(FOLDS):
            rows = _training_rows(self.folds, fold)
            predictor = _fit(self.x[rows], values[rows], self.weights[rows], lots[rows], categories)
            self.predictors.append(predictor)
        self.lifts = self.held_out_lifts(self.x, self.folds)

    def _bin(self, x: Floats) -> None:
        """Boosting would bin the columns too, but ten times as slowly once it is given weights."""
        for column, edges in zip(x.T, self._edges, strict=False):
            column[:] = np.searchsorted(edges, column, side="right")

    def new_lifts(self, table: Table) -> Floats:
        """For other rows with the same encoding, by the mean of the folds' models."""
        x, _ = table.compact()
        self._bin(x)
        return np.asarray(np.mean([one(x) - one.mean for one in self.predictors], axis=0))

    def held_out_lifts(self, x: Floats, folds: Indices) -> Floats:
        """How far above the mean each row is predicted to be, by the model that never saw its fold.

        The folds' own means differ by luck, which must not set their rows apart.
        """
        lifts = np.zeros(len(x))
        for fold in np.unique(folds).tolist():
            predictor = self.predictors[fold]
            lifts[folds == fold] = predictor(x[folds == fold]) - predictor.mean
        return lifts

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
            key = ("lifts", name, by_person)
            if key not in table.cache:
                table.cache[key] = CrossFit(table, values, by_person)
            fits.append(table.cache[key])
        return fits


def _training_rows(folds: Indices, fold: int) -> Indices:
    """A sample of the other folds' rows, or every row if they have none."""
    others = np.flatnonzero(folds != fold)
    if len(others) == 0:
        return np.arange(len(folds))
    return stream("training rows", fold).permutation(others)[:_MOST_TRAINING_ROWS]


def _fit(x: Floats, y: Floats, weights: Floats, lots: Floats, categories: range) -> Predictor:
    """`lots` holds a random number for each row's block. The lowest are set aside."""
    mean = float(np.average(y, weights=weights))
    unit = float(y.std())
    if len(np.unique(lots)) < FEWEST_BLOCKS or unit == 0:
        return Predictor(mean)
    aside = lots <= np.quantile(np.unique(lots), _VALIDATION_SHARE)
    ensemble = checks.import_extra("sklearn.ensemble", "tables")
    # Small tables get small trees and small steps, which overfit less.
    small = len(y) < 20_000
    model = ensemble.HistGradientBoostingRegressor(
        learning_rate=0.12 if small else 0.15,
        max_iter=200,
        max_leaf_nodes=int(np.clip(len(y) ** 0.5 / 8, 4, 31)),
        min_samples_leaf=_SMALLEST_LEAF,
        l2_regularization=_SHRINKAGE * weights.mean(),
        categorical_features=list(categories) if categories else None,
        early_stopping=True,
        n_iter_no_change=7 if small else 5,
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


def _bin_edges(column: Floats) -> Floats:
    edges = np.unique(column)
    if len(edges) > _BINS:
        edges = np.unique(np.quantile(column, np.arange(_BINS) / _BINS))
    return edges
