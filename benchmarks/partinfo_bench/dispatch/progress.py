"""Carrying out runs with a progress bar, and reporting those that warn or fail."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cache

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Column

from partinfo_bench.dispatch.cluster import run_on_cluster
from partinfo_bench.dispatch.estimate import long_wait_notice
from partinfo_bench.dispatch.workers import RunTracker, run_here, run_locally
from partinfo_bench.runs.records import Measures
from partinfo_bench.runs.runner import Run, RunOutcome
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
    start = time.monotonic()
    finished = threading.Event()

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

    def __init__(self, tracker: RunTracker, total: int) -> None:
        self._tracker = tracker
        self._total = total
        self._start = time.monotonic()
        self.done = 0

    def __str__(self) -> str:
        running = self._tracker.running.copy()
        slow = [f"{run}: {words}" for run, words in running.items() if words]
        others = [str(run) for run, words in running.items() if not words]
        return _joined(self.time_left(), *(slow + others)[:2])

    def count(self) -> str:
        return f"{self.done}/{self._total} runs done"

    def has_just_passed_a_quarter(self) -> bool:
        return self.done * 4 // self._total > (self.done - 1) * 4 // self._total

    def time_left(self) -> str:
        """Nothing at first, when most of the time has gone to starting the workers."""
        seconds = time.monotonic() - self._start
        done = self.done + sum(self._tracker.shares.copy().values())
        if seconds < 2 * QUIET_SECONDS or not 0 < done < self._total:
            return ""
        return f"about {duration(seconds * (self._total / done - 1))} left in all"


def _joined(*parts: str) -> str:
    return "; ".join(part for part in parts if part)


def carry_out(
    runs: list[Run],
    keep: Callable[[Run, Measures], None],
    workers: int,
    cluster: str | None = None,
    tracker: RunTracker | None = None,
    group_of: Callable[[Run], object] = id,
) -> Unfinished:
    """Hand each finished run to `keep`, and return the others. No workers means this process.

    Once a run has failed, local runs with the same `group_of` are not begun.
    """
    if not all(run.scenario.own.can_be_copied for run in runs):
        workers = 0
    recorder = _Recorder(keep)
    tracker = tracker or RunTracker()
    tracker.is_wanted = lambda run: group_of(run) not in map(group_of, recorder.unfinished.failed)
    if notice := long_wait_notice(runs, 1 if cluster else workers):
        messages.print(notice)
    outcomes = _outcomes(runs, workers, cluster, tracker)
    activity = _Activity(tracker, len(runs))
    is_apart = bool(workers or cluster)
    # A bar takes over the terminal and `sys.stdout`, which a debugger or another thread may need.
    is_main_thread = threading.current_thread() is threading.main_thread()
    has_bar = messages.is_terminal and is_apart and is_main_thread
    lines = showing(lambda: _joined(activity.count(), str(activity)), is_apart and not has_bar)
    try:
        with _bar(has_bar) as bar, lines, closing(outcomes):
            task = bar.add_task("", total=len(runs), activity=activity)
            for run, outcome in outcomes:
                activity.done += 1
                recorder.take(run, outcome)
                bar.advance(task)
                if not is_apart and activity.has_just_passed_a_quarter():
                    messages.print(_joined(activity.count(), activity.time_left()))
    except KeyboardInterrupt:
        messages.print(f"stopped after {activity.done} of {len(runs)} runs")
        raise
    return recorder.unfinished


def _outcomes(
    runs: list[Run], workers: int, cluster: str | None, tracker: RunTracker
) -> Generator[tuple[Run, RunOutcome], None, None]:
    if cluster:
        return run_on_cluster(runs, cluster, messages.print)
    if workers:
        return run_locally(runs, workers, tracker)
    return run_here(runs, tracker)


def _bar(shown: bool) -> Progress:
    return Progress(
        BarColumn(),
        TaskProgressColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[activity]!s}", markup=False, table_column=Column(ratio=1)),
        console=messages,
        transient=True,
        disable=not shown,
        expand=True,
    )


class _Recorder:
    """Sorts the outcomes, and prints each failure, skip and warning only once."""

    def __init__(self, keep: Callable[[Run, Measures], None]) -> None:
        self._keep = keep
        self._say_once = cache(messages.print)
        self.unfinished = Unfinished()

    def take(self, run: Run, outcome: RunOutcome) -> None:
        if "error" in outcome:
            self._take_failure(run, outcome["error"])
        elif "skipped" in outcome:
            self.unfinished.skipped.append(run)
            reason = outcome["skipped"]
            self._say_once(f"skipped: {run.scenario.name}: {run.entrant.label}: {reason}")
        else:
            self._keep(run, outcome)
            for warning in outcome["warnings"]:
                if warning not in run.scenario.caveats:  # said on loading, and with results
                    self._say_once(f"warning: {warning}")

    def _take_failure(self, run: Run, error: str) -> None:
        """Only the first gets its traceback printed."""
        earlier = self.unfinished.failures
        in_full = error.strip()
        cause = in_full.splitlines()[-1]
        if not earlier and in_full != cause:
            messages.print(in_full)
        if not any(failure.strip().endswith(cause) for failure in earlier):
            messages.print(f"failed: {run}: {cause}")
        self.unfinished.failures.append(f"{run}\n{error}")
        self.unfinished.failed.append(run)


def results_of(
    runs: list[Run], workers: int, tracker: RunTracker | None = None
) -> tuple[list[Result], list[str]]:
    """The results in the order of `runs`, and the failures."""
    outcomes: dict[Run, Measures] = {}
    failures = carry_out(runs, outcomes.__setitem__, workers, tracker=tracker).failures
    return [labelled(run, outcomes[run]) for run in runs if run in outcomes], failures


def exit_if_failed(failures: list[str]) -> None:
    if failures:
        messages.print(f"{len(failures):,} run(s) failed; the first failure is shown above")
        raise SystemExit(1)
