"""Stable-Baselines3 learners as buyers. They see observations and rewards, never x."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, SupportsFloat, SupportsInt, TypeVar

import gymnasium as gym
import numpy as np

from partinfo_agents.base import SettingError
from partinfo_gym import checks
from partinfo_gym.envs.base import single_env_of
from partinfo_gym.game.reports import ReportFeedback

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_Obs = TypeVar("_Obs")
_Act = TypeVar("_Act")

_USUAL_BID_LEVELS = 11
#: benchmarks/experiments/tuning/libraries.toml compares the tuned settings. Users publish figures
#: under these names, so a better setting gets a new name instead. Three options are ours. With
#: `decay` the learning rate falls linearly to zero, and with `bid_levels` the learner chooses among
#: that many bids. For `credit`, see `_CreditReports`.
SETTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "ppo": ("PPO", {}),
    "a2c": ("A2C", {}),
    "dqn": ("DQN", {}),
    "sac": ("SAC", {}),
    "ppo-tuned": (
        "PPO",
        {
            "gamma": 0.0,
            "n_steps": 256,
            "batch_size": 256,
            "n_epochs": 4,
            "learning_rate": 6e-3,
            "decay": True,
            "ent_coef": 0.02,
        },
    ),
    "dqn-tuned": (
        "DQN",
        {
            "gamma": 0.0,
            "batch_size": 128,
            "train_freq": 8,
            "learning_rate": 1e-3,
            "decay": True,
            "exploration_fraction": 0.005,
            "exploration_final_eps": 0.0005,
        },
    ),
    "dqn-shallow": (
        "DQN",
        {
            "gamma": 0.0,
            "batch_size": 256,
            "train_freq": 4,
            "learning_rate": 7e-4,
            "decay": True,
            "learning_starts": 16,
            "exploration_fraction": 1e-4,
            "exploration_final_eps": 0.0,
            "policy_kwargs": {"net_arch": [256], "optimizer_kwargs": {"weight_decay": 1e-4}},
        },
    ),
    # The best of benchmarks/experiments/tuning/budget.toml.
    "ppo-budget": (
        "PPO",
        {
            "gamma": 0.999,
            "gae_lambda": 0.9,
            "n_steps": 1000,
            "batch_size": 125,
            "n_epochs": 4,
            "learning_rate": 3e-3,
            "decay": True,
        },
    ),
    "dqn-budget": (
        "DQN",
        {
            "gamma": 0.999,
            "batch_size": 128,
            "train_freq": 8,
            "learning_rate": 1e-3,
            "decay": True,
            "exploration_fraction": 0.02,
            "exploration_final_eps": 0.002,
            "target_update_interval": 32,
        },
    ),
}


def _variant(name: str, **changes: object) -> tuple[str, dict[str, Any]]:
    algorithm, settings = SETTINGS[name]
    return algorithm, settings | changes


SETTINGS["ppo-quick"] = _variant("ppo-tuned", n_steps=64, batch_size=64)
# The best of benchmarks/experiments/tuning/rl_bids.toml.
SETTINGS["ppo-bids"] = _variant("ppo-tuned", bid_levels=11)
SETTINGS["dqn-bids"] = _variant(
    "dqn-shallow",
    bid_levels=6,
    learning_rate=2e-3,
    exploration_fraction=0.01,
    exploration_final_eps=0.002,
)
# The best of benchmarks/experiments/tuning/reports.toml.
SETTINGS["ppo-reports"] = _variant("ppo-tuned", credit=True)
SETTINGS["dqn-reports"] = _variant("dqn-tuned", credit=True)


def make_sb3_model(
    name: str, env: gym.Env[Any, Any], seed: int | None = None, **options: object
) -> BaseAlgorithm:
    """Make one of the Stable-Baselines3 baselines. It needs the `rl` extra.

    Args:
        name: A name such as "ppo" for the library's defaults, or "ppo-tuned" for our settings.
        env: The env that it will train on.
        seed: The model's seed.
        **options: Any of the algorithm's arguments, or `decay` and `bid_levels`.

    Returns:
        The untrained model. Call its `learn` with the number of rounds.

    Example:
        >>> model = make_sb3_model("ppo-tuned", gym.make("PartiallyInformedAuction-v0"), seed=0)
        >>> model.gamma
        0.0
    """
    return _model(checks.choice("name", name, SETTINGS), env, seed, options)


def _model(
    name: str,
    env: gym.Env[Any, Any],
    seed: int | None,
    options: Mapping[str, object],
    with_info: bool = True,
) -> BaseAlgorithm:
    algorithm_name, defaults = SETTINGS[name]
    algorithm = getattr(checks.import_extra("stable_baselines3", "rl"), algorithm_name)
    if algorithm_name == "SAC" and isinstance(env.action_space, gym.spaces.Discrete):
        raise SettingError(f"{name} needs continuous bids")
    parameters = inspect.signature(algorithm).parameters
    settable = sorted(set(parameters) - {"policy", "env", "seed", "device"})
    checks.known_keys(f"agent {name!r}", options, [*settable, "decay", "bid_levels", "credit"])
    settings = {**copy.deepcopy(defaults), **options}

    credit = checks.flag("credit", settings.pop("credit", False))
    if credit and single_env_of(env).reports:
        env = _CreditReports(env)
    if not with_info:
        env = _NoInfo(env)

    usual_levels = _USUAL_BID_LEVELS if algorithm_name == "DQN" else None
    levels = settings.pop("bid_levels", usual_levels)
    if levels is not None and not isinstance(env.action_space, gym.spaces.Discrete):
        if algorithm_name == "SAC":
            raise ValueError(f"agent {name!r} bids any amount; leave out bid_levels={levels!r}")
        env = _BidLevels(env, checks.integer("bid_levels", levels, 2, 2**16))

    if checks.flag("decay", settings.pop("decay", False)):
        rate = settings.get("learning_rate", parameters["learning_rate"].default)
        first_rate = checks.number("learning_rate", rate, 0, 1)
        settings["learning_rate"] = lambda remaining: first_rate * max(remaining, 0)

    policy = "MultiInputPolicy" if env.observation_space.shape is None else "MlpPolicy"
    model: BaseAlgorithm = algorithm(policy, env, seed=seed, device="cpu", **settings)
    return model


class _BidLevels(gym.ActionWrapper[_Obs, SupportsInt, float]):
    """Evenly spaced bids, for a learner that chooses among actions."""

    def __init__(self, env: gym.Env[_Obs, float], levels: int) -> None:
        super().__init__(env)
        assert isinstance(env.action_space, gym.spaces.Box)
        self._step: float = float(env.action_space.high[0]) / (levels - 1)
        self.action_space = gym.spaces.Discrete(levels)

    def action(self, action: SupportsInt) -> float:
        return int(action) * self._step


class _CreditReports(gym.Wrapper[_Obs, _Act, _Obs, _Act]):
    """Pays a purchase at once, with the mean value in its mask's latest report.

    The env's own reward comes hundreds of rounds late, which is too far for a short run.
    """

    def __init__(self, env: gym.Env[_Obs, _Act]) -> None:
        super().__init__(env)
        self._inner = single_env_of(env)
        self._means = np.full(self._inner.n_masks, self._inner.max_value / 2)

    def step(self, action: _Act) -> tuple[_Obs, float, bool, bool, dict[str, Any]]:
        obs, _, terminated, truncated, info = self.env.step(action)
        feedback = self._inner.account.feedback
        last = self._inner.account.round
        assert isinstance(feedback, ReportFeedback) and last is not None
        if info["report_rounds"].any():
            purchases = feedback.purchases
            np.divide(info["report"], purchases, out=self._means, where=purchases > 0)
        reward = last.bought * self._means[last.mask] - last.paid
        return obs, float(reward), terminated, truncated, info


class _NoInfo(gym.Wrapper[_Obs, _Act, _Obs, _Act]):
    """Its policies never read `info`, which it would deep-copy at every step."""

    def step(self, action: _Act) -> tuple[_Obs, SupportsFloat, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, _ = self.env.step(action)
        return obs, reward, terminated, truncated, {}


class StableBaselinesLearner:
    """Stable-Baselines3 steps the env itself, so this has `play` in place of `act` and `learn`."""

    def __init__(
        self, name: str, env: gym.Env[Any, Any], seed: int, options: Mapping[str, object]
    ) -> None:
        torch = checks.import_extra("torch", "rl")
        # These checks change no result, and slow every step.
        torch.distributions.Distribution.set_default_validate_args(False)
        self.model = _model(name, env, seed, options, with_info=False)
        self.predict = self.model.predict

    def __repr__(self) -> str:
        return f"{type(self).__name__}(model={type(self.model).__name__})"

    def play(self, rounds: int) -> None:
        """Learn for exactly `rounds` steps; left alone it would finish its last rollout."""
        self.model.learn(rounds, callback=lambda *_: self.model.num_timesteps < rounds)
