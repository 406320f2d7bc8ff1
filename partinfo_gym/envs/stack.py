"""The wrappers and vector envs around ours, of Gymnasium and of Stable-Baselines3."""

from __future__ import annotations

import copy
import sys
from collections.abc import Iterator
from types import FunctionType
from typing import Any

import gymnasium as gym

from partinfo_gym.envs.base import GameAdapter
from partinfo_gym.envs.single import PartiallyInformedAuctionEnv
from partinfo_gym.envs.vector import PartiallyInformedAuctionVectorEnv
from partinfo_gym.sellers import has_fixed_law

#: Libraries' wrappers that pass everything on, and whose copies would write files or open windows.
_RECORDERS = {
    ("gymnasium", "HumanRendering"),
    ("gymnasium", "RecordVideo"),
    ("minari", "DataCollector"),
    ("stable_baselines3", "VecVideoRecorder"),
}


def beneath(layer: object) -> list[object]:
    """What a wrapper wraps, or a vector env's sub-envs."""
    if isinstance(layer, GameAdapter):
        return []
    attributes = getattr(layer, "__dict__", {})
    if "envs" in attributes:
        return list(attributes["envs"])
    for name in ("env", "venv"):
        if name in attributes:
            return [attributes[name]]
    inner = getattr(layer, "unwrapped", None)  # another library's wrapper
    return [inner] if isinstance(inner, GameAdapter) else []


def layers(env: object) -> Iterator[object]:
    """`env` and all that is beneath it, from the outside in."""
    yield env
    for inner in beneath(env):
        yield from layers(inner)


def adapters(env: object) -> list[GameAdapter]:
    """Our envs at the bottom of the stack. There are several under `SyncVectorEnv`."""
    found = [layer for layer in layers(env) if isinstance(layer, GameAdapter)]
    if not found or not hasattr(env, "observation_space"):
        raise ValueError(
            "env must be a PartiallyInformedAuction env in this process, or one buyer's "
            f"env.seat(name); got {env!r}"
        )
    return found


def keeps_observations(layer: object) -> bool:
    """Whether it is known to pass each observation on, with at most some entries appended."""
    is_ours = isinstance(layer, GameAdapter) or _package_of(layer) == "partinfo_gym"
    return is_ours or _is_recorder(layer)


def stand_in(env: object) -> object:
    """A copy of the stack around new envs, which can be played without disturbing `env`."""
    modules: dict[int, object] = {id(module): module for module in sys.modules.copy().values()}
    return _copy(env, modules)  # a module cannot be copied, and need not be


def _package_of(layer: object) -> str:
    return type(layer).__module__.partition(".")[0]


def _is_recorder(layer: object) -> bool:
    return (_package_of(layer), type(layer).__name__) in _RECORDERS


def _copy(layer: object, copies: dict[int, object]) -> object:
    """`copies` is the memo of `copy.deepcopy`, so that every reference leads into the copy."""
    inner = [_copy(one, copies) for one in beneath(layer)]
    twin: object
    if isinstance(layer, GameAdapter):
        twin = _new_env_like(layer)
        copies[id(layer.game)] = twin.game
    elif _is_recorder(layer):
        twin = inner[0]
    else:
        twin = object.__new__(type(layer))
        copies[id(layer)] = twin
        for name, attribute in vars(layer).items():
            vars(twin)[name] = _copy_attribute(name, attribute, copies)
    copies[id(layer)] = twin
    return twin


def _copy_attribute(name: str, attribute: object, copies: dict[int, object]) -> object:
    if name in ("step", "reset") and isinstance(attribute, FunctionType):
        raise TypeError(f"its {name} was replaced by a function, which would play the real env")
    try:
        return copy.deepcopy(attribute, copies)
    except Exception:  # an open file, a lock or a connection, which the copy must not use
        from unittest.mock import MagicMock

        return MagicMock()


def _new_env_like(env: GameAdapter) -> GameAdapter:
    arguments: dict[str, Any] = env.game.arguments | {"render_mode": env.render_mode}
    if not has_fixed_law(env.game.seller):  # it may have a memory, or be live rivals
        arguments |= {"prices": "uniform", "rivals": None}
    twin: PartiallyInformedAuctionEnv | PartiallyInformedAuctionVectorEnv
    if isinstance(env, PartiallyInformedAuctionVectorEnv):
        twin = PartiallyInformedAuctionVectorEnv(env.num_envs, env.autoreset_mode, **arguments)
    else:
        twin = PartiallyInformedAuctionEnv(**arguments)
    if isinstance(env, gym.Env | gym.vector.VectorEnv):
        twin.spec = env.spec
    return twin
