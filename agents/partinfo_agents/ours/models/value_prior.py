"""An empirical-Bayes prior on the masks' mean values, in units of H.

The model: logit m(y) is linear in the bits of y, or constant for plain indices. The true mean of
y has variance between · m(1−m) around m(y), and a value has variance within · m(1−m) around
that. Tying variances to m(1−m) lets one model serve both smooth values and rare 0/1 values.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from partinfo_gym.arrays import Floats, Indices, unpack_bits

#: Candidates for within / between: how many values the prior is worth.
_STRENGTHS = 2.0 ** np.arange(-2, 14.5, 0.5)
#: A weak log-normal belief about that ratio, which matters while data are few.
_STRENGTH_PENALTY = 0.5 * (np.log(_STRENGTHS / 16) / 2) ** 2
_INTERCEPT_PRECISION = 0.1
_MIN_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class ValuePrior:
    bits: int
    coefficients: Floats
    covariance: Floats
    slope_variance: float = 0.25
    within: float = 1.0
    strength: float = 4.0

    @classmethod
    def initial(cls, bits: int) -> ValuePrior:
        return cls(bits=bits, coefficients=np.zeros(bits + 1), covariance=np.eye(bits + 1))

    def for_masks(self, masks: Indices) -> tuple[Floats, Floats]:
        """Each mask's prior mean, and how many values that mean is worth."""
        design = bit_design(masks, self.bits)
        means = expit(design @ self.coefficients)
        fit_variance = ((design @ self.covariance) * design).sum(axis=1) * largest_variance(means)
        return means, 1 / (1 / self.strength + fit_variance / self.within)

    def refit(self, masks: Indices, counts: Floats, sums: Floats, within: float) -> ValuePrior:
        """Alternate between a weighted logistic regression and the variance between masks."""
        design = bit_design(masks, self.bits)
        averages = sums / counts
        coefficients = self.coefficients
        strength = self.strength
        slopes = self.slope_variance
        for _ in range(3):
            weights = 1 / (within * (1 / counts + 1 / strength))
            precision = np.diag([_INTERCEPT_PRECISION] + [1 / slopes] * self.bits)
            for _ in range(30):
                means = expit(design @ coefficients)
                curvature = weights * largest_variance(means)
                covariance = np.linalg.inv((design.T * curvature) @ design + precision)
                gradient = design.T @ (weights * (averages - means)) - precision @ coefficients
                step = covariance @ gradient
                longest = np.abs(step).max()
                coefficients = coefficients + step / max(longest, 1)
                if longest < 0.01:
                    break
            second_moments = coefficients[1:] ** 2 + np.diag(covariance)[1:]
            slopes = float(second_moments.sum() + 0.1) / (self.bits + 1)
            means = expit(design @ coefficients)
            leverage = curvature * ((design @ covariance) * design).sum(axis=1)
            residuals = (averages - means) ** 2 / (within * largest_variance(means))
            strength = likeliest_strength(
                residuals, counts, leverage, _STRENGTHS, _STRENGTH_PENALTY
            )
        return ValuePrior(
            bits=self.bits,
            coefficients=coefficients,
            covariance=covariance,
            slope_variance=slopes,
            within=within,
            strength=strength,
        )


def sampled_means(
    prior: ValuePrior, masks: Indices, values: Floats
) -> tuple[ValuePrior, Indices, Floats]:
    """The refitted prior, the cells of a sample, and their means. Thin cells lean on the prior."""
    cells, places = distinct_masks(masks)
    counts = np.bincount(places).astype(np.float64)
    sums = np.bincount(places, values).astype(np.float64)
    squares = np.bincount(places, values**2).astype(np.float64)
    prior = prior.refit(cells, counts, sums, within_dispersion(counts, sums, squares))
    means, strengths = prior.for_masks(cells)
    return prior, cells, (strengths * means + sums) / (strengths + counts)


def distinct_masks(masks: Indices) -> tuple[Indices, Indices]:
    """In order, and each entry's place among them. Counting is quicker, if the masks are few."""
    if masks.max() > 4 * len(masks):
        return np.unique(masks, return_inverse=True)
    is_present = np.bincount(masks) > 0
    return np.flatnonzero(is_present), (is_present.cumsum() - 1)[masks]


def likeliest_strength(
    residuals: Floats, counts: Floats, leverage: Floats, candidates: Floats, penalty: Floats | float
) -> float:
    """The posterior geometric mean. `leverage` discounts what the regression has absorbed."""
    sizes, groups = np.unique(counts, return_inverse=True)
    variances = 1 / sizes + 1 / candidates[:, None]
    complexity = np.log(variances) @ np.bincount(groups, 1 - leverage)
    misfit = (1 / variances) @ np.bincount(groups, residuals)
    cost = (complexity + misfit) / 2 + penalty
    return float(np.exp(np.average(np.log(candidates), weights=np.exp(cost.min() - cost))))


def within_dispersion(counts: Floats, sums: Floats, squares: Floats) -> float:
    """Variance within masks as a share of m(1−m), its largest possible value.

    It starts at 1, and the data outweigh that as soon as two values under one mask are alike.
    """
    repeated = counts > 1
    counts = counts[repeated]
    sums = sums[repeated]
    squares = squares[repeated]
    averages = sums / counts
    scatter = np.maximum(squares - sums * averages, 0).sum()
    largest = (sums * (1 - averages)).sum()
    pseudo = 2 * largest / counts.sum() if largest > 0 else 1.0
    return float(np.clip((scatter + pseudo) / (largest + pseudo), 1e-9, 1))


def bit_design(masks: Indices, bits: int) -> Floats:
    return np.column_stack([np.ones(len(masks)), 2.0 * unpack_bits(masks, bits) - 1])


def largest_variance(means: Floats) -> Floats:
    return np.maximum(means * (1 - means), _MIN_VARIANCE)
