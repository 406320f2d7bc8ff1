"""Reference buyers that do not learn."""

from __future__ import annotations

from typing import SupportsFloat

from numpy.typing import ArrayLike

from partinfo_agents.base import Agent, Info
from partinfo_gym import Market
from partinfo_gym.game.setting import ObservationLike, Setting
from partinfo_gym.markets.oracle import CellMeans


class _Fixed(Agent):
    def learn(
        self, obs: ObservationLike, action: ArrayLike, reward: SupportsFloat, info: Info
    ) -> None:
        """There is nothing to learn, so the observation is not even decoded."""


class Oracle(_Fixed):
    """Proposition 1: buy when μ(mask) > price."""

    #: Those that score a resampled market, which take the place of the market's own.
    _means: CellMeans | None = None

    def __init__(self, setting: Setting, market: Market) -> None:
        super().__init__(setting, 0)
        self._market = market

    def use_means(self, means: CellMeans) -> None:
        self._means = means

    def purchase_probability(self, mask: int, price: float) -> float:
        means = self._means or self._market.oracle
        return float(means.mean(mask) > price)


class Blind(_Fixed):
    """Knows the overall mean value and ignores the mask."""

    def __init__(self, setting: Setting, mean_value: float) -> None:
        super().__init__(setting, 0)
        self._mean_value = mean_value

    def purchase_probability(self, mask: int, price: float) -> float:
        return float(self._mean_value > price)


class Coin(_Fixed):
    """Buys with a fixed probability."""

    def __init__(self, setting: Setting, chance: float, seed: int | None = None) -> None:
        super().__init__(setting, seed)
        self._chance = chance

    def _repr_facts(self) -> list[str]:
        return [f"chance={self._chance:g}", *super()._repr_facts()]

    def purchase_probability(self, mask: int, price: float) -> float:
        return self._chance
