"""A regression of the value on the item that learns from the first few purchases.

While every value lies strictly between 0 and H, its logit is known, and a Gaussian regression on
the logits is exact Bayes. `ValueModel` needs about twice as many purchases to get as far.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from partinfo_agents.ours.geometric.value_model import ValueModel
from partinfo_gym.arrays import Floats

#: Candidates for the prior's spread of the mean logit, for the logits' own spread, and for the
#: share of their variance that no linear function explains. Each triple is equally likely.
_LEVELS = (0.5, 1.0, 4.0)
_SPREADS = (0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 6.0)
_UNEXPLAINED = (1e-6, 1e-3, 0.1, 0.5, 0.95)
_LEVEL, _SPREAD, _SHARE = np.reshape(np.meshgrid(_LEVELS, _SPREADS, _UNEXPLAINED), (3, -1, 1))
#: H is an upper limit, so the mean value is more often below H/2 than above it.
_CENTRE = -0.3
#: `ValueModel` takes over at this many purchases for each weight, or at the second number.
_PURCHASES_A_WEIGHT = 3
_MOST_PURCHASES = 256


class LogitFit(NamedTuple):
    #: Of the intercept and the features. Their doubt flattens them, so they give a mean value.
    weights: Floats
    #: Each value, predicted as if it had been left out.
    left_out: Floats


def have_logits(values: Floats) -> bool:
    return bool(np.all((values > 0) & (values < 1)))


def fit_logits(features: Floats, values: Floats) -> LogitFit:
    """Average the candidates' regressions by their evidence. Features have a spread of about 1."""
    dim = features.shape[1]
    slopes = _SPREAD**2 * (1 - _SHARE) / dim
    sizes, axes = np.linalg.eigh(features @ features.T)
    targets = (logit(values) - _CENTRE) @ axes
    ones = axes.sum(axis=0)
    # Along these axes a candidate's covariance is diagonal, but for the level's term of rank one.
    precisions = 1 / (slopes * np.maximum(sizes, 0) + _SPREAD**2 * _SHARE)
    pulls = precisions * ones
    level_variance = 1 / (1 / _LEVEL**2 + pulls @ ones[:, None])
    level = level_variance * (pulls @ targets[:, None])
    duals = precisions * targets - pulls * level

    misfit = duals @ targets - np.log(precisions).sum(axis=1)
    misfit += np.log(_LEVEL**2 / level_variance).ravel()
    chances = np.exp((misfit.min() - misfit) / 2)
    chances /= chances.sum()

    doubt = _SPREAD**2 - slopes**2 * (precisions @ sizes[:, None]) + level_variance
    flattening = _flattening(np.maximum(doubt, 0))
    intercept = chances @ (flattening * (level + _CENTRE))
    weights = chances @ (flattening * slopes * duals) @ axes.T @ features

    variances = 1 / (precisions @ axes.T**2 - level_variance * (pulls @ axes.T) ** 2)
    guesses = logit(values) - variances * (duals @ axes.T)
    return LogitFit(
        weights=np.append(intercept, weights),
        left_out=chances @ expit(_flattening(variances) * guesses),
    )


def first_mean(values: Floats) -> float:
    """The mean value of all items, from a few values alone."""
    # Among so many features, no two items have anything in common.
    dim = 64 * len(values)
    unrelated = np.sqrt(dim) * np.eye(len(values), dim)
    return float(expit(fit_logits(unrelated, values).weights[0]))


def _flattening(variances: Floats) -> Floats:
    """The mean of expit(z) is about expit(this · E z), for a normal z (MacKay, 1992)."""
    return np.asarray(1 / np.sqrt(1 + np.pi / 8 * variances))


class QuickValueModel(ValueModel):
    def fit(self, items: Floats, values: Floats) -> Floats:
        # The later model is fitted from the start, since it learns its variances step by step.
        left_out = super().fit(items, values)
        is_early = len(values) < min(_PURCHASES_A_WEIGHT * items.shape[1], _MOST_PURCHASES)
        if not (is_early and have_logits(values)):
            return left_out
        self._weights, left_out = fit_logits(items[:, 1:], values)
        return left_out
