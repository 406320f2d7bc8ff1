"""The reference runs that ship with the package, and the best ones' curves."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, TypeAlias

from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.experiment import RunList
from partinfo_bench.runs.runner import Run
from partinfo_bench.runs.store import Result, write_atomically
from partinfo_bench.suite.scenarios import Suite
from partinfo_gym import checks

#: What is kept of a run.
Record: TypeAlias = dict[str, Any]

_FILE_VERSION = 1
_KEPT = ("scenario", "agent", "seed", "key", "regret", "policy_regret", "utility")


def planned_runs(suite: Suite, names: list[str]) -> list[Run]:
    tracks = {name: suite.players[checks.choice("agent", name, suite.players)] for name in names}
    plan = RunList()
    for scenario in suite.load():
        playing = [name for name in names if suite.scenarios[scenario.name].track in tracks[name]]
        plan.add(scenario, [(Entrant(name, name), suite.seeds) for name in playing])
    return plan.runs


def record_of(result: Result) -> Record:
    return {name: result[name] for name in _KEPT if name in result}


def scored_curve(result: Result) -> list[float]:
    """The regret that the suite scores, at the run's checkpoints."""
    return list(result.get("policy_curve") or result["curve"])


def file_of(suite: Suite, content: str = "reference") -> Path:
    return Path(__file__).with_name(f"{content}_{suite.name}.json")


def load(suite: Suite, content: str = "reference") -> list[Record]:
    """With `content="curves"`, each scenario's best learner and its mean `curve`."""
    document = json.loads((file := file_of(suite, content)).read_bytes())
    checks.format_version(str(file), document["version"], _FILE_VERSION)
    records: list[Record] = document["runs"]
    return records


def save(
    suite: Suite, records: list[Record], libraries: dict[str, str], content: str = "reference"
) -> None:
    """One record on each line and in a fixed order, so that one agent's change is a small diff."""

    def place(record: Record) -> tuple[str, int, int]:
        return (
            record["agent"],
            list(suite.scenarios).index(record["scenario"]),
            record.get("seed", 0),
        )

    head = {"version": _FILE_VERSION, "suite": int(suite.name[1:]), "libraries": libraries}
    lines = ",\n".join(map(json.dumps, sorted(records, key=place)))
    write_atomically(file_of(suite, content), f'{json.dumps(head)[:-1]}, "runs": [\n{lines}\n]}}\n')
