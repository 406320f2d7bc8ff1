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
    """The time left and the runs in progress. It is read whenever shown, from another thread."""

    def __init__(self, watcher: Watcher, total: int) -> None:
        self._watcher, self._total, self._start, self.done = watcher, total, time.monotonic(), 0

    def __str__(self) -> str:
        running = sorted(self._watcher.running.copy().items(), key=lambda pair: not pair[1])
        words = [f"{run}: {word}" if word else str(run) for run, word in running[:2]]
        return "; ".join(filter(None, [self.time_left(), *words]))

    def time_left(self) -> str:
        """Nothing at first, when most of the time has gone to starting the workers."""
        seconds = time.monotonic() - self._start
        done = self.done + sum(self._watcher.shares.copy().values())
        if seconds < 2 * QUIET_SECONDS or not 0 < done < self._total:
            return ""
        return f"about {duration(seconds * (self._total / done - 1))} left in all"


def carry_out(
    runs: list[Run],
    keep: Callable[[Run, Measures], None],
    workers: int,
    cluster: str | None = None,
    watcher: Watcher | None = None,
    group_of: Callable[[Run], object] = id,
) -> Unfinished:
    """Hand each finished run to `keep`, and return the others. No workers means this process.

    Once a run has failed, local runs with the same `group_of` are not begun.
    """
    unfinished, watcher = Unfinished(), watcher or Watcher()
    watcher.is_wanted = lambda run: group_of(run) not in map(group_of, unfinished.failed)
    say_once = cache(messages.print)
    if notice := long_wait_notice(runs, 1 if cluster else workers):
        messages.print(notice)
    if cluster:
        outcomes = run_on_cluster(runs, cluster, messages.print)
    elif not workers:
        outcomes = run_here(runs, watcher)
    else:
        outcomes = run_locally(runs, workers, watcher)
    activity = _Activity(watcher, len(runs))
    columns = (*Progress.get_default_columns()[1:3], MofNCompleteColumn(), TimeElapsedColumn())
    words = TextColumn("{task.fields[activity]!s}", markup=False, table_column=Column(ratio=1))
    # A bar takes over the terminal and `sys.stdout`, which a debugger or another thread may need.
    is_apart = bool(workers or cluster)
    shown = (
        messages.is_terminal and is_apart and threading.current_thread() is threading.main_thread()
    )
    bar = Progress(
        *columns, words, console=messages, transient=True, disable=not shown, expand=True
    )

    def state() -> str:
        return f"{activity.done}/{len(runs)} runs done; {activity}".rstrip("; ")

    try:
        with bar, showing(state, is_apart and not shown), closing(outcomes):
            task = bar.add_task("", total=len(runs), activity=activity)
            for done, (run, outcome) in enumerate(outcomes, 1):
                activity.done = done
                _take(run, outcome, keep, unfinished, say_once)
                bar.advance(task)
                if not is_apart and done * 4 // len(runs) > (done - 1) * 4 // len(runs):
                    messages.print(
                        f"{done}/{len(runs)} runs done; {activity.time_left()}".rstrip("; ")
                    )
    except KeyboardInterrupt:
        messages.print(f"stopped after {activity.done} of {len(runs)} runs")
        raise
    return unfinished


def _take(
    run: Run,
    outcome: Measures,
    keep: Callable[[Run, Measures], None],
    unfinished: Unfinished,
    say_once: Callable[[str], object],
) -> None:
    if "error" in outcome:
        cause = outcome["error"].strip().splitlines()[-1]
        if not unfinished.failures and cause != outcome["error"].strip():
            messages.print(outcome["error"].strip())
        if not any(one.strip().endswith(cause) for one in unfinished.failures):
            messages.print(f"failed: {run}: {cause}")
        unfinished.failures.append(f"{run}\n{outcome['error']}")
        unfinished.failed.append(run)
    elif "skipped" in outcome:
        unfinished.skipped.append(run)
        say_once(f"skipped: {run.scenario.name}: {run.entrant.label}: {outcome['skipped']}")
    else:
        keep(run, outcome)
        for warning in outcome["warnings"]:
            if warning not in run.scenario.caveats:  # said on loading, and with results
                say_once(f"warning: {warning}")


def collect(
    runs: list[Run], workers: int, watcher: Watcher | None = None
) -> tuple[list[Result], list[str]]:
    """The results in the order of `runs`, and the failures."""
    outcomes: dict[Run, Measures] = {}
    failures = carry_out(runs, outcomes.__setitem__, workers, watcher=watcher).failures
    return [labelled(run, outcomes[run]) for run in runs if run in outcomes], failures


def exit_if_failed(failures: list[str]) -> None:
    if failures:
        messages.print(f"{len(failures):,} run(s) failed; the first failure is shown above")
        raise SystemExit(1)
