"""The items bought so far, in bounded memory, and a regression f of their values v on them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partinfo_agents.ours.geometric.value_model import ValueModel
from partinfo_gym.arrays import Flags, Floats, Indices

MAX_ITEMS = 2**17
MAX_NUMBERS = 2**23
_BATCH = 1024


class Sums(NamedTuple):
    """Of 1, v, v², f, f² and (v − f)², with an entry a mask."""

    counts: Floats
    values: Floats
    value_squares: Floats
    fits: Floats
    fit_squares: Floats
    miss_squares: Floats

    @classmethod
    def of(cls, places: Indices, count: int, values: Floats, fits: Floats) -> Sums:
        """`places` says which of the `count` masks each purchase has."""

        def by_mask(terms: Floats) -> Floats:
            return np.bincount(places, terms, count).astype(np.float64)

        return cls(
            counts=by_mask(np.ones(len(values))),
            values=by_mask(values),
            value_squares=by_mask(values**2),
            fits=by_mask(fits),
            fit_squares=by_mask(fits**2),
            miss_squares=by_mask((values - fits) ** 2),
        )

    @classmethod
    def of_nothing(cls, count: int) -> Sums:
        return cls._make(np.zeros((len(cls._fields), count)))

    def only(self, kept: Flags) -> Sums:
        return Sums._make(column[kept] for column in self)


class Purchases:
    """Past the cap the regression is final, and a purchase only adds to its mask's sums."""

    _value_type = ValueModel

    def __init__(self) -> None:
        self.dim = 0
        self.full = False
        #: Each is a 1, and then x in units that the first few purchases fix.
        self.items: Floats = np.empty((0, 0))
        self.masks: Indices = np.empty(0, dtype=np.int64)
        self._values: Floats = np.empty(0)
        self._waiting: list[tuple[int, float, Floats]] = []
        self._final_sums: dict[int, Floats] = {}

    def add(self, mask: int, value: float, x: Floats) -> None:
        self._waiting.append((mask, value, np.array(x, dtype=np.float64)))
        if len(self._waiting) == _BATCH:
            self._take_in()

    def refit_and_sum(self, masks: Indices) -> Sums:
        """`masks` are sorted, and include every one that was bought."""
        self._take_in()
        if self.full:
            nothing = np.zeros(len(Sums._fields))
            rows = [self._final_sums.get(mask, nothing) for mask in masks.tolist()]
            return Sums._make(np.transpose(rows))
        fits = self.value.fit(self.items, self._values)
        return Sums.of(np.searchsorted(masks, self.masks), len(masks), self._values, fits)

    def _take_in(self) -> None:
        if not self._waiting:
            return
        masks = np.array([mask for mask, _, _ in self._waiting])
        values = np.array([value for _, value, _ in self._waiting])
        x = np.array([features for _, _, features in self._waiting])
        self._waiting = []
        if not self.dim:
            self._start(x)
        items = np.column_stack([np.ones(len(x)), (x - self._origin) / self._unit])
        if self.full:
            self._add_final(masks, values, self.value(items))
            return
        self.items = np.vstack([self.items, items])
        self.masks = np.append(self.masks, masks)
        self._values = np.append(self._values, values)
        if len(self.items) >= min(MAX_ITEMS, MAX_NUMBERS // self.value.most_weights):
            self._finalise()

    def _finalise(self) -> None:
        """Fit for the last time, and keep only the sums."""
        fits = self.value.fit(self.items, self._values)
        self._add_final(self.masks, self._values, fits)
        self.full = True
        self.items = np.empty((0, 0))
        self.masks = np.empty(0, dtype=np.int64)
        self._values = np.empty(0)

    def _start(self, x: Floats) -> None:
        self.dim = x.shape[1]
        # One origin and unit for all features keeps those that are alike, alike.
        self._origin = float(x.mean())
        self._unit = max(float(x.std()), 1e-3)
        self.items = np.empty((0, self.dim + 1))
        self.value = self._value_type(self.dim)

    def _add_final(self, masks: Indices, values: Floats, fits: Floats) -> None:
        distinct, places = np.unique(masks, return_inverse=True)
        sums = np.transpose(Sums.of(places, len(distinct), values, fits))
        for mask, own in zip(distinct.tolist(), sums, strict=True):
            self._final_sums[mask] = self._final_sums.get(mask, 0) + own
