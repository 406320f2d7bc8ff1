"""Share what is learned across masks, and buy on a posterior quantile.

This agent is ours, not the paper's, and it has no proof. Values are in units of H.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import log1p, sqrt

import numpy as np

from partinfo_agents.base import Agent
from partinfo_agents.ours.models.value_prior import ValuePrior, within_dispersion
from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.game.setting import Setting

_REFIT_GROWTH = 1.15
#: The bonus stays small until a mask has been skipped this many times for each purchase.
_PATIENCE = 8
#: At this many skips for each purchase, the learned spread is only half believed.
_DISTRUST = 64


@dataclass(slots=True)
class _Record:
    """One mask's prior and history."""

    prior_mean: float
    prior_strength: float
    skips: int = 0
    purchases: int = 0
    total: float = 0.0
    squares: float = 0.0


def wilson_bound(mean: float, width: float) -> float:
    """The p with (p − mean)² = width · r(1−r), where r is p, but at most ½ or the mean."""
    reach = max(mean, 0.5)
    root = (mean + width / 2 + sqrt(width * mean * (1 - mean) + width**2 / 4)) / (1 + width)
    return root if root < reach else mean + sqrt(width * reach * (1 - reach))


class Pooled(Agent):
    """Knows only the observation space."""

    def __init__(self, setting: Setting, optimism: float = 4.0) -> None:
        super().__init__(setting, 0)
        self._optimism = checks.number("optimism", optimism, 0, 100)
        self._prior = ValuePrior.initial(setting.bits or 0)
        self._records: dict[int, _Record] = {}
        self._skips = 0
        self._purchases = 0
        self._next_refit = 1.0

    def purchase_probability(self, mask: int, price: float) -> float:
        record, mean, strength = self._estimate(mask)
        shortfall = price / self.setting.max_value - mean
        if shortfall <= 0:
            return 1.0
        caution, sureness = self._caution(record, strength)
        # A Wilson score bound: the variance is taken at the price, which rare values need.
        reach = mean  # `min` and `max` would take a tenth of a round's time
        if mean < 0.5:
            reach = mean + shortfall if mean + shortfall < 0.5 else 0.5
        return float(shortfall <= sqrt(caution * reach * (1 - reach) / sureness))

    def threshold(self, mask: int, halvings: int = 20, chance: float = 0.5) -> float:
        """The same rule, solved for the price."""
        record, mean, strength = self._estimate(mask)
        mean = min(max(mean, 0), 1)
        caution, sureness = self._caution(record, strength)
        return min(wilson_bound(mean, caution / sureness), 1) * self.setting.max_value

    def _estimate(self, mask: int) -> tuple[_Record, float, float]:
        """The mask's record, its posterior mean, and how many values that mean is worth."""
        record = self._records.get(mask)
        if record is None:
            record = self._new_record(mask)
        strength = record.prior_strength + record.purchases
        mean = (record.prior_strength * record.prior_mean + record.total) / strength
        return record, mean, strength

    def _level(self, record: _Record, starvation: float) -> float:
        """The bonus's square, in posterior variances."""
        return self._optimism * log1p(starvation / _PATIENCE)

    def _caution(self, record: _Record, strength: float, scale: float = 1.0) -> tuple[float, float]:
        """The bonus is √(first / second · m(scale − m)), for values of at most `scale`."""
        # Skips raise the bonus without limit: under this mask, or under all of them together.
        starvation = max(record.skips / (record.purchases + 1), self._skips / (self._purchases + 1))
        level = self._level(record, starvation)
        # The learned spread comes from what was bought, so a starved mask falls back on the
        # largest possible one.
        doubt = starvation**2 / (starvation**2 + _DISTRUST**2)
        within = doubt + (1 - doubt) * min(self._prior.within / scale, 1)
        return level * within, self._sureness(strength, record.purchases, starvation)

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        record = self._records.get(mask)
        if record is None:
            record = self._new_record(mask)
            self._records[mask] = record
        if not bought:
            record.skips += 1
            self._skips += 1
            return
        value /= self.setting.max_value
        record.purchases += 1
        record.total += value
        record.squares += value * value
        self._purchases += 1
        if self._purchases >= self._next_refit:
            self._refit()

    def _sureness(self, strength: float, purchases: int, starvation: float) -> float:
        """How many values the posterior counts for in the bonus."""
        return strength

    def _prior_of(self, masks: Indices) -> tuple[Floats, Floats]:
        """For masks that have never been offered."""
        return self._prior.for_masks(masks)

    def _new_record(self, mask: int) -> _Record:
        means, strengths = self._prior_of(np.array([mask]))
        return _Record(prior_mean=means.item(), prior_strength=strengths.item())

    def _refit(self) -> None:
        self._next_refit = self._purchases * _REFIT_GROWTH
        masks = np.array(list(self._records))
        records = self._records.values()
        history = np.array([(one.purchases, one.total, one.squares) for one in records])
        bought = history[:, 0] > 0
        counts, sums, squares = history[bought].T
        within = within_dispersion(counts, sums, squares)
        self._prior = self._prior.refit(masks[bought], counts, sums, within)
        means, strengths = self._prior.for_masks(masks)
        for record, mean, strength in zip(records, means.tolist(), strengths.tolist(), strict=True):
            record.prior_mean = mean
            record.prior_strength = strength
