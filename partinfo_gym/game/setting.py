"""What a buyer may know of its game, and reading an observation with that."""

from __future__ import annotations

import reprlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from partinfo_gym import checks
from partinfo_gym.game.mechanisms import Auction

Observation: TypeAlias = Any
#: In alphabetical order after "price", so that the dict form flattens to the flat one.
SHARES = ("share_of_budget", "share_of_rounds")


class Offer(NamedTuple):
    """One observation, decoded."""

    mask: int
    bits: tuple[int, ...] | None
    price: float | None
    money_left: float | None
    rounds_left: int | None


@dataclass(frozen=True)
class Setting:
    """The rules and sizes that every buyer knows."""

    n_masks: int
    #: None if a mask is only an index.
    bits: int | None
    dim: int
    max_value: float
    horizon: int
    budget: float | None = None
    #: None at a posted price.
    auction: Auction | None = None

    def read(self, obs: Observation) -> Offer:
        """Decode a flat or a dict observation."""
        if isinstance(obs, dict):
            obs = self._flattened(obs)
        obs, width = np.asarray(obs), self.bits or self.n_masks
        shape = (width + (self.auction is None) + 2 * (self.budget is not None),)
        if obs.shape != shape:
            raise ValueError(f"obs must have shape {shape}, got {obs.shape}")
        if self.bits:
            entries = obs.tolist()
            mask, bits = _from_bits(*entries[:width])
        else:
            mask, bits = _from_one_hot(obs[:width]), None
        price = None if self.auction else obs.item(width)
        if self.budget is None:
            return Offer(mask, bits, price, None, None)
        return Offer(
            mask, bits, price, obs.item(-2) * self.budget, round(obs.item(-1) * self.horizon)
        )

    def split(self, obs: Observation) -> list[Observation] | None:
        """The observations in a batch, or None if `obs` is a single one."""
        if not isinstance(obs, dict):
            return list(np.asarray(obs)) if np.ndim(obs) == 2 else None
        several = (obs["price"], 2) if "price" in obs else (obs["mask"], 2 if self.bits else 1)
        if np.ndim(several[0]) < several[1]:
            return None
        return [dict(zip(obs, row, strict=True)) for row in zip(*obs.values(), strict=True)]

    def _flattened(self, obs: dict[str, Any]) -> Any:
        shown = np.ravel(obs["mask"])
        if not self.bits:
            index = checks.integer("obs mask", shown.item(), 0, self.n_masks - 1)
            shown = np.arange(self.n_masks) == index
        names = ["price"] * (self.auction is None) + list(SHARES) * (self.budget is not None)
        return np.concatenate([shown, *(np.ravel(obs[name]) for name in names)], dtype=float)


@lru_cache(maxsize=2**16)
def _from_bits(*shown: float) -> tuple[int, tuple[int, ...]]:
    if not set(shown) <= {0, 1}:
        raise ValueError(f"obs must show {len(shown)} bits, each 0 or 1, got {list(shown)}")
    bits = tuple(map(int, shown))
    return sum(bit << place for place, bit in enumerate(bits)), bits


def _from_one_hot(shown: Any) -> int:
    index = int(shown.argmax())
    if shown.item(index) != 1 or np.count_nonzero(shown) != 1:
        raise ValueError(
            f"obs must show its mask as one 1 among 0s, got {reprlib.repr(shown.tolist())}"
        )
    return index
