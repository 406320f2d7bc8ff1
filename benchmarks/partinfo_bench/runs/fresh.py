"""Warnings of state that cannot be made fresh for each run."""

from __future__ import annotations

import hashlib
import itertools
import pickle
import random
import sys
import traceback
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from types import ModuleType

import numpy as np

from partinfo_bench.runs import user_code
from partinfo_gym.copying.modules import LIBRARIES, is_installed_module
from partinfo_gym.copying.snapshot import CACHED_FUNCTION, Snapshot
from partinfo_gym.generators import Checkpoint, generators_among, global_generators

_PLAIN_DATA = (dict, list, set, int, float, np.ndarray, np.random.Generator, random.Random)


def warn_the_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """The warning points at the nearest line outside this package."""
    modules = [
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())
    ]
    ours = itertools.takewhile(lambda module: module.startswith("partinfo_bench."), modules)
    warnings.warn(message, category, stacklevel=len(list(ours)) + 1)


def warn_of_doubts(
    label: str, snapshot: Snapshot | None, obstacle: str = "", way_out: str = ""
) -> None:
    """Of an agent or a part that `obstacle` kept from being copied, or whose copy may differ."""
    if snapshot is None:
        warn_the_caller(
            f"{label} cannot be pickled ({obstacle}), so it plays in this process, and "
            "its runs share whatever it keeps in a class or a module"
        )
        return
    if snapshot.doubts:
        advice = f". To be sure, {way_out}" if way_out else ""
        warn_the_caller(
            f"each run plays a copy of {label}, which may behave otherwise: "
            f"{'; '.join(snapshot.doubts)}{advice}"
        )
    for file in user_code.edited_since_import(snapshot.modules):
        warn_the_caller(
            f"{file} changed after it was imported, and {label} plays the imported code; "
            "call importlib.reload to play the new"
        )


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


class InstalledState:
    """Watches the data of installed classes and modules, which are not copied for each run."""

    def __init__(self, copied: Collection[str]) -> None:
        """`copied` names the modules that are made anew for each run."""
        self._copied = copied
        #: Each watched module or class, with the digests of its data, by its full name.
        self._before: dict[str, tuple[object, dict[str, bytes]]] = {}

    def watch(self, part: object) -> None:
        """`part` is a class or a function."""
        for definition in getattr(part, "__mro__", [part]):
            module = getattr(definition, "__module__", None) or ""
            if self._is_shared(module):
                self._remember(module, sys.modules[module])
                self._remember(f"{module}.{definition.__name__}", definition)

    def _is_shared(self, module: str) -> bool:
        package = module.partition(".")[0]
        if package in LIBRARIES or package in sys.stdlib_module_names:
            return False
        return module not in self._copied and is_installed_module(module)

    def _remember(self, label: str, owner: object) -> None:
        if label not in self._before:
            self._before[label] = (owner, _digests(owner))

    def warn_of_changes(self) -> None:
        for label, (owner, before) in self._before.items():
            for name, _ in sorted(_digests(owner).items() - before.items()):
                warnings.warn(
                    f"{label}.{name} changed during a run. It is installed code, which runs share, "
                    "so results may depend on their order; keep state on the agent itself",
                    stacklevel=1,
                )


def _digests(owner: object) -> dict[str, bytes]:
    found = {}
    for name, value in list(getattr(owner, "__dict__", {}).items()):
        if type(value) is CACHED_FUNCTION:
            found[name] = str(value.cache_info().currsize).encode()
        elif isinstance(value, _PLAIN_DATA) and not name.startswith("__"):
            with suppress(Exception):  # it holds something that cannot be pickled
                found[name] = hashlib.sha256(pickle.dumps(value)).digest()
    return found
