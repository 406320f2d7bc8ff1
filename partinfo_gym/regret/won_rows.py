"""Exact sums over the rows of an auction log that a bid would win."""

from __future__ import annotations

import numpy as np

from partinfo_gym.arrays import Floats, Indices, Numeric, Whole
from partinfo_gym.markets.noise import RandomisedResponse


class WonRows:
    """`to_beat` holds each row's lowest winning bid, and `cohorts` its mask before any noise.

    No bid may be above `top`.
    """

    def __init__(
        self,
        cohorts: Indices,
        values: Floats,
        to_beat: Floats,
        top: float,
        noise: RandomisedResponse | None = None,
    ) -> None:
        self._noise = noise
        # One huge price would leave the running sums no digits for the others.
        to_beat = np.minimum(to_beat, 2 * top)
        self._amounts, steps = np.unique(to_beat, return_inverse=True)
        self._stride = len(self._amounts) + 1
        # A key stands for the rows of one mask at one price.
        self._keys, of_row = np.unique(cohorts * self._stride + steps, return_inverse=True)
        terms = (np.ones(len(values)), values, to_beat)
        self._by_key = _running_sums(of_row, terms)
        self._by_step = _running_sums(steps, terms)

    def sums(self, masks: Whole, bids: Numeric) -> Floats:
        """Three totals over the rows that show the mask and are won: rows, values and prices."""
        reached = self._amounts.searchsorted(bids, side="right")
        first = masks * self._stride + np.zeros_like(reached)
        own: Floats = self._by_key[:, self._keys.searchsorted(first + reached)]
        own = own - self._by_key[:, self._keys.searchsorted(first)]
        if self._noise is None:
            return own
        chance = self._noise.chance
        everyone = self._by_step[:, reached + np.zeros_like(first)]
        return np.asarray((1 - chance) * own + chance / self._noise.n_masks * everyone)

    def amounts(self, mask: int) -> Floats:
        """The distinct prices that may come with this mask, in rising order."""
        if self._noise is not None:
            return self._amounts
        first = mask * self._stride
        start, end = self._keys.searchsorted([first, first + self._stride])
        return self._amounts[self._keys[start:end] - first]


def _running_sums(groups: Indices, terms: tuple[Floats, ...]) -> Floats:
    """A row for each term, whose entry i is its total over the groups below i."""
    totals = np.array([np.bincount(groups, term) for term in terms])
    return np.pad(totals.cumsum(axis=1), [(0, 0), (1, 0)])
