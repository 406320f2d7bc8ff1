"""The wrappers and vector envs that an agent has put around its env.

None of them tells the env that it is there, so only the calls in progress can show them.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from typing import Any, TypeGuard

import gymnasium as gym

from partinfo_gym.envs import stack
from partinfo_gym.envs.describe import AnyEnv, describe, is_of_stable_baselines, keeps_actions

_MOST_WRAPPERS = 32


def _callers_variables() -> Iterator[dict[str, Any]]:
    """From the latest call to the first."""
    frame = inspect.currentframe()
    while frame is not None:
        yield frame.f_locals
        frame = frame.f_back


def outermost_caller(env: object) -> AnyEnv | None:
    """The outermost wrapper or vector env that is calling `env`, if any is."""
    outermost = None
    for variables in _callers_variables():
        caller = variables.get("self")
        if _is_an_env(caller) and caller is not env and _wraps(caller, env):
            outermost = caller
    return outermost


def _is_an_env(thing: object) -> TypeGuard[AnyEnv]:
    return isinstance(thing, gym.Env | gym.vector.VectorEnv) or is_of_stable_baselines(thing)


def _wraps(layer: object, env: object) -> bool:
    return any(inner is env for inner in stack.layers(layer))


def changes_the_game(env: AnyEnv) -> bool:
    """Whether its wrappers change observations or actions, or cannot be shown not to."""
    try:
        return describe(env).appended > 0 or not keeps_actions(env)
    except ValueError:
        return True


def fills_a_callers_list(env: object) -> bool:
    """Whether a caller holds a list of several sub-envs that are all `env`, in any wrappers."""
    for variables in _callers_variables():
        attributes = getattr(variables.get("self"), "__dict__", {})
        for held in (*variables.values(), *attributes.values()):
            is_several = type(held) is list and len(held) > 1
            if is_several and all(_leads_to(env, one) for one in held):
                return True
    return False


def _leads_to(env: object, holder: object) -> bool:
    if not (hasattr(type(holder), "reset") and hasattr(type(holder), "close")):
        return False  # no env, though it may hold one, as each agent of an ensemble does
    for _ in range(_MOST_WRAPPERS):
        if holder is env:
            return True
        attributes = getattr(holder, "__dict__", {})
        holder = attributes.get("env", attributes.get("_env"))
    return False
