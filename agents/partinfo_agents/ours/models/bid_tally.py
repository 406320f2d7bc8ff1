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

# A tally has a column for each rung, and these rows.
#: The rounds in which this was the highest rung tested.
TOP_TESTED = 0
#: The prices to beat that were found on it.
PRICES = 1
#: The wins at those prices.
WINS = 2
#: The sum of those wins' values.
VALUE_SUM = 3
#: The sum of those prices.
PRICE_SUM = 4
#: The bids that were placed on it.
BIDS = 5
_ROWS = 6
#: Steps of 15% at the foot, where rare values need them, and of H/42 from H/6 up.
_USUAL_SHARES = np.concatenate([[0], np.geomspace(1 / 2000, 1 / 6, 42), np.linspace(1 / 6, 1, 36)])


class Ladder:
    """The bids that the auction allows, at these `shares` of the highest that is worth making."""

    def __init__(self, auction: Auction, max_value: float, shares: Floats = _USUAL_SHARES) -> None:
        top = auction.max_bid
        self._unit = max_value
        bids = np.append(0, np.maximum(min(top, max_value) * shares, auction.reserve))
        if auction.levels:  # upwards, so that the reserve is met
            steps = auction.levels - 1
            bids = np.ceil(bids / top * steps - 1e-9) / steps * top
        #: As the env will read them, in money.
        self.bids: list[float] = sorted({auction.decode(auction.action_for(b)) for b in bids})
        self.rungs: Floats = np.array(self.bids) / max_value
        #: The rungs as shares of the highest bid that is worth making, for guesses at the prices.
        self.shares: Floats = np.minimum(np.array(self.bids) / min(top, max_value), 1)
        self.middles: Floats = np.maximum(
            np.append(0, (self.rungs[1:] + self.rungs[:-1]) / 2),
            np.minimum(auction.reserve / max_value, self.rungs),
        )
        self._always = auction.feedback == "always"

    def new_tally(self) -> Floats:
        return np.zeros((_ROWS, len(self.bids)))

    def add(self, tally: Floats, result: AuctionResult) -> None:
        """A win whose price to beat stays hidden counts at the rung of its bid."""
        reached = bisect_right(self.bids, result.bid) - 1
        tested = len(self.bids) - 1 if self._always else reached
        tally[TOP_TESTED, tested] += 1
        tally[BIDS, reached] += 1
        if result.to_beat is not None:
            rung = bisect_left(self.bids, result.to_beat)
            price = result.to_beat / self._unit
        elif result.won:
            rung = reached
            price = self.middles[rung]
        else:
            return
        if rung > tested:
            return
        tally[PRICES, rung] += 1
        tally[PRICE_SUM, rung] += price
        if result.won:
            tally[WINS, rung] += 1
            tally[VALUE_SUM, rung] += result.value / self._unit


def times_tested(tally: Floats) -> Floats:
    return tally[TOP_TESTED, ::-1].cumsum()[::-1]
