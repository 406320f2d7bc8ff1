"""A log as an `.npz` file: its arrays, a `version`, and the rest as JSON in `about`."""

from __future__ import annotations

import io
import json
import math
import sys
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from partinfo_bench.logs.records import (
    MAX_BYTES,
    Kind,
    LoggedConstraint,
    Origin,
    Records,
    arrays_of,
    assembled,
    forms,
)
from partinfo_bench.runs.store import write_atomically
from partinfo_gym import checks
from partinfo_gym.arrays import Array
from partinfo_gym.game.reports import Reports
from partinfo_gym.game.setting import Setting

#: Raise it with any change to the file, and keep reading every earlier version.
#: Version 2 adds a user's constraint. A log without one is still written as version 1.
LOG_VERSION = 2
_FORMAT = "partinfo-gym log"
#: Room for `about` and for the arrays' headers.
_SPARE_BYTES = 2**26


def write(log: Records, path: Path) -> None:
    arrays = arrays_of(log)
    _check_arrays(arrays, log.setting)  # or else the file would not open again
    content = io.BytesIO()
    entries: dict[str, Any] = {
        "format": _FORMAT,
        "version": 1 if log.setting.constraint is None else 2,
        "about": json.dumps(_about(log)),
        **arrays,
    }
    np.savez_compressed(content, **entries)
    write_atomically(path, content.getvalue())


def read(kind: type[Kind], path: Path) -> Kind:
    with path.open("rb") as file:
        if file.read(2) != b"PK":  # every zip starts so
            raise _foreign(path)
        with _damage_reported(path):
            arrays = _unpacked(file)
    if str(arrays.get("format")) != _FORMAT:
        raise _foreign(path)
    version = arrays["version"].tolist() if "version" in arrays else None
    checks.format_version(str(path), version, LOG_VERSION)
    with _damage_reported(path):
        about = json.loads(arrays["about"].item())
        setting = _setting_of(about["setting"])
        _check_arrays(arrays, setting)
        origin = Origin(
            env_arguments=about["env_arguments"],
            agent=about["agent"],
            seed=about["seed"],
            explore=checks.number("explore", about["explore"], 0, 1),
            given_draws=about["given_draws"],
        )
    return assembled(kind, arrays, setting, origin)


def _foreign(path: Path) -> ValueError:
    return ValueError(f"{path} is not a log; give the path of an .npz file that Log.save wrote")


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # damage makes zipfile, zlib and NumPy raise nearly anything
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{path} is damaged, or is not a log ({cause}); copy or collect it again"
        ) from None


def _unpacked(file: BinaryIO) -> dict[str, Array]:
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES + _SPARE_BYTES:
            raise ValueError(f"it unpacks to over {MAX_BYTES:,} bytes")
        for name in archive.namelist():
            if not name.endswith(".npy"):
                continue
            with archive.open(name) as entry:
                if _claimed_bytes(entry) > archive.getinfo(name).file_size:
                    raise ValueError(f"{name} is shorter than its array")
                entry.seek(0)
                array = np.lib.format.read_array(entry, allow_pickle=False)
                if entry.read(1):  # only reading to its end tests an entry's checksum
                    raise ValueError(f"{name} is longer than its array")
            arrays[name.removesuffix(".npy")] = array
    return arrays


def _claimed_bytes(entry: IO[bytes]) -> int:
    """By the array's header, which damage could make ask for more memory than there is."""
    is_first_version = np.lib.format.read_magic(entry) == (1, 0)
    if is_first_version:
        shape, _, dtype = np.lib.format.read_array_header_1_0(entry)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(entry)
    return math.prod(shape) * dtype.itemsize


def _check_arrays(arrays: Mapping[str, Array], setting: Setting) -> None:
    rounds = len(arrays["action"])
    if not rounds or rounds % setting.horizon:
        raise ValueError(f"a log must hold whole episodes of {setting.horizon:,}, got {rounds:,}")
    for name, form in forms(setting, rounds).items():
        array = arrays[name]
        if array.dtype.type is not form.dtype or array.shape != form.shape:
            raise ValueError(
                f"{name} must be {form.dtype.__name__} of shape {form.shape}, "
                f"got {array.dtype} of shape {array.shape}"
            )
    for name, (low, high) in _ranges(setting, rounds).items():
        array = arrays[name]
        if array.size and not low <= array.min() <= array.max() <= high:  # which NaN fails too
            wrong = array[~((array >= low) & (array <= high))]
            raise ValueError(f"{name} must lie from {low:g} to {high:g}, got {wrong[0]}")
    if not arrays["propensity"].all():
        raise ValueError("propensity must be above 0, since each action was taken; got 0")
    if not np.array_equal(arrays["episode"], np.arange(rounds) // setting.horizon):
        raise ValueError(f"episode must count the episodes of {setting.horizon:,} rounds from 0")


def _ranges(setting: Setting, rounds: int) -> dict[str, tuple[float, float]]:
    """The lowest and the highest number that each array can hold."""
    top = setting.max_value * (1 + 1e-6)  # observations are rounded
    ranges: dict[str, tuple[float, float]] = {
        "observation": (0, max(top, 1)),
        "final_observation": (0, max(top, 1)),
        "mask": (0, setting.n_masks - 1),
        "price": (0, top),
        "action": (0, 1),
        "propensity": (0, 1),
        "reports_arrival": (0, rounds - 1),
        "reports_rounds": (0, rounds),
        "truth_mean_value": (0, top),
        "truth_oracle_action": (0, 1),
        "truth_reward": (-top, top),
    }
    if setting.reports is None:  # which leave these two as NaN
        ranges["reward"] = (-top, top)
        ranges["x"] = (-sys.float_info.max, sys.float_info.max)
    return ranges


def _about(log: Records) -> dict[str, object]:
    setting = log.setting
    own = {} if setting.constraint is None else {"constraint_total": setting.constraint.total}
    return {
        "agent": log.agent,
        "seed": log.seed,
        "explore": log.explore,
        "given_draws": log.given_draws,
        "env_arguments": log.env_arguments,
        "setting": {
            "n_masks": setting.n_masks,
            "bits": setting.bits,
            "dim": setting.dim,
            "max_value": setting.max_value,
            "horizon": setting.horizon,
            "budget": setting.budget,
            "reports": setting.reports.to_json() if setting.reports else None,
            "resample_market": setting.resample_market,
            **own,
        },
    }


def _setting_of(saved: Mapping[str, Any]) -> Setting:
    reports = saved["reports"]
    total = saved.get("constraint_total")
    return Setting(
        n_masks=saved["n_masks"],
        bits=saved["bits"],
        dim=saved["dim"],
        max_value=saved["max_value"],
        horizon=saved["horizon"],
        budget=saved["budget"],
        reports=None if reports is None else Reports.checked(reports, saved["n_masks"]),
        constraint=None if total is None else LoggedConstraint(total),
        resample_market=saved["resample_market"],
    )
