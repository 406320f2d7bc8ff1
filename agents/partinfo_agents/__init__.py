"""Buyers for `partinfo_gym`: references, the paper's algorithms, and our own."""

from partinfo_agents.base import SettingError, SettingWarning
from partinfo_agents.baselines.stable_baselines import make_sb3_model
from partinfo_agents.registry import AGENT_NAMES, make_agent, make_buyers
from partinfo_gym.old_paths import alias_loaded_modules as _alias_loaded_modules

__all__ = [
    "AGENT_NAMES",
    "SettingError",
    "SettingWarning",
    "make_agent",
    "make_buyers",
    "make_sb3_model",
]

_alias_loaded_modules(__name__)
