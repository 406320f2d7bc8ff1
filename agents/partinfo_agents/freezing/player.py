"""A frozen policy on an env. Each episode has a new copy of the policy and of its wrappers."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import gymnasium as gym
from numpy.typing import ArrayLike

from partinfo_agents.freezing.calling import Caller, Convention
from partinfo_agents.freezing.policy import Policy
from partinfo_gym.arrays import Flags
from partinfo_gym.copying.modules import modules_replaced
from partinfo_gym.copying.snapshot import Snapshot
from partinfo_gym.game.setting import Observation


class Thawed(NamedTuple):
    """A copy of a policy that is ready to play."""

    policy: Policy
    #: Every object that it consists of.
    parts: list[object]


#: It makes a new copy, which may play until the block ends.
Thaw: TypeAlias = Callable[[], AbstractContextManager[Thawed]]


@contextmanager
def thawed(snapshot: Snapshot) -> Iterator[Thawed]:
    copy = snapshot.copy()
    stop_training(copy.parts)
    with modules_replaced(copy.modules):
        yield Thawed(policy=copy.thing, parts=copy.parts)


def never_copied(policy: Policy) -> Thaw:
    return lambda: nullcontext(Thawed(policy=policy, parts=[]))


def stop_training(parts: Iterable[object]) -> None:
    """Put torch's modules in evaluation mode, and record no gradients for its tensors."""
    torch = sys.modules.get("torch")
    if torch is None:
        return
    for part in parts:
        if isinstance(part, torch.Tensor) and part.is_leaf:
            part.requires_grad = False
        elif isinstance(part, torch.nn.Module):
            # Not by `eval`, which calls `train`: many agents use that name for their own loop.
            for module in part.modules():
                module.training = False


class Shown(NamedTuple):
    """What a policy gets in one round."""

    obs: Observation
    masks: Flags | None


class Episode:
    """One copy of a policy, on `env` in the policy's own wrappers."""

    def __init__(self, policy: Policy, convention: Convention, env: gym.Env[Any, Any]) -> None:
        self.env = policy.wrapped(env)
        self._statistics = policy.statistics
        self._caller = Caller(policy.predict, convention)
        self._has_masks = "action_masks" in convention.options and has_masks(self.env)

    def shown(self, obs: Observation) -> Shown:
        """`obs` is that of `self.env`."""
        if self._statistics:
            obs = self._statistics.normalised(obs)
        masks = self.env.get_wrapper_attr("action_masks")() if self._has_masks else None
        return Shown(obs, masks)

    def answer(self, shown: Shown) -> ArrayLike:
        return self._caller.action(shown.obs, shown.masks)

    def act(self, obs: Observation) -> ArrayLike:
        return self.answer(self.shown(obs))


def has_masks(env: gym.Env[Any, Any]) -> bool:
    return env.has_wrapper_attr("action_masks")


@dataclass(frozen=True)
class Player:
    """What a frozen policy gives when it is called with an env."""

    thaw: Thaw
    convention: Convention
    env: gym.Env[Any, Any]

    @contextmanager
    def episode(self) -> Iterator[Episode]:
        with self.thaw() as copy:
            yield Episode(copy.policy, self.convention, self.env)
