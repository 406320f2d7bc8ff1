"""Taking an agent through its rounds: one with `act` and `learn`, or a Stable-Baselines3 model."""

from __future__ import annotations

import inspect
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from partinfo_bench.runs.scored_env import HorizonReached, ScoredEnv


def play(agent: Any, env: ScoredEnv) -> None:
    """Let the agent learn for whatever rounds it has not already taken by itself."""
    if not env.rounds_left:
        return
    if _is_model(agent):
        _train(agent, env)
        return
    if not (hasattr(agent, "act") and hasattr(agent, "learn")):
        raise TypeError(
            "an agent must have `act` and `learn`, or be a Stable-Baselines3 model; "
            f"got {type(agent).__name__}"
        )
    act, learn, step = agent.act, agent.learn, env.step
    obs = env.offer()
    while left := env.rounds_left:
        action = act(obs)
        if env.rounds_left == left:
            next_obs, reward, terminated, truncated, info = step(action)
            learn(obs, action, reward, info)
            if env.rounds_left == left - 1 and not (terminated or truncated):
                obs = next_obs
                continue
        obs = env.offer()  # the episode ended, or the agent stepped the env


def play_frozen(agent: Any, env: ScoredEnv) -> None:
    """Play the agent's `predict`, deterministic if it can be, with no learning."""
    if _is_model(agent):
        _play_frozen_model(agent, env)
        return
    accepted = inspect.signature(agent.predict).parameters
    takes_any = any(one.kind is one.VAR_KEYWORD for one in accepted.values())
    options: dict[str, Any] = {}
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


def _is_model(agent: Any) -> bool:
    library = sys.modules.get("stable_baselines3.common.base_class")
    return library is not None and isinstance(agent, library.BaseAlgorithm)


def _train(model: Any, env: ScoredEnv) -> None:
    """It is stopped at the step after the last, so it first trains on a rollout that ends there."""
    model.set_env(model.get_env() or env)  # also drops an observation that may be stale
    options = {}
    if "use_masking" in inspect.signature(model.learn).parameters:
        options["use_masking"] = _masks_actions(model)
    if "reset_num_timesteps" in inspect.signature(model.learn).parameters:
        options["reset_num_timesteps"] = False
    env.stop_at_horizon = True
    with suppress(HorizonReached):
        while left := env.rounds_left:
            model.learn(left, callback=lambda *_: _require_progress(env, left), **options)
            _require_progress(env, left)


def _require_progress(env: ScoredEnv, rounds_left_before: int) -> bool:
    if env.rounds_left == rounds_left_before:
        raise ValueError("the model trains on another env; make it on the env that you are given")
    return True


def _masks_actions(model: Any) -> bool:
    takes_masks = "action_masks" in inspect.signature(model.predict).parameters
    return takes_masks and bool(model.get_env().has_attr("action_masks"))


def _play_frozen_model(model: Any, env: ScoredEnv) -> None:
    """Through the model's own wrappers, since its policy expects what they show."""
    if model.get_env() is None:
        model.set_env(env)
    wrapped, masked = model.get_env(), _masks_actions(model)
    if (normaliser := model.get_vec_normalize_env()) is not None:
        normaliser.training = False
    obs, state, starts, left = wrapped.reset(), None, np.ones(1, dtype=bool), env.rounds_left
    while env.rounds_left:
        options = {"action_masks": np.stack(wrapped.env_method("action_masks"))} if masked else {}
        actions, state = model.predict(obs, state, starts, deterministic=True, **options)
        obs, _, starts, _ = wrapped.step(actions)
        _require_progress(env, left)
