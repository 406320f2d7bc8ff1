"""Learning to buy under masked information. Importing this package registers its envs."""

from partinfo_gym.items import CustomItems
from partinfo_gym.last_round import ObserveLastRound, ObserveVectorLastRound
from partinfo_gym.market import Market
from partinfo_gym.masks import IndexMask, SimHash
from partinfo_gym.policy_regret import best_threshold_rule
from partinfo_gym.registration import register as _register
from partinfo_gym.sellers.base import SellerView
from partinfo_gym.wrappers import RecordRegret, RecordVectorRegret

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
    "best_threshold_rule",
]
__version__ = "0.2.0"

_register()
