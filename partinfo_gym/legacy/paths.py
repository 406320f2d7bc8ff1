"""Where the modules of release 0.1.0, and those that later pickles and specs name, are now."""

from __future__ import annotations

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

from partinfo_gym.legacy import classes

#: From one package to another: the modules that moved.
_MOVES = {
    ("partinfo_gym", "partinfo_gym.markets"): (
        "hit_and_run items market masks oracle population valuations"
    ),
    ("partinfo_gym", "partinfo_gym.envs"): "rendering vector",
    ("partinfo_gym.tables", "partinfo_gym.tables.reading"): (
        "backend cells charset dates delimited frames inference labels layout "
        "limits number_columns numerals sheet sources tidy"
    ),
    ("partinfo_agents", "partinfo_agents.paper"): (
        "exp4vc explore_then_commit lipschitz separator threshold_weights"
    ),
    ("partinfo_agents", "partinfo_agents.ours"): "adaptive_simhash optimistic pooled",
    ("partinfo_agents", "partinfo_agents.ours.models"): "hyperplane_posterior value_prior",
    ("partinfo_agents", "partinfo_agents.baselines"): "fixed stable_baselines vowpal_wabbit",
    ("partinfo_agents.ours", "partinfo_agents.ours.models"): (
        "bid_tally hyperplane_posterior value_prior"
    ),
    ("partinfo_agents.ours", "partinfo_agents.ours.geometric"): (
        "guided_prior item_model market_model purchases value_model"
    ),
    ("partinfo_agents.ours", "partinfo_agents.ours.bid_curve"): "curve_model",
    ("partinfo_agents", "partinfo_agents.freezing"): "training_markets training_wrappers",
    ("partinfo_bench.runs", "partinfo_gym.copying"): "snapshot",
    ("partinfo_bench", "partinfo_bench.report"): "grid plots",
    ("partinfo_bench", "partinfo_bench.dispatch"): "cluster progress workers",
    ("partinfo_bench", "partinfo_bench.commands"): "options sweep",
    ("partinfo_bench", "partinfo_bench.runs"): "entrants runner scenario store",
    ("partinfo_bench", "partinfo_bench.studies"): "privacy welfare",
}
#: Modules that were split or merged. `classes` has all their names.
_DISSOLVED = {
    "partinfo_gym": "actions env episode lanes observations",
    "partinfo_gym.envs": "auction budget episode lanes posted_price purse sealed_bid shared_lanes",
    "partinfo_gym.wrappers": "ledgers",
}
OLD_PATHS = {
    "partinfo_agents.ours.auto.appraiser": "partinfo_agents.ours.auto.earlier",
    "partinfo_agents.ours.auto.item_values": "partinfo_agents.ours.auto.earlier",
    "partinfo_agents.ours.paced_bidder": "partinfo_agents.ours.paced.bidder",
    "partinfo_agents.baselines.planned": "partinfo_agents.baselines.budget_oracle",
    "partinfo_agents.frozen_models": "partinfo_agents.freezing.models",
    "partinfo_agents.frozen_player": "partinfo_agents.freezing.policy",
    "partinfo_agents.frozen_tensors": "partinfo_gym.copying.tensors",
    **{
        f"{package}.{name}": classes.__name__
        for package, names in _DISSOLVED.items()
        for name in names.split()
    },
    **{
        f"{old}.{name}": f"{new}.{name}"
        for (old, new), names in _MOVES.items()
        for name in names.split()
    },
}
#: For modules that remain: each old name, and its new one there or its stand-in.
_OLD_NAMES: dict[str, dict[str, object]] = {
    "partinfo_gym.sellers.adversarial": {
        "Haggler": "SteppingSeller",
        "HagglerBatch": "SteppingSellers",
    },
    "partinfo_gym.markets.population": {"Effort": "SamplingPlan"},
    "partinfo_gym.envs.observations": dict.fromkeys(
        ("Decoder", "BudgetDecoder", "SealedDecoder"), classes.Decoder
    ),
    "partinfo_gym.envs.vector": {"VectorRound": classes.VectorRound},
    "partinfo_gym.envs.many_buyers": {"Buyer": classes.Attributes},
    "partinfo_gym.envs.seat": {"_LiveBids": classes.LiveBids},
    "partinfo_gym.wrappers.last_round": {"_Layout": classes.Attributes},
    "partinfo_agents.base": {"Shown": classes.Shown, "Planner": "BudgetedAgent"},
    "partinfo_agents.bidding": {"Outcome": "AuctionResult"},
    "partinfo_agents.baselines.budget_oracle": {"Planned": "BudgetOracle"},
    "partinfo_agents.registry": {"shown_by": classes.shown_by},
}
#: Agents that became packages, and whose pickles name their helper classes there.
_NOW_PACKAGES = [f"partinfo_agents.ours.{name}" for name in ("geometric", "bid_curve", "paced")]


class _Alias(MetaPathFinder, Loader):
    """Importing an old path gives the very module at the new one, and only then loads it."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in OLD_PATHS else None

    def exec_module(self, module: ModuleType) -> None:
        moved = importlib.import_module(OLD_PATHS[module.__name__])
        if module.__name__ == "partinfo_bench.sweep":
            moved.__class__ = _AlsoTheFunction
        sys.modules[module.__name__] = moved


class _AlsoTheFunction(ModuleType):
    """Importing the old module `partinfo_bench.sweep` hides the function that now has its name."""

    def __call__(self, *arguments: object, **keywords: object) -> object:
        return importlib.import_module("partinfo_bench.api").sweep(*arguments, **keywords)


def install(package: str) -> None:
    """Give a package that has just been imported its old names and its old submodules."""
    for name, renamed in _OLD_NAMES.items():
        if name.startswith(f"{package}."):
            module = importlib.import_module(name)
            for old, new in renamed.items():
                setattr(module, old, getattr(module, new) if isinstance(new, str) else new)
    if package == "partinfo_agents":
        for name in _NOW_PACKAGES:
            inner = vars(sys.modules[f"{name}.agent"])
            vars(sys.modules[name]).update({k: v for k, v in inner.items() if isinstance(v, type)})
    for old, new in OLD_PATHS.items():
        if old.rpartition(".")[0] == package and new in sys.modules:
            importlib.import_module(old)


FINDER = _Alias()
sys.meta_path.append(FINDER)
