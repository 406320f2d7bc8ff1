"""What buyers pay while they are still learning their values."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict

import numpy as np

from partinfo_agents import SettingError
from partinfo_agents.forms import AgentForm, form_of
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


class LearnersRules(TypedDict):
    auction: str
    reserve: float
    horizon: int


@dataclass(frozen=True)
class Learners:
    """The same agent in every seat."""

    entrant: Entrant
    rules: LearnersRules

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
        if not all(form_of(one) is AgentForm.LEARNER for one in agents.values()):
            raise ValueError(f"--learner must have `act` and `learn`, got {self.entrant.label!r}")
        return house, agents

    def play(self, market: JointMarket, seed: int) -> Learned:
        with warnings.catch_warnings(record=True) as caught, self.entrant.fresh(seed) as make:
            warnings.simplefilter("default")
            house, agents = self._seated(make, market, seed)
            late_rounds = max(house.horizon // 4, 1)
            shown, _ = house.reset(seed)
            for played in range(house.horizon):
                if played == house.horizon - late_rounds:
                    early = _totals(house)
                bids = {name: agent.act(shown[name]) for name, agent in agents.items()}
                later, rewards, _, _, infos = house.step(bids)
                for name, agent in agents.items():
                    agent.learn(shown[name], bids[name], rewards[name], infos[name])
                shown = later
            whole = _totals(house)
        return Learned(
            overall=whole / house.horizon,
            late=(whole - early) / late_rounds,
            warnings=[str(one.message) for one in caught if issubclass(one.category, UserWarning)],
        )


def _totals(house: AuctionHouse) -> Floats:
    return np.array([house.totals["revenue"], house.totals["welfare"]])
