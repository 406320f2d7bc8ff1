"""The command line's `score`, `run` and `sweep`, for a notebook or a script."""

from __future__ import annotations

import os
import reprlib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

from partinfo_bench.arguments import (
    AgentLike,
    Agents,
    entrant_of,
    entrants_of,
    must_stay,
    path_of,
    plan_of_dict,
    seeds_of,
    worker_count,
)
from partinfo_bench.dispatch.progress import messages, results_of
from partinfo_bench.dispatch.resume import complete
from partinfo_bench.experiment import load_experiment
from partinfo_bench.report.render import check_page_path
from partinfo_bench.report.score import verdicts
from partinfo_bench.report.score_page import score_page
from partinfo_bench.results import Runs, Scores
from partinfo_bench.runs.run_list import RunList
from partinfo_bench.runs.settings import as_setting
from partinfo_bench.runs.store import Store, write_atomically
from partinfo_bench.suite import choose_suite, newer_suite_note
from partinfo_bench.suite.scenarios import SuiteLoader
from partinfo_bench.suite.trial import Contest, run_trial
from partinfo_gym import checks
from partinfo_gym.copying.doubts import WAY_OUT

#: Keywords that users expect of `compare`, and what to do instead.
_NOT_SETTINGS = {
    "options": "put them after the name, as in 'pooled optimism=0.5', or use functools.partial",
    "out": "to store the runs, use partinfo_bench.sweep(experiment, out)",
}


def score(
    agent: AgentLike,
    *,
    suite: str | None = None,
    name: str | None = None,
    options: Mapping[str, object] | None = None,
    tracks: str | Iterable[str] | None = None,
    scenario: str | None = None,
    seeds: int | Iterable[int] | None = None,
    against: Agents | None = None,
    knows_distribution: bool = False,
    page: str | os.PathLike[str] | None = None,
    workers: int | None = None,
) -> Scores:
    """Play an agent through the suite, and rank it among the reference runs.

    Args:
        agent: A built-in name, a name such as "file.py:Class", or a class or function that is
            called as `agent(env, seed=..., **options)`.
        suite: Use "v2", or "meta-v2" for an agent that was trained on other markets. Without it,
            old scripts still get "v1", unless they name a scenario or a track that it lacks.
        name: The agent's label in the results.
        options: Keyword arguments for the agent.
        tracks: Any of "posted", "budget", "bids" and, in v2, "reports"; in meta-v1 and
            meta-v2, "seen" or "unseen". All play by default.
        scenario: The one scenario to play, in place of whole tracks.
        seeds: Other seeds than the suite's, as a count from 0 or a list. The shipped runs are
            then left out, and "random" plays beside the agent to set the scale.
        against: Agents to play beside it, as `compare` takes them, in place of the shipped runs.
        knows_distribution: Whether to rank it among the agents that know the items and values.
        page: Where to write the HTML page that shows why the agent loses.
        workers: The number of processes, by default one for each core. With 0 the runs stay in
            this process.

    Returns:
        `Scores`: a list with a dict for each agent on each track and scenario. Your agent's have
        `yours` set.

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
    contest = Contest(
        seeds=None if seeds is None else seeds_of(seeds),
        against=None if against is None else entrants_of("against", against, may_be_empty=True),
    )
    workers = worker_count(workers, [entrant, *(contest.against or [])])
    trial = run_trial(version, entrant, tracks, scenario, workers, knows, contest=contest)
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
    return Scores.of(trial)


def compare(
    agents: Agents,
    scenario: str | None = None,
    *,
    suite: str | None = None,
    seeds: int | Iterable[int] = 3,
    workers: int | None = None,
    **settings: object,
) -> Runs:
    """Play several agents on the same seeds of one scenario.

    Args:
        agents: A list of agents in any form that `score` takes, or a dict from labels to agents.
        scenario: One of the suite's scenarios. Without one, `settings` change the paper's game.
        suite: The version of the suite that `scenario` is from. Use "v2" or "meta-v2".
        seeds: A count, which starts from seed 0, or a list. Each seed picks a market of its own,
            unless you fix `market_seed`. The market of `gym.make` is `market_seed=0`.
        workers: The number of processes. With 0 the runs stay in this one.
        **settings: The arguments of `gym.make`, such as `bits`, `horizon`, or your own `market`
            or `prices`. `table` and `value` make a market from a file or a frame. With a `family`
            or `resample_market=True`, a run is `episodes` new markets, each with a new agent, and
            its regret is the mean per market.

    Returns:
        `Runs`: a list with a dict for each run, which has the columns of a sweep's `results.csv`,
        such as `agent`, `seed` and `regret`. Against rivals for whom regret is not defined, it is
        None. The columns of settings and options differ from run to run, so typed code reads them
        with `get`, as in `row.get("env.bits")`.

    Example:
        >>> runs = compare(["oracle", "never"], seeds=1, horizon=1000, workers=0)
        >>> [(run["agent"], run["regret"] > 0) for run in runs]
        [('oracle', False), ('never', True)]
    """
    for key, way_out in _NOT_SETTINGS.items():
        if key in settings:
            raise ValueError(
                f"compare has no argument {key}={reprlib.repr(settings[key])}; {way_out}"
            )
    entrants = entrants_of("agents", agents)
    all_seeds = seeds_of(seeds)
    settings = {key: as_setting(key, setting) for key, setting in settings.items()}
    version = choose_suite(suite, scenario, None, "suite={!r}")
    if scenario is not None:
        checks.choice("scenario", scenario, version.scenarios)
        settings = version.settings_of(scenario) | settings
    loaded = SuiteLoader(first_seed=all_seeds[0]).load(scenario or "compare", settings)
    plan = RunList()
    plan.add(loaded, [(entrant, all_seeds) for entrant in entrants])
    if plan.skipped:
        raise ValueError(plan.skipped[0])
    results, failures = results_of(plan.runs, worker_count(workers, entrants))
    _report_failures(failures, nothing_is_left=not results)
    return Runs.of(results)


def sweep(
    experiment: str | os.PathLike[str] | Mapping[str, object],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    cluster: str | None = None,
    force: bool = False,
) -> Runs:
    """Play scenarios × agents × seeds, and store every run. Calling it again resumes.

    Args:
        experiment: The path of an experiment file, or a dict of the same form. In a dict, an
            agent or its "name" may be a class or a function, and a scenario may hold your own
            parts, as in `compare`.
        out: The results folder.
        workers: The number of processes. With 0 the runs stay in this one.
        cluster: The address of a Dask scheduler, to which the runs then go.
        force: Whether to repeat finished runs too.

    Returns:
        `Runs`, with every finished run of the experiment.

    Example:
        >>> import tempfile
        >>> experiment = {"agents": ["never"], "scenarios": ["plain"], "horizon": 100, "seeds": 2}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     len(sweep(experiment, folder, workers=0))
        2
    """
    store = Store(path_of("out", out))
    force = checks.flag("force", force)
    if not isinstance(cluster, str | None):
        raise ValueError(f"cluster must be a scheduler's address, got {reprlib.repr(cluster)}")
    if isinstance(experiment, Mapping):
        plan = plan_of_dict(experiment)
    else:
        plan = load_experiment(path_of("experiment", experiment))
    entrants = [run.entrant for run in plan.runs]
    for entrant in filter(must_stay, entrants):
        if cluster:
            raise ValueError(
                f"{entrant.label} cannot be pickled for cluster={cluster!r}; {WAY_OUT}"
            )
    for reason in plan.skipped:
        messages.print(f"skipped: {reason}")
    left = complete(store, plan.runs, worker_count(workers, entrants), cluster, force)
    results = store.results()
    _report_failures(left.failures, nothing_is_left=not results)
    return Runs.of(results)


def load_runs(folder: str | os.PathLike[str]) -> Runs:
    """Open a results folder of any release.

    Args:
        folder: The folder that `sweep`, or a command with `--out`, wrote.

    Returns:
        `Runs`, with the finished runs. It warns if the sweep has others still to do.

    Example:
        >>> import tempfile
        >>> experiment = {"agents": ["never"], "scenarios": ["plain"], "horizon": 100, "seeds": 2}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sweep(experiment, folder, workers=0) == load_runs(folder)
        True
    """
    store = Store(path_of("folder", folder))
    results = store.results()
    planned = len(store.listed())
    if len(results) < planned:
        warnings.warn(
            f"{folder} has only {len(results):,} of its {planned:,} runs; run its sweep again",
            stacklevel=2,
        )
    return Runs.of(results)


def _report_failures(failures: list[str], nothing_is_left: bool) -> None:
    if failures:
        message = f"{len(failures):,} run(s) failed. The first was {failures[0]}"
        if nothing_is_left:
            raise RuntimeError(message)
        warnings.warn(message, stacklevel=3)
