"""`partinfo-gym score`: one agent against the reference runs."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

import typer

from partinfo_bench.commands import options
from partinfo_bench.dispatch.progress import exit_if_failed, messages
from partinfo_bench.report import score as report
from partinfo_bench.report.render import check_page_path
from partinfo_bench.report.score_page import score_page
from partinfo_bench.runs.labels import label_of
from partinfo_bench.runs.store import write_atomically
from partinfo_bench.suite import SUITES, choose_suite, newer_suite_note
from partinfo_bench.suite.trial import Contest, Trial, run_trial

_AGENT = typer.Argument(
    help="file.py, file.py:callable, module:callable or a built-in name. Options follow it: "
    "'pooled optimism=0.5'."
)
_KNOWS = typer.Option(
    "--knows-distribution", help="Rank it among the agents that know the items and their values."
)
_SUITE = typer.Option(help=f"The version: {', '.join(SUITES)}.", show_default=next(iter(SUITES)))
_SEEDS = typer.Option(
    help="Other seeds, as a count or a list such as 1000-1009. The shipped runs are then left out.",
    show_default="the suite's",
)
_AGAINST = typer.Option(help="Agents to play beside it, as a,b, in place of the shipped runs.")
_OUT = typer.Option(help="A results folder for its runs. Running again then resumes.")


def score(
    agent: Annotated[str, _AGENT],
    suite: Annotated[str | None, _SUITE] = None,
    tracks: Annotated[
        str | None, typer.Option(help="Which to play, as a,b.", show_default="all")
    ] = None,
    scenario: Annotated[str | None, typer.Option(help="Play only this one.")] = None,
    seeds: Annotated[str | None, _SEEDS] = None,
    against: Annotated[str | None, _AGAINST] = None,
    everything: Annotated[bool, typer.Option("--all", help="Print every leaderboard.")] = False,
    knows_distribution: Annotated[bool, _KNOWS] = False,
    page: options.Page = Path("score.html"),
    out: Annotated[Path | None, _OUT] = None,
    as_json: options.Json = False,
    workers: options.Workers = None,
) -> None:
    """Play your agent through the suite, and rank it among the shipped reference runs."""
    check_page_path("--page", page)
    track_names = options.names(tracks)
    version = choose_suite(suite, scenario, track_names, "--suite {}")
    with options.keeping_json_clean(as_json):
        entrant = options.entrant("AGENT", agent)
        processes = options.worker_count(workers)
        _, _, short_name = entrant.agent.rpartition(":")
        entrant = dataclasses.replace(entrant, label=label_of(short_name, entrant.options))
        contest = Contest(
            seeds=None if seeds is None else options.seeds(seeds),
            against=None if against is None else options.entrants("--against", against),
        )
        trial = run_trial(
            version, entrant, track_names, scenario, processes, knows_distribution, out, contest
        )
    if as_json:
        print(json.dumps(trial.rows))
    elif trial.rows:
        _print_standings(trial, everything)
    notes = trial.notes
    if suite is not None or scenario is None:  # otherwise it has warned already
        notes = notes + newer_suite_note(version, "--suite {}")
    for note in notes:
        messages.print(f"note: {note}")
    if trial.rows:
        write_atomically(page, score_page(trial))
        messages.print(f"wrote {page}, which shows why it loses")
    exit_if_failed(trial.failures)
    if not trial.rows:
        raise ValueError(f"agent {trial.label!r} plays no scenario of those chosen")


def _print_standings(trial: Trial, everything: bool) -> None:
    for verdict in report.verdicts(trial.rows):
        print(verdict)
    print()
    boards = report.leaderboards(trial.rows) if everything else [report.neighbours(trial.rows)]
    for board in boards:
        board.print()
    report.by_scenario(trial.rows).print()
