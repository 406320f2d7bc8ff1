"""Taking an agent through its rounds: one with `act` and `learn`, a model, or a frozen policy."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from partinfo_agents.freezing import Frozen
from partinfo_agents.freezing.models import is_model
from partinfo_agents.freezing.policy import Player
from partinfo_bench.runs.scored_env import HorizonReached, ScoredEnv
from partinfo_gym.game.setting import Observation

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm


class Learner(Protocol):
    """What a run asks of an agent. The env checks each action."""

    def act(self, obs: Observation, /) -> ArrayLike: ...

    def learn(
        self, obs: Observation, action: ArrayLike, reward: float, info: dict[str, Any], /
    ) -> object: ...


class Predictor(Protocol):
    """An agent whose final policy can be played. Its options differ from library to library."""

    predict: Callable[..., Any]


def can_predict(agent: object) -> TypeGuard[Predictor]:
    return hasattr(agent, "predict")


def _can_learn(agent: object) -> TypeGuard[Learner]:
    return hasattr(agent, "act") and hasattr(agent, "learn")


def play(agent: object, env: ScoredEnv) -> None:
    """Let the agent learn for whatever rounds it has not already taken by itself."""
    if not env.rounds_left:
        return
    taken = env.total_rounds - env.rounds_left
    if isinstance(agent, Player):
        _play_episodes(agent, env)
    elif is_model(agent):
        _warn_if_trained_before(agent, taken)
        _train(agent, env)
    elif _can_learn(agent):
        _act_and_learn(agent, env)
    elif taken:
        raise TypeError(
            f"the training loop took {taken:,} of the run's {env.total_rounds:,} steps; it must "
            "take them all. Read their number from env.unwrapped.total_rounds, shorten the last "
            "rollout to fit, and call env.reset() after each episode. Or return an object with "
            "`act` and `learn`, which plays the rest"
        )
    else:
        raise TypeError(
            "an agent must have `act` and `learn`, be a Stable-Baselines3 model, or take the "
            f"run's {env.total_rounds:,} steps on env itself; got {type(agent).__name__} after 0 "
            f"steps{_hint_for(agent)}"
        )


def _hint_for(agent: object) -> str:
    if can_predict(agent) or isinstance(agent, Frozen):
        return ". For a trained policy, pass partinfo_agents.frozen(policy) itself as the agent"
    return ""


def _warn_if_trained_before(model: BaseAlgorithm, steps_taken: int) -> None:
    if model.num_timesteps > steps_taken:
        warnings.warn(
            f"this {type(model).__name__} was already trained for "
            f"{model.num_timesteps - steps_taken:,} steps, and goes on training and exploring in "
            "the run; to score it as it is, pass partinfo_agents.frozen(model) as the agent",
            stacklevel=1,
        )


def _play_episodes(player: Player, env: ScoredEnv) -> None:
    """Through the policy's own wrappers."""
    has_ended = True
    while left := env.rounds_left:
        if has_ended:
            obs = player.reset()
        obs, _, terminated, truncated, _ = player.env.step(player.predict(obs))
        has_ended = terminated or truncated
        if env.rounds_left == left:
            raise ValueError(
                "wrappers must wrap the env that they are given, and pass each step on"
            )


def _act_and_learn(agent: Learner, env: ScoredEnv) -> None:
    """The agent holds the env, so either of its methods may take rounds of its own."""
    act = agent.act
    learn = agent.learn
    obs = env.offer()
    while left := env.rounds_left:
        action = act(obs)
        if env.rounds_left != left:  # `act` stepped the env, so its action is for an old offer
            obs = env.offer()
            continue
        next_obs, reward, terminated, truncated, info = env.step(action)
        learn(obs, action, reward, info)
        is_stale = terminated or truncated or env.rounds_left != left - 1
        obs = env.offer() if is_stale else next_obs


def play_frozen(agent: Predictor, env: ScoredEnv) -> None:
    """Play the agent's `predict`, deterministic if it can be, with no learning."""
    if isinstance(agent, Player):
        _play_episodes(agent, env)
        return
    if is_model(agent):
        _play_frozen_model(agent, env)
        return
    accepted = inspect.signature(agent.predict).parameters
    takes_any = any(one.kind is one.VAR_KEYWORD for one in accepted.values())
    options: dict[str, object] = {}
    if takes_any or "deterministic" in accepted:
        options["deterministic"] = True
    obs = env.offer()
    while env.rounds_left:
        action = agent.predict(obs, **options)
        if isinstance(action, tuple) and len(action) == 2:
            action, state = action
            if state is not None and "state" in accepted:
                options["state"] = state
        obs = env.step(action)[0]
        if env.rounds_played == env.horizon:
            obs = env.offer()
            options.pop("state", None)


def _train(model: BaseAlgorithm, env: ScoredEnv) -> None:
    """It is stopped at the step after the last, so it first trains on a rollout that ends there."""
    model.set_env(model.get_env() or env)  # also drops an observation that may be stale
    accepted = inspect.signature(model.learn).parameters
    options: dict[str, Any] = {}
    if "use_masking" in accepted:
        options["use_masking"] = _masks_actions(model)
    if "reset_num_timesteps" in accepted:
        options["reset_num_timesteps"] = False
    env.stop_at_horizon = True
    with suppress(HorizonReached):
        while left := env.rounds_left:
            model.learn(left, callback=lambda *_: _require_progress(env, left), **options)
            _require_progress(env, left)


def _require_progress(env: ScoredEnv, rounds_left_before: int) -> bool:
    """It returns True, which as a model's callback means "go on"."""
    if env.rounds_left == rounds_left_before:
        raise ValueError("the model trains on another env; make it on the env that you are given")
    return True


def _masks_actions(model: BaseAlgorithm) -> bool:
    if "action_masks" not in inspect.signature(model.predict).parameters:
        return False
    wrapped = model.get_env()
    return wrapped is not None and wrapped.has_attr("action_masks")


def _play_frozen_model(model: BaseAlgorithm, env: ScoredEnv) -> None:
    """Through the model's own wrappers, since its policy expects what they show."""
    if model.get_env() is None:
        model.set_env(env)
    wrapped = model.get_env()
    assert wrapped is not None
    masked = _masks_actions(model)
    normaliser = model.get_vec_normalize_env()
    if normaliser is not None:
        normaliser.training = False
    obs = wrapped.reset()
    state = None
    starts = np.ones(1, dtype=bool)
    left = env.rounds_left
    while env.rounds_left:
        assert not isinstance(obs, tuple)  # no policy takes a tuple space
        options = {}
        if masked:
            options["action_masks"] = np.stack(wrapped.env_method("action_masks"))
        actions, state = model.predict(obs, state, starts, deterministic=True, **options)
        obs, _, starts, _ = wrapped.step(actions)
        _require_progress(env, left)
