"""Adaptive pacing by dual descent, after Balseiro and Gur (2019), on learned values.

It buys when value > (1+λ)·price, and then sets λ ← max(λ + η·(spend − B/T), 0), with η = step·√T/B.
The spend counts even if the money has run out, as in Balseiro, Lu and Mirrokni (2023), or else λ
could only fall. The defaults are the best of benchmarks/experiments/tuning/budget.toml.
"""

from __future__ import annotations

from math import sqrt
from typing import SupportsFloat

from numpy.typing import ArrayLike

from partinfo_agents.base import Agent, BudgetedAgent, Info
from partinfo_gym import checks
from partinfo_gym.game.setting import ObservationLike, Setting


class DualDescent(BudgetedAgent):
    """With `carry`, an episode starts from the last one's λ, and otherwise from 0."""

    def __init__(
        self,
        setting: Setting,
        values: Agent,
        seed: int | None = None,
        step: float = 0.3,
        carry: bool = True,
    ) -> None:
        super().__init__(setting, seed)
        step = checks.number("step", step, 0, 1e6)
        self._rate = step * sqrt(self._episode_rounds) / self._budget if self._budget else 0.0
        self._values = values
        self._carry = checks.flag("carry", carry)
        self._shadow = 0.0

    def _repr_facts(self) -> list[str]:
        return [f"values={type(self._values).__name__}", *super()._repr_facts()]

    def wants(self, mask: int, price: float, money: float, later_rounds: int) -> float:
        price *= 1 + self._shadow
        # It is asked at any price, since a learner may note or compute something when it is asked.
        chance = self._values.purchase_probability(mask, price)
        return chance if price <= self.setting.max_value else 0.0

    def learn(
        self, obs: ObservationLike, action: ArrayLike, reward: SupportsFloat, info: Info
    ) -> None:
        mask, price = self._posted(obs)
        spend = price * self.wants(mask, price, self._budget, 0)
        self._values.learn(obs, action, reward, info)
        excess = spend - self._budget / self._episode_rounds
        self._shadow = max(self._shadow + self._rate * excess, 0.0)
        if not self._carry and self.setting.read(obs).rounds_left in (0, 1):
            self._shadow = 0.0
