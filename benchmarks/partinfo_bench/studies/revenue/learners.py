"""What buyers pay while they are still learning their values."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from partinfo_agents import SettingError
from partinfo_agents.registry import seat_seeds
from partinfo_bench.runs.entrants import Entrant, Maker
from partinfo_gym.arrays import Floats
from partinfo_gym.envs.many_buyers import AuctionHouse
from partinfo_gym.envs.seat import SeatEnv
from partinfo_gym.markets.market import JointMarket


class Learned(NamedTuple):
    #: Revenue and welfare per round: over all rounds, and over the last quarter.
    overall: Floats
    late: Floats
    warnings: list[str]


@dataclass(frozen=True)
class Learners:
    """The same agent in every seat."""

    entrant: Entrant
    #: The auction, reserve and horizon.
    rules: dict[str, Any]

    def why_not(self, market: JointMarket) -> str | None:
        with self.entrant.fresh(0) as make, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the games report these
            try:
                self._seated(make, market, 0)
            except SettingError as error:
                return str(error)
        return None

    def _seated(
        self, make: Maker, market: JointMarket, seed: int
    ) -> tuple[AuctionHouse, dict[str, Any]]:
        house = AuctionHouse(market, **self.rules)
        seats = zip(house.possible_agents, seat_seeds(seed, len(house.places)), strict=True)
        agents = {name: make(SeatEnv(house, name), own) for name, own in seats}
        if not all(hasattr(one, "act") and hasattr(one, "learn") for one in agents.values()):
            raise ValueError(f"--learner must have `act` and `learn`, got {self.entrant.label!r}")
        return house, agents

    def play(self, market: JointMarket, seed: int) -> Learned:
        with warnings.catch_warnings(record=True) as caught, self.entrant.fresh(seed) as make:
            warnings.simplefilter("default")
            house, agents = self._seated(make, market, seed)
            shown, _ = house.reset(seed)
            late_rounds, marks = max(house.horizon // 4, 1), []
            for rounds in (house.horizon - late_rounds, late_rounds):
                for _ in range(rounds):
                    bids = {name: agent.act(shown[name]) for name, agent in agents.items()}
                    later, rewards, _, _, infos = house.step(bids)
                    for name, agent in agents.items():
                        agent.learn(shown[name], bids[name], rewards[name], infos[name])
                    shown = later
                marks.append(np.array([house.totals["revenue"], house.totals["welfare"]]))
        notes = [str(one.message) for one in caught if issubclass(one.category, UserWarning)]
        return Learned(marks[1] / house.horizon, (marks[1] - marks[0]) / late_rounds, notes)
