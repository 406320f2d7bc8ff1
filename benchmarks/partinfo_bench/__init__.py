"""The suite, the runner, sweeps and reports: `score`, `compare`, and the command line."""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING

__all__ = [
    "Runs",
    "Scores",
    "compare",
    "load_runs",
    "privacy_study",
    "revenue_study",
    "score",
    "sweep",
]

if TYPE_CHECKING:
    from importlib.machinery import ModuleSpec

    from partinfo_bench.api import compare, load_runs, score, sweep
    from partinfo_bench.results import Runs, Scores
    from partinfo_bench.study_api import privacy_study, revenue_study
else:  # a type checker that saw `__getattr__` would accept any misspelt name

    def __getattr__(name: str) -> object:
        """They load on first use, so that the command line can handle Ctrl-C from its start."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = "study_api" if name.endswith("_study") else "api"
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
