"""The paper's remark on adversarial prices: a Lipschitz contextual bandit for each mask."""

from __future__ import annotations

import math

from partinfo_agents.base import Agent
from partinfo_gym.arrays import Floats
from partinfo_gym.game.setting import Setting


class LipschitzGrid(Agent):
    """Cuts [0, H] into ⌈(T/n)^(1/3)⌉ price cells, and runs UCB in each (mask, cell).

    A skip is known to pay 0, so only buying needs a bound: mean utility + range · √(ln T / 2k).
    """

    def __init__(self, setting: Setting, horizon: int) -> None:
        super().__init__(setting, 0)
        self.n_cells: int = math.ceil((horizon / setting.n_masks) ** (1 / 3) - 1e-9)
        utility_range = setting.max_value * (1 + 1 / self.n_cells)
        self._radius = utility_range * math.sqrt(math.log(max(horizon, 2)) / 2)
        self._totals: dict[int, tuple[int, float]] = {}

    def _cell(self, mask: int, price: float) -> int:
        step = int(price / self.setting.max_value * self.n_cells)
        return mask * self.n_cells + min(step, self.n_cells - 1)

    def purchase_probability(self, mask: int, price: float) -> float:
        purchases, utility = self._totals.get(self._cell(mask, price), (0, 0.0))
        return float(utility + self._radius * math.sqrt(purchases) >= 0)

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        if bought:
            cell = self._cell(mask, price)
            purchases, utility = self._totals.get(cell, (0, 0.0))
            self._totals[cell] = (purchases + 1, utility + value - price)
