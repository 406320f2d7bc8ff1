"""Version 1 of the suite. Scores are published under it, so any change makes a new version."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from partinfo_bench.runs.scenario import Scenario, ScenarioLoader
from partinfo_gym.tables.table import Table

VERSION = 1
ROUNDS, SEEDS = 20_000, [0, 1, 2, 3, 4]
TRACKS = {"posted": "posted price", "budget": "budget", "bids": "bids"}
#: The RAND Health Insurance Experiment, which is in the public domain, as features and values.
RAND_TABLE = Path(__file__).with_name("rand_health.npz")


class SuiteScenario(NamedTuple):
    track: str
    ability: str
    settings: dict[str, Any]


SCENARIOS = {
    "basics": SuiteScenario("posted", "learn 16 means", {}),
    "many masks": SuiteScenario("posted", "share evidence between 4,096 masks", {"bits": 12}),
    "rare values": SuiteScenario(
        "posted", "learn from a 2% conversion rate", {"valuation": "conversion"}
    ),
    "ill-fitting model": SuiteScenario(
        "posted", "cope with values that are far from monotone", {"valuation": "bumps", "bits": 8}
    ),
    "exploration": SuiteScenario(
        "posted", "keep trying when no offer is a bargain", {"prices": "near-mean"}
    ),
    "drift": SuiteScenario("posted", "value masks while the prices move", {"prices": "drift"}),
    "index mask": SuiteScenario(
        "posted", "learn 64 masks that have no bits", {"mask": "voronoi", "bits": 6}
    ),
    "uncentred hash": SuiteScenario(
        "posted", "handle the paper's very uneven cohorts", {"mask": "simhash-uncentred", "bits": 8}
    ),
    "real table": SuiteScenario(
        "posted",
        "handle real, heavy-tailed values",
        {"table": str(RAND_TABLE), "value": "mdvis", "bits": 6},
    ),
    "strategic seller": SuiteScenario(
        "posted", "talk a reacting seller down", {"prices": "adaptive"}
    ),
    "budget": SuiteScenario(
        "budget", "pace its spending", {"budget": "default", "horizon": 1000, "episodes": 20}
    ),
    "first price": SuiteScenario(
        "bids", "learn how far to shade its bids", {"auction": "first-price", "prices": "lognormal"}
    ),
    "winner's curse": SuiteScenario(
        "bids",
        "bid against a rival who sees the item",
        {"auction": "second-price", "rivals": "informed"},
    ),
}


def settings_of(name: str) -> dict[str, Any]:
    return {"horizon": ROUNDS} | SCENARIOS[name].settings


class SuiteLoader(ScenarioLoader):
    """The suite's table is already encoded, so that it needs no extra."""

    def read_table(self, settings: Mapping[str, Any]) -> Table:
        if settings["table"] != str(RAND_TABLE):
            return super().read_table(settings)
        with np.load(RAND_TABLE) as arrays:
            return Table(arrays["values"], settings["value"], list(arrays["features"]))


def load_scenarios(tracks: Collection[str] = TRACKS) -> list[Scenario]:
    loader = SuiteLoader()
    return [
        loader.load(name, settings_of(name))
        for name in SCENARIOS
        if SCENARIOS[name].track in tracks
    ]
