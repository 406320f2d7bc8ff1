"""An offer as an observation, in either form. `Setting.read` goes the other way."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from gymnasium import spaces

from partinfo_gym.arrays import Floats, unpack_bits
from partinfo_gym.game.feedback import OnOffer
from partinfo_gym.game.rules import Game
from partinfo_gym.game.setting import SHARES, Observation

_MAX_TABULATED_BITS = 12


def mask_rows(masks: Any, bits: int | None, n_masks: int, spare: int = 0) -> Floats:
    """Each mask's bits, or its one-hot index, and then `spare` zeros."""
    if bits:
        return unpack_bits(masks, bits + spare).astype(np.float32)
    rows = np.zeros((*np.shape(masks), n_masks + spare), dtype=np.float32)
    rows[(*np.indices(np.shape(masks)), masks)] = 1
    return rows


@cache
def _every_row(bits: int, spare: int) -> Floats:
    return mask_rows(np.arange(2**bits), bits, 2**bits, spare)


class Encoder:
    """An observation is the mask, then any posted price, then any shares that are left."""

    def __init__(self, game: Game) -> None:
        self._game, self._flat, setting = game, game.obs_mode == "flat", game.setting
        self._bits, self._n_masks = setting.bits, setting.n_masks
        self._width = self._bits or self._n_masks
        self._highs = {} if game.auction else {"price": setting.max_value}
        self._highs |= dict.fromkeys(SHARES if game.constraint else (), 1.0)
        is_small = self._flat and self._bits and self._bits <= _MAX_TABULATED_BITS
        self._table: Any = None
        if is_small and self._bits:
            self._table = _every_row(self._bits, len(self._highs))
        is_the_papers = self._table is not None and [*self._highs] == ["price"]
        self._papers_rows = list(self._table) if is_the_papers else None

    def space(self) -> spaces.Space[Any]:
        if self._flat:
            return box([*[1] * self._width, *self._highs.values()])
        mask = spaces.MultiBinary(self._bits) if self._bits else spaces.Discrete(self._n_masks)
        return spaces.Dict({"mask": mask} | {key: box([top]) for key, top in self._highs.items()})

    def encode(self, offer: OnOffer, left: Any) -> Observation:
        """One offer or a batch. `left` is what remains of the constraint's allowance."""
        if self._papers_rows and type(offer.mask) is int:  # this shortcut saves a sixth of a step
            row = self._papers_rows[offer.mask].copy()
            row[-1] = offer.price
            return row
        game, mask = self._game, offer.mask
        numbers: tuple[Any, ...] = () if game.auction else (offer.price,)
        if game.constraint:
            numbers += left / (game.allowance or 1), 1 - offer.rounds_played / game.horizon
        if not self._flat:
            shown = unpack_bits(mask, self._bits).astype(np.int8) if self._bits else np.int64(mask)
            columns = (np.array(number, dtype=np.float32)[..., None] for number in numbers)
            return {"mask": shown.copy(), **dict(zip(self._highs, columns, strict=True))}
        if self._table is None:
            rows = mask_rows(mask, self._bits, self._n_masks, len(numbers))
        else:
            rows = self._table.take(mask, 0, mode="clip")
        for place, number in enumerate(numbers, self._width):
            rows.T[place] = number
        return rows


def box(high: Any, low: Any = 0) -> spaces.Box:
    high = np.asarray(high, dtype=np.float32)
    return spaces.Box(np.full_like(high, low), high, dtype=np.float32)
