"""Warnings of state that cannot be made fresh for each run."""

from __future__ import annotations

import hashlib
import pickle
import random
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

import numpy as np

from partinfo_bench.runs.user_code import LIBRARIES, is_installed_module
from partinfo_gym.generators import Checkpoint, generators_among, global_generators

_PLAIN_DATA = (dict, list, set, int, float, np.ndarray, np.random.Generator, random.Random)


@contextmanager
def own_generators_watched(modules: Iterable[ModuleType]) -> Iterator[None]:
    """Warn if the agent draws from a generator that was made before the run's seed was known."""
    seeded = list(global_generators().values())
    checkpoints = {}
    for module in modules:
        owners: list[ModuleType | type] = [module]
        owners += [one for one in vars(module).values() if isinstance(one, type)]
        for owner in owners:
            for name, thing in vars(owner).items():
                if generators_among([thing]) and thing not in seeded:
                    checkpoints[f"{owner.__name__}.{name}"] = Checkpoint([thing])
    yield
    for name, checkpoint in checkpoints.items():
        if checkpoint.any_was_used():
            warnings.warn(
                f"{name} is a generator that the run's seed does not reach; draw from a Buyer's "
                "self.rng, or make the generator in the constructor, from its seed",
                stacklevel=1,
            )


class SharedState:
    """Watches the data of installed classes and modules, which are not copied for each run."""

    def __init__(self, is_copied: Callable[[str], bool]) -> None:
        self._is_copied = is_copied
        self._before: dict[str, tuple[Any, dict[str, bytes]]] = {}

    def watch(self, part: Any) -> None:
        """`part` is a class or a function."""
        for one in getattr(part, "__mro__", [part]):
            name = getattr(one, "__module__", None) or ""
            is_library = name.partition(".")[0] in (*LIBRARIES, *sys.stdlib_module_names)
            if is_library or self._is_copied(name) or not is_installed_module(name):
                continue
            for label, owner in ((name, sys.modules[name]), (f"{name}.{one.__name__}", one)):
                self._before.setdefault(label, (owner, _digests(owner)))

    def warn_of_changes(self) -> None:
        for label, (owner, before) in self._before.items():
            for name, _ in sorted(_digests(owner).items() - before.items()):
                warnings.warn(
                    f"{label}.{name} changed during a run. It is installed code, which runs share, "
                    "so results may depend on their order; keep state on the agent itself",
                    stacklevel=1,
                )


def _digests(owner: Any) -> dict[str, bytes]:
    found = {}
    for name, value in list(getattr(owner, "__dict__", {}).items()):
        if isinstance(value, _PLAIN_DATA) and not name.startswith("__"):
            with suppress(Exception):  # it holds something that cannot be pickled
                found[name] = hashlib.sha256(pickle.dumps(value)).digest()
    return found
