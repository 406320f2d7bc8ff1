"""Keeps the modules of release 0.1.0 importable. Its pickles and env specs name them too."""

from __future__ import annotations

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

#: From one package to another: the modules that moved.
_MOVES = {
    ("partinfo_gym", "partinfo_gym.markets"): (
        "hit_and_run items market masks oracle population valuations"
    ),
    ("partinfo_gym", "partinfo_gym.envs"): "actions episode lanes observations rendering vector",
    ("partinfo_gym.tables", "partinfo_gym.tables.reading"): (
        "backend cells charset dates delimited frames inference labels layout "
        "limits number_columns numerals sheet sources tidy"
    ),
    ("partinfo_agents", "partinfo_agents.paper"): (
        "exp4vc explore_then_commit lipschitz separator threshold_weights"
    ),
    ("partinfo_agents", "partinfo_agents.ours"): (
        "adaptive_simhash hyperplane_posterior optimistic pooled value_prior"
    ),
    ("partinfo_agents", "partinfo_agents.baselines"): "fixed stable_baselines vowpal_wabbit",
    ("partinfo_bench", "partinfo_bench.report"): "grid plots statistics",
    ("partinfo_bench", "partinfo_bench.dispatch"): "cluster progress workers",
    ("partinfo_bench", "partinfo_bench.commands"): "options sweep",
}
OLD_PATHS = {"partinfo_gym.env": "partinfo_gym.envs.posted_price"} | {
    f"{old}.{name}": f"{new}.{name}"
    for (old, new), names in _MOVES.items()
    for name in names.split()
}


class _Alias(MetaPathFinder, Loader):
    """Importing an old path gives the very module at the new one, and only then loads it."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in OLD_PATHS else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(OLD_PATHS[module.__name__])


def alias_loaded_modules(package: str) -> None:
    """Make `package.old_name` an attribute, as importing the package alone used to."""
    for old, new in OLD_PATHS.items():
        if old.rpartition(".")[0] == package and new in sys.modules:
            importlib.import_module(old)


FINDER = _Alias()
sys.meta_path.append(FINDER)
