"""The runs that ship with the package, and who plays which track."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, TypeAlias

from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.experiment import RunList
from partinfo_bench.runs.runner import Run
from partinfo_bench.runs.store import Result, write_atomically
from partinfo_bench.suite.scenarios import SCENARIOS, SEEDS, TRACKS, VERSION, load_scenarios
from partinfo_gym import checks

#: What is kept of a run.
Record: TypeAlias = dict[str, Any]

FILE = Path(__file__).with_name(f"reference_v{VERSION}.json")
_FILE_VERSION = 1
_KEPT = ("scenario", "agent", "seed", "key", "regret", "policy_regret", "utility")

_ALL, _POSTED_PRICES = tuple(TRACKS), ("posted", "budget")
#: Each reference agent's tracks, the quick ones first. It plays every scenario there that it can.
PLAYERS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("random", "always", "never", "blind", "oracle", "etc", "etc-doubling"), _ALL),
    **dict.fromkeys(("exp4vc", "lipschitz"), _POSTED_PRICES),
    **dict.fromkeys(("greedy", "bits-greedy", "thompson"), _ALL),
    **dict.fromkeys(("ucbid", "shading"), ("bids",)),
    **dict.fromkeys(("geometric", "pooled", "optimistic", "adaptive-simhash", "bid-curve"), _ALL),
    **dict.fromkeys(("dual-descent", "paced", "dqn-budget", "ppo-budget"), ("budget",)),
    "vw": _POSTED_PRICES,
    **dict.fromkeys(("dqn-bids", "ppo-bids"), ("bids",)),
    **dict.fromkeys(("dqn-shallow", "dqn-tuned", "ppo-quick", "ppo-tuned"), _ALL),
    **dict.fromkeys(("ppo", "dqn", "a2c"), _ALL),
}


def planned_runs(names: list[str]) -> list[Run]:
    tracks = {name: PLAYERS[checks.choice("agent", name, PLAYERS)] for name in names}
    plan = RunList()
    for scenario in load_scenarios():
        playing = [name for name in names if SCENARIOS[scenario.name].track in tracks[name]]
        plan.add(scenario, [(Entrant(name, name), SEEDS) for name in playing])
    return plan.runs


def record_of(result: Result) -> Record:
    return {name: result[name] for name in _KEPT if name in result}


def load(file: Path = FILE) -> list[Record]:
    document = json.loads(file.read_bytes())
    checks.format_version(str(file), document["version"], _FILE_VERSION)
    records: list[Record] = document["runs"]
    return records


def save(records: list[Record], libraries: dict[str, str], file: Path = FILE) -> None:
    """A run a line and in a fixed order, so that a change to one agent is a small diff."""

    def place(record: Record) -> tuple[str, int, int]:
        return record["agent"], list(SCENARIOS).index(record["scenario"]), record["seed"]

    head = json.dumps({"version": _FILE_VERSION, "suite": VERSION, "libraries": libraries})
    lines = ",\n".join(map(json.dumps, sorted(records, key=place)))
    write_atomically(file, f'{head[:-1]}, "runs": [\n{lines}\n]}}\n')
