"""What form an agent has. Whoever takes agents from a user asks here, and only here."""

from __future__ import annotations

import enum

from partinfo_agents.freezing import Frozen, Retrained
from partinfo_agents.freezing.models import is_model
from partinfo_agents.freezing.player import Player

FREEZE_IT = "for a trained policy, pass partinfo_agents.frozen(policy) itself, from Python"


class AgentForm(enum.Enum):
    """A thing has the first of these forms that fits it."""

    CLASS = "a class"
    FROZEN = "a frozen policy"
    RETRAINED = "several frozen policies"
    PLAYER = "a frozen policy on an env"
    MODEL = "a Stable-Baselines3 model"
    LEARNER = "an object with `act` and `learn`"
    POLICY = "an object with `predict`"
    FUNCTION = "a function"
    OTHER = "no agent"


#: These are called with an env and a seed, and make a new agent.
MAKERS = (AgentForm.CLASS, AgentForm.FROZEN, AgentForm.RETRAINED, AgentForm.FUNCTION)


def form_of(thing: object) -> AgentForm:
    if isinstance(thing, type):
        return AgentForm.CLASS
    if isinstance(thing, Frozen):
        return AgentForm.FROZEN
    if isinstance(thing, Retrained):
        return AgentForm.RETRAINED
    if isinstance(thing, Player):
        return AgentForm.PLAYER
    if is_model(thing):
        return AgentForm.MODEL
    if hasattr(thing, "act") and hasattr(thing, "learn"):
        return AgentForm.LEARNER
    if hasattr(thing, "predict"):
        return AgentForm.POLICY
    return AgentForm.FUNCTION if callable(thing) else AgentForm.OTHER


def has_a_policy(thing: object) -> bool:
    """Whether it can play with no learning."""
    return form_of(thing) in (AgentForm.FROZEN, AgentForm.PLAYER) or hasattr(thing, "predict")
