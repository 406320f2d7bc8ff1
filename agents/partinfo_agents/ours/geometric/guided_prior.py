"""A prior on the masks' means that starts from a guess at each, in units of H.

It is `ValuePrior` with an offset: logit m(y) = logit guess(y) + a regression on the bits and on
that logit. The regression's size is weighed by its evidence, so it vanishes if the guesses are
right, and cancels them if they are useless.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from partinfo_agents.ours.models.value_prior import bit_design, largest_variance, likeliest_strength
from partinfo_gym.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class GuidedPrior:
    #: Candidates for a coefficient's variance over the dispersion, and for the prior's strength.
    VARIANCES: ClassVar[Floats] = 4.0 ** np.arange(-10, 3)
    STRENGTHS: ClassVar[Floats] = 2.0 ** np.arange(-2, 20.5, 0.5)

    bits: int
    #: The mean logit of the guesses.
    centre: float
    coefficients: Floats
    covariance: Floats
    within: float
    strength: float

    def for_masks(self, masks: Indices, guesses: Floats) -> tuple[Floats, Floats]:
        """Each mask's prior mean, and how many values that mean is worth."""
        offsets = _logits(guesses)
        design = np.column_stack([bit_design(masks, self.bits), offsets - self.centre])
        means = expit(offsets + design @ self.coefficients)
        fit_variance = ((design @ self.covariance) * design).sum(axis=1) * largest_variance(means)
        return means, 1 / (1 / self.strength + fit_variance / self.within)

    @classmethod
    def fit(
        cls, bits: int, masks: Indices, guesses: Floats, counts: Floats, sums: Floats, within: float
    ) -> GuidedPrior:
        offsets = _logits(guesses)
        averages = sums / counts
        centre = float(counts @ offsets / counts.sum())
        design = np.column_stack([bit_design(masks, bits), offsets - centre])
        coefficients = np.zeros(bits + 2)
        strength = 256.0
        for _ in range(3):
            weights = 1 / (within * (1 / counts + 1 / strength))
            for _ in range(30):
                means = expit(offsets + design @ coefficients)
                curvature = weights * largest_variance(means)
                information = (design.T * curvature) @ design
                score = (weights * (averages - means)) @ design + information @ coefficients
                covariance = weighed_covariance(information, score, within * cls.VARIANCES)
                step = covariance @ score - coefficients
                longest = np.abs(step).max()
                coefficients = coefficients + step / max(longest, 1)
                if longest < 0.01:
                    break
            means = expit(offsets + design @ coefficients)
            leverage = curvature * ((design @ covariance) * design).sum(axis=1)
            residuals = (averages - means) ** 2 / (within * largest_variance(means))
            strength = likeliest_strength(residuals, counts, leverage, cls.STRENGTHS, penalty=0.0)
        return cls(
            bits=bits,
            centre=centre,
            coefficients=coefficients,
            covariance=covariance,
            within=within,
            strength=strength,
        )


def weighed_covariance(information: Floats, score: Floats, variances: Floats) -> Floats:
    """The mean of (information + I / variance)⁻¹, weighted by each variance's evidence."""
    sizes, axes = np.linalg.eigh(information)
    growth = np.maximum(sizes, 0) * variances[:, None]
    along_axes = variances[:, None] / (1 + growth)
    evidence = (along_axes @ (score @ axes) ** 2 - np.log1p(growth).sum(axis=1)) / 2
    chances = np.exp(evidence - evidence.max())
    return np.asarray((axes * (chances @ along_axes / chances.sum())) @ axes.T)


def _logits(guesses: Floats) -> Floats:
    return np.asarray(logit(np.clip(guesses, 1e-6, 1 - 1e-6)))
