"""Carrying out runs with a progress bar, and reporting those that warn or fail."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from partinfo_bench.cluster import run_on_cluster
from partinfo_bench.runner import Outcome, Run
from partinfo_bench.store import Result, labelled
from partinfo_bench.workers import run_locally

#: Everything but results goes here. Users' names must never be read as markup.
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def carry_out(
    runs: list[Run], keep: Callable[[Run, Outcome], None], workers: int, cluster: str | None = None
) -> list[str]:
    """Hand each finished run to `keep`, and return the failures with their tracebacks."""
    failures = []
    warned: set[str] = set()
    outcomes = run_on_cluster(runs, cluster) if cluster else run_locally(runs, workers)
    columns = (*Progress.get_default_columns()[1:3], MofNCompleteColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=messages, transient=True, disable=not messages.is_terminal)
    with bar, closing(outcomes):
        task = bar.add_task("", total=len(runs))
        for done, (run, outcome) in enumerate(outcomes, 1):
            if "error" in outcome:
                failures.append(f"{run}\n{outcome['error']}")
                messages.print(f"failed: {run}: {outcome['error'].strip().splitlines()[-1]}")
            else:
                keep(run, outcome)
                for warning in sorted(set(outcome["warnings"]) - warned):
                    warned.add(warning)
                    messages.print(f"warning: {warning}")
            bar.advance(task)
            if bar.disable and done * 10 // len(runs) > (done - 1) * 10 // len(runs):
                messages.print(f"{done}/{len(runs)} runs done")
    return failures


def collect(runs: list[Run], workers: int) -> tuple[list[Result], list[str]]:
    """The results in the order of `runs`, and the failures."""
    outcomes: dict[Run, Outcome] = {}
    failures = carry_out(runs, outcomes.__setitem__, workers)
    return [labelled(run, outcomes[run]) for run in runs if run in outcomes], failures
