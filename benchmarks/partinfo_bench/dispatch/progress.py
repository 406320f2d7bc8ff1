"""Carrying out runs with a progress bar, and reporting those that warn or fail."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cache

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column

from partinfo_bench.dispatch.cluster import run_on_cluster
from partinfo_bench.dispatch.estimate import long_wait_notice
from partinfo_bench.dispatch.workers import Watcher, run_here, run_locally
from partinfo_bench.runs.runner import Measures, Run
from partinfo_bench.runs.store import Result, labelled
from partinfo_gym.progress import QUIET_SECONDS, duration

#: Everything but results goes here. Users' names must never be read as markup.
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


@dataclass
class Unfinished:
    #: Each with its traceback.
    failures: list[str] = field(default_factory=list)
    failed: list[Run] = field(default_factory=list)
    #: The runs whose agent said that it cannot play the scenario.
    skipped: list[Run] = field(default_factory=list)


@contextmanager
def showing(describe: Callable[[], str], shown: bool = True) -> Iterator[None]:
    """Print what is going on if it takes over a few seconds, and then ever less often."""
    start, finished = time.monotonic(), threading.Event()

    def report() -> None:
        pause = QUIET_SECONDS
        while shown and not finished.wait(pause):
            messages.print(f"after {duration(time.monotonic() - start)}: {describe()}")
            pause = min(2 * pause, 60)

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


class _Activity:
    """Read whenever it is shown, from another thread."""

    def __init__(self, watcher: Watcher) -> None:
        self._running = watcher.running

    def __str__(self) -> str:
        running = sorted(self._running.copy().items(), key=lambda pair: not pair[1])
        return "; ".join(f"{run}: {word}" if word else str(run) for run, word in running[:2])


def carry_out(
    runs: list[Run],
    keep: Callable[[Run, Measures], None],
    workers: int,
    cluster: str | None = None,
    watcher: Watcher | None = None,
) -> Unfinished:
    """Hand each finished run to `keep`, and return the others. No workers means this process."""
    unfinished, watcher, done = Unfinished(), watcher or Watcher(), 0
    say_once = cache(messages.print)
    if notice := long_wait_notice(runs, 1 if cluster else workers):
        messages.print(notice)
    if cluster:
        outcomes = run_on_cluster(runs, cluster, messages.print)
    elif not workers:
        outcomes = run_here(runs, watcher)
    else:
        outcomes = run_locally(runs, workers, watcher)
    activity = _Activity(watcher)
    columns = (*Progress.get_default_columns()[1:3], MofNCompleteColumn(), TimeElapsedColumn())
    words = TextColumn("{task.fields[activity]!s}", markup=False, table_column=Column(ratio=1))
    # A bar takes over the terminal and `sys.stdout`, which only one thread can do.
    shown = messages.is_terminal and threading.current_thread() is threading.main_thread()
    bar = Progress(
        *columns, words, console=messages, transient=True, disable=not shown, expand=True
    )
    heartbeat = showing(lambda: f"{done}/{len(runs)} runs done; {activity}".rstrip("; "), not shown)
    with bar, heartbeat, closing(outcomes):
        task = bar.add_task("", total=len(runs), activity=activity)
        for done, (run, outcome) in enumerate(outcomes, 1):
            if "error" in outcome:
                unfinished.failures.append(f"{run}\n{outcome['error']}")
                unfinished.failed.append(run)
                messages.print(f"failed: {run}: {outcome['error'].strip().splitlines()[-1]}")
            elif "skipped" in outcome:
                unfinished.skipped.append(run)
                say_once(f"skipped: {run.scenario.name}: {run.entrant.label}: {outcome['skipped']}")
            else:
                keep(run, outcome)
                for warning in outcome["warnings"]:
                    if warning not in run.scenario.caveats:  # said on loading, and with results
                        say_once(f"warning: {warning}")
            bar.advance(task)
            if bar.disable and done * 10 // len(runs) > (done - 1) * 10 // len(runs):
                messages.print(f"{done}/{len(runs)} runs done")
    return unfinished


def collect(
    runs: list[Run], workers: int, watcher: Watcher | None = None
) -> tuple[list[Result], list[str]]:
    """The results in the order of `runs`, and the failures."""
    outcomes: dict[Run, Measures] = {}
    failures = carry_out(runs, outcomes.__setitem__, workers, watcher=watcher).failures
    return [labelled(run, outcomes[run]) for run in runs if run in outcomes], failures


def exit_if_failed(failures: list[str]) -> None:
    if failures:
        messages.print(f"{len(failures):,} runs failed. The first was {failures[0]}")
        raise SystemExit(1)
