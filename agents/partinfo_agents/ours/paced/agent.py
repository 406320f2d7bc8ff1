"""Shade learned values by a shadow price, which is solved afresh in every round.

This agent is ours, and it has no proof. It buys when value > (1+λ)·price, for the λ at which the
recent offers would spend just what is left for each later round.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import deque
from typing import SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from partinfo_agents.base import Agent, BudgetedAgent, Info
from partinfo_gym.game.setting import ObservationLike, Setting

_OFFERS_KEPT = 2**14
#: A mask's value is asked again, and the offers are sorted again, once their counts grow so much.
_GROWTH = 1.05


class Paced(BudgetedAgent):
    """`values` is any buyer that ignores the budget. Its threshold for a mask is the value."""

    def __init__(self, setting: Setting, values: Agent, seed: int | None = None) -> None:
        super().__init__(setting, seed)
        self._values = values
        #: For each mask: its offers, the count at which to ask again, and its value.
        self._known: dict[int, tuple[int, float, float]] = {}
        #: The value and the price of each recent offer.
        self._offers: deque[tuple[float, float]] = deque(maxlen=_OFFERS_KEPT)
        self._until_sorted = 0.0
        #: Values for money from the best down, and the spend a round of buying down to each.
        self._ratios: list[float] = []
        self._spends: list[float] = []

    def _repr_facts(self) -> list[str]:
        return [f"values={type(self._values).__name__}", *super()._repr_facts()]

    def wants(self, mask: int, price: float, money: float, later_rounds: int) -> float:
        if later_rounds:
            # Money gets dearer as it goes, so this price is charged at the rate halfway through.
            place = bisect_right(self._spends, (money - price / 2) / later_rounds)
            price *= self._ratios[place] if place < len(self._ratios) else 1.0
        # It is asked at any price, since a learner may note or compute something when it is asked.
        chance = self._values.purchase_probability(mask, price)
        return chance if price <= self.setting.max_value else 0.0

    def learn(
        self, obs: ObservationLike, action: ArrayLike, reward: SupportsFloat, info: Info
    ) -> None:
        self._values.learn(obs, action, reward, info)
        mask, price = self._posted(obs)
        offers, due, value = self._known.get(mask, (0, 0.0, 0.0))
        if offers >= due:
            due = offers * _GROWTH
            value = self._values.threshold(mask)
        self._known[mask] = (offers + 1, min(due, offers + 256), value)
        self._offers.append((value, price))
        self._until_sorted -= 1
        if self._until_sorted <= 0:
            self._sort_offers()

    def _sort_offers(self) -> None:
        self._until_sorted = (_GROWTH - 1) * len(self._offers)
        values, prices = np.array(self._offers).T
        useful = (values > prices) & (prices > 0)
        ratios = values[useful] / prices[useful]
        order = np.argsort(-ratios)
        self._ratios = ratios[order].tolist()
        self._spends = (prices[useful][order].cumsum() / len(prices)).tolist()
