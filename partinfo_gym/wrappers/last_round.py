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
from partinfo_gym.envs.vector import require_info_as_dict, vector_env_of
from partinfo_gym.game.setting import Observation

#: Laplace noise passes so many times its scale about once in 10¹⁷ draws.
_NOISE_SCALES = 40
_REVEALED = ("value", "x", "report", "report_rounds")


class _LastRound(ShowsSetting, saving.Saved):
    """A round as one float32 row: mask, price, decision, and then what it revealed."""

    env: Any
    rows: Floats
    _KIND, _PARTS = "observation wrapper", ("_inner", "_highs", "_cuts", "_width")

    def _restore_parts(self, parts: saving.State) -> None:
        self._inner = self.env.unwrapped
        self._highs: dict[str, Any] = {
            "last_mask": np.ones(self.bits or self.n_masks),
            "last_price": [self.max_value],
            "last_purchased": [1],
        }
        if self.reports is None:
            self._highs |= {"last_value": [self.max_value], "last_x": np.ones(self.dim)}
        else:
            rounds = np.full(self.n_masks, self.reports.rounds_held(self.horizon))
            most = rounds * (
                self.max_value + _NOISE_SCALES * self.reports.noise_scale(self.max_value)
            )
            self._highs |= {"last_report": most, "last_report_purchases": rounds}
        *self._cuts, self._width = np.cumsum(list(map(len, self._highs.values()))).tolist()

    def _extended_space(self, inner: spaces.Space[Any]) -> spaces.Space[Any]:
        self._restore_parts({})
        self.rows = np.zeros((*np.shape(self._inner.rounds_played), self._width), dtype=np.float32)
        highs = self._highs
        lows = {name: np.multiply(high, -(name == "last_report")) for name, high in highs.items()}
        if isinstance(inner, spaces.Dict) and not inner.keys() & highs.keys():
            return spaces.Dict(
                {**inner.spaces, **{name: box(highs[name], lows[name]) for name in highs}}
            )
        if isinstance(inner, spaces.Box) and len(inner.shape) == 1:
            low = np.append(inner.low, np.concatenate([*lows.values()]))
            return box(np.concatenate([inner.high, *highs.values()]), low)
        raise ValueError(
            "env's observation space must be a one-dimensional Box, or a Dict that lacks the "
            f"last round, got {inner}; apply this wrapper before those that reshape it"
        )

    def _note(self, info: dict[str, Any]) -> None:
        """Under same-step autoreset, a round is zero in either `info` or its final part."""
        last, final = self._inner.account.round, info.get("final_info", {})
        shown = {key: info[key] + final.get(key, 0) for key in _REVEALED if key in info}
        if self.reports is None:
            revealed = np.concatenate([np.asarray(shown["value"])[..., None], shown["x"]], axis=-1)
        else:
            new = np.concatenate([shown["report"], self._inner.account.feedback.purchases], axis=-1)
            revealed = np.where(
                shown["report_rounds"][..., 1:], new, self.rows[..., self._cuts[2] :]
            )
        price = last.paid if self.auction else last.price  # an auction's price is hidden
        parts = mask_rows(last.mask, self.bits, self.n_masks), np.stack([price, last.bought], -1)
        self.rows = np.concatenate([*parts, revealed], axis=-1, dtype=np.float32)

    def _extended(self, obs: Observation) -> Observation:
        self.rows[self._inner.rounds_played == 0] = 0
        return self._append(obs, self.rows)

    def _append(self, obs: Observation, rows: Floats) -> Observation:
        if isinstance(obs, dict):
            parts = np.split(rows, self._cuts, axis=-1)
            return obs | {name: part.copy() for name, part in zip(self._highs, parts, strict=True)}
        return np.concatenate([obs, rows], axis=-1, dtype=np.float32)


class ObserveLastRound(
    _LastRound, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs
):
    """Append the last round's mask, price, decision, value and item to the observation.

    The value and the item are zero after a skip, and all five are zero before an episode's first
    round. Under private reports, the latest report and the purchases that it covers take the
    place of the value and the item.

    Args:
        env: A single env of this package, or a seat.

    Example:
        >>> env = ObserveLastRound(gym.make("PartiallyInformedAuction-v0", dim=3, bits=2))
        >>> env.observation_space.shape
        (11,)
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
        return self._extended(obs), info

    def step(self, action: Any) -> tuple[Observation, Any, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        if self._inner.rounds_played:
            self._note(info)
        return self._extended(obs), reward, terminated, truncated, info


class ObserveVectorLastRound(_LastRound, VectorWrapper):
    """`ObserveLastRound` for the vector env.

    Args:
        env: An env from `gym.make_vec`.

    Example:
        >>> envs = gym.make_vec("PartiallyInformedAuction-v0", num_envs=8, dim=3, bits=2)
        >>> ObserveVectorLastRound(envs).observation_space.shape
        (8, 11)
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self.autoreset_mode = vector_env_of(env, "ObserveLastRound").autoreset_mode
        require_info_as_dict(env, "ObserveVectorLastRound")
        super().__init__(env)
        self.single_observation_space = self._extended_space(env.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        return self._extended(obs), info

    def step(self, actions: Any) -> tuple[Observation, Any, Any, Any, dict[str, Any]]:
        obs, rewards, terminated, truncated, info = self.env.step(actions)
        self._note(info)
        for index in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][index] = self._append(info["final_obs"][index], self.rows[index])
        return self._extended(obs), rewards, terminated, truncated, info
