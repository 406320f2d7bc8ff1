"""The runs that ship with the package, and who plays which track."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, TypeAlias

from partinfo_bench.entrants import Entrant
from partinfo_bench.experiment import Plan
from partinfo_bench.runner import Run
from partinfo_bench.store import Result, write_atomically
from partinfo_bench.suite.scenarios import PROBES, SEEDS, TRACKS, VERSION, load_scenarios
from partinfo_gym import checks

#: What is kept of a run.
Record: TypeAlias = dict[str, Any]

FILE = Path(__file__).with_name(f"reference_v{VERSION}.json")
_FILE_VERSION = 1
_KEPT = ("scenario", "agent", "seed", "key", "regret", "policy_regret", "utility")

OURS, SIMPLE, LIBRARY, PAPER, FIXED = "ours", "simple", "library", "paper", "fixed"
_ALL, _POSTED_PRICES = tuple(TRACKS), ("posted", "budget")
#: Each agent's kind and tracks, the quick ones first. It plays every scenario there that it can.
AGENTS: dict[str, tuple[str, tuple[str, ...]]] = {
    **dict.fromkeys(("random", "always", "never", "blind", "oracle"), (FIXED, _ALL)),
    **dict.fromkeys(("etc", "etc-doubling"), (PAPER, _ALL)),
    **dict.fromkeys(("exp4vc", "lipschitz"), (PAPER, _POSTED_PRICES)),
    **dict.fromkeys(("greedy", "bits-greedy", "thompson"), (SIMPLE, _ALL)),
    **dict.fromkeys(("ucbid", "shading"), (SIMPLE, ("bids",))),
    "dual-descent": (SIMPLE, ("budget",)),
    **dict.fromkeys(("geometric", "pooled", "optimistic", "adaptive-simhash"), (OURS, _ALL)),
    "bid-curve": (OURS, _ALL),
    "paced": (OURS, ("budget",)),
    "vw": (LIBRARY, _POSTED_PRICES),
    **dict.fromkeys(("dqn-budget", "ppo-budget"), (LIBRARY, ("budget",))),
    **dict.fromkeys(("dqn-bids", "ppo-bids"), (LIBRARY, ("bids",))),
    **dict.fromkeys(("dqn-shallow", "dqn-tuned", "ppo-quick", "ppo-tuned"), (LIBRARY, _ALL)),
    **dict.fromkeys(("ppo", "dqn", "a2c"), (LIBRARY, _ALL)),
}


def planned_runs(names: list[str]) -> list[Run]:
    tracks = {name: AGENTS[checks.choice("agent", name, AGENTS)][1] for name in names}
    plan = Plan()
    for scenario in load_scenarios():
        playing = [name for name in names if PROBES[scenario.name].track in tracks[name]]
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
        return record["agent"], list(PROBES).index(record["scenario"]), record["seed"]

    head = json.dumps({"version": _FILE_VERSION, "suite": VERSION, "libraries": libraries})
    lines = ",\n".join(map(json.dumps, sorted(records, key=place)))
    write_atomically(file, f'{head[:-1]}, "runs": [\n{lines}\n]}}\n')
