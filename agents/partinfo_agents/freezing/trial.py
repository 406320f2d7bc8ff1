"""A few rounds on copies of a policy, which show what its signature cannot."""

from __future__ import annotations

import copy
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import gymnasium as gym
import numpy as np

from partinfo_agents.base import SettingError
from partinfo_agents.freezing.calling import Caller, Convention, is_network
from partinfo_agents.freezing.player import Episode, Shown, Thaw, Thawed
from partinfo_agents.freezing.policy import Policy
from partinfo_gym.copying.snapshot import Snapshot
from partinfo_gym.envs import stack
from partinfo_gym.generators import (
    Checkpoint,
    generators_among,
    global_generators,
    global_generators_restored,
    reseed,
)

_ROUNDS = 32
#: A policy that draws random numbers gives about this many answers, as few may depend on them.
_ANSWERS_IF_IT_DRAWS = 1000
#: It gives the inputs of some rounds, and raises `SettingError` if the policy fails in the first.
FirstRounds: TypeAlias = Callable[[Policy, Convention], list[Shown]]


class Trial:
    """It finds the policy's `convention`, and leaves the global generators as they were."""

    def __init__(self, thaw: Thaw, first_rounds: FirstRounds) -> None:
        self._thaw = thaw
        with global_generators_restored():
            with thaw() as thawed:
                convention = thawed.policy.convention()
            try:
                self._inputs = self._first(first_rounds, convention)
            except SettingError:
                if not convention.is_hopeful:
                    raise
                convention = convention.without_hope()
                self._inputs = self._first(first_rounds, convention)
            self.convention = self._with_its_state(convention)

    def _first(self, first_rounds: FirstRounds, convention: Convention) -> list[Shown]:
        with self._thaw() as thawed:
            return first_rounds(thawed.policy, _simplest(convention))

    def _with_its_state(self, convention: Convention) -> Convention:
        """A state is passed to the only spare parameter, if the next state then depends on it."""
        if not convention.spare:
            return convention
        (first, *others) = convention.spare
        dropping = _simplest(convention)
        returned = self._states(dropping)
        if not convention.required and all(state is None for state in returned):
            return convention  # should a state come later, the run refuses it then
        if convention.required and not others and any(state is not None for state in returned):
            return dropping  # which passes it back, since it could be called in no other way
        if not others and first.default is None:
            passing = convention.with_state(first)
            if _differ(returned, self._states(passing)):
                return passing
        raise convention.unclear_state()

    def _states(self, convention: Convention) -> list[object]:
        with global_generators_restored(), self._thaw() as thawed:
            return _replay(thawed, convention, self._inputs).states

    def answers_in_two_ways(self) -> bool:
        """Whether copies that get the same inputs, and other random numbers, act differently."""
        rng = np.random.default_rng(0)
        with global_generators_restored():
            first, has_drawn = self._actions(rng)
            repeats = _ANSWERS_IF_IT_DRAWS // len(self._inputs) if has_drawn else 1
            for _ in range(max(repeats, 1)):
                again, _ = self._actions(rng)
                if not all(map(_are_alike, first, again)):
                    return True
        return False

    def _actions(self, rng: np.random.Generator) -> tuple[list[object], bool]:
        """Those of a copy with new seeds, and whether it drew from any generator."""
        with self._thaw() as thawed:
            generators = [*global_generators().values(), *generators_among(thawed.parts)]
            for generator in generators:
                reseed(generator, rng)
            checkpoint = Checkpoint(generators)
            actions = _replay(thawed, self.convention, self._inputs).actions
            return actions, checkpoint.any_was_used()


def _simplest(convention: Convention) -> Convention:
    """It passes a state only where the policy has to get one."""
    if not convention.spare:
        return convention
    return convention.with_state(next(iter(convention.required), None))


class _Answers(NamedTuple):
    actions: list[object]
    states: list[object]


def _replay(thawed: Thawed, convention: Convention, inputs: list[Shown]) -> _Answers:
    """It ends at any error. A run that meets the error too will report it."""
    answers = _Answers(actions=[], states=[])
    caller = Caller(thawed.policy.predict, convention)
    with suppress(Exception):
        for shown in copy.deepcopy(inputs):
            answers.actions.append(np.array(caller.action(shown.obs, shown.masks)))
            answers.states.append(caller.state)
    return answers


def _are_alike(one: Any, other: Any) -> bool:
    try:
        return np.allclose(one, other, rtol=1e-6, atol=0, equal_nan=True)
    except (TypeError, ValueError):  # these are no actions, which a run will say
        return True


def _differ(states: list[object], others: list[object]) -> bool:
    """False where that cannot be told. A state may be any object, so its pickles are compared."""
    try:
        return len(states) == len(others) and Snapshot.of(states) != Snapshot.of(others)
    except Exception:
        return False


def rounds_like(env: gym.Env[Any, Any]) -> FirstRounds:
    """On a new env with the same rules, so that `env` is left alone."""

    def first_rounds(policy: Policy, convention: Convention) -> list[Shown]:
        twin = stack.stand_in(env)
        assert isinstance(twin, gym.Env)
        episode = Episode(policy, convention, twin)
        inputs: list[Shown] = []
        try:
            _play(episode, inputs)
        except Exception as error:  # it runs the user's code
            if not inputs:
                raise _unfit(policy, episode.env, error) from error
        return inputs

    return first_rounds


def _play(episode: Episode, inputs: list[Shown]) -> None:
    """`inputs` grows with each round that succeeds."""
    obs, _ = episode.env.reset(seed=0)
    for _ in range(_ROUNDS):
        shown = episode.shown(obs)
        kept = copy.deepcopy(shown)  # the policy may write into its observation
        obs, _, terminated, truncated, _ = episode.env.step(episode.answer(shown))
        inputs.append(kept)
        if terminated or truncated:
            return


def _unfit(policy: Policy, env: gym.Env[Any, Any], error: Exception) -> SettingError:
    message = (
        f"{policy.name} cannot play observations in {env.observation_space} with actions in "
        f"{env.action_space}: its first round raised {error!r}"
    )
    if is_network(policy.predict):
        message += (
            ". A policy takes a NumPy array and returns an action, so for a network that scores "
            "the actions, write frozen(lambda obs: net(torch.as_tensor(obs)[None]).argmax().item())"
        )
    return SettingError(message)
