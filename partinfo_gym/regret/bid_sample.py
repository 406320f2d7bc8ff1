"""The sampled auctions under one mask, as curves over a grid of bids that fits them.

An atom is an amount that rivals bid again and again. A curve jumps there, so the grid needs a
point on each side of it.
"""

from __future__ import annotations

import copy

import numpy as np

from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.game.mechanisms import Auction

_EVEN_BIDS = 160
_COMMON_ATOMS = 320
#: Between two bids of a grid, a straight line may miss the chance of winning by this much.
_TOLERANCE = 1e-3
#: How many standard errors a sample may stray from that line before it is believed.
_SIGNIFICANT = 3.0
#: How many standard errors the stated error allows for.
_MARGIN = 4.0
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
            amounts = np.sort(lowest_wins)
        else:
            order = lowest_wins.argsort()
            amounts = lowest_wins[order]
            values = values[order]
        amounts = amounts.astype(np.float64)
        within_reach = amounts.searchsorted(grid[-1], side="right")
        amounts = amounts[:within_reach]
        self.can_win = bool(within_reach)

        self.bids = np.union1d(grid, _both_sides(amounts[self._missed(amounts, grid)]))
        self._probes = np.union1d(self.bids, amounts[:: max(self._size // probes, 1)])
        self._on_grid = self._probes.searchsorted(self.bids)
        won = amounts.searchsorted(self._probes, side="right")

        def mean_where_won(terms: Floats) -> Floats:
            """For each probe: the mean over all auctions, where a lost one counts as 0."""
            sums = np.zeros(within_reach + 1)
            np.cumsum(terms[:within_reach], out=sums[1:])
            return sums[won] / self._size

        self._wins: Floats = won / self._size
        self._prices = mean_where_won(amounts)
        self._worth = np.zeros(len(won)) if values is None else mean_where_won(values)
        self._squares = np.zeros(len(won)) if values is None else mean_where_won(values**2)
        self._value: float | None = None
        self._value_error = 0.0

    def _missed(self, amounts: Floats, grid: Floats) -> Indices:
        """Places in `amounts`, close together, wherever a line between two bids is too crude."""
        won = amounts.searchsorted(grid, side="right")
        counts = np.diff(won, prepend=0)
        allowed = _TOLERANCE * self._size
        strays = np.interp(amounts, grid, won)
        strays -= np.arange(1, len(amounts) + 1)  # in place, as there are millions
        np.abs(strays, out=strays)
        crude = strays > np.repeat(np.maximum(allowed, _SIGNIFICANT * np.sqrt(counts)), counts)
        repeats = max(int(allowed), 1)
        crude[:-repeats] |= amounts[:-repeats] == amounts[repeats:]  # an atom
        places = np.arange(0, len(amounts), repeats)
        gaps = won.searchsorted(places, side="right")
        crude_gaps = won.searchsorted(np.flatnonzero(crude), side="right")
        return np.asarray(places[np.isin(gaps, crude_gaps)])

    def with_value(self, mean: float, standard_error: float) -> Sample:
        """The same auctions, with a value that does not depend on the rivals' bids."""
        twin = copy.copy(self)
        twin._value = mean
        twin._value_error = standard_error
        return twin

    def _moments(self) -> tuple[Floats, Floats]:
        if self._value is None:
            return self._worth, self._squares
        return self._value * self._wins, self._value**2 * self._wins

    def curves(self, first_price: bool) -> tuple[Floats, Floats]:
        """W and C at `bids`."""
        worth, _ = self._moments()
        return worth[self._on_grid], self._cost(first_price)[self._on_grid]

    def _cost(self, first_price: bool) -> Floats:
        return self._probes * self._wins if first_price else self._prices

    def error(self, first_price: bool, markup: float, max_value: float) -> float:
        """The most that any bid, on the grid or off it, plausibly gains over the grid's best."""
        if self._size < _TOO_FEW:
            return max_value
        worth, squares = self._moments()
        gains = worth - markup * self._cost(first_price)
        charges = markup * self._probes
        best = self._on_grid[gains[self._on_grid].argmax()]
        # Two bids differ in the auctions that only one wins, and at first price in all others too.
        more_wins = np.diff(self._wins, prepend=0)
        more_worth = np.diff(worth, prepend=0)
        more_squares = np.diff(squares, prepend=0)
        surplus_squares = np.cumsum(
            more_squares - 2 * charges * more_worth + charges**2 * more_wins
        )
        spread = np.abs(surplus_squares - surplus_squares[best])
        if first_price:
            spread += (charges - charges[best]) ** 2 * np.minimum(self._wins, self._wins[best])
        variance = spread / self._size + (self._value_error * (self._wins - self._wins[best])) ** 2
        return float((gains - gains[best] + _MARGIN * np.sqrt(variance)).max())
