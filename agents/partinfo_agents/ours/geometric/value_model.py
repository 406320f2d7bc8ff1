"""A regression of the value on the item, with every prior variance learned (MacKay, 1992).

logit f(z) = a + b·z + zᵀCz, and a value has variance dispersion · f(1−f), in units of H.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from partinfo_agents.ours.models.value_prior import largest_variance
from partinfo_gym.arrays import Floats, Indices

#: Products of features come in if the linear model leaves this much dispersion unexplained.
_CURVED_FROM = 2e-3
_MAX_CURVED_DIM = 24
_MIN_DISPERSION = 1e-8


class ValueModel:
    """Items are rows whose first entry is 1, and whose others have a spread of about 1."""

    def __init__(self, dim: int) -> None:
        self._dim = dim
        self._dispersion = 0.5
        products = dim * (dim + 1) // 2 if dim <= _MAX_CURVED_DIM else 0
        self.most_weights = dim + 1 + products
        self._weights: Floats = np.zeros(dim + 1)
        #: Of the intercept, the slopes and the products.
        self._prior_variances = np.array([10, 1 / dim, 0.1 / dim**2])

    def __call__(self, items: Floats) -> Floats:
        logits = items @ self._weights[: self._dim + 1]
        if self._is_curved:
            curvature = np.zeros((self._dim, self._dim))
            curvature[np.triu_indices(self._dim)] = self._weights[self._dim + 1 :]
            z = items[:, 1:]
            logits += np.einsum("ij,ij->i", z @ curvature, z) - np.trace(curvature)
        return np.asarray(expit(logits))

    def fit(self, items: Floats, values: Floats) -> Floats:
        """Refit, and predict each value as if it had been left out."""
        curved = self._dispersion > _CURVED_FROM and len(values) > self.most_weights + 3 * self._dim
        size = self.most_weights if curved else self._dim + 1
        self._weights = np.append(self._weights, np.zeros(size))[:size]
        design = self._design(items)
        groups = np.searchsorted([0, self._dim], np.arange(size))
        for _ in range(3 if len(values) < 1000 else 1):
            covariance = self._newton(design, values, 1 / self._prior_variances[groups])
            logits = design @ self._weights
            variances = largest_variance(expit(logits))
            reach = np.einsum("ij,ij->i", design @ covariance, design) / self._dispersion
            move = reach * (values - expit(logits)) / np.maximum(1 - reach * variances, 0.01)
            left_out: Floats = expit(logits - np.clip(move, -3, 3))
            self._learn_variances(groups, covariance, values, left_out)
        return left_out

    @property
    def _is_curved(self) -> bool:
        return len(self._weights) > self._dim + 1

    def _design(self, items: Floats) -> Floats:
        if not self._is_curved:
            return items
        first, second = np.triu_indices(self._dim)
        products = items[:, first + 1] * items[:, second + 1]
        usual = np.where(first == second, 1.0, 0.0)  # a square's mean is about 1
        return np.hstack([items, products - usual])

    def _newton(self, design: Floats, values: Floats, precisions: Floats) -> Floats:
        """Move the weights to their posterior mode, and return the covariance there."""
        for _ in range(25):
            means = expit(design @ self._weights)
            scaled = design * np.sqrt(largest_variance(means) / self._dispersion)[:, None]
            covariance: Floats = np.linalg.inv(scaled.T @ scaled + np.diag(precisions))
            gradient = (values - means) @ design / self._dispersion - precisions * self._weights
            step = covariance @ gradient
            longest = np.abs(design @ step).max()
            self._weights = self._weights + step / max(longest / 3, 1)
            if longest < 0.3:
                break
        return covariance

    def _learn_variances(
        self, groups: Indices, covariance: Floats, values: Floats, left_out: Floats
    ) -> None:
        determined = 1 - np.diag(covariance) / self._prior_variances[groups]
        for group in range(1, int(groups[-1]) + 1):
            # Half a weight of the old size keeps a few data from swinging it.
            own = groups == group
            old = self._prior_variances[group]
            squares = self._weights[own] @ self._weights[own]
            self._prior_variances[group] = (squares + old / 2) / (determined[own].sum() + 0.5)
        misses = np.square(values - left_out).sum() + self._dispersion / 4
        dispersion = misses / (largest_variance(left_out).sum() + 1 / 4)
        self._dispersion = float(np.clip(dispersion, _MIN_DISPERSION, 1))
