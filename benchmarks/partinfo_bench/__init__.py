"""The suite, the runner, sweeps and reports: `score`, `compare`, and the command line."""

import importlib
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from partinfo_bench.api import compare, score
    from partinfo_bench.study_api import privacy_study, revenue_study

__all__ = ["compare", "privacy_study", "revenue_study", "score"]


def __getattr__(name: str) -> object:
    """They load on first use, so that the command line can handle Ctrl-C from its start."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "study_api" if name.endswith("_study") else "api"
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)


class _OldPaths:
    """Loads `partinfo_gym.legacy.paths` only if a module is missing: it brings NumPy with it."""

    def find_spec(self, name: str, *_: object) -> object:
        if not name.startswith(f"{__name__}."):
            return None
        return importlib.import_module("partinfo_gym.legacy.paths").FINDER.find_spec(name, None)


sys.meta_path.append(_OldPaths())  # type: ignore[arg-type]
