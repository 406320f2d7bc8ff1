"""Wrappers that record regret, which the scorer defines."""

from __future__ import annotations

import math
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from partinfo_gym import saving
from partinfo_gym.envs.base import ShowsSetting, single_env_of
from partinfo_gym.envs.vector import move_to_final, require_info_as_dict, vector_env_of
from partinfo_gym.game.setting import Observation
from partinfo_gym.markets.cost import LONG_WAIT_SECONDS
from partinfo_gym.progress import duration
from partinfo_gym.regret.scorer import Scorer


def _total(name: str) -> Any:
    return property(
        lambda self: getattr(self._scorer, name),
        lambda self, total: setattr(self._scorer, name, total),
    )


class _Recorder(ShowsSetting, saving.Saved):
    """A scorer, and a count of the env's steps by which to tell that it missed none."""

    env: Any
    _KIND, _PARTS = "regret wrapper", ("_inner", "_steps", "_scorer", "_limit")
    regret, oracle_utility = _total("regret"), _total("oracle_utility")
    final_regret, final_oracle_utility = _total("final_regret"), _total("final_oracle_utility")

    def _set_up(self, steps: int) -> None:
        self._inner, self._steps = self.env.unwrapped, steps
        limited = self._inner if isinstance(self.env, VectorEnv) else self.env.spec
        self._limit = (limited and limited.max_episode_steps) or math.inf
        self._scorer = Scorer(self._inner.game, np.shape(self._inner.rounds_played))

    def _warn_of_hours(self) -> None:
        market, rounds = self._inner.market, self._inner.horizon * np.size(self.regret)
        if (seconds := market.oracle_seconds(rounds)) >= LONG_WAIT_SECONDS:
            warnings.warn(
                f"recording regret for {rounds:,} rounds with {market.n_masks:,} masks may take "
                f"{duration(seconds)}; fewer bits or a shorter horizon is quicker",
                stacklevel=3,
            )

    def _missed(self) -> RuntimeError:
        return RuntimeError(
            f"{type(self).__name__} missed a round; put it inside any wrapper that steps or resets "
            "the env by itself"
        )

    def _save_parts(self) -> saving.State:
        return {"steps": self._steps, **self._scorer.save()}

    def _restore_parts(self, parts: saving.State) -> None:
        self._set_up(parts["steps"])
        self._scorer.restore(parts)


class RecordRegret(_Recorder, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Measure the buyer's regret.

    It adds `regret`, for the round, and `episode_regret`, for the episode so far, to `info`.

    Args:
        env: A single env of this package, or a seat.

    Attributes:
        regret: The episode's regret so far.
        oracle_utility: The oracle's expected utility on the same offers, or under a budget the
            knapsack's. The buyer's expected utility is `oracle_utility − regret`.
        final_regret: The regret of the last finished episode, or NaN until there is one.
        final_oracle_utility: The oracle's utility in that episode.

    Example:
        A buyer who skips everything regrets all that the oracle earns.

        >>> env = RecordRegret(gym.make("PartiallyInformedAuction-v0"))
        >>> obs, info = env.reset(seed=0)
        >>> for _ in range(100):
        ...     obs, reward, terminated, truncated, info = env.step(0)
        >>> round(env.regret / env.oracle_utility, 6)
        1.0
    """

    #: The calls of `reset` so far, by which `LogRegret` can tell that it missed none.
    resets = 0

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        inner = single_env_of(env, "RecordVectorRegret")
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._set_up(inner.earlier_rounds + inner.rounds_played)
        self._warn_of_hours()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        if self._inner.rounds_played:
            raise self._missed()
        self._steps, self.resets = self._inner.earlier_rounds, self.resets + 1
        self._scorer.restart(True)
        return obs, info | {"regret": np.float64(0), "episode_regret": np.float64(0)}

    def step(self, action: Any) -> tuple[Observation, Any, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        inner, scorer, regret = self._inner, self._scorer, 0.0
        rounds = inner.rounds_played
        played = inner.earlier_rounds + rounds - self._steps
        if played > min(rounds, 1):
            raise self._missed()
        self._steps += played
        if rounds == played:  # a new episode, perhaps of an inner wrapper's making
            scorer.restart(True)
        if played:
            ended = bool(terminated or truncated)
            regret = scorer.add(inner.account.round, True, ended, inner.offers_to_come, self._limit)
        info["regret"], info["episode_regret"] = np.float64(regret), np.float64(scorer.regret)
        return obs, reward, terminated, truncated, info


class RecordVectorRegret(_Recorder, VectorWrapper):
    """`RecordRegret` for the vector env. Each total is an array, with an entry for each sub-env.

    Args:
        env: An env from `gym.make_vec`.

    Example:
        >>> envs = RecordVectorRegret(gym.make_vec("PartiallyInformedAuction-v0", num_envs=2))
        >>> obs, info = envs.reset(seed=0)
        >>> envs.regret.tolist()
        [0.0, 0.0]
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        inner = vector_env_of(env, "RecordRegret")
        require_info_as_dict(env, "RecordVectorRegret")
        super().__init__(env)
        self.autoreset_mode = inner.autoreset_mode
        self._set_up(inner.steps_taken)
        self._warn_of_hours()

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        restarted = np.array((options or {}).get("reset_mask", [True] * self.num_envs))
        obs, info = self.env.reset(seed=seed, options=options)
        rounds = self._inner.rounds_played
        if rounds[restarted].any() or (rounds.any() and self._steps != self._inner.steps_taken):
            raise self._missed()
        self._steps = self._inner.steps_taken
        self._scorer.restart(rounds == 0)
        for key in ("regret", "episode_regret"):
            info[key], info[f"_{key}"] = np.zeros(self.num_envs), restarted.copy()
        return obs, info

    def step(self, actions: Any) -> tuple[Observation, Any, Any, Any, dict[str, Any]]:
        obs, rewards, terminated, truncated, info = self.env.step(actions)
        inner, scorer, last = self._inner, self._scorer, self._inner.account.round
        if inner.steps_taken != self._steps + 1:
            raise self._missed()
        self._steps += 1
        scorer.restart((last.place == 0) | ~inner.played)
        regret = scorer.add(
            last, inner.played, terminated | truncated, inner.offers_to_come, self._limit
        )
        for key, column in (("regret", regret), ("episode_regret", scorer.regret.copy())):
            info[key], info[f"_{key}"] = column, np.ones(self.num_envs, dtype=bool)
            if self.autoreset_mode is AutoresetMode.SAME_STEP and "final_info" in info:
                move_to_final(info, info["final_info"], key, info["_final_info"])
        scorer.restart(inner.rounds_played == 0)
        return obs, rewards, terminated, truncated, info
