"""A frozen policy on an env: checking that it fits, and showing it what it saw in training."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from partinfo_agents.base import SettingError
from partinfo_gym import RecordRegret
from partinfo_gym.arrays import Array, Floats
from partinfo_gym.envs import stack
from partinfo_gym.envs.base import single_env_of
from partinfo_gym.game.setting import Observation, Setting

Wrap: TypeAlias = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]

_WAYS_OUT = (
    "play it with the settings that it was trained on, or give its wrappers, as in "
    "frozen(policy, wrappers=ObserveLastRound) or "
    "frozen(policy, wrappers=lambda env: RescaleAction(env, -1, 1))"
)


class Layout(NamedTuple):
    """What the entries of an observation and an action mean. Equal spaces do not prove that."""

    bits: int | None
    n_masks: int
    numbers: tuple[str, ...]
    bid_levels: int | None

    @classmethod
    def of(cls, setting: Setting) -> Layout:
        return cls(
            bits=setting.bits,
            n_masks=setting.n_masks,
            numbers=setting.number_names(),
            bid_levels=setting.auction.levels if setting.auction else None,
        )

    def __str__(self) -> str:
        mask = f"{self.bits} bits" if self.bits else f"one of {self.n_masks} masks"
        shown = ", ".join([mask, *self.numbers])
        if self.bid_levels:
            return f"({shown}) with bid_levels={self.bid_levels}"
        return f"({shown})"


class Statistics(NamedTuple):
    """Those of a `VecNormalize`, by the observation's key. A flat observation's key is ""."""

    means: dict[str, Floats]
    deviations: dict[str, Floats]
    clip: float

    def normalised(self, obs: Observation) -> Observation:
        if isinstance(obs, dict):
            return obs | {key: self._scaled(np.asarray(obs[key]), key) for key in self.means}
        return self._scaled(obs, "")

    def _scaled(self, part: Array, key: str) -> Floats:
        scaled = np.clip((part - self.means[key]) / self.deviations[key], -self.clip, self.clip)
        return np.asarray(scaled, dtype=np.float32)

    def fits(self, space: gym.Space[object]) -> bool:
        parts = space.spaces if isinstance(space, gym.spaces.Dict) else {"": space}
        shapes = {key: part.shape for key, part in parts.items()}
        return all(shapes.get(key) == mean.shape for key, mean in self.means.items())


@dataclass(frozen=True)
class Policy:
    """A policy, and what is known of how it was trained. None stands for unknown."""

    name: str
    #: An object with `predict`, or a function of the observation.
    source: Any
    #: From the inside out.
    wrappers: tuple[Wrap, ...]
    statistics: Statistics | None
    observation_space: gym.Space[object] | None
    action_space: gym.Space[object] | None
    layout: Layout | None
    #: For want of a layout, how many entries were 0 or 1 at the start of its last observation.
    leading_bits: int | None = None

    def __call__(self, env: gym.Env[Any, Any], seed: int | None = None) -> Player:
        setting = single_env_of(env).game.setting
        if self.layout not in (None, Layout.of(setting)):
            raise SettingError(
                f"{self.name} was trained on observations of {self.layout}, but this env has "
                f"{Layout.of(setting)}; play it with the settings that it was trained on"
            )
        for wrap in self.wrappers:
            try:
                env = wrap(env)
            except Exception as error:  # such as RescaleAction at a posted price
                raise SettingError(f"{self.name}'s wrappers refuse this env: {error!r}") from error
            if not isinstance(env, gym.Env):
                raise ValueError(f"wrappers must return a single Gymnasium env, got {env!r}")
        if self.wrappers and any(isinstance(layer, RecordRegret) for layer in stack.layers(env)):
            raise ValueError(
                "wrappers must leave out RecordRegret, which reads the market; a run "
                "measures regret itself"
            )
        self._check_spaces(env)
        self._check_leading_bits(setting)
        return Player(self, env)

    def _check_spaces(self, env: gym.Env[Any, Any]) -> None:
        pairs = {
            "observations": (self.observation_space, env.observation_space),
            "actions": (self.action_space, env.action_space),
        }
        for what, (trained, given) in pairs.items():
            if trained is not None and trained != given:
                raise SettingError(
                    f"{self.name} was trained on {what} in {trained}, but this env's are in "
                    f"{given}; {_WAYS_OUT}"
                )
        if self.statistics and not self.statistics.fits(env.observation_space):
            raise SettingError(
                f"the statistics of {self.name}'s VecNormalize do not fit observations in "
                f"{env.observation_space}; {_WAYS_OUT}"
            )

    def _check_leading_bits(self, setting: Setting) -> None:
        """Six bits under a budget have the same space as eight bits with none."""
        if self.leading_bits is None:
            return
        surplus = self.leading_bits - (setting.bits or setting.n_masks)
        # A price may be exactly 0 or 1, but hardly when the entry after it is too.
        if surplus < 0 or (surplus > 1 and setting.auction is None):
            raise SettingError(
                f"{self.name}'s last observation in training does not look like this env's "
                f"{Layout.of(setting)}; play it with the settings that it was trained on, or if "
                "these are they, pass frozen(policy, wrappers=lambda env: env)"
            )


class Player:
    """One run of a frozen policy. It is played on `env`, which has the policy's wrappers."""

    def __init__(self, policy: Policy, env: gym.Env[Any, Any]) -> None:
        self.env = env
        self._name = policy.name
        self._statistics = policy.statistics
        self._predict = getattr(policy.source, "predict", policy.source)
        self._accepted = inspect.signature(self._predict).parameters
        self._takes_any = any(one.kind is one.VAR_KEYWORD for one in self._accepted.values())
        self._masks = "action_masks" in self._accepted and env.has_wrapper_attr("action_masks")
        self._state: object = None
        self._starts_episode = True

    def reset(self) -> Observation:
        """Begin an episode, with no memory of the last."""
        self._state = None
        self._starts_episode = True
        obs: Observation = self.env.reset()[0]
        return obs

    def predict(self, obs: Observation) -> ArrayLike:
        if self._statistics:
            obs = self._statistics.normalised(obs)
        answer = self._predict(obs, **self._options())
        self._starts_episode = False
        if isinstance(answer, tuple) and len(answer) == 2:
            answer, self._state = answer
        action: ArrayLike = answer
        return action

    def _options(self) -> dict[str, object]:
        """Those of Stable-Baselines3's that the policy takes."""
        options: dict[str, object] = {}
        if self._takes_any or "deterministic" in self._accepted:
            options["deterministic"] = True
        if "state" in self._accepted or (self._takes_any and self._state is not None):
            options["state"] = self._state
        if "episode_start" in self._accepted:
            options["episode_start"] = np.array([self._starts_episode])
        if self._masks:
            options["action_masks"] = self.env.get_wrapper_attr("action_masks")()
        return options

    def try_one_round(self) -> None:
        """A function has no spaces, so only a trial shows whether it fits."""
        self.env.reset(seed=0)
        try:
            self.env.step(self.predict(self.reset()))
        except Exception as error:  # it runs the user's code
            raise SettingError(
                f"{self._name} cannot play observations in {self.env.observation_space} with "
                f"actions in {self.env.action_space}: its first round raised {error!r}"
            ) from error
