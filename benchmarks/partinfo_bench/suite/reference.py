"""The reference runs that ship with the package, and the best ones' curves."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, TypedDict, overload

from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.records import Listing, Result
from partinfo_bench.runs.run_list import RunList
from partinfo_bench.runs.runner import Run
from partinfo_bench.runs.store import write_atomically
from partinfo_bench.statistics import regret_of
from partinfo_bench.suite.scenarios import Suite
from partinfo_gym import checks

_FILE_VERSION = 1


class _PolicyRegret(TypedDict, total=False):
    #: Against a seller that reacts.
    policy_regret: float


class Record(Listing, _PolicyRegret):
    """What is kept of a run."""

    regret: float
    utility: float


class Curve(TypedDict):
    """A scenario's best learner, and its mean regret at each of `rounds`."""

    scenario: str
    agent: str
    rounds: list[int]
    curve: list[float]


def planned_runs(suite: Suite, names: list[str]) -> list[Run]:
    tracks = {name: suite.players[checks.choice("agent", name, suite.players)] for name in names}
    plan = RunList()
    for scenario in suite.load():
        playing = [name for name in names if suite.scenarios[scenario.name].track in tracks[name]]
        plan.add(scenario, [(Entrant(name, name), suite.seeds) for name in playing])
    return plan.runs


def record_of(result: Result) -> Record:
    policy_regret = _PolicyRegret()
    if "policy_regret" in result:
        policy_regret["policy_regret"] = result["policy_regret"]
    return {
        "scenario": result["scenario"],
        "agent": result["agent"],
        "seed": result["seed"],
        "key": result["key"],
        "regret": regret_of(result),
        **policy_regret,
        "utility": result["utility"],
    }


def scored_curve(result: Result) -> list[float]:
    """The regret that the suite scores, at the run's checkpoints."""
    curve = result.get("policy_curve") or result["curve"]
    assert curve is not None  # every scenario of a suite has regret
    return list(curve)


def file_of(suite: Suite, content: str = "reference") -> Path:
    return Path(__file__).with_name(f"{content}_{suite.name}.json")


@overload
def load(suite: Suite, content: Literal["reference"] = ...) -> list[Record]: ...
@overload
def load(suite: Suite, content: Literal["curves"]) -> list[Curve]: ...
def load(suite: Suite, content: str = "reference") -> list[Record] | list[Curve]:
    file = file_of(suite, content)
    document = json.loads(file.read_bytes())
    checks.format_version(str(file), document["version"], _FILE_VERSION)
    records: list[Record] | list[Curve] = document["runs"]
    return records


def save(
    suite: Suite,
    records: Sequence[Record | Curve],
    libraries: dict[str, str],
    content: str = "reference",
) -> None:
    """One record on each line and in a fixed order, so that one agent's change is a small diff."""
    scenarios = list(suite.scenarios)

    def place(record: Record | Curve) -> tuple[str, int, object]:
        return record["agent"], scenarios.index(record["scenario"]), record.get("seed", 0)

    _, _, number = suite.name.rpartition("v")
    head = {"version": _FILE_VERSION, "suite": int(number), "libraries": libraries}
    opening = json.dumps(head).removesuffix("}")
    lines = ",\n".join(json.dumps(record) for record in sorted(records, key=place))
    write_atomically(file_of(suite, content), f'{opening}, "runs": [\n{lines}\n]}}\n')
