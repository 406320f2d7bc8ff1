"""The agents in a seat's other places: copying them, seeding them, and seating a trained model."""

from __future__ import annotations

import copy
import random
from typing import Any, Protocol, TypeGuard

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from partinfo_gym.arrays import Array
from partinfo_gym.game.mechanisms import Action, Auction
from partinfo_gym.game.setting import Observation
from partinfo_gym.generators import reseed


class Rival(Protocol):
    """Any agent, such as one of `partinfo_agents.make_buyers`."""

    def act(self, obs: Observation, /) -> ArrayLike: ...

    def learn(
        self, obs: Observation, action: ArrayLike, reward: float, info: dict[str, Any], /
    ) -> None: ...


class Model(Protocol):
    """A trained policy in the manner of Stable-Baselines3."""

    @property
    def observation_space(self) -> spaces.Space[object]: ...

    @property
    def action_space(self) -> spaces.Space[object]: ...

    def predict(self, obs: Any, state: Any, /, *, deterministic: bool) -> tuple[Array, object]: ...


def as_rival(name: str, given: object, space: spaces.Space[Observation], auction: Auction) -> Rival:
    """A private copy of an agent, or an agent that plays a model. `space` is what it observes."""
    if _is_agent(given):
        return copied(given)
    if _is_model(given):
        if given.observation_space.shape != space.shape:
            raise ValueError(
                f"rivals[{name!r}] was trained to observe {given.observation_space}, but its seat "
                f"shows {space}; train it on an env with the same mask and budget"
            )
        return _Policy(given, auction)
    raise ValueError(
        f"rivals[{name!r}] must have `act` and `learn`, as the agents of "
        f"partinfo_agents.make_buyers do, or be a Stable-Baselines3 model; got {given!r}"
    )


def copied(rival: Rival, rng: np.random.Generator | None = None) -> Rival:
    """A deep copy. With `rng`, every generator in it gets a seed from its own state and `rng`."""
    # Models are shared, because torch cannot copy one that has just been trained.
    copies: dict[int, object] = {id(model): model for model in _models_in(rival)}
    twin = copy.deepcopy(rival, copies)
    if rng is not None:
        for part in list(copies.values()):
            if isinstance(part, random.Random | np.random.RandomState | np.random.Generator):
                reseed(part, rng)
    return twin


def _is_agent(thing: object) -> TypeGuard[Rival]:
    return hasattr(thing, "act") and hasattr(thing, "learn")


def _is_model(thing: object) -> TypeGuard[Model]:
    return hasattr(thing, "predict") and hasattr(thing, "action_space")


def _models_in(holder: object, depth: int = 3) -> list[Model]:
    if _is_model(holder) and not hasattr(holder, "act"):
        return [holder]
    if depth == 0:
        return []
    parts: list[object]
    if isinstance(holder, list | tuple):
        parts = list(holder)
    elif isinstance(holder, dict):
        parts = list(holder.values())
    else:
        parts = list(vars(holder).values()) if hasattr(holder, "__dict__") else []
    return [model for part in parts for model in _models_in(part, depth - 1)]


class _Policy:
    """A model's deterministic policy. Its lowest action bids 0, and its highest bids H."""

    def __init__(self, model: Model, auction: Auction) -> None:
        self._model = model
        self._auction = auction
        self._memory: object = None

    def act(self, obs: Observation) -> Action:
        normaliser = getattr(self._model, "get_vec_normalize_env", lambda: None)()
        if normaliser:
            obs = normaliser.normalize_obs(obs)
        action, self._memory = self._model.predict(obs, self._memory, deterministic=True)
        share = _share_of_range(action.item(), self._model.action_space)
        return self._auction.action_for(share * self._auction.max_bid)

    def learn(self, obs: Observation, action: ArrayLike, reward: float, info: object) -> None:
        """Only the model's own `learn` changes it."""


def _share_of_range(action: float, space: spaces.Space[object]) -> float:
    if isinstance(space, spaces.Discrete):
        return float((action - space.start) / (space.n - 1))
    if not isinstance(space, spaces.Box):
        raise ValueError(f"a rival model's actions must be in a Box or a Discrete, got {space}")
    low: float = space.low.item()
    high: float = space.high.item()
    return (action - low) / (high - low)
