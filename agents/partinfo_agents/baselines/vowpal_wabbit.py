"""Vowpal Wabbit's contextual bandit as a buyer."""

from __future__ import annotations

import re

from partinfo_agents.base import Agent
from partinfo_gym import checks
from partinfo_gym.arrays import Floats
from partinfo_gym.game.setting import Setting

#: The winner of benchmarks/experiments/tuning/libraries.toml.
DEFAULT_ARGUMENTS = (
    "--bag 4 --greedify -l 0.2 --clip_p 1 --epsilon 0.001 --ignore_linear s --noconstant"
)


class VowpalWabbit(Agent):
    """Sees the mask's index, its bits and the price, each crossed with the action."""

    def __init__(
        self, setting: Setting, seed: int | None, arguments: str = DEFAULT_ARGUMENTS
    ) -> None:
        super().__init__(setting, seed)
        if not isinstance(arguments, str) or not re.fullmatch(r"[\w\s.+-]*", arguments):
            raise ValueError(f"arguments must be Vowpal Wabbit flags, got {arguments!r}")
        seed = self._sampling_seed if seed is None else seed
        self._model = checks.import_extra("vowpalwabbit", "vw").Workspace(
            f"--cb_explore_adf -q sa --quiet --random_seed {seed % 2**31} {arguments}"
        )
        self._chance: float = 0.5

    def _context(self, mask: int, price: float) -> str:
        bits = " ".join(f"b{j}={(mask >> j) & 1}" for j in range(self.setting.bits or 0))
        return f"shared |s m{mask} {bits} price:{price / self.setting.max_value:.7g}"

    def purchase_probability(self, mask: int, price: float) -> float:
        chances = self._model.predict([self._context(mask, price), "|a skip", "|a buy"])
        self._chance = float(chances[1])
        return self._chance

    def _note_real_chance(self, chance: float) -> None:
        self._chance = chance

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        if bought:
            cost = (price - value) / self.setting.max_value
            actions = ["|a skip", f"0:{cost:.7g}:{self._chance:.7g} |a buy"]
        else:
            actions = [f"0:0:{1 - self._chance:.7g} |a skip", "|a buy"]
        self._model.learn([self._context(mask, price), *actions])
