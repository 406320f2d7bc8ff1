"""The latest rounds, as `auto` saw them. Amounts are in units of H."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Indices

#: An episode is cut into this many equal stretches, which may differ in their prices.
PHASES = 16
ROUNDS_KEPT = 2**16


class Rounds(NamedTuple):
    """Each field has an entry for each round."""

    masks: Indices
    phases: Indices
    #: NaN where a bidder was not shown the price to beat.
    prices: Floats
    bids: Floats
    won: Flags


class MaskValues(NamedTuple):
    """The distinct masks of some rounds, in order, and what each is now thought to be worth."""

    masks: Indices
    offers: Indices
    means: Floats
    #: The means with their bonus for exploring.
    limits: Floats

    @classmethod
    def of(
        cls,
        masks: Indices,
        mean: Callable[[int], float],
        limit: Callable[[int], float],
        unit: float,
    ) -> MaskValues:
        distinct, offers = np.unique(masks, return_counts=True)
        return cls(
            masks=distinct,
            offers=offers,
            means=np.array([mean(mask) for mask in distinct.tolist()]) / unit,
            limits=np.array([limit(mask) for mask in distinct.tolist()]) / unit,
        )

    def places(self, masks: Indices) -> Indices:
        return np.searchsorted(self.masks, masks)


class RecentRows:
    """A table of numbers that keeps its last `ROUNDS_KEPT` rows, and is quick to add to."""

    def __init__(self, columns: int) -> None:
        self._rows: Floats = np.empty((0, columns))
        self._new: list[tuple[float, ...]] = []

    def add(self, *row: float) -> None:
        self._new.append(row)

    def columns(self) -> Floats:
        if self._new:
            self._rows = np.vstack([self._rows, self._new])[-ROUNDS_KEPT:]
            self._new = []
        return self._rows.T


class History:
    def __init__(self) -> None:
        self._rows = RecentRows(len(Rounds._fields))

    def add(self, mask: int, phase: int, price: float, bid: float, won: bool) -> None:
        self._rows.add(mask, phase, price, bid, won)

    def rounds(self) -> Rounds:
        masks, phases, prices, bids, won = self._rows.columns()
        return Rounds(
            masks=masks.astype(np.int64),
            phases=phases.astype(np.int64),
            prices=prices,
            bids=bids,
            won=won > 0,
        )


def phase_of(rounds_left: int, horizon: int) -> int:
    """The rounds that are left include this one."""
    return (horizon - rounds_left) * PHASES // horizon
