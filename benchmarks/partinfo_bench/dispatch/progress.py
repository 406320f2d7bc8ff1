"""Carrying out runs with a progress bar, and reporting those that warn or fail."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from partinfo_bench.dispatch.cluster import run_on_cluster
from partinfo_bench.dispatch.workers import run_locally
from partinfo_bench.runner import Outcome, Run
from partinfo_bench.store import Result, labelled

#: Everything but results goes here. Users' names must never be read as markup.
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


@dataclass
class Unfinished:
    #: Each with its traceback.
    failures: list[str] = field(default_factory=list)
    #: The runs whose agent said that it cannot play the scenario.
    skipped: list[Run] = field(default_factory=list)


def carry_out(
    runs: list[Run], keep: Callable[[Run, Outcome], None], workers: int, cluster: str | None = None
) -> Unfinished:
    """Hand each finished run to `keep`, and return the others."""
    unfinished = Unfinished()
    say_once = cache(messages.print)
    outcomes = (
        run_on_cluster(runs, cluster, messages.print) if cluster else run_locally(runs, workers)
    )
    columns = (*Progress.get_default_columns()[1:3], MofNCompleteColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=messages, transient=True, disable=not messages.is_terminal)
    with bar, closing(outcomes):
        task = bar.add_task("", total=len(runs))
        for done, (run, outcome) in enumerate(outcomes, 1):
            if "error" in outcome:
                unfinished.failures.append(f"{run}\n{outcome['error']}")
                messages.print(f"failed: {run}: {outcome['error'].strip().splitlines()[-1]}")
            elif "skipped" in outcome:
                unfinished.skipped.append(run)
                say_once(f"skipped: {run.scenario.name}: {run.entrant.label}: {outcome['skipped']}")
            else:
                keep(run, outcome)
                for warning in outcome["warnings"]:
                    say_once(f"warning: {warning}")
            bar.advance(task)
            if bar.disable and done * 10 // len(runs) > (done - 1) * 10 // len(runs):
                messages.print(f"{done}/{len(runs)} runs done")
    return unfinished


def collect(runs: list[Run], workers: int) -> tuple[list[Result], list[str]]:
    """The results in the order of `runs`, and the failures."""
    outcomes: dict[Run, Outcome] = {}
    failures = carry_out(runs, outcomes.__setitem__, workers).failures
    return [labelled(run, outcomes[run]) for run in runs if run in outcomes], failures
