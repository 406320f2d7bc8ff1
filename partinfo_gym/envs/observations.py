"""The two forms of an observation, to and from (mask index, price)."""

from __future__ import annotations

import reprlib
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices, unpack_bits

Observation: TypeAlias = Any
_MAX_REMEMBERED_MASKS = 2**16
_MAX_TABULATED_BITS = 12
#: In alphabetical order after "price", so that the dict form flattens to the flat one.
_SHARES = ("share_of_budget", "share_of_rounds")


@cache
def _all_rows(bits: int) -> Floats:
    """The flat observation of every mask, at price 0."""
    return unpack_bits(np.arange(2**bits), bits + 1).astype(np.float32)


class Encoder:
    """Observations of one market in one form."""

    def __init__(self, n_masks: int, bits: int | None, max_value: float, obs_mode: str) -> None:
        self.n_masks, self.bits, self._max_value = n_masks, bits, max_value
        self.flat = checks.choice("obs_mode", obs_mode, ("flat", "dict")) == "flat"
        self._width = bits or n_masks

    def space(self) -> spaces.Space[Any]:
        if self.flat:
            high = np.append(np.ones(self._width), self._max_value).astype(np.float32)
            return spaces.Box(np.zeros_like(high), high, dtype=np.float32)
        mask = spaces.MultiBinary(self.bits) if self.bits else spaces.Discrete(self.n_masks)
        price = spaces.Box(np.float32(0), np.float32(self._max_value), (1,), np.float32)
        return spaces.Dict(mask=mask, price=price)

    def batch(self, masks: Indices, prices: Floats) -> Observation:
        if not self.flat:
            shown = unpack_bits(masks, self.bits).astype(np.int8) if self.bits else masks.copy()
            return {"mask": shown, "price": prices.astype(np.float32)[:, None]}
        if self.bits is None:
            rows: Floats = np.zeros((len(masks), self._width + 1), dtype=np.float32)
            rows[np.arange(len(masks)), masks] = 1
        elif self.bits <= _MAX_TABULATED_BITS:
            rows = _all_rows(self.bits).take(masks, axis=0)
        else:
            rows = unpack_bits(masks, self.bits + 1).astype(np.float32)
        rows[:, -1] = prices
        return rows

    def single(self, mask: int, price: float) -> Observation:
        bits = [(mask >> bit) & 1 for bit in range(self.bits)] if self.bits else []
        if not self.flat:
            shown = np.array(bits, dtype=np.int8) if self.bits else np.int64(mask)
            return {"mask": shown, "price": np.array([price], dtype=np.float32)}
        if self.bits:
            return np.array([*bits, price], dtype=np.float32)
        row = np.zeros(self._width + 1, dtype=np.float32)
        row[mask], row[-1] = 1, price
        return row


def space_without_price(space: spaces.Space[Any]) -> spaces.Space[Any]:
    if isinstance(space, spaces.Dict):
        return spaces.Dict(mask=space["mask"])
    assert isinstance(space, spaces.Box)
    return spaces.Box(space.low[:-1], space.high[:-1], dtype=np.float32)


def without_price(obs: Observation) -> Observation:
    return {"mask": obs["mask"]} if isinstance(obs, dict) else obs[..., :-1].copy()


def space_with_shares(space: spaces.Space[Any]) -> spaces.Space[Any]:
    if isinstance(space, spaces.Dict):
        shares = {name: spaces.Box(0, 1, (1,), np.float32) for name in _SHARES}
        return spaces.Dict({**space.spaces, **shares})
    assert isinstance(space, spaces.Box)
    return spaces.Box(with_shares(space.low, 0, 0), with_shares(space.high, 1, 1), dtype=np.float32)


def with_shares(obs: Observation, budget: Floats | float, rounds: Floats | float) -> Observation:
    """One observation or a batch, and then the shares of the budget and the rounds left."""
    shares = [np.asarray(share, dtype=np.float32)[..., None] for share in (budget, rounds)]
    if isinstance(obs, dict):
        return obs | dict(zip(_SHARES, shares, strict=True))
    return np.concatenate([obs, *shares], axis=-1)


class Decoder:
    """Reads either form of observation."""

    def __init__(self, n_masks: int, bits: int | None) -> None:
        self.n_masks, self.bits = n_masks, bits
        self._shape = ((bits or n_masks) + 1,)
        self._remembered: dict[bytes, int] = {}

    def __call__(self, obs: Observation) -> tuple[int, float]:
        if not isinstance(obs, np.ndarray):
            if isinstance(obs, dict):
                return self._from_dict(obs)
            obs = np.asarray(obs)
        if obs.shape != self._shape:
            raise ValueError(f"obs must have shape {self._shape}, got {obs.shape}")
        if self.bits is None:
            return self._from_one_hot(obs[:-1]), obs.item(-1)
        key = obs.tobytes()[: -obs.itemsize]
        index = self._remembered.get(key)
        if index is None:
            index = self._from_bits(obs[:-1])
            if len(self._remembered) < _MAX_REMEMBERED_MASKS:
                self._remembered[key] = index
        return index, obs.item(-1)

    def split(self, obs: Observation) -> list[Observation] | None:
        """The observations in a batch, or None if `obs` is a single one."""
        if not isinstance(obs, dict):
            return list(np.asarray(obs)) if np.ndim(obs) == 2 else None
        several = (obs["price"], 2) if "price" in obs else (obs["mask"], 2 if self.bits else 1)
        if np.ndim(several[0]) < several[1]:
            return None
        names = [name for name in ("mask", "price", *_SHARES) if name in obs]
        rows = zip(*(obs[name] for name in names), strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]

    def _from_dict(self, obs: dict[str, Any]) -> tuple[int, float]:
        mask, price = np.asarray(obs["mask"]), float(np.asarray(obs["price"]).item())
        if self.bits:
            return self._from_bits(mask), price
        return checks.integer("obs mask", mask.item(), 0, self.n_masks - 1), price

    def _from_one_hot(self, shown: Floats) -> int:
        index = int(shown.argmax())
        if shown.item(index) != 1 or np.count_nonzero(shown) != 1:
            raise ValueError(
                f"obs must show its mask as one 1 among 0s, got {reprlib.repr(shown.tolist())}"
            )
        return index

    def _from_bits(self, shown: Floats) -> int:
        bits = shown.tolist()
        if shown.shape != (self.bits,) or not set(bits) <= {0, 1}:
            raise ValueError(f"obs must show {self.bits} bits, each 0 or 1, got {bits}")
        return sum(1 << place for place, bit in enumerate(bits) if bit)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_remembered": {}}


class BudgetDecoder(Decoder):
    """For observations that end in the two shares."""

    def __call__(self, obs: Observation) -> tuple[int, float]:
        if isinstance(obs, dict):
            return self._from_dict(obs)
        if np.shape(obs) != (self._shape[0] + 2,):
            raise ValueError(f"obs must have shape ({self._shape[0] + 2},), got {np.shape(obs)}")
        return super().__call__(obs[:-2])

    def shares(self, obs: Observation) -> list[float]:
        if isinstance(obs, dict):
            return [np.asarray(obs[name]).item() for name in _SHARES]
        return [float(obs[-2]), float(obs[-1])]


class SealedDecoder(BudgetDecoder):
    """For observations with no price, which it reads as 0, and perhaps with the two shares."""

    def __init__(self, n_masks: int, bits: int | None, has_shares: bool) -> None:
        super().__init__(n_masks, bits)
        self._width = self._shape[0] - 1 + 2 * has_shares

    def __call__(self, obs: Observation) -> tuple[int, float]:
        if isinstance(obs, dict):
            return self._from_dict(obs | {"price": 0.0})
        if np.shape(obs) != (self._width,):
            raise ValueError(f"obs must have shape ({self._width},), got {np.shape(obs)}")
        priced = np.zeros(self._shape, dtype=np.float32)
        priced[:-1] = obs[: len(priced) - 1]
        return Decoder.__call__(self, priced)
