"""For Stable-Baselines3: the native vector env, and regret in its log. Needs the `rl` extra."""

from __future__ import annotations

import dataclasses
import time
import warnings
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from partinfo_gym import checks, saving
from partinfo_gym.arrays import Array
from partinfo_gym.envs.base import warn_of_options
from partinfo_gym.envs.vector import vector_env_of
from partinfo_gym.registration import ENV_ID
from partinfo_gym.wrappers.last_round import ObserveLastRound, ObserveVectorLastRound
from partinfo_gym.wrappers.regret import RecordRegret, RecordVectorRegret

if TYPE_CHECKING:
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import VecEnv
    from stable_baselines3.common.vec_env.base_vec_env import (
        VecEnvIndices,
        VecEnvObs,
        VecEnvStepReturn,
    )
else:
    BaseCallback = checks.import_extra("stable_baselines3.common.callbacks", "rl").BaseCallback
    Monitor = checks.import_extra("stable_baselines3.common.monitor", "rl").Monitor
    VecEnv = checks.import_extra("stable_baselines3.common.vec_env", "rl").VecEnv

__all__ = ["AuctionVecEnv", "LogRegret"]

_TOTALS = ("regret", "oracle_utility", "final_regret", "final_oracle_utility")
_SCALAR_INFO = ("regret", "episode_regret")


class AuctionVecEnv(VecEnv):
    """The vector env, in the form that Stable-Baselines3 takes.

    Like a `Monitor`, it puts `episode` in the info of an episode's last step, so
    `evaluate_policy` reads true returns even through `VecNormalize`. It has no separate sub-envs.
    `set_attr` therefore raises an error, and `env_method` takes only `render`, `get_wrapper_attr`
    and, under a budget, `action_masks`.

    Args:
        num_envs: The number of sub-envs.
        env_id: Any of this package's Gymnasium ids.
        record_regret: Whether to measure regret, which `LogRegret` needs.
        observe_last_round: Whether to append the last round to the observation.
        rescale_bids: Whether actions from −1 to 1 stand for bids from 0 to `max_bid`.
        **env_arguments: The env's own arguments, such as `bits` and `horizon`.

    Attributes:
        venv: The Gymnasium vector env inside.

    Example:
        >>> AuctionVecEnv(num_envs=8, bits=4).reset().shape
        (8, 5)
    """

    def __init__(
        self,
        num_envs: int = 1,
        env_id: str = ENV_ID,
        record_regret: bool = False,
        *,
        observe_last_round: bool = False,
        rescale_bids: bool = False,
        **env_arguments: Any,
    ) -> None:
        venv: VectorEnv[Any, Any, Any] = gym.make_vec(
            env_id,
            num_envs,
            vectorization_mode="vector_entry_point",
            autoreset_mode=AutoresetMode.SAME_STEP,
            **env_arguments,
        )
        if checks.flag("rescale_bids", rescale_bids):
            if not isinstance(venv.single_action_space, gym.spaces.Box):
                raise ValueError(
                    f"rescale_bids=True needs a sealed-bid env with no bid_levels, got {env_id}"
                )
            venv = _RescaleBids(venv)
        if checks.flag("observe_last_round", observe_last_round):
            venv = ObserveVectorLastRound(venv)
        self.venv = RecordVectorRegret(venv) if record_regret else venv
        self._inner = vector_env_of(venv, "DummyVecEnv")
        super().__init__(venv.num_envs, venv.single_observation_space, venv.single_action_space)
        self.metadata = self.get_attr("metadata", 0)[0]
        self._started = time.time()
        self._resets = np.zeros(num_envs, dtype=int)

    def reset(self) -> VecEnvObs:
        for options in self._options:
            warn_of_options(options)
        seeds: Any = list(self._seeds)  # Gymnasium takes a list, but its type says otherwise
        first: tuple[VecEnvObs, dict[str, Any]] = self.venv.reset(seed=seeds)
        obs, info = first
        self.reset_infos = [_info_of(info, index) for index in range(self.num_envs)]
        self._resets += 1
        self._reset_seeds()
        self._reset_options()
        return obs

    def step_async(self, actions: Array) -> None:
        # One env takes an action of shape (1,), and so `DummyVecEnv` takes a column of them.
        is_column = np.shape(actions) == (self.num_envs, 1)
        self._actions = np.ravel(actions) if is_column else actions

    def step_wait(self) -> VecEnvStepReturn:
        rounds = self._inner.rounds_played
        earned = self._inner.utility
        obs, rewards, terminated, truncated, info = self.venv.step(self._actions)
        dones = terminated | truncated
        cut_short = (truncated & ~terminated).tolist()
        self._resets += dones
        infos = []
        for index, ended in enumerate(dones.tolist()):
            one = _info_of(info["final_info"] if ended else info, index)
            one["TimeLimit.truncated"] = cut_short[index]
            if ended:
                one["terminal_observation"] = info["final_obs"][index]
                one["episode"] = {
                    "r": float(earned[index] + rewards[index]),
                    "l": int(rounds[index]) + 1,
                    "t": round(time.time() - self._started, 6),
                }
                self.reset_infos[index] = _info_of(info, index)
            infos.append(one)
        return obs, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.venv.close()

    def get_images(self) -> Sequence[Any]:
        if self.render_mode == "rgb_array":
            return list(self._inner.render() or ())
        warnings.warn(
            f"images need render_mode='rgb_array', got {self.render_mode!r}", stacklevel=2
        )
        return [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """What a separate sub-env would answer."""
        every = range(self.num_envs)
        return [self._attribute(attr_name, every[index]) for index in self._get_indices(indices)]

    def _attribute(self, name: str, index: int) -> Any:
        inner = self._inner
        if name in _TOTALS:
            return getattr(self.venv, name)[index].item()
        match name:
            case "observation_space" | "action_space":
                return getattr(self.venv, f"single_{name}")
            case "market" | "markets":
                return inner.markets[index]
            case "family" | "families":
                return inner.families[index]
            case "start" | "starts":
                return inner.starts[index]
            case "rounds_played" | "budget_left":
                return getattr(inner, name)[index].item()
            case "resets":
                return self._resets[index].item()
            case "utility":
                return inner.utility[index].item()
            case "last_bid" if inner.auction:
                return tuple(column[index].item() for column in inner.last_bid)
            case "action_masks" if hasattr(inner, name):
                return lambda: inner.action_masks()[index]
            case "offers_to_come":
                return lambda: inner.offers_to_come(index)
            case "render":
                return lambda: self.env_method("render", indices=index)[0]
            case "last_round":
                return inner.last_round_of(index)
            case "np_random":
                return inner.generator_of(index)
            case "np_random_seed":
                return getattr(inner.generator_of(index).bit_generator.seed_seq, "entropy", None)
            case "metadata":
                return {k: v for k, v in inner.metadata.items() if k != "autoreset_mode"}
            case "spec" if inner.spec is not None:
                return _single_spec(inner.spec)
        return getattr(self.venv if hasattr(self.venv, name) else inner, name)

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: pass arguments to AuctionVecEnv instead")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> Any:
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0] if args else kwargs["name"], indices)
        if method_name == "action_masks" and hasattr(self._inner, method_name):
            return list(self._inner.action_masks()[list(self._get_indices(indices))])
        if method_name == "render":
            frames = self.venv.render() or [None] * self.num_envs
            return [frames[index] for index in self._get_indices(indices)]
        raise AttributeError(f"cannot call {method_name!r}: there are no separate sub-envs")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        twins: dict[type, type] = {
            RecordVectorRegret: RecordRegret,
            ObserveVectorLastRound: ObserveLastRound,
            _RescaleBids: gym.wrappers.RescaleAction,
        }
        layer = self.venv
        found = False
        while isinstance(layer, VectorWrapper) and type(layer) in twins:
            found |= issubclass(twins[type(layer)], wrapper_class)
            layer = layer.env
        # It does a `Monitor`'s job, so SB3 must read returns from `episode`, not add up rewards.
        return [found or issubclass(Monitor, wrapper_class) for _ in self._get_indices(indices)]

    def __getstate__(self) -> saving.State:
        state = dict(vars(self), version=1, _inner=None)
        state["started"] = state.pop("_started")
        state["resets"] = state.pop("_resets")
        return state

    def __setstate__(self, state: saving.State) -> None:
        state = saving.current("adapter", state, 1)
        self._started = state.pop("started")
        self._resets = state.pop("resets")
        vars(self).update(state, _inner=state["venv"].unwrapped)


class _RescaleBids(gym.vector.VectorActionWrapper):
    """Gymnasium's own vector `RescaleAction` loops over the sub-envs."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        assert isinstance(env.single_action_space, gym.spaces.Box)
        self._half = env.single_action_space.high / 2
        self.single_action_space = gym.spaces.Box(-1, 1, (1,), np.float32)
        self.action_space = gym.vector.utils.batch_space(self.single_action_space, env.num_envs)

    def actions(self, actions: Any) -> Any:
        return (np.asarray(actions) + 1) * self._half


def _single_spec(spec: EnvSpec) -> EnvSpec:
    vector_only = (
        "num_envs",
        "vectorization_mode",
        "autoreset_mode",
        "max_episode_steps",
        "streams",
    )
    kwargs = {key: value for key, value in spec.kwargs.items() if key not in vector_only}
    limit = spec.kwargs.get("max_episode_steps")
    return dataclasses.replace(spec, kwargs=kwargs, max_episode_steps=limit)


def _info_of(info: dict[str, Any], index: int) -> dict[str, Any]:
    """The single env's types: loggers take a NumPy scalar, but not an array of no dimensions."""
    return {
        key: column[index] if key in _SCALAR_INFO else column[index, ...]
        for key, column in info.items()
        if not key.startswith(("_", "final_"))
    }


class LogRegret(BaseCallback):
    """A callback that puts regret in the log of Stable-Baselines3, and so in TensorBoard.

    `rollout/ep_regret_mean` is the mean of the last 100 finished episodes, and
    `rollout/total_regret` the total of all rounds so far. The training env must record regret.
    It is an error if anything else resets that env, so give `EvalCallback` an env of its own.

    Attributes:
        steps: The rounds played by the end of each rollout, through all calls of `learn`.
        total_regret: The total regret at each of those times.

    Example:
        >>> from stable_baselines3 import PPO
        >>> envs, log = AuctionVecEnv(num_envs=2, record_regret=True), LogRegret()
        >>> model = PPO("MlpPolicy", envs, n_steps=32, seed=0).learn(128, callback=log)
        >>> log.steps
        [64, 128]
    """

    def __init__(self) -> None:
        super().__init__()
        self.steps: list[int] = []
        self.total_regret: list[float] = []
        self._episodes: deque[float] = deque(maxlen=100)
        self._total = 0.0
        self._rounds = 0

    def _on_training_start(self) -> None:
        if not self.training_env.has_attr("final_regret"):
            raise ValueError(
                "LogRegret needs an env that records regret; wrap it in RecordRegret, or pass "
                "record_regret=True to AuctionVecEnv"
            )
        self._running: list[float] = self.training_env.get_attr("regret")
        self._resets = np.array(self.training_env.get_attr("resets"))
        self._rounds = self._rounds or self.model.num_timesteps  # a loaded model has a past

    def _on_step(self) -> bool:
        self._resets += self.locals["dones"]
        self._rounds += len(self._resets)
        if (self.training_env.get_attr("resets") > self._resets).any():
            raise RuntimeError(
                "something else reset the training env, so LogRegret cannot total its regret; "
                "give EvalCallback or evaluate_policy an env of its own"
            )
        # From the totals, since a wrapper that repeats actions passes on only its last info.
        outcomes = zip(self.locals["infos"], self.locals["dones"], strict=True)
        for index, (info, done) in enumerate(outcomes):
            so_far = float(info["episode_regret"])
            self._total += so_far - self._running[index]
            self._running[index] = 0.0 if done else so_far
            if done:
                self._episodes.append(so_far)
        self.logger.record("rollout/total_regret", self._total)
        if self._episodes:
            self.logger.record("rollout/ep_regret_mean", sum(self._episodes) / len(self._episodes))
        return True

    def _on_rollout_end(self) -> None:
        self.steps.append(self._rounds)
        self.total_regret.append(self._total)
