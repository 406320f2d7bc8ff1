"""Runs on a Dask cluster. Inputs and results travel over its connections, never by a disk."""

from __future__ import annotations

import logging
import os
import platform
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import partinfo_gym
from partinfo_bench.dispatch.shipping import Parcel, execute_apart, pack
from partinfo_bench.dispatch.workers import by_market
from partinfo_bench.runs.runner import Measures, Prepared, Run, execute, prepare_market
from partinfo_gym import checks

_CONNECT_SECONDS = 10
_POLL_SECONDS = 2
# Evaluated on each machine: it needs nothing that another Python could fail to unpickle.
_RELEASE = "__import__('partinfo_gym').__version__"


def run_on_cluster(
    runs: list[Run], address: str, say: Callable[[str], object]
) -> Generator[tuple[Run, Measures], None, None]:
    """Yield each run as it ends. Dask repeats the tasks of a worker that dies."""
    distributed = checks.import_extra("distributed", "cluster")
    with _connection(distributed, address) as client:
        pending = _submit(client, runs)
        ended = distributed.as_completed(list(pending), loop=client.loop)
        known: set[str] | None = None
        while pending:
            workers = set(client.nthreads())
            if not workers and known != workers:
                say(f"cluster {address!r} has no workers; waiting for one (Ctrl-C stops)")
            _require_like_ours(client, address, workers - (known or set()))
            known = workers
            for future in _ready(ended):
                if future.cancelled():  # not by us, so the scheduler has forgotten it
                    raise _lost(address)
                outcome = _outcome(future, pending[future])
                yield pending.pop(future), outcome


@contextmanager
def _connection(distributed: Any, address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"cluster {address!r} is not a Dask scheduler that answers: {error}"
        ) from None
    logging.disable()  # Dask logs a traceback for each of the faults that we name in a line
    try:
        _require_like_ours(client, address, set(client.nthreads()))
        yield client
    except Exception as error:
        if isinstance(error, distributed.comm.CommClosedError) or client.status != "running":
            raise _lost(address) from None
        raise
    finally:
        client.close()
        logging.disable(logging.NOTSET)


def _lost(address: str) -> ValueError:
    return ValueError(
        f"the scheduler at {address!r} was lost or restarted; finished runs are kept, and the "
        "same command resumes"
    )


def _require_like_ours(client: Any, address: str, workers: set[str]) -> None:
    if not workers:
        return
    versions = client.get_versions(check=False)
    machines = {"its scheduler": versions["scheduler"]}
    machines |= {f"its worker {name}": one for name, one in versions["workers"].items()}
    ours = platform.python_version()
    for machine, found in machines.items():
        theirs = found["host"]["python"].split(".")
        if theirs[:2] != ours.split(".")[:2]:
            raise ValueError(
                f"cluster {address!r}: {machine} runs Python {'.'.join(theirs[:3])}, and this "
                f"command {ours}; use one minor version throughout"
            )
    for name, release in client.run(eval, _RELEASE, {}, on_error="return").items():
        if release != partinfo_gym.__version__ and not isinstance(release, OSError):  # or it died
            has = "lacks partinfo-gym" if isinstance(release, Exception) else f"has {release}"
            raise ValueError(
                f"cluster {address!r}: its worker {name} {has}; "
                f"install partinfo-gym {partinfo_gym.__version__} there"
            )


def _submit(client: Any, runs: list[Run]) -> dict[Any, Run]:
    packed, pending = cache(pack), {}
    sweep = uuid.uuid4().hex  # keeps a failure cached by an earlier sweep out of this one
    for rank, group in enumerate(by_market(runs)):
        market = client.submit(
            prepare_market, group[0], key=f"market-{sweep}-{rank}", priority=-rank
        )
        for run in group:
            arguments = (run.without_data(), market, packed(run.entrant))
            key = f"run-{sweep}-{run.key}"
            pending[client.submit(_execute, *arguments, key=key, priority=-rank)] = run
    return pending


def _ready(ended: Any) -> list[Any]:
    """The futures that have ended, after a short wait at most."""
    with ended.thread_condition:
        if not ended.has_ready():
            ended.thread_condition.wait(_POLL_SECONDS)
    return list(ended.next_batch(block=False))


def _outcome(future: Any, run: Run) -> Measures:
    try:
        outcome: Measures = future.result()
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
    release = run.configuration["release"]
    if outcome.get("versions", {}).get("partinfo-gym", release) != release:
        return {"error": f"its worker has {outcome['versions']}, not release {release}"}
    return outcome


def _execute(run: Run, prepared: Prepared, parcel: Parcel | None) -> Measures:
    if parcel is not None:
        return execute_apart(run, prepared, parcel)
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # torch reads it when first imported
    return execute(run, prepared.unpack())
