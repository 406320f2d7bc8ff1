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
from typing import Any

from partinfo_bench.dispatch.processes import Child, Inbox, Parent, next_message
from partinfo_bench.runs.runner import (
    DEBUGGER_HINT,
    Measures,
    Prepared,
    Run,
    execute,
    prepare_market,
)
from partinfo_gym import Market, progress


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def death(exit_code: int | None) -> Measures:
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


@dataclass
class Watcher:
    """What a caller may want to see besides outcomes."""

    on_market: Callable[[Run, Market], object] = lambda run, market: None
    #: The runs in progress, each with its latest word on slow work.
    running: dict[Run, str] = field(default_factory=dict)
    #: The share of its rounds that each of those has played, if it is slow.
    shares: dict[Run, float] = field(default_factory=dict)
    #: A run for which this has become false is not begun.
    is_wanted: Callable[[Run], bool] = lambda run: True


def run_locally(
    runs: list[Run], count: int, watcher: Watcher | None = None
) -> Generator[tuple[Run, Measures], None, None]:
    """Yield each run as it ends. Closing the generator ends the workers."""
    waiting = deque(_Group(queue) for queue in by_market(runs))
    watcher = watcher or Watcher()
    inbox: Inbox = SimpleQueue()
    workers: list[_Worker] = []
    try:
        workers.extend(_Worker(watcher, inbox) for _ in range(min(count, len(runs))))
        while True:
            for worker in workers:
                while worker.run is None and (group := _next_group(worker, waiting, workers)):
                    worker.begin(group)
            if not any(worker.run for worker in workers):
                return
            child, message = next_message(inbox)
            yield from next(one for one in workers if one.child is child).take(message)
    finally:
        for worker in workers:
            worker.child.stop()


def run_here(runs: list[Run], watcher: Watcher) -> Generator[tuple[Run, Measures], None, None]:
    """One after another, where a debugger and any object of the user's can be reached."""
    for queue in by_market(runs):
        if not any(map(watcher.is_wanted, queue)):
            continue
        market = prepare_market(queue[0]).unpack()
        watcher.on_market(queue[0], market)
        for run in filter(watcher.is_wanted, queue):
            watcher.running[run] = ""
            outcome = execute(run, market)
            if outcome.get("error", "").endswith(DEBUGGER_HINT):  # the user left the debugger
                raise KeyboardInterrupt
            yield run, outcome
            del watcher.running[run]


def _next_group(worker: _Worker, waiting: deque[_Group], workers: list[_Worker]) -> _Group | None:
    """The worker's own market, or a new one, or else help with the longest queue."""
    if worker.group and worker.group.queue and not worker.group.is_being_built:
        return worker.group
    if waiting:
        return waiting.popleft()
    others = [one.group for one in workers if one.group and not one.group.is_being_built]
    return max((one for one in others if one.queue), key=lambda one: len(one.queue), default=None)


class _Worker:
    def __init__(self, watcher: Watcher, inbox: Inbox) -> None:
        self._watcher, self._inbox = watcher, inbox
        self.group: _Group | None = None
        self.run: Run | None = None
        self._meanwhile: Measures | None = None
        self._has_market = False
        self.child = Child(_take_runs, inbox)

    def begin(self, group: _Group) -> None:
        while group.queue and not self._watcher.is_wanted(group.queue[0]):
            group.queue.popleft()
        if not group.queue:
            return
        self.run = run = group.queue.popleft()
        self._watcher.running[run], self._meanwhile = "", None
        has_market, self.group = self._has_market and group is self.group, group
        self._has_market, group.is_being_built = group.prepared is not None, group.prepared is None
        if group.is_being_built:
            self.child.send((run, "build"))
        else:
            self.child.send((run.without_data(), "keep" if has_market else group.prepared))

    def take(self, message: Any) -> Iterator[tuple[Run, Measures]]:
        """Yield the run if this message ends it. None means that the process has died."""
        if message is None:
            exit_code = self.child.stop()
            message = "ended", self._meanwhile or death(exit_code)
            self.child, self._has_market = Child(_take_runs, self._inbox), False
        run, group, (kind, content) = self.run, self.group, message
        if run is None or group is None:
            return
        match kind:
            case "built":
                group.prepared, group.is_being_built, self._has_market = content, False, True
                self._watcher.on_market(run, content.market)
            case "progress":
                self._watcher.running[run], self._watcher.shares[run] = content
            case "meanwhile":
                self._meanwhile = content
            case "ended":
                self.run, group.is_being_built = None, False
                del self._watcher.running[run]
                self._watcher.shares.pop(run, None)
                yield run, content


def _take_runs(parent: Parent) -> None:
    progress.LOG.propagate = False
    progress.LOG.addHandler(_Forward(parent))
    while True:
        run, given = parent.receive()
        try:
            if given == "build":
                given = prepare_market(run)
                parent.send(("built", given))
        except Exception:
            parent.send(("ended", {"error": traceback.format_exc()}))
            continue
        if given != "keep":
            market = given.unpack()
        outcome = execute(run, market, lambda kept: parent.send(("meanwhile", kept)))
        if run.entrant.source is not None and parent.has_grandchildren():
            parent.send(("meanwhile", outcome))  # they end with this process, and so does the run
            return
        parent.send(("ended", outcome))


class _Forward(logging.Handler):
    def __init__(self, parent: Parent) -> None:
        super().__init__()
        self._parent, self._process = parent, os.getpid()

    def emit(self, record: logging.LogRecord) -> None:
        # An agent's own threads and processes must not write into the middle of a message.
        if (record.process, record.thread) == (self._process, threading.main_thread().ident):
            share = getattr(record, "shares", {}).get("rounds", 0.0)
            self._parent.send(("progress", (record.getMessage(), share)))
