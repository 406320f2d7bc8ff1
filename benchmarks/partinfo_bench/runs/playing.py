"""Taking an agent through its rounds: one with `act` and `learn`, a model, or a frozen policy."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from partinfo_agents.forms import FREEZE_IT, AgentForm, form_of
from partinfo_agents.freezing.calling import signature_of
from partinfo_agents.freezing.player import Episode, Player, never_copied, stop_training
from partinfo_agents.freezing.policy import Policy
from partinfo_bench.runs.callers import changes_the_game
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


def play(agent: Any, env: ScoredEnv) -> None:
    """Let the agent learn for whatever rounds it has not already taken by itself."""
    if not env.rounds_left:
        return
    taken = env.total_rounds - env.rounds_left
    match form_of(agent):
        case AgentForm.PLAYER:
            _play_episodes(agent, env)
        case AgentForm.MODEL:
            _warn_if_trained_before(agent, taken)
            _train(agent, env)
        case AgentForm.LEARNER:
            _act_and_learn(agent, env)
        case _ if taken:
            raise TypeError(
                f"the training loop took {taken:,} of the run's {env.total_rounds:,} steps; it "
                "must take them all. Read their number from env.unwrapped.total_rounds, shorten "
                "the last rollout to fit, and call env.reset() after each episode. Or return an "
                "object with `act` and `learn`, which plays the rest"
            )
        case _:
            raise TypeError(
                "an agent must have `act` and `learn`, be a Stable-Baselines3 model, or take the "
                f"run's {env.total_rounds:,} steps on env itself; got {type(agent).__name__} after "
                f"0 steps; {FREEZE_IT}"
            )


def _warn_if_trained_before(model: BaseAlgorithm, steps_taken: int) -> None:
    if model.num_timesteps > steps_taken:
        warnings.warn(
            f"this {type(model).__name__} was already trained for "
            f"{model.num_timesteps - steps_taken:,} steps, and goes on training and exploring in "
            "the run; to score it as it is, pass partinfo_agents.frozen(model) as the agent",
            stacklevel=1,
        )


def _play_episodes(player: Player, env: ScoredEnv) -> None:
    while env.rounds_left:
        with player.episode() as episode:
            _play_episode(episode, env)


def _play_episode(episode: Episode, env: ScoredEnv) -> None:
    """Through the policy's own wrappers."""
    obs, _ = episode.env.reset()
    while left := env.rounds_left:
        obs, _, terminated, truncated, _ = episode.env.step(episode.act(obs))
        if env.rounds_left == left:
            raise ValueError(
                "wrappers must wrap the env that they are given, and pass each step on"
            )
        if terminated or truncated:
            return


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


def why_no_final_policy(agent: object, env: ScoredEnv) -> str | None:
    """Ask this after the last round. A model and a frozen policy know their own wrappers."""
    wrapped = env.stepped_through
    if wrapped is None or form_of(agent) not in (AgentForm.LEARNER, AgentForm.POLICY):
        return None
    if not changes_the_game(wrapped):
        return None
    return (
        f"it trained behind {type(wrapped).__name__}, so its predict may expect other observations "
        "or actions than the env's; return partinfo_agents.frozen(policy, wrappers=...)"
    )


def play_final_policy(agent: Any, env: ScoredEnv) -> None:
    """For an agent that `has_a_policy`. It is deterministic if it can be, and learns nothing."""
    match form_of(agent):
        case AgentForm.FROZEN:
            _play_episodes(agent(env), env)
        case AgentForm.PLAYER:
            _play_episodes(agent, env)
        case AgentForm.MODEL:
            _play_frozen_model(agent, env)
        case _:
            _play_episodes(_uncopied(agent, env), env)


def _uncopied(agent: Any, env: ScoredEnv) -> Player:
    """The agent itself answers, since it may read `env`. That rules out a trial."""
    stop_training([agent, *getattr(agent, "__dict__", {}).values()])
    policy = Policy(name=type(agent).__name__, source=agent.predict)
    return Player(never_copied(policy), policy.convention(), env)


def _train(model: BaseAlgorithm, env: ScoredEnv) -> None:
    """It is stopped at the step after the last, so it first trains on a rollout that ends there."""
    model.set_env(model.get_env() or env)  # also drops an observation that may be stale
    accepted = signature_of(model.learn).parameters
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
    if "action_masks" not in signature_of(model.predict).parameters:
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
