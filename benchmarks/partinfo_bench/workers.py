"""Runs on local processes.

`ProcessPoolExecutor` fails every pending task when one worker dies, and cannot keep a market's
runs on the worker that holds its oracle, so this drives the processes itself.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import traceback
from collections import deque
from collections.abc import Generator, Iterable
from multiprocessing.connection import Connection, wait
from typing import Any

from partinfo_bench.runner import Outcome, Run, execute, prepare_market

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def by_market(runs: Iterable[Run]) -> list[deque[Run]]:
    groups: dict[str, deque[Run]] = {}
    for run in runs:
        groups.setdefault(run.market_key, deque()).append(run)
    return list(groups.values())


def run_locally(runs: list[Run], count: int) -> Generator[tuple[Run, Outcome], None, None]:
    """Yield each run as it ends. Closing the generator ends the workers."""
    waiting = deque(by_market(runs))
    workers = [_Worker() for _ in range(min(count, len(runs)))]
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
                yield busy[pipe].collect()
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        self.queue: deque[Run] = deque()
        self.run: Run | None = None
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
        self.run = run
        try:
            self.pipe.send(run)
        except OSError:
            return  # it has died, which `collect` reports

    def collect(self) -> tuple[Run, Outcome]:
        run, self.run = self.run, None
        assert run is not None
        try:
            return run, self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
            outcome = {"error": f"its process died with exit code {self._process.exitcode}"}
            self._start()
            return run, outcome

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _serve(pipe: Connection) -> None:
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))  # for libraries that load later: torch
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
            pipe.send({"error": traceback.format_exc()})
        else:
            pipe.send(execute(run, market))


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
