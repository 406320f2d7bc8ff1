"""What a bidder has seen, summed on a ladder of bids. Amounts are in units of H.

Rung j stands for the prices to beat above rung j − 1, up to its own bid. A bid tests every rung up
to its own: a price there would have been beaten, and so seen.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right

import numpy as np

from partinfo_agents.bidding import AuctionResult
from partinfo_gym.arrays import Floats
from partinfo_gym.game.mechanisms import Auction


class Ladder:
    """Steps of 15% at the foot, where rare values need them, and of H/42 from H/6 up."""

    def __init__(self, auction: Auction) -> None:
        top, self._unit = auction.max_bid, auction.max_bid
        bids = np.concatenate([[0], np.geomspace(1 / 2000, 1 / 6, 42), np.linspace(1 / 6, 1, 36)])
        bids = np.append(0, np.maximum(top * bids, auction.reserve))
        if auction.levels:  # upwards, so that the reserve is met
            bids = np.ceil(bids / top * (auction.levels - 1) - 1e-9) / (auction.levels - 1) * top
        #: As the env will read them, in money.
        self.bids: list[float] = sorted({auction.decode(auction.action_for(b)) for b in bids})
        self.rungs: Floats = np.array(self.bids) / top
        self.middles: Floats = np.maximum(
            np.append(0, (self.rungs[1:] + self.rungs[:-1]) / 2),
            np.minimum(auction.reserve / top, self.rungs),
        )
        self._always = auction.feedback == "always"

    def new_tally(self) -> Floats:
        """Rows: rounds by the highest rung tested; prices; wins; values; their sum; bids."""
        return np.zeros((6, len(self.bids)))

    def add(self, tally: Floats, result: AuctionResult) -> None:
        """A win whose price to beat stays hidden counts at the rung of its bid."""
        reached = bisect_right(self.bids, result.bid) - 1
        tested = len(self.bids) - 1 if self._always else reached
        tally[0, tested] += 1
        tally[5, reached] += 1
        rung = reached if result.to_beat is None else bisect_left(self.bids, result.to_beat)
        if rung <= tested and (result.won or result.to_beat is not None):
            tally[1, rung] += 1
            tally[4, rung] += (
                self.middles[rung] if result.to_beat is None else result.to_beat / self._unit
            )
            if result.won:
                tally[2, rung] += 1
                tally[3, rung] += result.value / self._unit


def times_tested(tally: Floats) -> Floats:
    return tally[0, ::-1].cumsum()[::-1]
