"""From any env, wrapped or not, to what its buyer may know."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from partinfo_gym.envs import stack
from partinfo_gym.envs.base import GameAdapter
from partinfo_gym.envs.observations import Encoder
from partinfo_gym.game.setting import ObservationLike, Offer, Setting
from partinfo_gym.generators import global_generators_restored

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

AnyEnv: TypeAlias = "gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any] | VecEnv"

#: Wrappers are watched for about this many rounds in all, and for some steps of every sub-env.
_TRIAL_ROUNDS = 200
_FEWEST_TRIAL_STEPS = 8


def describe(env: AnyEnv) -> Setting:
    """What a buyer may know of an env, and nothing else.

    To see what the wrappers do, it plays about 200 rounds on copies of them, around a new env.
    A wrapper that prints or writes files will do so then, and one that only starts to change
    observations later is not noticed.

    Args:
        env: A single env, a vector env or a seat. It may have any wrappers that show the current
            observation first, whatever they append to it.

    Returns:
        A frozen `Setting`, whose `read` decodes this env's observations.

    Raises:
        ValueError: If `env` is none of ours, or a wrapper changes, delays or stacks observations.

    Example:
        >>> setting = describe(gym.make("PartiallyInformedAuction-Budget-v0", bits=3))
        >>> setting.n_masks, setting.budget, setting.auction
        (8, 31.25, None)
    """
    adapter = adapter_of(env)
    shown = getattr(env, "single_observation_space", env.observation_space)
    own = Encoder(adapter.game.setting, adapter.game.obs_mode).space()
    if not _has_room_for(shown, own):
        raise ValueError(
            f"env's observations must hold the price and the mask as they are, in {own}, but a "
            f"wrapper makes them {shown}; remove its observation wrapper"
        )
    appended = 0
    if isinstance(shown, spaces.Box):
        appended = spaces.flatdim(shown) - spaces.flatdim(own)
    setting = dataclasses.replace(adapter.game.setting, appended=appended)
    unknown = [layer for layer in stack.layers(env) if not stack.keeps_observations(layer)]
    if unknown:
        names = ", ".join(dict.fromkeys(type(layer).__name__ for layer in unknown))
        with adapter.unwatched():
            _require_current_offers(env, setting, names)
    return setting


def adapter_of(env: object) -> GameAdapter:
    """Beneath the wrappers and the vector envs of Gymnasium and of Stable-Baselines3."""
    return stack.adapters(env)[0]


def keeps_actions(env: object) -> bool:
    """Whether our env gets each of its own actions as it is, through all the wrappers."""
    adapter = adapter_of(env)
    own = adapter.game.mechanism.action_space()
    if not isinstance(env, gym.Env):
        taken = getattr(env, "single_action_space", getattr(env, "action_space", None))
        return taken == own and all(map(keeps_actions, stack.beneath(env)))
    if isinstance(env, GameAdapter):
        return True
    own.seed(0)
    sent = [own.sample() for _ in range(_FEWEST_TRIAL_STEPS)]
    try:
        with adapter.unwatched(), global_generators_restored(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            received = _actions_received(stack.stand_in(env), sent)
        return np.allclose(np.array(sent).ravel(), np.array(received).ravel(), rtol=1e-5, atol=0)
    except Exception:  # wrappers are anybody's code
        return False


def _actions_received(env: object, actions: list[ArrayLike]) -> list[ArrayLike]:
    """`env` is a stand-in, which may be played."""
    inner = adapter_of(env)
    assert isinstance(env, gym.Env) and isinstance(inner, gym.Env)
    step = inner.step
    received = []

    def noting(action: ArrayLike) -> object:
        received.append(action)
        return step(action)

    vars(inner)["step"] = noting
    for action in actions:
        env.reset(seed=0)
        env.step(action)
    return received


def _has_room_for(shown: spaces.Space[object], own: spaces.Space[object]) -> bool:
    if not isinstance(shown, spaces.Dict):
        return _begins_with(shown, spaces.flatten_space(own))
    if not isinstance(own, spaces.Dict):
        return False
    return all(_begins_with(shown.spaces.get(key), part) for key, part in own.spaces.items())


def _begins_with(shown: object, own: object) -> bool:
    """Unbounded entries pass, as they may be unchanged."""
    if not (isinstance(shown, spaces.Box) and isinstance(own, spaces.Box)):
        return shown == own
    if len(shown.shape) != 1 or shown.shape < own.shape:
        return False
    bounds = np.array([shown.low, shown.high])[:, : own.shape[0]]
    are_kept = np.isclose(bounds, [own.low, own.high], rtol=1e-3, atol=0)
    return bool((np.isinf(bounds) | are_kept).all())


def _require_current_offers(env: object, setting: Setting, wrappers: str) -> None:
    try:
        with global_generators_restored(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the real env gives its own
            is_faithful = _shows_current_offers(stack.stand_in(env), setting)
    except Exception as error:  # wrappers are anybody's code
        raise ValueError(
            f"env's wrappers ({wrappers}) could not be checked, as a copy of them raised "
            f"{error!r}; if they leave observations as they are, use describe(env.unwrapped), "
            "and make agents on env.unwrapped"
        ) from error
    if not is_faithful:
        raise ValueError(
            f"env's observations must begin with the current offer as it is, but its wrappers "
            f"({wrappers}) show something else there; remove its observation wrapper"
        )


def _shows_current_offers(env: object, setting: Setting) -> bool:
    """`env` is a stand-in, which may be played."""
    inner = stack.adapters(env)
    steps = max(_TRIAL_ROUNDS // getattr(env, "num_envs", 1), _FEWEST_TRIAL_STEPS)
    if isinstance(env, gym.Env | gym.vector.VectorEnv):
        observations = _play_gymnasium(env, steps)
    elif is_of_stable_baselines(env):
        observations = _play_stable_baselines(env, steps)
    else:
        raise TypeError("it is an env of neither Gymnasium nor Stable-Baselines3")
    return all(_is_current(obs, setting, inner) for obs in observations)


def is_of_stable_baselines(env: object) -> TypeGuard[VecEnv]:
    return hasattr(type(env), "step_async")


def _play_gymnasium(
    env: gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any], steps: int
) -> Iterator[ObservationLike]:
    env.action_space.seed(0)
    yield env.reset(seed=0)[0]
    for step in range(steps):
        obs, _, terminated, truncated, _ = env.step(env.action_space.sample())
        yield obs
        if np.asarray(terminated | truncated).any() or step == steps // 2:
            yield env.reset()[0]


def _play_stable_baselines(env: VecEnv, steps: int) -> Iterator[ObservationLike]:
    env.action_space.seed(0)
    env.seed(0)
    yield env.reset()
    for step in range(steps):
        actions = [env.action_space.sample() for _ in range(env.num_envs)]
        yield env.step(np.array(actions))[0]
        if step == steps // 2:
            yield env.reset()


def _is_current(obs: ObservationLike, setting: Setting, inner: list[GameAdapter]) -> bool:
    true = [offer for one in inner for offer in _offers(one.observation(), one.game.setting)]
    try:
        return _offers(obs, setting) == true
    except ValueError:  # it shows no mask at all
        return False


def _offers(obs: ObservationLike, setting: Setting) -> list[tuple[Offer, float | None]]:
    offers = map(setting.read, setting.split(obs) or [obs])
    return [(offer, offer.allowance_left) for offer in offers]
