"""Buyers for `partinfo_gym`: references, the paper's algorithms, and our own."""

from partinfo_agents.base import SettingError, SettingWarning
from partinfo_agents.registry import AGENT_NAMES, make_agent

__all__ = ["AGENT_NAMES", "SettingError", "SettingWarning", "make_agent"]
