"""From any env, wrapped or not, to what its buyer may know."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from gymnasium import spaces

from partinfo_gym.envs.base import GameAdapter
from partinfo_gym.envs.observations import Encoder
from partinfo_gym.game.setting import Setting


def describe(env: Any) -> Setting:
    """What a buyer may know of an env, and nothing else.

    Args:
        env: A single env, a vector env or a seat. It may have any wrappers that keep the
            observation or append to it.

    Returns:
        A frozen `Setting`, whose `read` decodes this env's observations.

    Raises:
        ValueError: If `env` is none of ours, or a wrapper changes its observations.

    Example:
        >>> setting = describe(gym.make("PartiallyInformedAuction-Budget-v0", bits=3))
        >>> setting.n_masks, setting.budget, setting.auction
        (8, 31.25, None)
    """
    game = adapter_of(env).game
    shown = getattr(env, "single_observation_space", env.observation_space)
    own, setting = Encoder(game).space(), copy.copy(game.setting)
    if isinstance(shown, spaces.Dict):
        kept = isinstance(own, spaces.Dict) and all(_keeps(shown.get(k), own[k]) for k in own)
    else:
        kept = _keeps(shown, spaces.flatten_space(own))
    if not kept or getattr(env, "norm_obs", False):
        raise ValueError(
            f"env's observations must hold the price and the mask as they are, in {own}, but a "
            f"wrapper makes them {shown}; remove its observation wrapper"
        )
    if isinstance(shown, spaces.Box):
        object.__setattr__(setting, "_appended", spaces.flatdim(shown) - spaces.flatdim(own))
    return setting


def adapter_of(env: Any) -> GameAdapter:
    """Beneath the wrappers and the vector envs of Gymnasium and of Stable-Baselines3."""
    if isinstance(inner := getattr(env, "unwrapped", env), GameAdapter):
        return inner
    if (held := getattr(inner, "envs", [getattr(inner, "venv", None)])[0]) is not None:
        return adapter_of(held)
    raise ValueError(
        "env must be a PartiallyInformedAuction env in this process, or one buyer's "
        f"env.seat(name); got {env!r}"
    )


def _keeps(shown: Any, own: Any) -> bool:
    """Unbounded entries pass, as they may be unchanged. Reading a changed mask raises."""
    if not (isinstance(shown, spaces.Box) and isinstance(own, spaces.Box)):
        return bool(shown == own)
    if len(shown.shape) != 1 or shown.shape < own.shape:
        return False
    bounds = np.array([shown.low, shown.high])[:, : own.shape[0]]
    return bool((np.isinf(bounds) | np.isclose(bounds, [own.low, own.high], 1e-3, 0)).all())
