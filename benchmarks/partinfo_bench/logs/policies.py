"""The chance that a policy, in any form, would buy each logged offer."""

from __future__ import annotations

import copy
import inspect
import reprlib
from collections.abc import Callable
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from partinfo_agents.base import Agent
from partinfo_agents.baselines.vowpal_wabbit import VowpalWabbit
from partinfo_agents.freezing import Frozen, frozen
from partinfo_agents.freezing.models import is_model
from partinfo_agents.freezing.policy import Layout, Player
from partinfo_bench.logs.choosing import states_its_chance
from partinfo_bench.logs.records import Records
from partinfo_gym.arrays import Floats
from partinfo_gym.envs.observations import Encoder
from partinfo_gym.generators import global_generators_restored

#: From an observation to an action or a chance of buying.
Rule: TypeAlias = Callable[[Floats], object]

#: A policy is asked twice about this many offers, to see whether it draws at random.
_ASKED_TWICE = 1000
_WAY_OUT = "pass an array of its chances of buying instead"


def chances_of(policy: object, log: Records) -> Floats:
    if isinstance(policy, str | type):
        raise _refusal(policy)
    if not callable(policy) and not hasattr(policy, "predict"):
        return _given_chances(policy, len(log))
    with global_generators_restored():
        new_rule = _rule_maker(policy, log)
        chances = _answers(new_rule, log, len(log))
        again = _answers(new_rule, log, min(len(log), _ASKED_TWICE))
    if not np.allclose(again, chances[: len(again)], rtol=0, atol=1e-6):
        raise ValueError(
            "policy gave two answers for one offer, so it draws at random or it changes, and its "
            f"true value is unknown; {_WAY_OUT}"
        )
    return chances


def _refusal(policy: object) -> ValueError:
    return ValueError(
        "policy must be a function of one observation, an object with `predict`, an agent from "
        f"make_agent, or an array of chances of buying; got {reprlib.repr(policy)}"
    )


def _given_chances(policy: object, rounds: int) -> Floats:
    chances = np.asarray(policy)
    if chances.dtype.kind not in "biuf":
        raise _refusal(policy)
    if chances.shape not in ((), (rounds,)):
        raise ValueError(
            f"policy must have a chance for each round, of shape ({rounds},), got {chances.shape}"
        )
    chances = np.full(rounds, chances, dtype=float)
    wrong = chances[~((chances >= 0) & (chances <= 1))]
    if len(wrong):
        raise ValueError(f"policy must hold chances from 0 to 1, got {wrong[0]}")
    return chances


def _answers(new_rule: Callable[[], Rule], log: Records, count: int) -> Floats:
    """For the first `count` offers. Each episode has a new rule, with no memory of the last."""
    chances = np.zeros(count)
    for row in range(count):
        if row % log.setting.horizon == 0:
            rule = new_rule()
        answer = rule(log.observation[row].copy())
        chance = np.asarray(answer)
        if chance.size != 1 or chance.dtype.kind not in "biuf" or not 0 <= chance.item() <= 1:
            raise ValueError(
                "policy must return 1 to buy, 0 to skip, or its chance of buying; "
                f"got {reprlib.repr(answer)} for round {row:,}"
            )
        chances[row] = chance.item()
    return chances


def _rule_maker(policy: object, log: Records) -> Callable[[], Rule]:
    owner = getattr(policy, "__self__", None)
    is_ours = isinstance(owner, Agent) or is_model(owner)
    if is_ours and getattr(policy, "__name__", None) in ("act", "predict"):
        policy = owner  # or else asking would use up the owner's random numbers
    if isinstance(policy, Agent):
        rule = _rule_of_agent(policy, log)
        return lambda: rule
    if isinstance(policy, Frozen):
        return _player_maker(policy, log)
    if not inspect.isroutine(policy):  # an object has a state, so a copy answers
        return _player_maker(frozen(policy, new_markets=True), log)
    assert callable(policy)
    function: Rule = policy
    return lambda: function


def _rule_of_agent(agent: Agent, log: Records) -> Rule:
    """A copy answers, since an agent may note or draw something when it is asked."""
    _check_layout(Layout.of(agent.setting), log)
    try:
        # Vowpal Wabbit's model cannot be copied, and asking does not change it.
        twin = copy.copy(agent) if isinstance(agent, VowpalWabbit) else copy.deepcopy(agent)
    except Exception as error:  # copying runs the user's code
        raise ValueError(
            f"policy {type(agent).__name__} cannot be copied ({error}), and asking might change "
            f"it; {_WAY_OUT}"
        ) from None
    return twin._chance_at if states_its_chance(twin) else twin.act


def _player_maker(agent: Frozen, log: Records) -> Callable[[], Rule]:
    policy, _ = agent.snapshot.copy()
    if policy.wrappers:
        raise ValueError(
            f"{policy.name} plays through wrappers, and a log does not hold what they would show "
            f"it; {_WAY_OUT}"
        )
    _check_layout(policy.layout, log)
    env: gym.Env[Any, Any] = gym.Env()  # it is never stepped, and only its spaces are read
    env.observation_space = Encoder(log.setting, "flat").space()
    env.action_space = gym.spaces.Discrete(2)
    policy._check_spaces(env)
    policy._check_leading_bits(log.setting)
    return lambda: Player(policy, env).predict


def _check_layout(layout: Layout | None, log: Records) -> None:
    logged = Layout.of(log.setting)
    if layout not in (None, logged):
        raise ValueError(f"policy reads observations of {layout}, but this log has {logged}")
