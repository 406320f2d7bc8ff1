"""The suite, the runner, sweeps and reports: `score`, `compare`, and the command line."""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING

__all__ = [
    "Log",
    "Runs",
    "Scores",
    "collect",
    "compare",
    "load_runs",
    "privacy_study",
    "revenue_study",
    "score",
    "sweep",
]
#: The module of each name that `api` does not hold.
_HOMES = {
    "Log": "logs.log",
    "collect": "logs.collecting",
    "privacy_study": "study_api",
    "revenue_study": "study_api",
}

if TYPE_CHECKING:
    from importlib.machinery import ModuleSpec

    from partinfo_bench.api import compare, load_runs, score, sweep
    from partinfo_bench.logs.collecting import collect
    from partinfo_bench.logs.log import Log
    from partinfo_bench.results import Runs, Scores
    from partinfo_bench.study_api import privacy_study, revenue_study
else:  # a type checker that saw `__getattr__` would accept any misspelt name

    def __getattr__(name: str) -> object:
        """They load on first use, so that the command line can handle Ctrl-C from its start."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _HOMES.get(name, "api")
        return getattr(importlib.import_module(f"{__name__}.{module}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


class _OldPaths:
    """Loads `partinfo_gym.legacy.paths` only if a module is missing: it brings NumPy with it."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(f"{__name__}."):
            return None
        from partinfo_gym.legacy.paths import FINDER

        return FINDER.find_spec(name, None)


sys.meta_path.append(_OldPaths())
