"""Wrappers that record regret, which the scorer defines."""

from __future__ import annotations

import math
import warnings
from typing import Any, Generic, SupportsFloat, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from partinfo_gym import saving
from partinfo_gym.arrays import Array, Flags, Floats
from partinfo_gym.envs.base import GameAdapter, OneBuyerEnv, ShowsSetting, single_env_of
from partinfo_gym.envs.vector import (
    PartiallyInformedAuctionVectorEnv,
    move_to_final,
    require_info_as_dict,
    vector_env_of,
)
from partinfo_gym.game.account import Round
from partinfo_gym.game.setting import Setting
from partinfo_gym.markets.cost import LONG_WAIT_SECONDS
from partinfo_gym.progress import duration
from partinfo_gym.regret.knapsack import RunningKnapsack
from partinfo_gym.regret.scorer import Scorer

#: A number for the single env, and an array for the vector env.
Total = TypeVar("Total", float, Floats)
# They are those of the wrapped env, which other wrappers may have changed.
ObsType = TypeVar("ObsType")
ActType = TypeVar("ActType")


class _Recorder(ShowsSetting, saving.Saved, Generic[Total]):
    """The totals, and a count of the env's steps by which to tell that it missed none."""

    regret: Total
    oracle_utility: Total
    final_regret: Total
    final_oracle_utility: Total
    _inner: GameAdapter
    _steps: int
    #: A wrapper that an earlier release saved goes on scoring resampled markets as it did.
    _full_oracle = True

    _KIND = "regret wrapper"
    _PARTS = (
        "regret",
        "oracle_utility",
        "final_regret",
        "final_oracle_utility",
        "_inner",
        "_steps",
        "_scorer",
        "_knapsack",
    )

    def _attach(self) -> None:
        """Find the env beneath, and call `_set_up_scoring`."""
        raise NotImplementedError

    def _set_up_scoring(self, episodes: int, time_limit: int | None) -> None:
        game = self._inner.game
        self._scorer = Scorer(game, full_oracle=self._full_oracle)
        self._knapsack: RunningKnapsack | None = None
        if self._scorer.uses_knapsack:
            last_round = min(game.horizon, time_limit or game.horizon)
            self._knapsack = RunningKnapsack(game, self._scorer, episodes, last_round)

    @property
    def _setting(self) -> Setting:
        return self._inner.game.setting

    def _warn_of_hours(self, episodes: int) -> None:
        market = self._inner.market
        rounds = episodes * self.horizon
        seconds = market.oracle_seconds(rounds)
        if seconds >= LONG_WAIT_SECONDS:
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
        return {
            "steps": self._steps,
            "regret": self.regret,
            "oracle_utility": self.oracle_utility,
            "final_regret": self.final_regret,
            "final_oracle_utility": self.final_oracle_utility,
            "knapsack": self._knapsack.save() if self._knapsack else None,
        }

    def _restore_parts(self, parts: saving.State) -> None:
        self._attach()
        self._steps = parts["steps"]
        self.regret = parts["regret"]
        self.oracle_utility = parts["oracle_utility"]
        self.final_regret = parts["final_regret"]
        self.final_oracle_utility = parts["final_oracle_utility"]
        if self._knapsack and parts["knapsack"]:
            self._knapsack.restore(parts["knapsack"])


class RecordRegret(
    _Recorder[float],
    gym.Wrapper[ObsType, ActType, ObsType, ActType],
    gym.utils.RecordConstructorArgs,
):
    """Measure the buyer's regret.

    It adds `regret`, for the round, and `episode_regret`, for the episode so far, to `info`.
    Regret reveals the mean values, so an agent must not read these keys.

    Put it outside a `TimeLimit`, as `RecordRegret(gym.make(...))` does, or it cannot see that an
    episode has finished. Put it inside any wrapper that steps the env by itself, such as a frame
    skip, or it raises `RuntimeError`. If you wrap an env in the middle of an episode, that
    episode's totals start there.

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
    _inner: OneBuyerEnv

    def __init__(self, env: gym.Env[ObsType, ActType]) -> None:
        single_env_of(env, "RecordVectorRegret")
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._full_oracle = False
        self._attach()
        self._steps = self._inner.earlier_rounds + self._inner.rounds_played
        self._restart()
        self.final_regret = math.nan
        self.final_oracle_utility = math.nan
        self._warn_of_hours(episodes=1)

    def _attach(self) -> None:
        self._inner = single_env_of(self.env)
        spec = self.env.spec
        self._set_up_scoring(episodes=1, time_limit=spec.max_episode_steps if spec else None)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ObsType, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        if self._inner.rounds_played:
            raise self._missed()
        self._steps = self._inner.earlier_rounds
        self.resets += 1
        self._restart()
        return obs, info | {"regret": np.float64(0), "episode_regret": np.float64(0)}

    def step(self, action: ActType) -> tuple[ObsType, SupportsFloat, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        inner = self._inner
        rounds = inner.rounds_played
        # This is 1, unless an inner wrapper reset the env in place of playing, or played more.
        new_rounds = inner.earlier_rounds + rounds - self._steps
        if new_rounds > 1 or new_rounds > rounds:
            raise self._missed()
        self._steps += new_rounds
        if rounds == new_rounds:  # a new episode, perhaps of an inner wrapper's making
            self._restart()
        regret = self._add_last_round(bool(terminated or truncated)) if new_rounds else 0.0
        info["regret"] = np.float64(regret)
        info["episode_regret"] = np.float64(self.regret)
        return obs, reward, terminated, truncated, info

    def _restart(self) -> None:
        self.regret = 0.0
        self.oracle_utility = 0.0
        if self._knapsack:
            self._knapsack.lengths[0] = 0

    def _add_last_round(self, ended: bool) -> float:
        """Add it to the totals, and give its regret."""
        last = self._inner.account.round
        assert last is not None
        self._scorer.follow(self._inner.game)
        if self._knapsack:
            regret = self._add_to_knapsack(self._knapsack, last, ended)
        else:
            lost, best = self._scorer.score(last, ended)
            regret = float(lost)
            self.regret += regret
            self.oracle_utility += float(best)
        if ended:
            self.final_regret = self.regret
            self.final_oracle_utility = self.oracle_utility
        return regret

    def _add_to_knapsack(self, knapsack: RunningKnapsack, last: Round, ended: bool) -> float:
        if not knapsack.lengths[0]:
            knapsack.open(0, last, None if ended else self._inner.offers_to_come())
        means = self._scorer.mean_values(last)
        regret, best = knapsack.add(means, self._scorer.prices(last), last.bought, played=True)
        if ended:  # the exact totals replace the running ones
            before = self.regret
            self.regret, self.oracle_utility = knapsack.totals(0)
            return self.regret - before
        self.regret += regret.item()
        self.oracle_utility += best.item()
        return regret.item()


class RecordVectorRegret(_Recorder[Floats], VectorWrapper):
    """`RecordRegret` for the vector env. Each total is an array, with an entry for each sub-env.

    Put it inside `DictInfoToList`. Under a budget it holds the offers of every sub-env, so
    `num_envs · horizon` may then be at most 2²⁷.

    Args:
        env: An env from `gym.make_vec`.

    Example:
        >>> envs = RecordVectorRegret(gym.make_vec("PartiallyInformedAuction-v0", num_envs=2))
        >>> obs, info = envs.reset(seed=0)
        >>> envs.regret.tolist()
        [0.0, 0.0]
    """

    _inner: PartiallyInformedAuctionVectorEnv

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self.autoreset_mode = vector_env_of(env, "RecordRegret").autoreset_mode
        require_info_as_dict(env, "RecordVectorRegret")
        super().__init__(env)
        self._full_oracle = False
        self._attach()
        self._steps = self._inner.steps_taken
        self.regret = np.zeros(self.num_envs)
        self.oracle_utility = np.zeros(self.num_envs)
        self.final_regret = np.full(self.num_envs, math.nan)
        self.final_oracle_utility = np.full(self.num_envs, math.nan)
        self._warn_of_hours(episodes=self.num_envs)

    def _attach(self) -> None:
        self._inner = vector_env_of(self.env, "RecordRegret")
        self._set_up_scoring(self._inner.num_envs, self._inner.max_episode_steps)

    # Observations, actions and seeds are typed as `VectorWrapper` types them.
    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        chosen = np.ones(self.num_envs, dtype=bool)
        if options is not None and "reset_mask" in options:  # read first, as a wrapper may pop it
            chosen = np.array(options["reset_mask"])
        obs, info = self.env.reset(seed=seed, options=options)
        is_running = np.not_equal(self._inner.rounds_played, 0)
        missed_steps = self._steps != self._inner.steps_taken
        if is_running[chosen].any() or (missed_steps and is_running.any()):
            raise self._missed()
        self._steps = self._inner.steps_taken
        self._restart(~is_running)
        for key in ("regret", "episode_regret"):
            info[key] = np.zeros(self.num_envs)
            info[f"_{key}"] = chosen.copy()
        return obs, info

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        obs, rewards, terminated, truncated, info = self.env.step(actions)
        inner = self._inner
        if inner.steps_taken != self._steps + 1:
            raise self._missed()
        self._steps += 1
        last = inner.account.round
        assert last is not None
        self._scorer.follow(inner.games_played)

        self._restart((last.place == 0) | ~inner.played)
        info["regret"] = self._add(last, ended=terminated | truncated)
        info["episode_regret"] = self.regret.copy()
        for key in ("regret", "episode_regret"):
            info[f"_{key}"] = np.ones(self.num_envs, dtype=bool)
            if self.autoreset_mode is AutoresetMode.SAME_STEP and "final_info" in info:
                move_to_final(info, info["final_info"], key, info["_final_info"])
        self._restart(inner.rounds_played == 0)
        return obs, rewards, terminated, truncated, info

    def _restart(self, episodes: Flags) -> None:
        self.regret = np.where(episodes, 0.0, self.regret)
        self.oracle_utility = np.where(episodes, 0.0, self.oracle_utility)
        if self._knapsack:
            self._knapsack.lengths[episodes] = 0

    def _add(self, last: Round, ended: Flags) -> Floats:
        """Add the round of each sub-env that played one to the totals, and give its regret."""
        if self._knapsack:
            regret = self._add_to_knapsack(self._knapsack, last, ended)
        else:
            lost, best = self._scorer.score(last, ended)
            regret = lost * self._inner.played
            self.regret = self.regret + regret
            self.oracle_utility = self.oracle_utility + best * self._inner.played
        self.final_regret = np.where(ended, self.regret, self.final_regret)
        self.final_oracle_utility = np.where(ended, self.oracle_utility, self.final_oracle_utility)
        return regret

    def _add_to_knapsack(self, knapsack: RunningKnapsack, last: Round, ended: Flags) -> Floats:
        played = self._inner.played
        for index in np.flatnonzero(played & (knapsack.lengths == 0)).tolist():
            to_come = None if ended[index] else self._inner.offers_to_come(index)
            knapsack.open(index, last.of(index), to_come)
        means = self._scorer.mean_values(last)
        regret, best = knapsack.add(means, self._scorer.prices(last), last.bought, played)
        regret = regret * played

        before = self.regret
        self.regret = before + regret
        self.oracle_utility = self.oracle_utility + best * played
        for index in np.flatnonzero(played & ended).tolist():  # exact totals replace running ones
            self.regret[index], self.oracle_utility[index] = knapsack.totals(index)
        return np.where(ended, self.regret - before, regret)
