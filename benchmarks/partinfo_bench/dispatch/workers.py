"""Runs on local processes.

`ProcessPoolExecutor` fails every pending task when one worker dies, and cannot keep a market's
runs on the worker that holds its oracle, so this drives the processes itself.
"""

from __future__ import annotations

import logging
import os
import threading
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import NamedTuple, TypeAlias

from partinfo_bench.dispatch.processes import Child, Inbox, Parent, next_message
from partinfo_bench.runs.oracle_cache import ORACLES
from partinfo_bench.runs.runner import (
    DEBUGGER_HINT,
    Prepared,
    Run,
    RunOutcome,
    prepare_market,
)
from partinfo_gym import Market, progress


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def death(exit_code: int | None) -> RunOutcome:
    return {"error": f"its process died with exit code {exit_code}"}


def by_market(runs: Iterable[Run]) -> list[deque[Run]]:
    groups: dict[str, deque[Run]] = {}
    for run in runs:
        groups.setdefault(run.market_key, deque()).append(run)
    return list(groups.values())


@dataclass(eq=False)
class _Group:
    """The runs that share a market. One worker builds it, and others then get a copy."""

    queue: deque[Run]
    prepared: Prepared | None = None
    is_being_built: bool = False

    def can_hand_out(self) -> bool:
        return bool(self.queue) and not self.is_being_built


@dataclass
class RunTracker:
    """The runs in progress, and a caller's hooks into them."""

    #: It gets each market once it is built, with the first run on it.
    on_market: Callable[[Run, Market], object] = lambda run, market: None
    #: The runs in progress, each with its latest word on slow work.
    running: dict[Run, str] = field(default_factory=dict)
    #: The share of its rounds that each of those has played, if it is slow.
    shares: dict[Run, float] = field(default_factory=dict)
    #: A run for which this has become false is not begun.
    is_wanted: Callable[[Run], bool] = lambda run: True


def run_locally(
    runs: list[Run], count: int, tracker: RunTracker | None = None
) -> Generator[tuple[Run, RunOutcome], None, None]:
    """Yield each run as it ends. Closing the generator ends the workers."""
    waiting = deque(_Group(queue) for queue in by_market(runs))
    tracker = tracker or RunTracker()
    inbox: Inbox = SimpleQueue()
    workers: list[_Worker] = []
    try:
        workers.extend(_Worker(tracker, inbox) for _ in range(min(count, len(runs))))
        while True:
            for worker in workers:
                while worker.run is None and (group := _next_group(worker, waiting, workers)):
                    worker.begin(group)
            if not any(worker.run for worker in workers):
                return
            child, message = next_message(inbox)
            sender = next(worker for worker in workers if worker.child is child)
            yield from sender.take(message)
    finally:
        for worker in workers:
            worker.child.stop()


def run_here(runs: list[Run], tracker: RunTracker) -> Generator[tuple[Run, RunOutcome], None, None]:
    """One after another, where a debugger and any object of the user's can be reached."""
    for queue in by_market(runs):
        if not any(map(tracker.is_wanted, queue)):
            continue
        first = queue[0]
        prepared = prepare_market(first, ORACLES)
        market = prepared.unpack()
        is_worth_keeping = not first.scenario.resamples
        if market is not None:
            if is_worth_keeping:
                ORACLES.keep(first.oracle_key, market)
            tracker.on_market(first, market)
        for run in filter(tracker.is_wanted, queue):
            tracker.running[run] = ""
            outcome = prepared.execute(run)
            if "error" in outcome and outcome["error"].endswith(DEBUGGER_HINT):
                raise KeyboardInterrupt  # the user left the debugger
            # A bid oracle holds its seller, and a pickle would hold only the name of a user's.
            if run.scenario.own.labels or not _left_the_market_alone(outcome):
                is_worth_keeping = False
            yield run, outcome
            del tracker.running[run]
        # The runs have added thin cells and bid oracles.
        if market is not None and is_worth_keeping:
            ORACLES.keep(first.oracle_key, market)


def _left_the_market_alone(outcome: RunOutcome) -> bool:
    """A run that failed or was skipped does not say whether its agent read the market."""
    return "regret" in outcome and "knows_distribution" not in outcome


def _next_group(worker: _Worker, waiting: deque[_Group], workers: list[_Worker]) -> _Group | None:
    """The worker's own market, or a new one, or else help with the longest queue."""
    if worker.group and worker.group.can_hand_out():
        return worker.group
    if waiting:
        return waiting.popleft()
    others = [one.group for one in workers if one.group and one.group.can_hand_out()]
    return max(others, key=lambda group: len(group.queue), default=None)


class _Order(NamedTuple):
    """A run for a worker. If it neither builds nor gets a market, it keeps its last one."""

    run: Run
    builds_market: bool = False
    market: Prepared | None = None


class _Built(NamedTuple):
    prepared: Prepared


class _Progress(NamedTuple):
    words: str
    share: float


class _Provisional(NamedTuple):
    """The outcome that stands if the process ends before the run does."""

    outcome: RunOutcome


class _Ended(NamedTuple):
    outcome: RunOutcome


#: What a worker sends back.
_Message: TypeAlias = _Built | _Progress | _Provisional | _Ended


class _Worker:
    """The parent's side of a process that runs `_take_runs`."""

    def __init__(self, tracker: RunTracker, inbox: Inbox) -> None:
        self._tracker = tracker
        self._inbox = inbox
        self.group: _Group | None = None
        self.run: Run | None = None
        self._provisional: RunOutcome | None = None
        #: Whether the process holds the market of `group`.
        self._has_market = False
        self.child = Child(_take_runs, inbox)

    def begin(self, group: _Group) -> None:
        while group.queue and not self._tracker.is_wanted(group.queue[0]):
            group.queue.popleft()
        if not group.queue:
            return
        run = group.queue.popleft()
        if group.prepared is None:
            order = _Order(run, builds_market=True)
        elif group is self.group and self._has_market:
            order = _Order(run.without_data())
        else:
            order = _Order(run.without_data(), market=group.prepared)
        self.run = run
        self.group = group
        self._provisional = None
        self._has_market = not order.builds_market
        group.is_being_built = order.builds_market
        self._tracker.running[run] = ""
        self.child.send(order)

    def take(self, message: _Message | None) -> Iterator[tuple[Run, RunOutcome]]:
        """Yield the run if this message ends it. None means that the process has died."""
        if message is None:
            exit_code = self._replace_process()
            message = _Ended(self._provisional or death(exit_code))
        run = self.run
        if run is None or self.group is None:
            return
        match message:
            case _Built(prepared):
                self.group.prepared = prepared
                self.group.is_being_built = False
                self._has_market = True
                if prepared.market is not None:
                    self._tracker.on_market(run, prepared.market)
            case _Progress(words, share):
                self._tracker.running[run] = words
                self._tracker.shares[run] = share
            case _Provisional(outcome):
                self._provisional = outcome
            case _Ended(outcome):
                self.run = None
                self.group.is_being_built = False
                del self._tracker.running[run]
                self._tracker.shares.pop(run, None)
                yield run, outcome

    def _replace_process(self) -> int:
        """Start another, and give the old one's exit code."""
        exit_code = self.child.stop()
        self.child = Child(_take_runs, self._inbox)
        self._has_market = False
        return exit_code


def _take_runs(parent: Parent) -> None:
    progress.LOG.propagate = False
    progress.LOG.addHandler(_Forward(parent))
    while True:
        order: _Order = parent.receive()
        if order.market is not None:
            prepared = order.market
        if order.builds_market:
            try:
                prepared = prepare_market(order.run)
                parent.send(_Built(prepared))
            except Exception:
                parent.send(_Ended({"error": traceback.format_exc()}))
                continue
        outcome = prepared.execute(order.run, lambda kept: parent.send(_Provisional(kept)))
        if order.run.entrant.is_users and parent.has_grandchildren():
            parent.send(_Provisional(outcome))  # they end with this process, and so does the run
            return
        parent.send(_Ended(outcome))


class _Forward(logging.Handler):
    def __init__(self, parent: Parent) -> None:
        super().__init__()
        self._parent = parent
        self._process = os.getpid()

    def emit(self, record: logging.LogRecord) -> None:
        # An agent's own threads and processes must not write into the middle of a message.
        if record.process == self._process and record.thread == threading.main_thread().ident:
            share = getattr(record, "shares", {}).get("rounds", 0.0)
            self._parent.send(_Progress(record.getMessage(), share))
