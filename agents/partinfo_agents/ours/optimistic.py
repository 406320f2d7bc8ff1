"""Buy when an upper confidence bound on the mask's value reaches the price.

This agent is ours, not the paper's. docs/optimistic.md proves its regret bound, and uses the
names below. Values and prices are in units of H.
"""

from __future__ import annotations

from math import log

from partinfo_agents.base import Agent
from partinfo_agents.ours.models.confidence import Evidence
from partinfo_gym import checks
from partinfo_gym.arrays import Floats
from partinfo_gym.game.setting import Setting

#: Saved agents have their records under this name.
_Record = Evidence


class Optimistic(Agent):
    """Knows only the number of masks and H."""

    def __init__(self, setting: Setting, delta: float = 0.05) -> None:
        super().__init__(setting, 0)
        self._min_odds = 2 * setting.n_masks / checks.number("delta", delta, 0, 1, exclusive=True)
        self._records: dict[int, Evidence] = {}

    def purchase_probability(self, mask: int, price: float) -> float:
        record = self._records.get(mask)
        if record is None or not record.purchases:
            return 1.0
        price /= self.setting.max_value
        if price <= record.mean:
            return 1.0
        # The level rises under a mask that is hardly ever bought, so in the limit none is lost.
        level = log(max(self._min_odds, record.offers / record.purchases))
        return float(record.kl_allows(price, level) and price <= record.bernstein_bound(level))

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        record = self._records.get(mask)
        if record is None:
            record = Evidence()
            self._records[mask] = record
        record.offers += 1
        if bought:
            record.add(min(value / self.setting.max_value, 1.0))

    def upper_bound(self, mask: int) -> float:
        """The highest price at which the agent would buy under this mask, by bisection."""
        return self.threshold(mask, 50)
