"""The chance that a policy, in any form, would buy each logged offer."""

from __future__ import annotations

import copy
import math
import reprlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np

from partinfo_agents.base import Agent, SettingError
from partinfo_agents.baselines.vowpal_wabbit import VowpalWabbit
from partinfo_agents.forms import AgentForm, form_of, has_a_policy
from partinfo_agents.freezing.agent import CopyError, frozen
from partinfo_agents.freezing.batch import RowsMixedError, batches, checked_batch
from partinfo_agents.freezing.calling import Caller, Convention
from partinfo_agents.freezing.player import Shown, Thaw, never_copied
from partinfo_agents.freezing.policy import Policy
from partinfo_agents.freezing.trial import Trial
from partinfo_bench.logs.choosing import states_its_chance
from partinfo_bench.logs.records import Records
from partinfo_bench.logs.replaying import replayed
from partinfo_gym.arrays import Floats
from partinfo_gym.generators import global_generators_restored

#: A policy is asked twice about this many offers, to see whether it draws at random.
_ASKED_TWICE = 1000
_WAY_OUT = "pass an array of its chances of buying instead"


def chances_of(policy: object, log: Records) -> Floats:
    if form_of(policy) is AgentForm.OTHER:
        return _given_chances(policy, len(log))
    with global_generators_restored():
        thaw = _thaw_of(policy)
        trial = Trial(thaw, lambda thawed, convention: _first_rounds(thawed, convention, log))
        if trial.answers_in_two_ways():
            raise ValueError(
                "policy gave two answers for one offer, so it draws at random or it changes, and "
                f"its true value is unknown; {_WAY_OUT}"
            )
        return _answers(thaw, trial.convention, log)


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


def _thaw_of(policy: Any) -> Thaw:
    owner = getattr(policy, "__self__", None)
    if isinstance(owner, Agent) and policy in (owner.act, owner.predict):
        policy = owner
    if isinstance(policy, Agent):  # unlike `frozen`, a log takes its chance, and no action
        return never_copied(Policy(name=type(policy).__name__, source=_rule_of_agent(policy)))
    match form_of(policy):
        case AgentForm.FROZEN:
            thaw: Thaw = policy.thaw
            return thaw
        case AgentForm.RETRAINED:
            raise ValueError(policy.refusal)
        case AgentForm.LEARNER if not has_a_policy(policy):
            return _frozen_thaw(policy.act)
        case AgentForm.MODEL | AgentForm.LEARNER | AgentForm.POLICY:
            return _frozen_thaw(policy)
        case AgentForm.FUNCTION:
            try:
                return _frozen_thaw(policy)
            except CopyError:  # if it has a memory, it gives two answers and is refused
                return never_copied(Policy(name="policy", source=policy))
    raise _refusal(policy)


def _frozen_thaw(policy: object) -> Thaw:
    return frozen(policy).thaw


def _rule_of_agent(agent: Agent) -> object:
    """A copy answers, since an agent may note or draw something when it is asked."""
    try:
        # Vowpal Wabbit's model cannot be copied, and asking does not change it.
        twin = copy.copy(agent) if isinstance(agent, VowpalWabbit) else copy.deepcopy(agent)
    except Exception as error:  # copying runs the user's code
        raise ValueError(
            f"policy {type(agent).__name__} cannot be copied ({error}), and asking might change "
            f"it; {_WAY_OUT}"
        ) from None
    return twin._chance_at if states_its_chance(twin) else twin.act


def _first_rounds(policy: Policy, convention: Convention, log: Records) -> list[Shown]:
    if policy.has_other_wrappers:
        raise ValueError(
            f"{policy.name} plays through wrappers, and a log holds only what ObserveLastRound "
            f"would show it; {_WAY_OUT}"
        )
    policy.check_flat(log.setting)
    episodes = range(math.ceil(min(len(log), _ASKED_TWICE) / log.setting.horizon))
    inputs = chain.from_iterable(_rounds_of(policy, log, episode) for episode in episodes)
    first_inputs = list(islice(inputs, _ASKED_TWICE))
    try:
        Caller(policy.predict, convention).action(*copy.deepcopy(first_inputs[0]))
    except Exception as error:  # it runs the user's code
        raise SettingError(f"policy raised {error!r} for the log's first round") from error
    return first_inputs


def _rounds_of(policy: Policy, log: Records, episode: int) -> Iterator[Shown]:
    observations, masks = replayed(log, episode, policy.sees_last_round)
    if policy.statistics:
        observations = np.asarray(policy.statistics.normalised(observations))
    for place, obs in enumerate(observations):
        # A copy, since a view's base would hold the later rounds.
        yield Shown(obs.copy(), None if masks is None else masks[place].copy())


def _answers(thaw: Thaw, convention: Convention, log: Records) -> Floats:
    """Each episode has a new copy, with no memory of the last."""
    if convention.is_batched:
        with suppress(RowsMixedError):
            return _answers_in_batches(thaw, convention, log)
    horizon = log.setting.horizon
    chances = np.zeros(len(log))
    for episode in range(len(log) // horizon):
        with thaw() as (policy, _):
            caller = Caller(policy.predict, convention)
            for row, shown in enumerate(_rounds_of(policy, log, episode), episode * horizon):
                chances[row] = _as_chance(caller.action(*shown), row)
    return chances


def _answers_in_batches(thaw: Thaw, convention: Convention, log: Records) -> Floats:
    horizon = log.setting.horizon
    chances = np.zeros((len(log) // horizon, horizon))
    width = log.setting.dim + log.observation.shape[1]
    for episodes in batches(len(chances), horizon, width):
        with checked_batch(thaw, convention, len(episodes)) as batch:
            shown = [replayed(log, one, batch.policy.sees_last_round) for one in episodes]
            observations = np.stack([one.observations for one in shown], axis=1)
            masks = [one.masks for one in shown if one.masks is not None]
            for place, obs in enumerate(observations):
                allowed = np.array([one[place] for one in masks]) if masks else None
                chances[episodes, place] = batch.act(obs.copy(), allowed)
    for row in np.flatnonzero(~((chances >= 0) & (chances <= 1))).tolist():
        _as_chance(chances.item(row), row)  # raises
    return chances.ravel()


def _as_chance(answer: object, row: int) -> float:
    chance = np.asarray(answer)
    if chance.size != 1 or chance.dtype.kind not in "biuf" or not 0 <= chance.item() <= 1:
        raise ValueError(
            "policy must return 1 to buy, 0 to skip, or its chance of buying; "
            f"got {reprlib.repr(answer)} for round {row:,}"
        )
    return float(chance.item())
