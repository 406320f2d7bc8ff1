"""Randomised response: with chance q the seller shows one of the n masks at random.

Any mask is then at most 1 + n(1−q)/q = e^ε times as likely for one item as for another.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.markets.hit_and_run import Estimate
from partinfo_gym.markets.oracle import CellMeans

#: Beyond this, q is too small for a generator to draw faithfully.
MAX_EPSILON = 20


def check_epsilon(epsilon: object, name: str = "epsilon") -> float:
    return checks.number(name, epsilon, 0, MAX_EPSILON)


@dataclass(frozen=True)
class RandomisedResponse:
    epsilon: float
    n_masks: int

    @property
    def chance(self) -> float:
        """q, the chance that a mask is replaced by a random one."""
        return self.n_masks / (self.n_masks + math.expm1(self.epsilon))

    def __call__(self, masks: Indices, rng: np.random.Generator) -> Indices:
        replaced = rng.random(len(masks)) < self.chance
        return np.where(replaced, rng.integers(self.n_masks, size=len(masks)), masks)

    def spread(self, amounts: Floats) -> Floats:
        """Amounts by true mask, along the first axis, as they are expected by shown mask."""
        return np.asarray((1 - self.chance) * amounts + self.chance * amounts.mean(axis=0))

    def trust(self, shares: Floats) -> Floats:
        """The chance that a shown mask was not drawn at random, from its true share of items."""
        kept = (1 - self.chance) * shares
        return np.asarray(kept / (kept + self.chance / self.n_masks))

    def cell_means(self, true: CellMeans, max_value: float) -> CellMeans:
        """μ′(z) = w·μ(z) + (1−w)·E[v], where w is the `trust` in z."""
        shares = true.probabilities
        means, errors = true.known()
        trust = self.trust(shares)
        # A share comes from a count, whose error is about its square root.
        doubt = self.trust(shares + np.sqrt(shares * true.samples + 1) / true.samples) - trust
        if true.is_exact:
            doubt[:] = 0
        # Hit-and-run is slow, and would change nothing in a cell that gets no trust.
        means = np.where(trust > 0, means, true.overall_mean)
        gaps = np.where(np.isnan(means) | (shares == 0), max_value / 2, means - true.overall_mean)
        return CellMeans(
            means=trust * means + (1 - trust) * true.overall_mean,
            errors=np.hypot(trust * errors, doubt * gaps),
            probabilities=self.spread(shares),
            refine=partial(_thin_cell, true, trust, doubt),
        )


def _thin_cell(true: CellMeans, trust: Floats, doubt: Floats, index: int) -> Estimate:
    gap = true.mean(index) - true.overall_mean
    error = math.hypot(trust[index] * true.standard_error(index), doubt[index] * gap)
    return Estimate(mean=true.overall_mean + trust.item(index) * gap, standard_error=error)
