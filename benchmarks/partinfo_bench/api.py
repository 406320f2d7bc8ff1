"""`score` and `compare`: the command line's `score` and `run`, for a notebook or a script."""

from __future__ import annotations

import dataclasses
import json
import os
import reprlib
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from partinfo_bench.dispatch.progress import collect, messages
from partinfo_bench.dispatch.workers import available_cores
from partinfo_bench.report.render import check_page_path
from partinfo_bench.report.score import verdicts
from partinfo_bench.report.score_page import score_page
from partinfo_bench.runs import user_code
from partinfo_bench.runs.doubts import WAY_OUT
from partinfo_bench.runs.entrants import Entrant, ObjectEntrant, label_of, parse
from partinfo_bench.runs.experiment import RunList, require_distinct, seed_list
from partinfo_bench.runs.records import RunRow, ScoreRow
from partinfo_bench.runs.store import flat_row, write_atomically
from partinfo_bench.suite import choose_suite, newer_suite_note
from partinfo_bench.suite.scenarios import SuiteLoader
from partinfo_bench.suite.trial import run_trial
from partinfo_gym import checks

AgentForm: TypeAlias = str | Callable[..., object] | Entrant


def score(
    agent: AgentForm,
    *,
    suite: str | None = None,
    name: str | None = None,
    options: Mapping[str, object] | None = None,
    tracks: str | Iterable[str] | None = None,
    scenario: str | None = None,
    knows_distribution: bool = False,
    page: str | os.PathLike[str] | None = None,
    workers: int | None = None,
) -> list[ScoreRow]:
    """Play an agent through the suite, and rank it among the reference runs.

    Args:
        agent: A built-in name, a name such as "file.py:Class", or a class or function that is
            called as `agent(env, seed=..., **options)`.
        suite: The suite's version. Use "v2". Without it, old scripts still get "v1", unless they
            name a scenario or a track that only "v2" has.
        name: The agent's label in the results.
        options: Keyword arguments for the agent.
        tracks: Any of "posted", "budget", "bids" and, in v2, "reports". All play by default.
        scenario: The one scenario to play, in place of whole tracks.
        knows_distribution: Whether to rank it among the agents that know the items and values.
        page: Where to write the HTML page that shows why the agent loses.
        workers: The number of processes, by default one for each core. With 0 the runs stay in
            this process.

    Returns:
        A dict for each agent on each track and scenario. Your agent's have `yours` set.

    Example:
        >>> rows = score("greedy", suite="v2", scenario="basics", workers=0)
        >>> [round(row["score"]) for row in rows if row["yours"]]
        [2]
    """
    if page is not None:
        check_page_path("page", Path(page))
    entrant = entrant_of(agent, name, options)
    knows = checks.flag("knows_distribution", knows_distribution)
    if tracks is not None:
        tracks = [tracks] if isinstance(tracks, str) else list(tracks)
    version = choose_suite(suite, scenario, tracks, "suite={!r}")
    workers = worker_count(workers, [entrant])
    trial = run_trial(version, entrant, tracks, scenario, workers, knows_distribution=knows)
    _report_failures(trial.failures, nothing_is_left=not trial.rows)
    if not trial.rows:
        raise ValueError(f"agent {trial.label!r} plays no scenario of those tracks")
    for line in verdicts(trial.rows):
        messages.print(line)
    if suite is not None or scenario is None:  # otherwise it has warned already
        for note in newer_suite_note(version, "suite={!r}"):
            messages.print(f"note: {note}")
    if page is not None:
        write_atomically(Path(page), score_page(trial))
    return trial.rows


def compare(
    agents: Iterable[AgentForm] | Mapping[str, AgentForm],
    scenario: str | None = None,
    *,
    suite: str | None = None,
    seeds: int | Iterable[int] = 3,
    workers: int | None = None,
    **settings: object,
) -> list[RunRow]:
    """Play several agents on the same seeds of one scenario.

    Args:
        agents: A list of agents in any form that `score` takes, or a dict from labels to agents.
        scenario: One of the suite's scenarios. Without one, they play the default market.
        suite: The version of the suite that `scenario` is from. Use "v2".
        seeds: A count, which starts from seed 0, or a list.
        workers: The number of processes. With 0 the runs stay in this one.
        **settings: Any settings of a scenario, such as `bits`, `prices` or `horizon`.

    Returns:
        A dict for each run, with the columns of a sweep's `results.csv`, such as `agent`, `seed`
        and `regret`. Against rivals for whom regret is not defined, it is None. The columns of
        settings and options differ from run to run, so typed code reads them with `get`, as in
        `row.get("env.bits")`.

    Example:
        >>> runs = compare(["oracle", "never"], seeds=1, horizon=1000, workers=0)
        >>> [(run["agent"], run["regret"] > 0) for run in runs]
        [('oracle', False), ('never', True)]
    """
    if isinstance(agents, str) or not isinstance(agents, Iterable) or not agents:
        raise ValueError(f"agents must be a list or a dict of agents, got {agents!r}")
    if isinstance(agents, Mapping):
        entrants = [entrant_of(agent, label, None) for label, agent in agents.items()]
    else:
        entrants = [entrant_of(agent, None, None) for agent in agents]
    entrants = _told_apart(entrants)
    require_distinct("agent", [entrant.label for entrant in entrants])
    all_seeds = seed_list(list(seeds) if isinstance(seeds, Iterable) else seeds)
    settings = {key: _as_json(key, setting) for key, setting in settings.items()}
    version = choose_suite(suite, scenario, None, "suite={!r}")
    if scenario is not None:
        checks.choice("scenario", scenario, version.scenarios)
        settings = version.settings_of(scenario) | settings
    loaded = SuiteLoader(first_seed=all_seeds[0]).load(scenario or "compare", settings)
    plan = RunList()
    plan.add(loaded, [(entrant, all_seeds) for entrant in entrants])
    if plan.skipped:
        raise ValueError(plan.skipped[0])
    results, failures = collect(plan.runs, worker_count(workers, entrants))
    _report_failures(failures, nothing_is_left=not results)
    return [flat_row(result) for result in results]


def entrant_of(
    agent: AgentForm, label: str | None, options: Mapping[str, object] | None
) -> Entrant:
    if isinstance(agent, Entrant):  # from the command line
        return agent
    given = {key: _as_json(key, option) for key, option in (options or {}).items()}
    if isinstance(agent, str):
        (name, spelled), *others = parse("agent", agent)
        if others:
            raise ValueError(f"agent must name one agent, got {agent!r}")
        given = spelled | given
        entrant = _named_entrant(_label(label, name, given), name, given)
    else:
        name = getattr(agent, "__name__", "your agent")
        entrant = ObjectEntrant.of(_label(label, name, given), agent, given)
    if isinstance(entrant, ObjectEntrant):
        _warn_of_doubts(entrant)
    return entrant


def _label(chosen: str | None, name: str, options: Mapping[str, object]) -> str:
    return label_of(name, options) if chosen is None else str(chosen)


def _named_entrant(label: str, name: str, options: dict[str, Any]) -> Entrant:
    """It plays as a copy if the caller has imported its modules, and may have set values there."""
    with user_code.PROCESS_STATE:
        named = Entrant.load(label, name, options, Path())
        if user_code.users_modules().keys().isdisjoint(named.source or {}):
            return named
        with user_code.modules_set_aside():
            copied = ObjectEntrant.of(label, user_code.import_factory(named.agent), options)
            return named if _is_as_in_its_file(copied, named) else copied


def _is_as_in_its_file(copied: ObjectEntrant, named: Entrant) -> bool:
    """Whether a doubtful copy can be avoided, since nothing was set after the import."""
    if copied.snapshot is None or not copied.snapshot.doubts:
        return False
    with user_code.trial_imports(user_code.reloadable(named.source or {})):
        factory = user_code.import_factory(named.agent)
        return ObjectEntrant.of(copied.label, factory, {}).snapshot == copied.snapshot


def _warn_of_doubts(entrant: ObjectEntrant) -> None:
    label = entrant.label
    if entrant.snapshot is None:
        warnings.warn(
            f"{label} cannot be pickled ({entrant.obstacle}), so it plays in this process, and "
            "its runs share whatever it keeps in a class or a module",
            stacklevel=4,
        )
        return
    if entrant.snapshot.doubts:
        warnings.warn(
            f"each run plays a copy of {label}, which may behave otherwise: "
            f"{'; '.join(entrant.snapshot.doubts)}. To be sure, {WAY_OUT}",
            stacklevel=4,
        )
    for file in user_code.edited_since_import(entrant.snapshot.modules):
        warnings.warn(
            f"{file} changed after it was imported, and {label} plays the imported code; "
            "call importlib.reload to play the new",
            stacklevel=4,
        )


def _told_apart(entrants: list[Entrant]) -> list[Entrant]:
    """Different objects may have one name, as all lambdas do. The later ones get a number."""
    sources: dict[str, list[dict[str, str] | None]] = {}
    labelled = []
    for entrant in entrants:
        namesakes = sources.setdefault(entrant.label, [])
        if namesakes and entrant.source not in namesakes:
            entrant = dataclasses.replace(entrant, label=f"{entrant.label} ({len(namesakes) + 1})")
        namesakes.append(entrant.source)
        labelled.append(entrant)
    return labelled


def _as_json(name: str, setting: object) -> object:
    """A run is keyed by its settings, so they must be plain data. Paths and NumPy's become that."""

    def plain(part: object) -> object:
        if isinstance(part, os.PathLike):
            return os.fspath(part)
        if isinstance(part, np.generic | np.ndarray):
            return part.tolist()
        if isinstance(part, Mapping):  # such as Hydra's
            return dict(part)
        if isinstance(part, Sequence) and not isinstance(part, bytes | bytearray):
            return list(part)
        raise ValueError(
            f"{name} must be a number, a name, a path or a JSON form, got {reprlib.repr(setting)}"
        )

    return json.loads(json.dumps(setting, default=plain))


def worker_count(workers: int | None, entrants: list[Entrant]) -> int:
    count = available_cores() if workers is None else checks.integer("workers", workers, 0, 512)
    must_stay = any(isinstance(one, ObjectEntrant) and one.snapshot is None for one in entrants)
    return 0 if must_stay else count


def _report_failures(failures: list[str], nothing_is_left: bool) -> None:
    if failures:
        message = f"{len(failures):,} run(s) failed. The first was {failures[0]}"
        if nothing_is_left:
            raise RuntimeError(message)
        warnings.warn(message, stacklevel=3)
