"""Runs on local processes.

`ProcessPoolExecutor` fails every pending task when one worker dies, and cannot keep a market's
runs on the worker that holds its oracle, so this drives the processes itself.
"""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from types import ModuleType
from typing import Any

from partinfo_bench.runner import Outcome, Prepared, Run, execute, prepare_market
from partinfo_gym import Market, progress

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def most_workers() -> int:
    """Before Python 3.13, Windows can wait on only 63 handles."""
    return 61 if sys.platform == "win32" and sys.version_info < (3, 13) else 512


def death(exit_code: int | None) -> Outcome:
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


def run_locally(
    runs: list[Run], count: int, watcher: Watcher | None = None
) -> Generator[tuple[Run, Outcome], None, None]:
    """Yield each run as it ends. Closing the generator ends the workers."""
    waiting = deque(_Group(queue) for queue in by_market(runs))
    watcher = watcher or Watcher()
    workers = [_Worker(watcher) for _ in range(min(count, len(runs), most_workers()))]
    try:
        while True:
            for worker in workers:
                if worker.run is None and (group := _next_group(worker, waiting, workers)):
                    worker.begin(group)
            busy = {worker.pipe: worker for worker in workers if worker.run is not None}
            if not busy:
                return
            for pipe in wait(list(busy)):
                yield from busy[pipe].collect()
    finally:
        for worker in workers:
            worker.stop()


def run_here(runs: list[Run], watcher: Watcher) -> Generator[tuple[Run, Outcome], None, None]:
    """One after another, where a debugger and any object of the user's can be reached."""
    for queue in by_market(runs):
        market = prepare_market(queue[0]).unpack()
        for run in queue:
            watcher.running[run] = ""
            yield run, execute(run, market)
            del watcher.running[run]


@contextmanager
def _as_a_child_needs() -> Iterator[None]:
    """A child inherits both: Ctrl-C reaches only the parent, and no script is run again."""
    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
            undo.callback(signal.signal, signal.SIGINT, handler)
        undo.callback(sys.modules.__setitem__, "__main__", sys.modules["__main__"])
        sys.modules["__main__"] = ModuleType("__main__")
        yield


def _next_group(worker: _Worker, waiting: deque[_Group], workers: list[_Worker]) -> _Group | None:
    """The worker's own market, or a new one, or else help with the longest queue."""
    if worker.group and worker.group.queue and not worker.group.is_being_built:
        return worker.group
    if waiting:
        return waiting.popleft()
    others = [one.group for one in workers if one.group and not one.group.is_being_built]
    return max((one for one in others if one.queue), key=lambda one: len(one.queue), default=None)


class _Worker:
    def __init__(self, watcher: Watcher) -> None:
        self._watcher = watcher
        self.group: _Group | None = None
        self.run: Run | None = None
        self._meanwhile: Outcome | None = None
        self._has_market = False
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe: Any
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,))
        with _as_a_child_needs():
            self._process.start()
        far_end.close()

    def begin(self, group: _Group) -> None:
        self.run = run = group.queue.popleft()
        self._watcher.running[run], self._meanwhile = "", None
        has_market, self.group = self._has_market and group is self.group, group
        self._has_market, group.is_being_built = group.prepared is not None, group.prepared is None
        with suppress(OSError):  # it has died, which `collect` reports
            if group.is_being_built:
                self.pipe.send((run, "build"))
            else:
                self.pipe.send((run.without_data(), "keep" if has_market else group.prepared))

    def collect(self) -> Iterator[tuple[Run, Outcome]]:
        """Read one message, and yield the run if it has ended."""
        run, group = self.run, self.group
        assert run is not None and group is not None
        try:
            kind, content = self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
            kind, content = "ended", self._meanwhile or death(self._process.exitcode)
            self._start()
            self._has_market = False
        match kind:
            case "built":
                group.prepared, group.is_being_built, self._has_market = content, False, True
                self._watcher.on_market(run, content.market)
            case "progress":
                self._watcher.running[run] = content
            case "meanwhile":
                self._meanwhile = content
            case "ended":
                self.run, group.is_being_built = None, False
                del self._watcher.running[run]
                yield run, content

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _serve(pipe: Connection) -> None:
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))  # for libraries that load later: torch
    os.dup2(2, 1)  # what an agent prints must not corrupt `--json`
    threading.Thread(target=exit_with_parent, daemon=True).start()
    progress.LOG.propagate = False
    progress.LOG.addHandler(_Forward(pipe))
    with suppress(EOFError, ConnectionError):  # the parent has finished, or was killed
        _take_runs(pipe)


def _take_runs(pipe: Connection) -> None:
    while True:
        run, given = pipe.recv()
        try:
            if given == "build":
                given = prepare_market(run)
                pipe.send(("built", given))
        except Exception:
            pipe.send(("ended", {"error": traceback.format_exc()}))
            continue
        if given != "keep":
            market = given.unpack()
        pipe.send(("ended", execute(run, market, lambda kept: pipe.send(("meanwhile", kept)))))


class _Forward(logging.Handler):
    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self._pipe, self._process = pipe, os.getpid()

    def emit(self, record: logging.LogRecord) -> None:
        # An agent's own threads and processes must not write into the middle of a message.
        if (record.process, record.thread) == (self._process, threading.main_thread().ident):
            self._pipe.send(("progress", record.getMessage()))


def exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
