"""`partinfo-gym sweep`: do whatever runs of an experiment its folder still lacks."""

from pathlib import Path
from typing import Annotated

import typer

from partinfo_bench.commands import options
from partinfo_bench.dispatch.progress import messages, showing
from partinfo_bench.dispatch.resume import complete
from partinfo_bench.experiment import load_experiment
from partinfo_bench.runs.store import Store


def sweep(
    file: Annotated[Path, typer.Argument(help="An experiment in TOML; see docs/sweeps.md.")],
    out: Annotated[Path, typer.Option(help="The results folder. Running again resumes.")],
    workers: options.Workers = None,
    cluster: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Repeat finished runs too.")] = False,
) -> None:
    """Run scenarios × agents × seeds, and store every run."""
    if not run_sweep(file, out, options.worker_count(workers), cluster, force):
        raise typer.Exit(1)


def run_sweep(
    experiment: Path, folder: Path, workers: int, cluster: str | None, force: bool = False
) -> bool:
    """Whether every run has now finished."""
    with showing(lambda: f"checking {experiment}"):
        plan = load_experiment(experiment)
    for reason in plan.skipped:
        messages.print(f"skipped: {reason}")
    return not complete(Store(folder), plan.runs, workers, cluster, force).failures
