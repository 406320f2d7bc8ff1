"""Buyers for `partinfo_gym`: references, the paper's algorithms, and our own."""

from partinfo_agents.base import Agent, SettingError, SettingWarning
from partinfo_agents.baselines.stable_baselines import make_sb3_model
from partinfo_agents.buyer import Buyer, Outcome
from partinfo_agents.catalogue import AGENT_NAMES
from partinfo_agents.freezing import frozen
from partinfo_agents.registry import make_agent, make_buyers
from partinfo_gym import legacy as _legacy

__all__ = [
    "AGENT_NAMES",
    "Agent",
    "Buyer",
    "Outcome",
    "SettingError",
    "SettingWarning",
    "frozen",
    "make_agent",
    "make_buyers",
    "make_sb3_model",
]

_legacy.install(__name__)


def __dir__() -> list[str]:
    return list(__all__)
