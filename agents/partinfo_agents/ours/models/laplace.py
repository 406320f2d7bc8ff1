"""Normal plus Laplace noise. Its sharp peak makes it tell up to twice as much as a normal one."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy.special import log_ndtr

from partinfo_gym.arrays import Floats, Numeric


def as_normal(errors: Floats, spread: Floats, scale: float) -> tuple[Floats, Floats]:
    """The errors and variances of normal observations that would move a belief as these do."""
    ratios, informations = _information()
    variances = (spread**2 + scale**2) / np.interp(spread / scale, ratios, informations)
    return variances * _score(errors, spread, scale), variances


def _score(errors: Floats, spread: Numeric, scale: float) -> Floats:
    """−(ln f)′ for f, the density of normal plus Laplace noise. It bounds an outlier's pull."""
    above = log_ndtr(errors / spread - spread / scale) - errors / scale
    below = log_ndtr(-errors / spread - spread / scale) + errors / scale
    return np.asarray(np.tanh((above - below) / 2) / scale)


@cache
def _information() -> tuple[Floats, Floats]:
    """By spread over scale: that density's Fisher information, times spread² + scale²."""
    ratios = np.geomspace(0.01, 20, 40)
    standard = np.linspace(-12, 12, 4001)
    informations = []
    for ratio in ratios:
        errors = standard * math.hypot(ratio, 1)
        scores = _score(errors, ratio, 1.0)
        logs = -np.cumsum(scores) * (errors[1] - errors[0])
        density = np.exp(logs - logs.max())
        informations.append(density @ scores**2 / density.sum() * (ratio**2 + 1))
    return ratios, np.array(informations)
