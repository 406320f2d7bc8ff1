"""Playing one agent through the suite, and ranking it among the reference runs."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from partinfo_agents.registry import knows_the_distribution
from partinfo_bench.dispatch.progress import carry_out, messages, showing
from partinfo_bench.dispatch.resume import complete
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.experiment import RunList
from partinfo_bench.runs.runner import Measures, Run
from partinfo_bench.runs.store import Result, Store, labelled
from partinfo_bench.suite import reference
from partinfo_bench.suite.scenarios import SCENARIOS, SEEDS, TRACKS, load_scenarios
from partinfo_bench.suite.scores import Row, standings
from partinfo_gym import checks


class Trial(NamedTuple):
    label: str
    #: Of the tracks that the agent is ranked on.
    rows: list[Row]
    #: What a reader of the scores must know.
    notes: list[str]
    #: Each with its traceback.
    failures: list[str]


def knowing_references() -> set[str]:
    return {name for name in reference.PLAYERS if knows_the_distribution(name, {})}


def run_trial(
    entrant: Entrant,
    tracks: Iterable[str],
    workers: int,
    knows_distribution: bool = False,
    folder: Path | None = None,
) -> Trial:
    chosen = {checks.choice("each of tracks", track, TRACKS) for track in tracks}
    if not chosen:
        raise ValueError(f"tracks must name at least one of {', '.join(TRACKS)}")
    is_reference = entrant.label == entrant.agent and not entrant.options
    if entrant.label in reference.PLAYERS and not is_reference:
        entrant = dataclasses.replace(entrant, label=f"{entrant.label} (yours)")
    plan, label = RunList(), entrant.label
    with showing(lambda: "preparing the suite"):
        for scenario in load_scenarios(chosen):
            plan.add(scenario, [(entrant, SEEDS)])
    for reason in plan.skipped:
        messages.print(f"skipped: {reason}")
    results, failed, failures = _play(plan.runs, workers, folder)

    # A crash is no evidence of what the agent would have scored.
    broken = {SCENARIOS[run.scenario.name].track for run in failed}
    played = {
        name for name in SCENARIOS if sum(r["scenario"] == name for r in results) == len(SEEDS)
    }
    ranked = [t for t in TRACKS if t not in broken and any(SCENARIOS[s].track == t for s in played)]
    notes = [
        f"{TRACKS[track]}: not ranked, since runs failed. To leave a track out, raise "
        "partinfo_agents.SettingError there, or name the other tracks."
        if track in broken
        else f"{TRACKS[track]}: not ranked, since the agent does not play it."
        for track in TRACKS
        if track in chosen and track not in ranked
    ]
    unplayed = [
        name for name in SCENARIOS if SCENARIOS[name].track in ranked and name not in played
    ]
    notes += [f"{name}: the agent does not play it, which scores 0." for name in unplayed]
    notes += sorted({warning for result in results for warning in result["warnings"]})

    knowing = knowing_references()
    if knows_distribution or knows_the_distribution(entrant.agent, entrant.options):
        knowing.add(label)
    others = [record for record in reference.load() if record["agent"] != label]
    rows = standings([*others, *map(reference.record_of, results)], knowing, label, ranked)
    return Trial(label, rows, notes, failures)


def _play(
    runs: list[Run], workers: int, folder: Path | None
) -> tuple[list[Result], list[Run], list[str]]:
    if folder is not None:
        left = complete(store := Store(folder), runs, workers)
        return store.results(), left.failed, left.failures
    outcomes: dict[Run, Measures] = {}
    left = carry_out(runs, outcomes.__setitem__, workers)
    return [labelled(*pair) for pair in outcomes.items()], left.failed, left.failures
