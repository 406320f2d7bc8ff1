"""The runs that are to be played, each checked before any work."""

from __future__ import annotations

from dataclasses import dataclass, field

from partinfo_agents import SettingError
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.runner import MAX_SEED, Run
from partinfo_bench.runs.scenario import Scenario
from partinfo_gym import checks

MAX_RUNS = 100_000


@dataclass
class RunList:
    runs: list[Run] = field(default_factory=list)
    #: Why an agent was left out of a scenario.
    skipped: list[str] = field(default_factory=list)

    def add(self, scenario: Scenario, entries: list[tuple[Entrant, list[int]]]) -> None:
        require_few_enough(len(self.runs) + sum(len(seeds) for _, seeds in entries))
        env = scenario.env(scenario.first_market)
        for entrant, seeds in entries:
            scenario.check_windows(seeds)
            try:
                entrant.check(env)
            except SettingError as error:
                self.skipped.append(f"{scenario.name}: {error}")
            else:
                entrant.check_markets(scenario, seeds)
                self.runs += [Run(scenario, entrant, seed) for seed in seeds]


def require_few_enough(runs: int) -> None:
    if runs > MAX_RUNS:
        raise ValueError(f"this makes over {MAX_RUNS:,} runs, the limit; split it")


def seed_list(seeds: object) -> list[int]:
    """A count n means 0, ..., n − 1."""
    if not isinstance(seeds, list):
        return list(range(checks.integer("seeds", seeds, 1, MAX_RUNS)))
    listed = [checks.integer("each of seeds", seed, 0, MAX_SEED) for seed in seeds]
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"seeds must be a count or a list of distinct seeds, got {seeds!r}")
    return listed


def require_distinct(kind: str, labels: list[str]) -> None:
    seen = set()
    for label in labels:
        if label in seen:
            raise ValueError(f"the {kind} {label!r} appears twice; give each its own name or label")
        seen.add(label)
