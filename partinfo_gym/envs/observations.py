"""An offer as an observation, in either form. `Setting.read` goes the other way."""

from __future__ import annotations

import struct
from functools import cache
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from partinfo_gym.arrays import Array, Floats, Numeric, Whole, unpack_bits
from partinfo_gym.game.offers import SingleOffers
from partinfo_gym.game.setting import Observation, Offer, Setting

_MAX_TABULATED_BITS = 12
_TWO_FLOAT32S = struct.Struct("2f")


class Visible(Protocol):
    """The part of a `Lot` that an observation may show."""

    @property
    def rounds_played(self) -> Whole: ...

    @property
    def mask(self) -> Whole: ...

    @property
    def price(self) -> Numeric: ...


def mask_rows(masks: Whole, bits: int | None, n_masks: int, spare: int = 0) -> Floats:
    """Each mask's bits, or its one-hot index, and then `spare` zeros."""
    if bits:
        return unpack_bits(masks, bits + spare).astype(np.float32)
    rows = np.zeros((*np.shape(masks), n_masks + spare), dtype=np.float32)
    np.put_along_axis(rows, np.expand_dims(masks, -1), 1, axis=-1)
    return rows


@cache
def _every_row(bits: int, spare: int) -> Floats:
    return mask_rows(np.arange(2**bits), bits, 2**bits, spare)


class Encoder:
    """An observation is the mask, then any posted price, then any shares that are left."""

    def __init__(self, setting: Setting, obs_mode: str) -> None:
        self._setting = setting
        self._is_flat = obs_mode == "flat"
        self._mask_width = setting.bits or setting.n_masks
        self._names = setting.number_names()
        self._allowance = setting.constraint.total if setting.constraint else setting.budget

        #: The flat observation of every mask, with zeros for the numbers.
        self._table: Floats | None = None
        #: The same as a list, which is quicker still, if the price is the only number.
        self._rows_with_a_price: list[Floats] = []
        if self._is_flat and setting.bits and setting.bits <= _MAX_TABULATED_BITS:
            self._table = _every_row(setting.bits, len(self._names))
            if self._names == ("price",):
                self._rows_with_a_price = list(self._table)

    def space(self) -> spaces.Space[Any]:
        setting = self._setting
        highs = {name: setting.max_value if name == "price" else 1.0 for name in self._names}
        if self._is_flat:
            return box(np.append(np.ones(self._mask_width), list(highs.values())))
        mask = (
            spaces.MultiBinary(setting.bits) if setting.bits else spaces.Discrete(setting.n_masks)
        )
        numbers = {name: box([high]) for name, high in highs.items()}
        return spaces.Dict({"mask": mask, **numbers})

    def encode(self, offer: Visible, allowance_left: Numeric) -> Observation:
        """One offer or a batch, with what remains of any constraint's allowance."""
        mask = offer.mask
        if self._rows_with_a_price and type(mask) is int:  # this shortcut saves a sixth of a step
            row = self._rows_with_a_price[mask].copy()
            row[-1] = offer.price
            return row
        numbers = [] if self._setting.auction else [offer.price]
        if self._allowance is not None:
            numbers += self._shares(offer, allowance_left)
        if self._is_flat:
            return self._flat(mask, numbers)
        return self._by_name(mask, numbers)

    def as_read(self, lot: SingleOffers, allowance_left: Numeric) -> Offer:
        """What `Setting.read` would make of `encode`'s observation, without making it."""
        setting = self._setting
        price = None if setting.auction else lot.price  # it is a float32 already
        if self._allowance is None:
            return setting.offer(lot.mask, price)
        rounded = _TWO_FLOAT32S.unpack(_TWO_FLOAT32S.pack(*self._shares(lot, allowance_left)))
        return setting.offer_with_shares(lot.mask, price, *rounded)

    def _shares(self, offer: Visible, allowance_left: Numeric) -> tuple[Numeric, Numeric]:
        """Of the allowance and of the rounds that are left."""
        share_left = allowance_left / (self._allowance or 1)
        return share_left, 1 - offer.rounds_played / self._setting.horizon

    def _flat(self, mask: Whole, numbers: list[Numeric]) -> Floats:
        if self._table is None:
            rows = mask_rows(mask, self._setting.bits, self._setting.n_masks, len(numbers))
        else:
            rows = self._table.take(mask, axis=0, mode="clip")
        for place, number in enumerate(numbers, self._mask_width):
            rows.T[place] = number
        return rows

    def _by_name(self, mask: Whole, numbers: list[Numeric]) -> Observation:
        obs: dict[str, Array | np.int64] = {}
        if self._setting.bits:
            obs["mask"] = unpack_bits(mask, self._setting.bits).astype(np.int8)
        elif isinstance(mask, np.ndarray):
            obs["mask"] = mask.astype(np.int64)
        else:
            obs["mask"] = np.int64(mask)
        for name, number in zip(self._names, numbers, strict=True):
            obs[name] = np.array(number, dtype=np.float32)[..., None]
        return obs


def box(high: ArrayLike, low: ArrayLike = 0) -> spaces.Box:
    high = np.asarray(high, dtype=np.float32)
    return spaces.Box(np.full_like(high, low), high, dtype=np.float32)
