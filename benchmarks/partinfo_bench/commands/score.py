"""`partinfo-gym score`: one agent against the reference runs."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

import typer

from partinfo_bench.commands import options
from partinfo_bench.dispatch.progress import exit_if_failed, messages
from partinfo_bench.suite.scenarios import TRACKS
from partinfo_bench.suite.trial import run_trial

_AGENT = typer.Argument(
    help="file.py:callable, module:callable or a built-in name. Options follow it: "
    "'pooled optimism=0.5'."
)
_KNOWS = typer.Option(
    "--knows-distribution", help="Rank it among the agents that know the items and their values."
)
_OUT = typer.Option(help="A results folder for its runs. Running again then resumes.")


def score(
    agent: Annotated[str, _AGENT],
    tracks: Annotated[str, typer.Option(help="Which to play, as a,b.")] = ",".join(TRACKS),
    knows_distribution: Annotated[bool, _KNOWS] = False,
    page: Annotated[Path, typer.Option(help="Where to save the page.")] = Path("score.html"),
    out: Annotated[Path | None, _OUT] = None,
    as_json: options.Json = False,
    workers: options.Workers = None,
) -> None:
    """Play your agent through the suite, and rank it among the shipped reference runs."""
    from partinfo_bench.report import score as report

    report.check_page_path("--page", page)
    entrant, processes = options.entrant("AGENT", agent), options.worker_count(workers)
    without_file = entrant.agent.rpartition(":")[2] + entrant.label.removeprefix(entrant.agent)
    entrant = dataclasses.replace(entrant, label=without_file)
    trial = run_trial(entrant, options.names(tracks) or [], processes, knows_distribution, out)
    if as_json:
        print(json.dumps(trial.rows))
    elif trial.rows:
        for grid in (*report.leaderboards(trial.rows), report.by_scenario(trial.rows)):
            grid.print()
        print(*report.verdicts(trial.rows), sep="\n")
    for note in trial.notes:
        messages.print(f"note: {note}")
    if trial.rows:
        report.write_page(trial, page)
        messages.print(f"wrote {page}")
    exit_if_failed(trial.failures)
    if not trial.rows:
        raise ValueError(f"agent {trial.label!r} plays no scenario of --tracks {tracks!r}")
