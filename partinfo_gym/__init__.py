"""Learning to buy under masked information. Importing this package registers its envs."""

from importlib import import_module as _import_module

from partinfo_gym.envs.bid_oracle import best_bids
from partinfo_gym.envs.policy_regret import best_threshold_rule
from partinfo_gym.markets.items import CustomItems
from partinfo_gym.markets.market import Market
from partinfo_gym.markets.masks import IndexMask, SimHash
from partinfo_gym.old_paths import alias_loaded_modules as _alias_loaded_modules
from partinfo_gym.registration import register as _register
from partinfo_gym.sellers.base import SellerView
from partinfo_gym.tables.market import from_table as _from_table
from partinfo_gym.wrappers import (
    ObserveLastRound,
    ObserveVectorLastRound,
    RecordRegret,
    RecordVectorRegret,
)

__all__ = [
    "CustomItems",
    "IndexMask",
    "Market",
    "ObserveLastRound",
    "ObserveVectorLastRound",
    "RecordRegret",
    "RecordVectorRegret",
    "SellerView",
    "SimHash",
    "best_bids",
    "best_threshold_rule",
]
__version__ = "0.3.0"

Market.from_table = staticmethod(_from_table)
_register()
_alias_loaded_modules(__name__)


def __getattr__(name: str) -> object:
    """`partinfo_gym.multiagent` loads on first use, since it brings PettingZoo with it."""
    if name != "multiagent":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _import_module(f"{__name__}.{name}")
