"""What keeps one run from leaving anything behind, for the next run or for the caller."""

from __future__ import annotations

import hashlib
import pickle
import random
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from partinfo_bench.runs.user_code import LIBRARIES, is_installed_module
from partinfo_gym.arrays import stream

_PLAIN_DATA = (dict, list, set, int, float, np.ndarray, np.random.Generator, random.Random)


def seed_global_generators(seed: int) -> None:
    """For agents that draw from them. The numbers are not those that make the items."""
    own = int(stream("global generators", seed).integers(2**32))
    random.seed(own)
    np.random.seed(own)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(own)


@contextmanager
def global_generators_restored() -> Iterator[None]:
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_rng_state, torch.get_rng_state())
        yield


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
