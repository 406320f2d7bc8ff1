"""A policy with what is known of its training, and checking that an env fits that."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import gymnasium as gym
import numpy as np

from partinfo_agents.base import Agent, SettingError
from partinfo_agents.freezing.calling import Convention, Predict, StateChoice
from partinfo_gym import ObserveLastRound, RecordRegret
from partinfo_gym.arrays import Array, Floats
from partinfo_gym.envs import stack
from partinfo_gym.envs.base import single_env_of
from partinfo_gym.envs.observations import Encoder
from partinfo_gym.game.mechanisms import POSTED_PRICE
from partinfo_gym.game.setting import Observation, Setting
from partinfo_gym.wrappers.last_round import extended_space

Wrap: TypeAlias = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
#: What gave a model its action masks in training. None if it needs none but the env's own.
MaskSource: TypeAlias = Literal["wrapper", "unknown"] | None

WITH_MASKS = "frozen(policy, wrappers=lambda env: ActionMasker(env, masks))"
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
    wrappers: tuple[Wrap, ...] = ()
    statistics: Statistics | None = None
    observation_space: gym.Space[object] | None = None
    action_space: gym.Space[object] | None = None
    layout: Layout | None = None
    #: For want of a layout, how many entries were 0 or 1 at the start of its last observation.
    leading_bits: int | None = None
    state: StateChoice = None
    mask_source: MaskSource = None

    is_batched: ClassVar[bool] = False

    @property
    def predict(self) -> Predict:
        predict: Predict = getattr(self.source, "predict", self.source)
        return predict

    def convention(self) -> Convention:
        return Convention.of(self.predict, self.state, self.is_batched)

    def wrapped(self, env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
        """`env` in the policy's wrappers, if it then fits."""
        setting = single_env_of(env).game.setting
        self._check_layout(setting)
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
        self._check_spaces(env.observation_space, env.action_space)
        self._check_leading_bits(setting)
        self._check_masks(env)
        return env

    @property
    def sees_last_round(self) -> bool:
        return self.wrappers == (ObserveLastRound,)

    @property
    def has_other_wrappers(self) -> bool:
        """Those can only be put around a single env."""
        return bool(self.wrappers) and not self.sees_last_round

    def check_flat(self, setting: Setting) -> None:
        """Raise unless it can read this game's flat observations, with any last round."""
        self._check_layout(setting)
        space = Encoder(setting, "flat").space()
        if self.sees_last_round:
            space = extended_space(space, setting)
        self._check_spaces(space, _actions_of(setting))
        self._check_leading_bits(setting)

    @property
    def _agent(self) -> Agent | None:
        """The agent that it is, or that it is a method of. That reads by its own setting."""
        owner = getattr(self.source, "__self__", self.source)
        return owner if isinstance(owner, Agent) else None

    def _check_layout(self, setting: Setting) -> None:
        agent = self._agent
        layout = Layout.of(agent.setting) if agent else self.layout
        if layout not in (None, Layout.of(setting)):
            raise SettingError(
                f"{self.name} was trained on observations of {layout}, but this game has "
                f"{Layout.of(setting)}; play it with the settings that it was trained on"
            )
        if agent is None:
            return
        for name, own in _money_of(agent.setting).items():
            given = _money_of(setting).get(name, own)
            if not math.isclose(own, given):
                raise SettingError(
                    f"{self.name} was made for {name} of {own:g}, and would misread this game, "
                    f"where that is {given:g}; play it with the settings that it was made for"
                )

    def _check_spaces(self, observations: gym.Space[Any], actions: gym.Space[Any]) -> None:
        agent = self._agent
        pairs = {
            "observations": (self.observation_space, observations),
            "actions": (_actions_of(agent.setting) if agent else self.action_space, actions),
        }
        for what, (trained, given) in pairs.items():
            if trained is not None and not _are_alike(trained, given):
                raise SettingError(
                    f"{self.name} was trained on {what} in {trained}, but this env's are in "
                    f"{given}; {_WAYS_OUT}"
                )
        if self.statistics and not self.statistics.fits(observations):
            raise SettingError(
                f"the statistics of {self.name}'s VecNormalize do not fit observations in "
                f"{observations}; {_WAYS_OUT}"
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

    def _check_masks(self, env: gym.Env[Any, Any]) -> None:
        if self.mask_source is None:
            return
        if self.mask_source == "unknown" and env.has_wrapper_attr("action_masks"):
            return
        if not any(map(gives_masks, stack.layers(env))):
            raise SettingError(
                f"{self.name} takes action masks, and its wrappers give none; pass "
                f"{WITH_MASKS}. If it was trained with none, let `masks` return [True, True]"
            )


class BatchedPolicy(Policy):
    """One whose observations and answers have a row for each episode."""

    is_batched = True


def gives_masks(layer: object) -> bool:
    """Whether it is a wrapper with action masks of its own."""
    return isinstance(layer, gym.Wrapper) and hasattr(layer, "action_masks")


def _actions_of(setting: Setting) -> gym.Space[Any]:
    return (setting.auction or POSTED_PRICE).action_space()


def _money_of(setting: Setting) -> dict[str, float]:
    """The amounts that an agent takes from its setting, and cannot see in an observation."""
    amounts = {"a max_value": setting.max_value}
    if setting.budget is not None:
        amounts["a budget per round"] = setting.budget / setting.horizon
    return amounts


def _are_alike(trained: gym.Space[Any], given: gym.Space[Any]) -> bool:
    """`VecFrameStack` puts a stack's bounds in another order than its entries."""
    if trained == given:
        return True
    if isinstance(trained, gym.spaces.Dict) and isinstance(given, gym.spaces.Dict):
        if trained.keys() != given.keys():
            return False
        return all(_are_alike(trained[key], given[key]) for key in trained)
    if not (isinstance(trained, gym.spaces.Box) and isinstance(given, gym.spaces.Box)):
        return False
    if len(given.shape) != 1 or trained.shape != given.shape:
        return False
    bounds = np.array([given.low, given.high])
    size = given.shape[0]
    for frames in range(2, size + 1):
        repeated = np.repeat(bounds[:, : size // frames], frames, axis=1)
        if np.array_equal(repeated, [trained.low, trained.high]):
            return True
    return False
