"""A formula with no training, which is told what the seen families of meta-v1 share."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from partinfo_agents.base import SettingError
from partinfo_agents.buyer import AnyEnv, Buyer, Outcome, exact_chance
from partinfo_gym import Offer, Setting
from partinfo_gym.arrays import Floats


class Prior(NamedTuple):
    """The mean and the standard deviation of a value's logit, and a bonus for exploring."""

    shift: float
    steepness: float
    bonus: float
    #: The variance of a logit around its linear fit, and the most that a logit may be.
    noise: float = 1e-4
    largest: float = 30.0


DEFAULT = Prior(shift=0.0, steepness=3.0, bonus=0.1)
DEAR = Prior(shift=0.0, steepness=3.0, bonus=0.25)
RARE = Prior(shift=-7.0, steepness=6.0, bonus=0.05)
#: The square root of 2/π, which is the mean of a normal variable on one side of zero.
_HALF_MEAN = 0.8


class RidgePrior(Buyer):
    """It regresses the value's logit and each bit on the item, and so values any mask.

    It assumes uniform items, a centred SimHash and a sigmoid valuation. The range of the prices so
    far picks the prior.
    """

    def __init__(self, env: AnyEnv | Setting, seed: int | None = None) -> None:
        super().__init__(env, seed)
        if self.setting.bits is None:
            raise SettingError("ridge-prior needs a mask that has bits; auto takes any mask")
        dim = self.setting.dim
        # Over the purchases, the sums of products of the item with itself, 1, the logit and bits.
        self._squares = np.zeros((dim, dim))
        self._products = np.zeros((dim, 2 + self.setting.bits))
        self._purchases = 0
        self._rounds = 0
        self._lowest = math.inf
        self._highest = 0.0
        self._fit: tuple[Prior, Floats, float] | None = None

    def prior(self) -> Prior:
        if self._highest <= 0.3 and self._rounds > 1:
            return RARE
        if self._lowest >= 0.5 and self._highest <= 0.7 and self._rounds > 1:
            return DEAR
        return DEFAULT

    @exact_chance
    def limit(self, offer: Offer) -> float:
        prior = self.prior()
        if self._fit is None or self._fit[0] != prior:
            self._fit = (prior, *self._effects(prior))
        _, effects, variance = self._fit
        centre = prior.shift + (2 * np.array(offer.bits) - 1) @ effects
        mean = expit(centre / math.sqrt(1 + math.pi * variance / 8))
        fading = max(1 - self._rounds / self.setting.horizon, 0) / (1 + self._purchases) ** 0.75
        return float(mean + prior.bonus * fading) * self.setting.max_value

    def update(self, offer: Offer, outcome: Outcome) -> None:
        assert offer.price is not None
        self._rounds += 1
        self._lowest = min(self._lowest, offer.price / self.setting.max_value)
        self._highest = max(self._highest, offer.price / self.setting.max_value)
        if outcome.value is None or outcome.x is None:
            return
        item = math.sqrt(12) * (outcome.x - 0.5)
        largest = self.prior().largest
        target = np.clip(logit(outcome.value / self.setting.max_value), -largest, largest)
        self._squares += np.outer(item, item)
        self._products += np.outer(item, [1, target, *(2 * np.array(offer.bits) - 1)])
        self._purchases += 1
        self._fit = None

    def _effects(self, prior: Prior) -> tuple[Floats, float]:
        """Each bit's effect on the logit, and the variance that the bits leave."""
        dim = self.setting.dim
        ridge = prior.noise * dim / prior.steepness**2 * np.eye(dim)
        centred = self._products[:, 1] - prior.shift * self._products[:, 0]
        slopes = np.linalg.solve(self._squares + ridge, centred)
        normals = np.linalg.solve(self._squares + 3 * np.eye(dim), self._products[:, 2:]).T
        length = math.sqrt(self._purchases / (self._purchases + 2 * dim / 3))
        normals *= length / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)
        correlations = 2 / math.pi * np.arcsin(normals @ normals.T)
        np.fill_diagonal(correlations, 1)
        covariances = _HALF_MEAN * normals @ slopes
        effects = np.linalg.solve(correlations, covariances)
        return effects, max(prior.steepness**2 - float(effects @ covariances), 0.0)
