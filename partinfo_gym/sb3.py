"""The native vector env as a Stable-Baselines3 `VecEnv`. Needs the `rl` extra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from partinfo_gym import checks
from partinfo_gym.registration import ENV_ID
from partinfo_gym.wrappers import RecordVectorRegret

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv
else:
    VecEnv = checks.import_extra("stable_baselines3.common.vec_env", "rl").VecEnv

__all__ = ["AuctionVecEnv"]


class AuctionVecEnv(VecEnv):
    """`num_envs` copies of `env_id`; other keywords are the env's. `venv` is the Gymnasium side."""

    def __init__(
        self,
        num_envs: int = 1,
        env_id: str = ENV_ID,
        record_regret: bool = False,
        **env_arguments: Any,
    ) -> None:
        venv = gym.make_vec(
            env_id,
            num_envs,
            vectorization_mode="vector_entry_point",
            autoreset_mode=AutoresetMode.SAME_STEP,
            **env_arguments,
        )
        self.venv = RecordVectorRegret(venv) if record_regret else venv
        super().__init__(venv.num_envs, venv.single_observation_space, venv.single_action_space)
        self.metadata = {**self.metadata, "render_fps": venv.metadata["render_fps"]}

    def reset(self) -> Any:
        obs, info = self.venv.reset(seed=list(self._seeds))  # type: ignore[arg-type]
        self.reset_infos = [_info_of(info, lane) for lane in range(self.num_envs)]
        self._reset_seeds()
        self._reset_options()
        return obs

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        obs, rewards, _, truncated, info = self.venv.step(self._actions)
        infos = []
        for lane, ended in enumerate(truncated.tolist()):
            one = _info_of(info["final_info"] if ended else info, lane)
            one["TimeLimit.truncated"] = ended
            if ended:
                one["terminal_observation"] = info["final_obs"][lane]
                self.reset_infos[lane] = _info_of(info, lane)
            infos.append(one)
        return obs, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.venv.close()

    def get_images(self) -> Sequence[Any]:
        return self.venv.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        lanes = self._get_indices(indices)
        value = getattr(
            self.venv if hasattr(self.venv, attr_name) else self.venv.unwrapped, attr_name
        )
        if attr_name == "market":
            value = self.venv.unwrapped.markets  # type: ignore[attr-defined]
        by_lane = isinstance(value, list | np.ndarray) and len(value) == self.num_envs
        return [value[lane] if by_lane else value for lane in lanes]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: pass arguments to AuctionVecEnv instead")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        raise AttributeError(f"cannot call {method_name!r}: there are no separate sub-envs")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _info_of(info: dict[str, Any], lane: int) -> dict[str, Any]:
    return {
        key: column[lane, ...]
        for key, column in info.items()
        if not key.startswith(("_", "final_"))
    }
