"""Gaussian-process beliefs about a mask's bid curve, which borrow from all masks.

On rung j, p_j is the chance that the price to beat lies there, and u_j the mean value when it does.
So a bid at rung k wins with chance Σ_{j ≤ k} p_j, and wins the value Σ_{j ≤ k} p_j · u_j.

    p = the pooled p · (1 + a smooth deviation)
    u = the mask's prior mean + a pooled trend + a constant + a smooth deviation

The deviations' sizes are chosen by marginal likelihood, so they vanish if the rivals ignore the
mask and the item.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from partinfo_agents.ours.models.bid_tally import (
    PRICES,
    TOP_TESTED,
    VALUE_SUM,
    WINS,
    Ladder,
    times_tested,
)
from partinfo_gym.arrays import Floats

_SIZES = 4.0 ** np.arange(-7, 2)
_MASKS_WEIGHED = 12
_FOOT = 0.04
_LENGTH = 0.15


class Evidence(NamedTuple):
    """Observations = design @ truth + noise, with these precisions."""

    design: Floats
    observations: Floats
    precisions: Floats

    def posterior(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        design, misses, spread = self._scaled(mean, covariance)
        gain = np.linalg.solve(spread, design @ covariance).T
        return mean + gain @ misses, covariance - gain @ design @ covariance

    def surprise(self, mean: Floats, covariance: Floats) -> float:
        """Minus twice the log marginal likelihood, up to a constant."""
        _, misses, spread = self._scaled(mean, covariance)
        return float(misses @ np.linalg.solve(spread, misses) + np.linalg.slogdet(spread)[1])

    def _scaled(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
        used = self.precisions > 0
        roots = np.sqrt(self.precisions[used])
        design = self.design[used] * roots[:, None]
        misses = self.observations[used] * roots - design @ mean
        return design, misses, design @ covariance @ design.T + np.eye(len(design))


class MaskData(NamedTuple):
    tally: Floats
    #: The prior on the mask's mean value, and the variance of one value.
    mean: float
    mean_variance: float
    noise: float


class CurveModel:
    def __init__(self, ladder: Ladder, sees_prices: bool) -> None:
        count = len(ladder.rungs)
        self.sees_prices = sees_prices
        # Distance counts in steps near the top, and less among the many small steps at the foot.
        places = ladder.shares + _FOOT * np.log(ladder.shares + 1e-3)
        self._smooth = np.exp(-0.5 * np.square((places[:, None] - places) / _LENGTH))
        self._rough = self._smooth + 0.01 * np.eye(count)
        self._up_to = np.tri(count)
        self._vague = 0.7 * np.diff(ladder.shares, prepend=0) + 0.3 / count
        self._chances = self._vague
        self._chances_doubt = self._scaled(self._vague, 1.0)
        self._trend: Floats = np.zeros(count)
        self._trend_doubt = 0.01 * self._smooth
        self._chance_size = 0.25
        self._value_size = 0.25

    def refit(self, masks: list[MaskData]) -> None:
        """`masks` come with the most often offered first."""
        total = sum(one.tally for one in masks)
        assert isinstance(total, np.ndarray)
        common = masks[:_MASKS_WEIGHED]
        self._refit_pooled_chances(total)
        self._refit_chance_size(common)
        self._refit_trend(masks, total)
        self._refit_value_size(common)

    def _refit_pooled_chances(self, total: Floats) -> None:
        correlations = self._smooth + 0.05 * np.eye(len(self._vague))
        prior = np.outer(self._vague, self._vague) * correlations
        for _ in range(2):  # the noise depends on the estimate
            chances, self._chances_doubt = self._of_chances(total).posterior(self._vague, prior)
            self._chances = np.maximum(chances, self._vague * 1e-4)
            spikes = np.square(np.maximum(self._chances - 2 * self._vague, 0))
            prior = prior + np.diag(spikes)

    def _refit_chance_size(self, masks: list[MaskData]) -> None:
        evidence = [self._of_chances(one.tally) for one in masks]

        def surprise(size: float) -> float:
            doubt = self._scaled(self._chances, size)
            return sum(own.surprise(self._chances, doubt) for own in evidence)

        self._chance_size = _likeliest_size(surprise)

    def _refit_trend(self, masks: list[MaskData], total: Floats) -> None:
        wins = max(total[WINS].sum(), 1)
        noise = sum(one.noise * one.tally[WINS].sum() for one in masks) / wins
        if not noise:  # nothing has been won yet
            noise = masks[0].noise
        centred = total.copy()
        centred[VALUE_SUM] -= sum(one.mean * one.tally[WINS] for one in masks)
        pooled = self._of_values(centred, self._chances, noise)
        flat = np.zeros(len(self._vague))

        def surprise(size: float) -> float:
            return pooled.surprise(flat, noise * size * self._smooth)

        size = _likeliest_size(surprise)
        self._trend, self._trend_doubt = pooled.posterior(flat, noise * size * self._smooth)

    def _refit_value_size(self, masks: list[MaskData]) -> None:
        evidence = [self._of_values(one.tally, self._chances, one.noise) for one in masks]

        def surprise(size: float) -> float:
            priors = [self._value_prior(one, size) for one in masks]
            pairs = zip(evidence, priors, strict=True)
            return sum(own.surprise(mean, doubt) for own, (mean, doubt) in pairs)

        self._value_size = _likeliest_size(surprise)

    def beliefs(self, mask: MaskData) -> tuple[Floats, Floats, Floats, Floats]:
        """The mean and covariance of p, then those of u."""
        doubt = self._scaled(self._chances, self._chance_size) + self._chances_doubt
        chances, chances_doubt = self._of_chances(mask.tally).posterior(self._chances, doubt)
        chances = np.maximum(chances, 1e-9)
        evidence = self._of_values(mask.tally, chances, mask.noise)
        prior_mean, prior_doubt = self._value_prior(mask, self._value_size)
        values, values_doubt = evidence.posterior(prior_mean, prior_doubt)
        return chances, chances_doubt, values.clip(0, 1), values_doubt

    def _scaled(self, chances: Floats, size: float) -> Floats:
        return np.asarray(size * np.outer(chances, chances) * self._rough)

    def _value_prior(self, mask: MaskData, size: float) -> tuple[Floats, Floats]:
        doubt = mask.mean_variance + size * mask.noise * self._smooth + self._trend_doubt
        return mask.mean + self._trend, doubt

    def _of_chances(self, tally: Floats) -> Evidence:
        if self.sees_prices:
            tests = times_tested(tally)
            noise = self._chances + 0.5 / (tests + 1) * self._vague
            return Evidence(
                design=np.eye(len(tests)),
                observations=tally[PRICES] / np.maximum(tests, 1),
                precisions=tests / noise,
            )
        bids = tally[TOP_TESTED]
        wins = np.minimum(self._chances.cumsum(), 1)
        noise = wins * (1 - wins) + 0.1 / np.sqrt(bids + 1)
        return Evidence(
            design=self._up_to,
            observations=tally[PRICES] / np.maximum(bids, 1),
            precisions=bids / noise,
        )

    def _of_values(self, tally: Floats, chances: Floats, noise: float) -> Evidence:
        design = np.eye(len(chances))
        if not self.sees_prices:
            design = self._up_to * chances / chances.cumsum()[:, None]
        return Evidence(
            design=design,
            observations=tally[VALUE_SUM] / np.maximum(tally[WINS], 1),
            precisions=tally[WINS] / noise,
        )


def _likeliest_size(surprise: Callable[[float], float]) -> float:
    """The posterior mean size, so that it stays large until the data rule that out."""
    surprises = [surprise(size) for size in _SIZES]
    weights = np.exp((min(surprises) - np.array(surprises)) / 2)
    return float(weights @ _SIZES / weights.sum())
