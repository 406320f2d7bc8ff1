"""Runs on local processes.

`ProcessPoolExecutor` fails every pending task when one worker dies, and cannot keep a market's
runs on the worker that holds its oracle, so this drives the processes itself.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from multiprocessing.connection import Connection, wait
from typing import Any

from partinfo_bench.runner import Outcome, Run, execute, prepare_market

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


def run_locally(runs: list[Run], count: int) -> Generator[tuple[Run, Outcome], None, None]:
    """Yield each run as it ends. Closing the generator ends the workers."""
    waiting = deque(by_market(runs))
    workers = [_Worker() for _ in range(min(count, len(runs), most_workers()))]
    try:
        while True:
            for worker in workers:
                if worker.run is None:
                    if not worker.queue:  # a new market, or else help with the longest queue
                        others = (other.queue for other in workers)
                        worker.queue = waiting.popleft() if waiting else max(others, key=len)
                    if worker.queue:
                        worker.begin(worker.queue.popleft())
            busy = {worker.pipe: worker for worker in workers if worker.run is not None}
            if not busy:
                return
            for pipe in wait(list(busy)):
                yield from busy[pipe].collect()
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        self.queue: deque[Run] = deque()
        self.run: Run | None = None
        self._meanwhile: Outcome | None = None
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe: Any
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,))
        # The child inherits this, so Ctrl-C reaches only the parent, even during start-up.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self._process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        far_end.close()

    def begin(self, run: Run) -> None:
        self.run, self._meanwhile = run, None
        try:
            self.pipe.send(run)
        except OSError:
            return  # it has died, which `collect` reports

    def collect(self) -> Iterator[tuple[Run, Outcome]]:
        """Read one message, and yield the run if it has ended."""
        run = self.run
        assert run is not None
        try:
            ended, outcome = self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
            ended, outcome = True, self._meanwhile or death(self._process.exitcode)
            self._start()
        if ended:
            self.run = None
            yield run, outcome
        else:
            self._meanwhile = outcome

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _serve(pipe: Connection) -> None:
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))  # for libraries that load later: torch
    os.dup2(2, 1)  # what an agent prints must not corrupt `--json`
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    market_key = None
    while True:
        try:
            run = pipe.recv()
        except EOFError:
            return
        try:
            if run.market_key != market_key:
                market, market_key = prepare_market(run), run.market_key
        except Exception:
            pipe.send((True, {"error": traceback.format_exc()}))
        else:
            pipe.send((True, execute(run, market, lambda outcome: pipe.send((False, outcome)))))


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
