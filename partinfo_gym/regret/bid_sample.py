"""The sampled auctions under one mask, as curves over a grid of bids that fits them.

An atom is an amount that rivals bid again and again. A curve jumps there, so the grid needs a
point on each side of it.
"""

from __future__ import annotations

import copy

import numpy as np

from partinfo_gym.arrays import Floats
from partinfo_gym.game.mechanisms import Auction

_EVEN_BIDS, _COMMON_ATOMS = 160, 320
#: Between two bids of a grid, a straight line may miss the chance of winning by this much.
_TOLERANCE = 1e-3
#: In standard errors: how far a sample may stray before it is believed, and in the stated error.
_SIGNIFICANT, _MARGIN = 3.0, 4.0
_TOO_FEW = 16


def common_grid(auction: Auction, lowest_wins: Floats) -> Floats:
    """Even bids, the quantiles of the lowest winning bids, and the commonest atoms."""
    amounts, counts = np.unique(lowest_wins, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_COMMON_ATOMS]
    atoms = np.append(amounts[commonest[counts[commonest] >= 4]], np.float32(auction.reserve))
    even = np.linspace(0, 1, _EVEN_BIDS + 1)
    spread = np.append(even * auction.max_bid, np.quantile(lowest_wins.astype(float), even))
    bids = np.append(spread.astype(np.float32), _both_sides(atoms)).astype(np.float64)
    return np.union1d(bids[bids < auction.max_bid], [auction.max_bid])


def _both_sides(amounts: Floats) -> Floats:
    amounts = amounts.astype(np.float32)
    return np.append(amounts, np.nextafter(amounts, np.float32(0)))


class Sample:
    """Each auction's lowest winning bid and value. `bids` is the grid, refined where it must be.

    To measure what the grid loses, the curves are also kept at about `probes` sampled amounts.
    """

    def __init__(
        self, lowest_wins: Floats, values: Floats | None, grid: Floats, probes: int
    ) -> None:
        self._size = max(len(lowest_wins), 1)
        if values is None:  # `with_value` will give one
            amounts, values = np.sort(lowest_wins), np.zeros(len(lowest_wins))
        else:
            order = lowest_wins.argsort()
            amounts, values = lowest_wins[order], values[order]
        amounts = amounts.astype(np.float64)
        within_reach = amounts.searchsorted(grid[-1], side="right")
        amounts, values = amounts[:within_reach], values[:within_reach]
        self.bids = np.union1d(grid, _both_sides(amounts[self._missed(amounts, grid)]))
        self._probes = np.union1d(self.bids, amounts[:: max(self._size // probes, 1)])
        self._on_grid = self._probes.searchsorted(self.bids)
        won = amounts.searchsorted(self._probes, side="right")
        #: Means over all auctions of 1, the lowest winning bid, v and v², where a probe wins.
        self._wins = won / self._size
        self._prices, self._worth, self._squares = (
            np.append(0, terms.cumsum())[won] / self._size for terms in (amounts, values, values**2)
        )
        self._value: float | None = None
        self._value_error, self.can_win = 0.0, bool(within_reach)

    def _missed(self, amounts: Floats, grid: Floats) -> np.ndarray:
        """Places in `amounts`, close together, wherever a line between two bids is too crude."""
        won = amounts.searchsorted(grid, side="right")
        counts, allowed = np.diff(won, prepend=0), _TOLERANCE * self._size
        strays = np.abs(np.arange(1, len(amounts) + 1) - np.interp(amounts, grid, won))
        crude = strays > np.maximum(allowed, _SIGNIFICANT * np.sqrt(counts)).repeat(counts)
        repeats = max(int(allowed), 1)
        crude[:-repeats] |= amounts[:-repeats] == amounts[repeats:]
        gaps = np.arange(len(grid)).repeat(counts)
        places = np.arange(0, len(amounts), repeats)
        return np.asarray(places[np.isin(gaps[places], gaps[crude])])

    def with_value(self, mean: float, standard_error: float) -> Sample:
        """The same auctions, with a value that does not depend on the rivals' bids."""
        twin = copy.copy(self)
        twin._value, twin._value_error = mean, standard_error
        return twin

    def _moments(self) -> tuple[Floats, Floats]:
        if self._value is None:
            return self._worth, self._squares
        return self._value * self._wins, self._value**2 * self._wins

    def curves(self, first_price: bool) -> tuple[Floats, Floats]:
        """W and C at `bids`."""
        return self._moments()[0][self._on_grid], self._cost(first_price)[self._on_grid]

    def _cost(self, first_price: bool) -> Floats:
        return self._probes * self._wins if first_price else self._prices

    def error(self, first_price: bool, markup: float, max_value: float) -> float:
        """The most that any bid, on the grid or off it, plausibly gains over the grid's best."""
        if self._size < _TOO_FEW:
            return max_value
        worth, squares = self._moments()
        gains, charges = worth - markup * self._cost(first_price), markup * self._probes
        best = self._on_grid[gains[self._on_grid].argmax()]
        # Two bids differ in the auctions that only one wins, and at first price in all others too.
        wins, worth, squares = (np.diff(curve, prepend=0) for curve in (self._wins, worth, squares))
        surplus_squares = np.cumsum(squares - 2 * charges * worth + charges**2 * wins)
        spread = np.abs(surplus_squares - surplus_squares[best])
        if first_price:
            spread += (charges - charges[best]) ** 2 * np.minimum(self._wins, self._wins[best])
        variance = spread / self._size + (self._value_error * (self._wins - self._wins[best])) ** 2
        return float((gains - gains[best] + _MARGIN * np.sqrt(variance)).max())
