"""Runs on a Dask cluster. Inputs and results travel over its connections, never by a disk."""

from __future__ import annotations

import dataclasses
import os
import uuid
from collections.abc import Generator
from functools import cache

from partinfo_bench.entrants import Entrant
from partinfo_bench.runner import Outcome, Run, execute, prepare_market
from partinfo_bench.workers import by_market
from partinfo_gym import Market, checks
from partinfo_gym.oracle import CellMeans

_CONNECT_SECONDS = 10


def run_on_cluster(runs: list[Run], address: str) -> Generator[tuple[Run, Outcome], None, None]:
    """Yield each run as it ends. Dask repeats the tasks of a worker that dies."""
    distributed = checks.import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"cluster {address!r} is not a Dask scheduler that answers: {error}"
        ) from None
    portable = cache(Entrant.portable)
    with client:
        pending = {}
        sweep = uuid.uuid4().hex  # keeps a failure cached by an earlier sweep out of this one
        for rank, group in enumerate(by_market(runs)):
            first = dataclasses.replace(group[0], entrant=portable(group[0].entrant))
            market = client.submit(_prepare, first, key=f"market-{sweep}-{rank}", priority=-rank)
            for run in group:
                # The table is already inside the market.
                scenario = dataclasses.replace(run.scenario, table=None)
                light = Run(scenario, portable(run.entrant), run.seed)
                key = f"run-{sweep}-{run.key}"
                pending[client.submit(_execute, light, market, key=key, priority=-rank)] = run
        for future in distributed.as_completed(list(pending), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = {"error": repr(error)}
            run = pending.pop(future)
            release = run.configuration["release"]
            if outcome.get("versions", {}).get("partinfo-gym", release) != release:
                outcome = {"error": f"its worker has {outcome['versions']}, not release {release}"}
            yield run, outcome


@dataclasses.dataclass(frozen=True)
class _Prepared:
    """A pickled market leaves its oracle behind, so the oracle travels beside it."""

    market: Market
    oracle: CellMeans


def _prepare(run: Run) -> _Prepared:
    market = prepare_market(run)
    return _Prepared(market, market.oracle)


def _execute(run: Run, prepared: _Prepared) -> Outcome:
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # torch reads it when first imported
    prepared.market.oracle = prepared.oracle
    return execute(run, prepared.market)
