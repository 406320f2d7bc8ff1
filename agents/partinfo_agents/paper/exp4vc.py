"""Algorithm 2, Exp4.VC, without enumerating its policies. See docs/paper.md.

A policy is one threshold a mask, and its weight is a product with one factor a mask. The other
masks' factors cancel out of the purchase probability, so a round touches one mask's thresholds.
"""

from __future__ import annotations

import math
import warnings

from partinfo_agents.base import Agent, SettingWarning
from partinfo_agents.paper.threshold_weights import Path, ThresholdWeights
from partinfo_gym import checks
from partinfo_gym.arrays import Floats
from partinfo_gym.game.setting import Setting


class Exp4VC(Agent):
    """Knows the number of masks and the horizon."""

    def __init__(
        self, setting: Setting, horizon: int, seed: int | None = None, delta: float = 0.05
    ) -> None:
        super().__init__(setting, seed)
        self._delta = checks.number("delta", delta, 0, 1, exclusive=True)
        self._horizon = horizon
        n = setting.n_masks
        # Line 2: τ = √(T·n·ln(eT/n) + ln(2/δ)). For n > T the logarithm is held at 1.
        tau = math.sqrt(horizon * n * max(1 + math.log(horizon / n), 1) + math.log(2 / delta))
        self.initial_rounds = min(math.ceil(tau), horizon)
        self.gamma = 0.5
        self._confidence = 0.0
        self.weights: dict[int, ThresholdWeights] = {}
        self._unseen = ThresholdWeights([0.0])
        self._prices_seen: dict[int, list[float]] = {}
        self._rounds = 0
        self._latest: tuple[int, float, float, Path] | None = None
        if self.initial_rounds == horizon:
            self._warn_short_horizon()

    def purchase_probability(self, mask: int, price: float) -> float:
        if self._rounds < self.initial_rounds:
            return 0.5  # line 5
        # Lines 15 and 16: the weighted advice, mixed with γ.
        share, path = self.weights.get(mask, self._unseen).buyers(price)
        chance = (1 - 2 * self.gamma) * share + self.gamma
        self._latest = (mask, price, chance, path)  # spares `observe` a second walk of the tree
        return chance

    def _note_real_chance(self, chance: float) -> None:
        """Line 18 is unbiased only if it divides by the chance that the purchase really had."""
        if self._latest is not None:
            mask, price, _, path = self._latest
            self._latest = (mask, price, chance, path)

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        if self._rounds < self.initial_rounds:
            self._prices_seen.setdefault(mask, [0.0]).append(price)  # lines 8 and 9
            self._rounds += 1
            if self._rounds == self.initial_rounds:
                self._fix_policies()
            return
        if self._latest is None or self._latest[0] != mask or self._latest[1] != price:
            self.purchase_probability(mask, price)
        assert self._latest is not None
        _, _, chance, path = self._latest
        self._latest = None
        if path:  # otherwise all policies agree, and their weights change alike
            # Line 18, in the order (skip, buy) of the advice, and in units of H.
            skip_reward = 0.0
            buy_reward = (value - price) / self.setting.max_value / chance if bought else 0.0
            # Lines 20 and 21. Only the ratio of the two updates matters.
            skip_gain = skip_reward + self._confidence / (1 - chance)
            buy_gain = buy_reward + self._confidence / chance
            self.weights[mask].favour_buyers(path, self.gamma / 2 * (buy_gain - skip_gain))

    def _fix_policies(self) -> None:
        """Lines 11 and 12. ln|V| is a sum over masks."""
        self.weights = {mask: ThresholdWeights(seen) for mask, seen in self._prices_seen.items()}
        self._prices_seen = {}
        remaining = self._horizon - self.initial_rounds
        if not remaining:
            return
        log_policies = sum(math.log(len(tree.thresholds)) for tree in self.weights.values())
        gamma = math.sqrt(log_policies / (2 * remaining))
        if gamma >= 0.5:
            self._warn_short_horizon()
        self.gamma = min(gamma, 0.5)
        self._confidence = math.sqrt((log_policies - math.log(self._delta)) / (2 * remaining))

    def _warn_short_horizon(self) -> None:
        warnings.warn(
            f"exp4vc: horizon={self._horizon:,} is too short for its guarantee with "
            f"{self.setting.n_masks:,} masks, so it plays a fair coin",
            SettingWarning,
            stacklevel=2,
        )
