"""Runs on a Dask cluster. Inputs and results travel over its connections, never by a disk.

Dask's clients and futures are `Any` here, since their methods have no types.
"""

from __future__ import annotations

import logging
import os
import platform
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from queue import Empty, SimpleQueue
from types import ModuleType
from typing import Any

import partinfo_gym
from partinfo_bench.dispatch.processes import show_here
from partinfo_bench.dispatch.shipping import Parcel, execute_apart, pack
from partinfo_bench.dispatch.workers import by_market
from partinfo_bench.runs.runner import Prepared, Run, RunOutcome, prepare_market
from partinfo_gym import checks, progress

_CONNECT_SECONDS = 10
_POLL_SECONDS = 2
# Evaluated on each machine: it needs nothing that another Python could fail to unpickle.
_RELEASE = "__import__('partinfo_gym').__version__"


def run_on_cluster(
    runs: list[Run], address: str, say: Callable[[str], object]
) -> Generator[tuple[Run, RunOutcome], None, None]:
    """Yield each run as it ends. Dask repeats the tasks of a worker that dies."""
    distributed = checks.import_extra("distributed", "cluster")
    with _connection(distributed, address) as client:
        sweep = uuid.uuid4().hex  # keeps a failure cached by an earlier sweep out of this one
        client.subscribe_topic(sweep, _show_printed)
        pending = _submit(client, runs, sweep)
        ended: SimpleQueue[Any] = SimpleQueue()
        for future in pending:
            future.add_done_callback(ended.put)
        known: set[str] | None = None  # the workers at the last look
        while pending:
            workers = set(client.nthreads())
            if not workers and known != workers:
                say(f"cluster {address!r} has no workers; waiting for one (Ctrl-C stops)")
            _require_like_ours(client, address, workers - (known or set()))
            known = workers
            for future in _ready(ended):
                if future.cancelled():  # not by us, so the scheduler has forgotten it
                    raise _lost(address)
                run = pending.pop(future)
                yield run, _outcome(future, run)


def _show_printed(event: tuple[float, dict[str, str]]) -> None:
    _, content = event
    show_here(content["printed"])


@contextmanager
def _connection(distributed: ModuleType, address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"cluster {address!r} is not a Dask scheduler that answers: {error}"
        ) from None
    with _dask_quietened():
        try:
            _require_like_ours(client, address, set(client.nthreads()))
            yield client
        except Exception as error:
            if isinstance(error, distributed.comm.CommClosedError) or client.status != "running":
                raise _lost(address) from None
            raise
        finally:
            client.close()


@contextmanager
def _dask_quietened() -> Iterator[None]:
    """Dask logs a traceback for each of the faults that we name in a line."""
    names = ("distributed", "distributed.client", "tornado.application")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _lost(address: str) -> ValueError:
    return ValueError(
        f"the scheduler at {address!r} was lost or restarted; finished runs are kept, and the "
        "same command resumes"
    )


def _require_like_ours(client: Any, address: str, workers: set[str]) -> None:
    if workers:
        _require_our_python(client, address)
        _require_our_release(client, address)


def _require_our_python(client: Any, address: str) -> None:
    versions = client.get_versions(check=False)
    machines = {"its scheduler": versions["scheduler"]}
    for name, found in versions["workers"].items():
        machines[f"its worker {name}"] = found
    ours = platform.python_version()
    for machine, found in machines.items():
        theirs = found["host"]["python"].split(".")
        if theirs[:2] != ours.split(".")[:2]:
            raise ValueError(
                f"cluster {address!r}: {machine} runs Python {'.'.join(theirs[:3])}, and this "
                f"command {ours}; use one minor version throughout"
            )


def _require_our_release(client: Any, address: str) -> None:
    for name, release in client.run(eval, _RELEASE, {}, on_error="return").items():
        has_died = isinstance(release, OSError)
        if release != partinfo_gym.__version__ and not has_died:
            has = "lacks partinfo-gym" if isinstance(release, Exception) else f"has {release}"
            raise ValueError(
                f"cluster {address!r}: its worker {name} {has}; "
                f"install partinfo-gym {partinfo_gym.__version__} there"
            )


def _submit(client: Any, runs: list[Run], sweep: str) -> dict[Any, Run]:
    packed = cache(pack)
    pending = {}
    for rank, group in enumerate(by_market(runs)):
        key = f"market-{sweep}-{rank}"
        market = client.submit(_prepare, group[0], key=key, priority=-rank)
        for run in group:
            key = f"run-{sweep}-{run.key}"
            parcel = packed(run.entrant)
            future = client.submit(
                _execute, sweep, run.without_data(), market, parcel, key=key, priority=-rank
            )
            pending[future] = run
    return pending


def _ready(ended: SimpleQueue[Any]) -> list[Any]:
    """The futures that have ended, after a short wait at most."""
    futures = []
    with suppress(Empty):
        futures.append(ended.get(timeout=_POLL_SECONDS))
        while True:
            futures.append(ended.get_nowait())
    return futures


def _outcome(future: Any, run: Run) -> RunOutcome:
    try:
        outcome: RunOutcome = future.result()
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
    release = run.configuration["release"]
    if "versions" in outcome and outcome["versions"].get("partinfo-gym", release) != release:
        return {"error": f"its worker has {outcome['versions']}, not release {release}"}
    return outcome


class _Abandoned(BaseException):
    """Ends a task whose sweep has stopped, past any `except Exception` on the way."""


class _Task:
    """Dask cannot stop a task that has begun, so the task itself asks if it is still wanted."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()
        self._asked = time.monotonic()

    def stop_if_abandoned(self) -> None:
        from distributed import get_client, get_worker

        if time.monotonic() - self._asked < _POLL_SECONDS:
            return
        self._asked = time.monotonic()
        worker = get_worker()
        client: Any = get_client()
        wanted = client.processing([worker.address]).get(worker.address, ())
        if worker.get_current_task() not in wanted:
            raise _Abandoned

    @contextmanager
    def asking_at_each_report(self) -> Iterator[None]:
        """For work in this thread, which reports its progress every few seconds if it is slow."""

        def ask(record: logging.LogRecord) -> bool:
            if record.thread == self._thread:
                self.stop_if_abandoned()
            return True

        progress.LOG.addFilter(ask)
        try:
            yield
        finally:
            progress.LOG.removeFilter(ask)


def _prepare(run: Run) -> Prepared | None:
    with suppress(_Abandoned), _Task().asking_at_each_report():
        return prepare_market(run)
    return None


def _execute(sweep: str, run: Run, prepared: Prepared, parcel: Parcel | None) -> RunOutcome:
    from distributed import get_worker

    worker = get_worker()

    def show(text: str) -> None:
        worker.log_event(sweep, {"printed": text})

    task = _Task()
    try:
        if parcel is not None:
            return execute_apart(run, prepared, parcel, show, task.stop_if_abandoned)
        os.environ.setdefault("OMP_NUM_THREADS", "1")  # torch reads it when first imported
        with task.asking_at_each_report():
            return prepared.execute(run)
    except _Abandoned:
        return {"error": "its sweep had stopped"}
