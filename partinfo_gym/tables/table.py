"""A user's table after encoding: a value and a feature vector for each row."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from partinfo_gym.arrays import Floats, Indices


class TableWarning(UserWarning):
    """The table loaded, but something in it deserves a look."""


class Table:
    """Rows with features in [0, 1]: first the scaled columns, then the one-hot categories.

    `scaled` holds one array for each numeric feature, and `categories` one array of codes from
    0 to 255 for each categorical column. Only `features` expands the codes.
    """

    def __init__(
        self,
        values: Floats,
        value_name: str,
        scaled: Sequence[Floats] = (),
        categories: Sequence[Indices] = (),
        *,
        cohorts: Indices | None = None,
        cohort_labels: Sequence[str] = (),
        description: str = "",
        warnings: Sequence[str] = (),
    ) -> None:
        self.values: NDArray[np.float64] = np.array(values, dtype=np.float64)
        self.value_name = value_name
        self.n_rows = len(self.values)
        self.cohorts: NDArray[np.int64] | None = (
            None if cohorts is None else np.array(cohorts, dtype=np.int64)
        )
        self.cohort_labels = tuple(cohort_labels)
        self.warnings = tuple(warnings)
        self._description = description

        self._scaled = _row_major(scaled, self.n_rows, np.float32)
        self._codes = _row_major(categories, self.n_rows, np.uint8)
        shares = [np.bincount(codes) / self.n_rows for codes in categories]
        edges = np.cumsum([len(scaled), *map(len, shares)])
        self._offsets = edges[:-1]
        self.dim = int(edges[-1])
        self.mean: NDArray[np.float64] = np.concatenate(
            [self._scaled.mean(axis=0, dtype=np.float64), *shares]
        )

    def features(self, rows: Indices) -> NDArray[np.float64]:
        """The features of the given rows, with shape (len(rows), dim)."""
        count = len(rows)
        features = np.zeros((count, self.dim))
        features[:, : self._scaled.shape[1]] = self._scaled.take(rows, axis=0)
        if len(self._offsets):
            hot = self._codes.take(rows, axis=0) + self._offsets
            hot += np.arange(0, count * self.dim, self.dim)[:, None]
            features.reshape(-1)[hot] = 1.0
        return features

    def summary(self) -> str:
        """What was read and inferred, as plain text."""
        return f"{self.n_rows:,} rows, {self.dim:,} features\n{self._description}".rstrip()

    def __repr__(self) -> str:
        return f"Table(n_rows={self.n_rows}, dim={self.dim}, value_name={self.value_name!r})"


def _row_major(
    columns: Sequence[Floats | Indices], n_rows: int, dtype: type[np.float32 | np.uint8]
) -> NDArray[np.float32 | np.uint8]:
    """Keep each row contiguous, because the environment gathers rows at random."""
    return np.ascontiguousarray(np.array(columns, dtype=dtype).reshape(len(columns), n_rows).T)
