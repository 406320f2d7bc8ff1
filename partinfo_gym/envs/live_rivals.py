"""The agents in a seat's other places: copying them, seeding them, and seating a trained model."""

from __future__ import annotations

import copy
import random
from typing import Any

import numpy as np
from gymnasium import spaces

from partinfo_gym.game.mechanisms import Auction


def as_rival(name: str, given: Any, space: spaces.Space[Any], auction: Auction) -> Any:
    """A private copy of an agent, or an agent that plays a model. `space` is what it observes."""
    if hasattr(given, "act") and hasattr(given, "learn"):
        return copied(given)
    if hasattr(given, "predict") and hasattr(given, "action_space"):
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


def copied(rival: Any, rng: np.random.Generator | None = None) -> Any:
    """A deep copy. With `rng`, every generator in it gets a seed from its own state and `rng`."""
    shared = {id(model): model for model in _models(rival)}
    parts = shared.copy()
    twin = copy.deepcopy(rival, parts)
    if rng is not None:
        for part in list(parts.values()):
            _reseed(part, rng)
    return twin


def _models(holder: Any, depth: int = 3) -> list[Any]:
    """Trained policies, which are shared: torch cannot copy one that has just been trained."""
    if (
        hasattr(holder, "predict")
        and hasattr(holder, "action_space")
        and not hasattr(holder, "act")
    ):
        return [holder]
    inner = holder if isinstance(holder, dict) else getattr(holder, "__dict__", {})
    held = holder if isinstance(holder, list | tuple) else inner.values()
    return [model for part in held for model in _models(part, depth - 1)] if depth else []


def _reseed(part: Any, rng: np.random.Generator) -> None:
    if not isinstance(part, random.Random | np.random.RandomState | np.random.Generator):
        return
    seed = [int(part.random() * 2**32), *rng.integers(2**32, size=2).tolist()]
    if isinstance(part, np.random.Generator):
        part.bit_generator.state = type(part.bit_generator)(seed).state
    elif isinstance(part, np.random.RandomState):
        part.seed(seed)
    else:
        part.seed(str(seed))


class _Policy:
    """A model's deterministic policy. Its lowest action bids 0, and its highest bids H."""

    def __init__(self, model: Any, auction: Auction) -> None:
        self._model, self._auction, self._memory = model, auction, None

    def act(self, obs: Any) -> Any:
        model, space = self._model, self._model.action_space
        if normaliser := getattr(model, "get_vec_normalize_env", lambda: None)():
            obs = normaliser.normalize_obs(obs)
        action, self._memory = model.predict(obs, self._memory, deterministic=True)
        if isinstance(space, spaces.Discrete):
            share = (action.item() - space.start) / (space.n - 1)
        else:
            share = (action.item() - space.low.item()) / (space.high.item() - space.low.item())
        return self._auction.action_for(share * self._auction.max_bid)

    def learn(self, obs: Any, action: Any, reward: float, info: dict[str, Any]) -> None:
        """Only the model's own `learn` changes it."""
