"""The reference runs' curves, and their regrets by market, which ship to four digits."""

from __future__ import annotations

import io
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from partinfo_bench.runs.records import Result
from partinfo_bench.runs.store import write_atomically
from partinfo_bench.runs.trainings import trainings_of
from partinfo_bench.statistics import Curves, samples_of
from partinfo_gym import checks
from partinfo_gym.arrays import Floats

_FILE_VERSION = 1
#: Of a float32's 23. The others are zero, and so take no room.
_BITS_KEPT = 12


class Detail(NamedTuple):
    """Of one run. Each array has a row for each training seed."""

    rounds: list[int]
    #: The regret that is added between one checkpoint and the next.
    gains: Floats
    #: It has no columns unless the run is on new markets.
    by_market: Floats


def scored_curve(result: Result) -> list[float]:
    """The regret that the suite scores, at the run's checkpoints."""
    curve = result.get("policy_curve") or result["curve"]
    assert curve is not None  # every scenario of a suite has regret
    return list(curve)


def curves_of(runs: list[Result]) -> Curves:
    """Of one agent on one scenario."""
    return Curves(rounds=runs[0]["rounds"], samples=samples_of(runs, scored_curve))


def detail_of(result: Result) -> Detail:
    trainings = trainings_of(result)
    return Detail(
        rounds=result["rounds"],
        gains=np.diff([scored_curve(one) for one in trainings], prepend=0),
        by_market=np.array([one.get("regret_by_market", []) for one in trainings]),
    )


def joined(details: list[Detail]) -> Curves:
    """From one agent's runs on one scenario."""
    gains = np.stack([one.gains for one in details], axis=1)
    return Curves(rounds=details[0].rounds, samples=gains.cumsum(axis=-1, dtype=np.float64))


def file_of(suite: str) -> Path:
    return Path(__file__).with_name(f"curves_{suite}.npz")


@cache
def load(suite: str) -> dict[str, Detail]:
    """By the run's key."""
    if not file_of(suite).exists():
        return {}
    with np.load(file_of(suite)) as file:
        arrays = dict(file)
    checks.format_version(str(file_of(suite)), int(arrays["version"]), _FILE_VERSION)
    rows: dict[str, list[int]] = {}
    for row, key in enumerate(arrays["keys"].astype(str).tolist()):
        rows.setdefault(key, []).append(row)
    rounds = arrays["rounds"].tolist()
    return {
        key: Detail(rounds=rounds, gains=arrays["gains"][own], by_market=arrays["by_market"][own])
        for key, own in rows.items()
    }


def save(suite: str, details: dict[str, Detail]) -> None:
    """All the runs of a suite have the same checkpoints."""
    (rounds,) = {tuple(one.rounds) for one in details.values()}
    content = io.BytesIO()
    np.savez_compressed(
        content,
        version=_FILE_VERSION,
        rounds=rounds,
        keys=np.array([key for key, one in details.items() for _ in one.gains], dtype=bytes),
        gains=_rounded(np.vstack([one.gains for one in details.values()])),
        by_market=_rounded(np.vstack([one.by_market for one in details.values()])),
    )
    write_atomically(file_of(suite), content.getvalue())
    load.cache_clear()


def _rounded(numbers: Floats) -> Floats:
    mantissas, exponents = np.frexp(numbers)
    kept = np.round(mantissas * 2**_BITS_KEPT) / 2**_BITS_KEPT
    return np.asarray(np.ldexp(kept, exponents), dtype=np.float32)
