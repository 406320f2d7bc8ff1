"""The simplest use of the items' features: logistic regressions of the value and of each bit."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from partinfo_agents.baselines.bandits import BitsGreedy
from partinfo_agents.buyer import AnyEnv, Outcome, exact_chance
from partinfo_gym import Offer, Setting, checks
from partinfo_gym.arrays import Floats, Indices, unpack_bits

_REFIT_GROWTH = 1.3
_MOST_NUMBERS = 2**22
_POINTS_PER_ROUND = 32
#: A purchase stands for at most this many offers.
_MOST_OFFERS = 5


class LogisticX(BitsGreedy):
    """Pays up to the mean predicted value of the points that are predicted to get the mask.

    The points are mixtures of the items that it has bought, so it assumes no law for the items.
    An item of a mask that it seldom buys is drawn more often, to undo its own selection.
    That estimate counts for `trust` values, beside the mask's own. `ridge` penalises the slopes.
    Before its first fit, and on a mask with no bits, it is `bits-greedy` with a weaker prior.
    """

    #: Every sixteenth of the recent posted prices.
    _prices: tuple[float, ...] = ()

    def __init__(
        self,
        env: AnyEnv | Setting,
        seed: int | None = None,
        ridge: float = 0.01,
        trust: float = 32.0,
    ) -> None:
        super().__init__(env, seed, start=1.0, weight=2.0)
        self._ridge = checks.number("ridge", ridge, 0, 1e6, exclusive=True)
        self._trust = checks.number("trust", trust, 0, 1e9, exclusive=True)
        self._bought: list[tuple[int, float, Floats]] = []
        self._weights = np.zeros((1 + (self.setting.bits or 0), 1 + self.setting.dim))
        self._next_fit = self.setting.dim + 5.0
        self._rounds = 0
        self._means: dict[int, float] = {}

    @exact_chance
    def limit(self, offer: Offer) -> float:
        mean = self._means.get(offer.mask)
        if mean is None:
            return super().limit(offer)
        total, count = self._totals_and_counts.get(offer.mask, (0.0, 0.0))
        return (mean * self._trust + total) / (self._trust + count) * self.setting.max_value

    def update(self, offer: Offer, outcome: Outcome) -> None:
        super().update(offer, outcome)
        self._rounds += 1
        if offer.price is not None and self._rounds % 16 == 1:
            self._prices = (*self._prices[-1023:], offer.price)
        if offer.bits is None or outcome.value is None or outcome.x is None:
            return
        value = outcome.value / self.setting.max_value
        self._tally(offer.mask, value, unseen=(0.0, 0.0))
        if len(self._bought) * self.setting.dim < _MOST_NUMBERS:
            self._bought.append((offer.mask, value, np.array(outcome.x)))
            if len(self._bought) >= self._next_fit:
                self._next_fit *= _REFIT_GROWTH
                self._fit(len(offer.bits))

    def _shares(self, masks: Indices) -> Floats:
        """Of all offers, the share that each purchase stands for."""
        distinct, places = np.unique(masks, return_inverse=True)
        limits = [self.limit(self.setting.offer(mask, 0.0)) for mask in distinct.tolist()]
        chances = np.searchsorted(np.sort(self._prices), limits) / max(len(self._prices), 1)
        offers = 1 / np.maximum(chances, 1 / _MOST_OFFERS)[places]
        return np.asarray(offers / offers.sum())

    def _fit(self, bits: int) -> None:
        masks = np.array([mask for mask, _, _ in self._bought])
        values = np.array([value for _, value, _ in self._bought])
        x = np.array([features for _, _, features in self._bought])
        shares = self._shares(masks)
        x = x - shares @ x
        design = np.column_stack([np.ones(len(x)), x])
        targets = [values, *unpack_bits(masks, bits).T]
        for weights, target in zip(self._weights, targets, strict=True):
            _newton(weights, design, target, self._ridge)
        self._means = _cell_means(self._mixed_logits(x, shares, bits), bits)

    def _mixed_logits(self, x: Floats, shares: Floats, bits: int) -> Floats:
        """For random mixtures of two items: a column for the value, and one for each bit."""
        count = min(max(_POINTS_PER_ROUND * self._rounds, 2**14), _MOST_NUMBERS // (1 + bits))
        logits = x @ self._weights[:, 1:].T
        mixed: Floats = logits.take(_choices(self.rng, shares, count), axis=0)
        mixed += logits.take(_choices(self.rng, shares, count), axis=0)
        mixed /= 2**0.5  # this keeps their covariance
        mixed += self._weights[:, 0]
        return mixed


def _choices(rng: np.random.Generator, shares: Floats, count: int) -> Indices:
    """What `rng.choice` draws with these chances. A table spares it most of its searches."""
    cumulative = shares.cumsum()
    cumulative /= cumulative[-1]
    slots = 1 << (8 * len(shares)).bit_length()  # a power of two, so that no product is rounded
    at_least = cumulative.searchsorted(np.arange(slots) / slots, side="right")
    levels = rng.random(count)
    choices: Indices = at_least.take((levels * slots).astype(np.intp))
    too_low = np.flatnonzero(cumulative.take(choices) <= levels)
    choices[too_low] = cumulative.searchsorted(levels[too_low], side="right")
    return choices


def _cell_means(logits: Floats, bits: int) -> dict[int, float]:
    """The mean predicted value of the points that are predicted to get each mask."""
    masks = np.zeros(len(logits), dtype=np.int32)
    for bit in range(bits):
        masks += (logits[:, 1 + bit] > 0) * np.int32(2**bit)
    cells, sizes = np.unique(masks, return_counts=True)
    places = np.zeros(2**bits, dtype=np.int32)  # only the entries of `cells` are ever touched
    places[cells] = np.arange(len(cells))
    sums = np.bincount(places.take(masks), expit(logits[:, 0]))
    # A cell with few points leans on a regression on the bits.
    design = np.column_stack([np.ones(len(cells)), unpack_bits(cells, bits)])
    root = np.sqrt(sizes)
    line = design @ np.linalg.lstsq(design * root[:, None], sums / root, rcond=None)[0]
    means = ((sums + 4 * line) / (sizes + 4)).clip(0, 1)
    return dict(zip(cells.tolist(), means.tolist(), strict=True))


def _newton(weights: Floats, design: Floats, target: Floats, ridge: float) -> None:
    for _ in range(6):
        chances = expit(design @ weights)
        curvature = (design.T * (chances * (1 - chances))) @ design + ridge * np.eye(len(weights))
        step = np.linalg.solve(curvature, (target - chances) @ design - ridge * weights)
        longest_allowed = np.abs(weights).max() + 3
        weights += step / max(np.abs(step).max() / longest_allowed, 1)
