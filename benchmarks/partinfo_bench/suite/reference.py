"""The reference runs that ship with the package."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict

from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.records import Listing, Result
from partinfo_bench.runs.run_list import RunList
from partinfo_bench.runs.runner import Run
from partinfo_bench.runs.store import write_atomically
from partinfo_bench.runs.trainings import trainings_of
from partinfo_bench.statistics import Curves, group_by, regret_of
from partinfo_bench.suite import curves
from partinfo_bench.suite.scenarios import Suite
from partinfo_gym import checks

_FILE_VERSION = 1


class _Occasional(TypedDict, total=False):
    #: Against a seller that reacts.
    policy_regret: float
    #: The regret that is scored, if the agent was trained several times.
    by_training_seed: list[float]
    #: On new markets.
    regret_by_market: list[float]


class Record(Listing, _Occasional):
    """What is kept of a run."""

    regret: float
    utility: float


def planned_runs(suite: Suite, names: list[str]) -> list[Run]:
    tracks = {name: suite.players[checks.choice("agent", name, suite.players)] for name in names}
    plan = RunList()
    for scenario in suite.load():
        playing = [name for name in names if suite.scenarios[scenario.name].track in tracks[name]]
        plan.add(scenario, [(Entrant(name, name), suite.seeds) for name in playing])
    return plan.runs


def record_of(result: Result) -> Record:
    occasional = _Occasional()
    if "policy_regret" in result:
        occasional["policy_regret"] = result["policy_regret"]
    if "by_training_seed" in result:
        occasional["by_training_seed"] = [
            one.get("policy_regret", regret_of(one)) for one in trainings_of(result)
        ]
    if "regret_by_market" in result:
        occasional["regret_by_market"] = result["regret_by_market"]
    return {
        "scenario": result["scenario"],
        "agent": result["agent"],
        "seed": result["seed"],
        "key": result["key"],
        "regret": regret_of(result),
        **occasional,
        "utility": result["utility"],
    }


def file_of(suite: Suite) -> Path:
    return Path(__file__).with_name(f"reference_{suite.name}.json")


def load(suite: Suite) -> list[Record]:
    file = file_of(suite)
    document = json.loads(file.read_bytes())
    checks.format_version(str(file), document["version"], _FILE_VERSION)
    records: list[Record] = document["runs"]
    details = curves.load(suite.name)
    for record in records:
        detail = details.get(record["key"])
        if detail is not None and detail.by_market.size:
            record["regret_by_market"] = detail.by_market.mean(axis=0, dtype=float).tolist()
    return records


def curves_on(suite: Suite, scenario: str) -> dict[str, Curves]:
    """By agent. A suite that is out of date has only its best learner's."""
    details = curves.load(suite.name)
    records = [one for one in load(suite) if one["scenario"] == scenario and one["key"] in details]
    return {
        agent: curves.joined([details[one["key"]] for one in own])
        for agent, own in group_by(records, "agent").items()
    }


def save(suite: Suite, records: Sequence[Record], libraries: dict[str, str]) -> None:
    """One record on each line and in a fixed order, so that one agent's change is a small diff."""
    scenarios = list(suite.scenarios)

    def place(record: Record) -> tuple[str, int, int]:
        return record["agent"], scenarios.index(record["scenario"]), record["seed"]

    def line(record: Record) -> str:  # the curves' file holds the regrets by market
        return json.dumps({key: part for key, part in record.items() if key != "regret_by_market"})

    _, _, number = suite.name.rpartition("v")
    head = {"version": _FILE_VERSION, "suite": int(number), "libraries": libraries}
    opening = json.dumps(head).removesuffix("}")
    lines = ",\n".join(map(line, sorted(records, key=place)))
    write_atomically(file_of(suite), f'{opening}, "runs": [\n{lines}\n]}}\n')
