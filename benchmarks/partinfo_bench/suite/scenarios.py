"""What a version of the suite consists of. Scores are published under it, so it never changes."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from partinfo_bench.runs.scenario import Scenario, ScenarioLoader
from partinfo_bench.suite import oracles
from partinfo_gym.tables.paths import RAND_TABLE as RAND_TABLE
from partinfo_gym.tables.table import Table

ROUNDS = 20_000
#: Those of every suite but v1. They are far from the seeds of any default, example or tuning run.
SEEDS = [7_000_001, 7_000_002, 7_000_003, 7_000_004, 7_000_005]


class SuiteScenario(NamedTuple):
    track: str
    ability: str
    settings: dict[str, Any]


@dataclass(frozen=True)
class Suite:
    name: str
    scenarios: dict[str, SuiteScenario]
    seeds: list[int]
    #: Each reference agent's tracks, the quick ones first. It plays every scenario there that it
    #: can.
    players: dict[str, tuple[str, ...]]
    #: Each track, and its title in tables and figures.
    tracks: dict[str, str]
    #: What all agents meet on one seed, in the score page's words.
    each_seed: str = f"the same market and items for {ROUNDS:,} rounds"
    #: The name of the suite that makes this one out of date, if any does.
    successor: str | None = None
    #: Whether the package holds its markets' oracles.
    ships_oracles: bool = False
    #: Reference agents whose runs ship without their weights. A script trains and plays them.
    trained: tuple[str, ...] = ()

    def on(self, tracks: Collection[str]) -> list[str]:
        """The names of these tracks' scenarios."""
        return [name for name, scenario in self.scenarios.items() if scenario.track in tracks]

    def settings_of(self, name: str) -> dict[str, Any]:
        return {"horizon": ROUNDS} | self.scenarios[name].settings

    def load(self, names: Collection[str] | None = None) -> list[Scenario]:
        loader = SuiteLoader(first_seed=self.seeds[0])
        loaded = [loader.load(name, self.settings_of(name)) for name in names or self.scenarios]
        return [self._with_shipped_oracles(scenario) for scenario in loaded]

    def _with_shipped_oracles(self, scenario: Scenario) -> Scenario:
        means = oracles.load(self.name)
        bids = oracles.load_bids(self.name)
        market_keys = map(scenario.market_key, self.seeds)
        game_keys = map(scenario.game_key, self.seeds)
        return replace(
            scenario,
            oracles={key: means[key] for key in market_keys if key in means},
            bid_oracles={key: bids[key] for key in game_keys if key in bids},
        )


class SuiteLoader(ScenarioLoader):
    """The suite's table is already encoded, so that it needs no extra."""

    def read_table(self, settings: Mapping[str, Any]) -> Table:
        if not isinstance(settings["table"], str) or settings["table"] != str(RAND_TABLE):
            return super().read_table(settings)
        with np.load(RAND_TABLE) as arrays:
            return Table(arrays["values"], settings["value"], list(arrays["features"]))
