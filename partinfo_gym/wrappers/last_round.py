"""The last round as part of the observation, so that a policy can learn from what it bought."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from partinfo_gym import saving
from partinfo_gym.arrays import Floats
from partinfo_gym.envs.base import ShowsSetting, single_env_of
from partinfo_gym.envs.observations import box, mask_rows
from partinfo_gym.envs.vector import vector_env_of
from partinfo_gym.game.setting import Observation


class _LastRound(ShowsSetting, saving.Saved):
    """A round as one float32 row: mask, price, decision, value and x."""

    env: Any
    _KIND, _PARTS = "observation wrapper", ("_inner", "_highs", "_cuts", "_width")

    def _restore_parts(self, parts: saving.State) -> None:
        self._inner = self.env.unwrapped
        self._highs: dict[str, Any] = {
            "last_mask": np.ones(self.bits or self.n_masks),
            "last_price": [self.max_value],
            "last_purchased": [1],
            "last_value": [self.max_value],
            "last_x": np.ones(self.dim),
        }
        *self._cuts, self._width = np.cumsum(list(map(len, self._highs.values()))).tolist()

    def _extended_space(self, inner: spaces.Space[Any]) -> spaces.Space[Any]:
        self._restore_parts({})
        highs = self._highs
        if isinstance(inner, spaces.Dict) and not inner.keys() & highs.keys():
            return spaces.Dict({**inner.spaces, **{name: box(highs[name]) for name in highs}})
        if isinstance(inner, spaces.Box) and len(inner.shape) == 1:
            low = np.append(inner.low, np.zeros(self._width))
            return box(np.concatenate([inner.high, *highs.values()]), low)
        raise ValueError(
            "env's observation space must be a one-dimensional Box, or a Dict that lacks the "
            f"last round, got {inner}; apply this wrapper before those that reshape it"
        )

    def _rows_of(self, values: Any, x: Any) -> Floats:
        last = self._inner.account.round
        price = last.paid if self._inner.auction else last.price  # an auction's price is hidden
        numbers = np.stack([price, last.bought, values], axis=-1)
        shown = mask_rows(last.mask, self.bits, self.n_masks)
        return np.concatenate([shown, numbers, x], axis=-1, dtype=np.float32)

    def _append(self, obs: Observation, rows: Floats) -> Observation:
        if isinstance(obs, dict):
            parts = np.split(rows, self._cuts, axis=-1)
            return obs | {name: part.copy() for name, part in zip(self._highs, parts, strict=True)}
        return np.concatenate([obs, rows], axis=-1, dtype=np.float32)


class ObserveLastRound(
    _LastRound, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs
):
    """Appends the last round's mask, price, decision, value and x to the observation.

    Value and x are zero after a skip, and all five are zero before an episode's first round.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        single_env_of(env, "ObserveVectorLastRound")
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self.observation_space = self._extended_space(env.observation_space)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        return self._extended(obs, info), info

    def step(self, action: Any) -> tuple[Observation, Any, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        return self._extended(obs, info), reward, terminated, truncated, info

    def _extended(self, obs: Observation, info: dict[str, Any]) -> Observation:
        if not self._inner.rounds_played:
            return self._append(obs, np.zeros(self._width, dtype=np.float32))
        return self._append(obs, self._rows_of(info["value"], info["x"]))


class ObserveVectorLastRound(_LastRound, VectorWrapper):
    """`ObserveLastRound` for the native vector env."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self.autoreset_mode = vector_env_of(env, "ObserveLastRound").autoreset_mode
        super().__init__(env)
        self.single_observation_space = self._extended_space(env.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.rows: Floats = np.zeros((self.num_envs, self._width), dtype=np.float32)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        return self._extended(obs), info

    def step(self, actions: Any) -> tuple[Observation, Any, Any, Any, dict[str, Any]]:
        obs, rewards, terminated, truncated, info = self.env.step(actions)
        # Under same-step autoreset, each round is in one of the two and zero in the other.
        final = info.get("final_info", {})
        values, x = (info[key] + final.get(key, 0) for key in ("value", "x"))
        self.rows = self._rows_of(values, x)
        for index in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][index] = self._append(info["final_obs"][index], self.rows[index])
        return self._extended(obs), rewards, terminated, truncated, info

    def _extended(self, obs: Observation) -> Observation:
        self.rows[self._inner.rounds_played == 0] = 0
        return self._append(obs, self.rows)
