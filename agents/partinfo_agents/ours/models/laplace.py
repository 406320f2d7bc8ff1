"""Normal plus Laplace noise. Its sharp peak makes it tell up to twice as much as a normal one."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from partinfo_gym.arrays import Floats


def as_normal(errors: Floats, spread: Floats, scale: float) -> tuple[Floats, Floats]:
    """The errors and variances of normal observations that would move a belief as these do."""
    variances = (spread**2 + scale**2) / np.interp(spread / scale, *_information())
    return variances * _score(errors, spread, scale), variances


def _score(errors: Floats, spread: Any, scale: float) -> Floats:
    """−(ln f)′ for f, the density of normal plus Laplace noise. It bounds an outlier's pull."""
    above, below = (
        log_ndtr(sign * errors / spread - spread / scale) - sign * errors / scale
        for sign in (1, -1)
    )
    return np.asarray(np.tanh((above - below) / 2) / scale)


@cache
def _information() -> tuple[Floats, Floats]:
    """By spread over scale: that density's Fisher information, times spread² + scale²."""
    ratios, standard = np.geomspace(0.01, 20, 40), np.linspace(-12, 12, 4001)
    informations = []
    for ratio in ratios:
        errors = standard * math.hypot(ratio, 1)
        scores = _score(errors, ratio, 1.0)
        logs = -np.cumsum(scores) * (errors[1] - errors[0])
        density = np.exp(logs - logs.max())
        informations.append(density @ scores**2 / density.sum() * (ratio**2 + 1))
    return ratios, np.array(informations)
