"""Learning to buy under masked information. Importing this package registers its envs."""

from importlib import import_module as _import_module

from partinfo_gym import legacy as _legacy
from partinfo_gym.envs.describe import describe
from partinfo_gym.envs.single import BudgetEnv, PartiallyInformedAuctionEnv
from partinfo_gym.envs.vector import BudgetVectorEnv, PartiallyInformedAuctionVectorEnv
from partinfo_gym.episodes import Episodes, draw_episodes
from partinfo_gym.game.setting import Offer, Setting
from partinfo_gym.markets.items import CustomItems
from partinfo_gym.markets.market import BUILDERS as _BUILDERS
from partinfo_gym.markets.market import Market
from partinfo_gym.markets.masks import IndexMask, SimHash
from partinfo_gym.registration import register as _register
from partinfo_gym.regret.bid_oracle import best_bids
from partinfo_gym.regret.policy_regret import best_threshold_rule
from partinfo_gym.sellers.base import SellerView
from partinfo_gym.tables.market import from_table as _from_table
from partinfo_gym.wrappers import (
    ObserveLastRound,
    ObserveVectorLastRound,
    RecordRegret,
    RecordVectorRegret,
)

__all__ = [
    "BudgetEnv",
    "BudgetVectorEnv",
    "CustomItems",
    "Episodes",
    "IndexMask",
    "Market",
    "ObserveLastRound",
    "ObserveVectorLastRound",
    "Offer",
    "PartiallyInformedAuctionEnv",
    "PartiallyInformedAuctionVectorEnv",
    "RecordRegret",
    "RecordVectorRegret",
    "SellerView",
    "Setting",
    "SimHash",
    "best_bids",
    "best_threshold_rule",
    "describe",
    "draw_episodes",
]
__version__ = "0.5.0"

_BUILDERS["table"] = _from_table
_register()
_legacy.install(__name__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> object:
    """`partinfo_gym.multiagent` loads on first use, since it brings PettingZoo with it."""
    if name != "multiagent":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _import_module(f"{__name__}.{name}")
