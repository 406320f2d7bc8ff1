"""Work that is no run, on local processes."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import TypeVar

from threadpoolctl import threadpool_limits

from partinfo_bench.dispatch.processes import Child, Inbox, Parent, next_message
from partinfo_bench.dispatch.progress import showing
from partinfo_gym.copying.modules import PROCESS_STATE

Task = TypeVar("Task")
T = TypeVar("T")


def map_tasks(
    function: Callable[[Task], T], tasks: Sequence[Task], workers: int, plural: str
) -> list[T]:
    """The function, and any table that it holds, is sent to each worker only once."""
    done: dict[int, T] = {}
    workers = min(workers, len(tasks))
    with showing(lambda: f"{len(done):,}/{len(tasks):,} {plural} done"):
        if workers > 1:
            _on_children(function, tasks, workers, done)
        else:
            with PROCESS_STATE, threadpool_limits(1):
                for place, task in enumerate(tasks):
                    done[place] = function(task)
    return [done[place] for place in range(len(tasks))]


def _on_children(
    function: Callable[[Task], T], tasks: Sequence[Task], count: int, done: dict[int, T]
) -> None:
    inbox: Inbox = SimpleQueue()
    waiting = enumerate(tasks)
    children: list[Child] = []
    try:
        children.extend(Child(_take_tasks, inbox) for _ in range(count))
        for child in children:
            child.send(function)
            child.send(next(waiting))
        while len(done) < len(tasks):
            child, message = next_message(inbox)
            if message is None:
                raise OSError(f"a worker process died with exit code {child.stop()}")
            if isinstance(message, Exception):
                raise message
            place, result = message
            done[place] = result
            if task := next(waiting, None):
                child.send(task)
    finally:
        for child in children:
            child.stop()


def _take_tasks(parent: Parent) -> None:
    function = parent.receive()
    while True:
        place, task = parent.receive()
        try:
            parent.send((place, function(task)))
        except ValueError as error:  # bad input, which needs no traceback
            parent.send(ValueError(str(error)))
        except Exception:
            parent.send(RuntimeError(traceback.format_exc()))
