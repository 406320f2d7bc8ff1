"""Work that is no run, on local processes."""

from __future__ import annotations

import multiprocessing
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from partinfo_bench.dispatch.progress import showing
from partinfo_bench.dispatch.workers import exit_with_parent, most_workers

T = TypeVar("T")
_function: Callable[[Any], Any]


def map_tasks(
    function: Callable[[Any], T], tasks: Sequence[Any], workers: int, plural: str
) -> list[T]:
    """The function, and any table that it holds, is sent to each worker only once."""
    done: list[T] = []
    workers = min(workers, len(tasks), most_workers())
    with showing(lambda: f"{len(done):,}/{len(tasks):,} {plural} done"):
        if workers <= 1:
            with threadpool_limits(1):
                done.extend(map(function, tasks))
            return done
        earlier = set(multiprocessing.active_children())
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(workers, context, _start_worker, (function,)) as pool:
            try:
                done.extend(pool.map(_call, tasks))
            except BaseException:  # an error or Ctrl-C must not wait for the tasks in progress
                for worker in set(multiprocessing.active_children()) - earlier:
                    worker.kill()
                raise
    return done


def _start_worker(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    threading.Thread(target=exit_with_parent, daemon=True).start()


def _call(task: Any) -> Any:
    return _function(task)
