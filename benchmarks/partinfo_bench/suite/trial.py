"""Playing one agent through the suite, and ranking it among the reference runs or its rivals."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from partinfo_agents.registry import knows_the_distribution
from partinfo_bench.dispatch.progress import carry_out, messages, showing
from partinfo_bench.dispatch.resume import complete
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.records import Measures, Result, ScoreRow
from partinfo_bench.runs.run_list import RunList, require_distinct
from partinfo_bench.runs.runner import Run
from partinfo_bench.runs.store import Store, knows, labelled
from partinfo_bench.statistics import Curves, group_by, seeds_text
from partinfo_bench.suite import SUITES, reference
from partinfo_bench.suite.curves import curves_of
from partinfo_bench.suite.scenarios import Suite
from partinfo_bench.suite.scores import YARDSTICK, select, standings
from partinfo_gym import checks


class Trial(NamedTuple):
    suite: Suite
    label: str
    #: Of the tracks that the agent is ranked on, or of the one scenario that it played.
    rows: list[ScoreRow]
    #: The agent's own finished runs.
    results: list[Result]
    #: What a reader of the scores must know, besides the runs' own warnings.
    notes: list[str]
    #: Each with its traceback.
    failures: list[str]
    #: The runs of the agents that played beside it. None if it is ranked among the shipped runs.
    beside: list[Result] | None = None

    def curves_on(self, scenario: str) -> dict[str, Curves]:
        """By agent. Those of runs that were played here replace any shipped ones."""
        found = reference.curves_on(self.suite, scenario) if self.beside is None else {}
        runs = [run for run in self.results + (self.beside or []) if run["scenario"] == scenario]
        return found | {agent: curves_of(own) for agent, own in group_by(runs, "agent").items()}

    @property
    def title(self) -> str:
        if self.beside is None:
            return f"suite {self.suite.name}"
        return f"the scenarios of suite {self.suite.name}, {seeds_text(self.results)}"


class Contest(NamedTuple):
    """Other seeds or other rivals than the suite's own. Either keeps the shipped runs out."""

    seeds: list[int] | None = None
    against: list[Entrant] | None = None


def knowing_references(suite: Suite) -> set[str]:
    return {name for name in suite.players if knows_the_distribution(name, {})}


def run_trial(
    suite: Suite,
    entrant: Entrant,
    tracks: Iterable[str] | None,
    scenario: str | None,
    workers: int,
    knows_distribution: bool = False,
    folder: Path | None = None,
    contest: Contest | None = None,
) -> Trial:
    """Play the `scenario`, or else the `tracks`, or else all."""
    names = _scenarios_to_play(suite, tracks, scenario)
    seeds, against = contest or Contest()
    is_shipped = against is None and (seeds is None or set(seeds) == set(suite.seeds))
    rivals = []
    if is_shipped:
        entrant = _apart_from([*suite.players, *suite.trained], entrant)
    else:
        suite = dataclasses.replace(suite, seeds=seeds or suite.seeds)
        rivals = _rivals(against or [])
        entrant = _apart_from([rival.label for rival in rivals], entrant, may_replace=False)

    plan = RunList()
    with showing(lambda: "preparing the suite"):
        for one in suite.load(names):
            plan.add(one, [(player, suite.seeds) for player in (entrant, *rivals)])
    for reason in plan.skipped:
        messages.print(f"skipped: {reason}")

    def entry_of(run: Run) -> tuple[str, str]:
        """One crash leaves an agent unranked on a track, so the rest there need not play."""
        return run.entrant.label, suite.scenarios[run.scenario.name].track

    if folder is None:
        outcomes: dict[Run, Measures] = {}
        runs = [dataclasses.replace(run, evaluates=False) for run in plan.runs]
        left = carry_out(runs, outcomes.__setitem__, workers, group_of=entry_of)
        results = [labelled(run, outcomes[run]) for run in runs if run in outcomes]
    else:
        store = Store(folder)
        left = complete(store, plan.runs, workers, group_of=entry_of)
        results = store.results()

    crashed = set(map(entry_of, left.failed))
    broken = {track for label, track in crashed if label in (entrant.label, YARDSTICK)}
    own = [result for result in results if result["agent"] == entrant.label]
    beside = [
        result
        for result in results
        if result["agent"] != entrant.label
        and (result["agent"], suite.scenarios[result["scenario"]].track) not in crashed
    ]
    trial = ranked_trial(
        suite, entrant.label, own, names, broken, knows_distribution, None if is_shipped else beside
    )
    unranked = [
        f"{suite.tracks[track]}: {label} is not ranked, since one of its runs failed."
        for label, track in sorted(crashed)
        if track not in broken
    ]
    return trial._replace(notes=trial.notes + unranked, failures=left.failures)


def _is_built_in(entrant: Entrant) -> bool:
    return entrant.label == entrant.agent and not entrant.options


def _apart_from(labels: Collection[str], entrant: Entrant, may_replace: bool = True) -> Entrant:
    """With a label of its own. A reference agent's new runs may replace its shipped ones."""
    if entrant.label not in labels or (may_replace and _is_built_in(entrant)):
        return entrant
    return dataclasses.replace(entrant, label=f"{entrant.label} (yours)")


def _rivals(against: list[Entrant]) -> list[Entrant]:
    """Those, and the agent that sets the scale of a score."""
    rivals = [one for one in against if not (one.label == YARDSTICK and _is_built_in(one))]
    rivals.append(Entrant(YARDSTICK, YARDSTICK))
    require_distinct("agent", [rival.label for rival in rivals])
    return rivals


def _scenarios_to_play(
    suite: Suite, tracks: Iterable[str] | None, scenario: str | None
) -> list[str]:
    if tracks is None:
        tracks = suite.tracks
    names = suite.on({checks.choice("each of tracks", track, suite.tracks) for track in tracks})
    if not names:
        raise ValueError(f"tracks must name at least one of {', '.join(suite.tracks)}")
    if scenario is None:
        return names
    return [checks.choice("scenario", scenario, names)]


def _tracks_of(suite: Suite, names: Collection[str]) -> list[str]:
    """In the suite's order."""
    tracks = {suite.scenarios[name].track for name in names}
    return [track for track in suite.tracks if track in tracks]


def ranked_trial(
    suite: Suite,
    label: str,
    results: list[Result],
    names: list[str],
    broken: Collection[str] = (),
    knows_distribution: bool = False,
    beside: list[Result] | None = None,
) -> Trial:
    """Rank runs of the named scenarios among those `beside` them, or else among the shipped runs.

    A crash is no evidence, so `broken` tracks are left out.
    """
    counts = Counter(result["scenario"] for result in results)
    played = [name for name in names if counts[name] == len(suite.seeds)]
    chosen = _tracks_of(suite, names)
    ranked = [track for track in _tracks_of(suite, played) if track not in broken]
    notes = [_why_not_ranked(suite, track, broken) for track in chosen if track not in ranked]
    unplayed = [name for name in suite.on(ranked) if name in names and name not in played]
    notes += [f"{name}: the agent does not play it, which scores 0." for name in unplayed]
    if beside is None:
        knowing = knowing_references(suite)
        # A reference agent's new runs replace its shipped ones, in the named scenarios only.
        others = [
            record
            for record in reference.load(suite)
            if record["agent"] != label or record["scenario"] not in names
        ]
    else:
        knowing = {result["agent"] for result in beside if knows(result)}
        others = [reference.record_of(result) for result in beside]
    if knows_distribution or any(map(knows, results)):
        knowing.add(label)
    own = [reference.record_of(result) for result in results]
    rows = standings(suite, others + own, knowing, yours=label, tracks=ranked)
    if set(names) != set(suite.on(chosen)):  # one scenario gives no score for its track
        rows = select(rows, scenario=names[0])
    if beside is not None:
        notes.append("It is ranked only among the agents that played beside it.")
    return Trial(
        suite=suite,
        label=label,
        rows=rows,
        results=results,
        notes=notes,
        failures=[],
        beside=beside,
    )


def _why_not_ranked(suite: Suite, track: str, broken: Collection[str]) -> str:
    if track in broken:
        return (
            f"{suite.tracks[track]}: not ranked, since a run failed. To leave a track out, raise "
            "partinfo_agents.SettingError there, or name the other tracks."
        )
    return f"{suite.tracks[track]}: not ranked, since the agent does not play it."


def stored_trial(results: list[Result]) -> Trial | None:
    """The trial that a results folder holds, if `score --out` wrote it."""
    if len({result["agent"] for result in results}) != 1:
        return None
    label = results[0]["agent"]
    played = list(dict.fromkeys(result["scenario"] for result in results))
    for suite in SUITES.values():
        if not _are_runs_of(suite, results, played):
            continue
        # `score` plays either one scenario or whole tracks.
        names = played if len(played) == 1 else suite.on(_tracks_of(suite, played))
        trial = ranked_trial(suite, label, results, names)
        if select(trial.rows, yours=True):
            return trial
    return None


def _are_runs_of(suite: Suite, results: list[Result], names: list[str]) -> bool:
    """Whether they have the suite's scenarios, with its settings, and any of its seeds."""
    if not all(name in suite.scenarios for name in names):
        return False
    if not any(result["seed"] in suite.seeds for result in results):
        return False
    settings = {scenario.name: scenario.settings for scenario in suite.load(names)}
    return all(settings[one["scenario"]] == one["configuration"]["settings"] for one in results)
