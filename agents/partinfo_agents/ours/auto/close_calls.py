"""Thompson sampling, on the masks whose prices lie within `auto`'s error of their mean.

There a fixed limit that is a little too low skips nearly every offer, and so is never corrected.
Elsewhere a moving limit would only add mistakes. Amounts are in units of H.
"""

from __future__ import annotations

from collections import defaultdict
from statistics import NormalDist

from partinfo_gym.game.setting import Setting

#: A mask's offers take these quantiles in turn, so its limit needs no random number. The stride
#: puts high and low ones side by side.
_DRAWS = [NormalDist().inv_cdf((13 * turn % 32 + 0.5) / 32) for turn in range(32)]


class CloseCalls:
    """A mask's margin is its mean less the mean price that was paid for it.

    benchmarks/experiments/tuning/auto.py varies the constants.
    """

    #: Fewer purchases say too little of a mask's prices.
    FEWEST = 8
    #: The draws count half if the margin is this many standard errors, or this share of the mean.
    ERRORS = 2.0
    SHARE = 0.15
    #: A mask that is bought as often as it is skipped needs none. They set in once the two shares
    #: differ by this much, and count in full at twice that.
    BALANCED = 0.3
    #: They are centred this many standard errors above the limit, since only a purchase teaches.
    LEAN = 0.5
    #: Their spread is at most this share of the mean, as a very noisy lesson seldom pays.
    WIDEST = 0.3

    def __init__(self) -> None:
        self._paid: defaultdict[int, float] = defaultdict(float)

    @classmethod
    def for_game(cls, setting: Setting) -> CloseCalls | None:
        """None where a price cannot be set beside a mean, as bids are shaded or paced."""
        is_first_price = setting.auction is not None and setting.auction.first_price
        if is_first_price or setting.budget is not None or setting.constraint:
            return None
        return cls()

    def note_purchase(self, mask: int, price: float, mean: float) -> None:
        """A price above the mean counts as the mean, or dear trials would hide later bargains."""
        self._paid[mask] += price if price < mean else mean

    def is_close(self, mask: int, mean: float, purchases: int) -> bool:
        """A quick test, which spares most rounds the rest."""
        if purchases < self.FEWEST:
            return False
        return self._paid[mask] > (1 - 2 * self.SHARE) * mean * purchases

    def shift(self, mask: int, mean: float, error: float, purchases: int, offers: int) -> float:
        """What to add to the limit of a mask that `is_close`. `error` is that of `mean`."""
        margin = max(mean - self._paid[mask] / purchases, 0)
        reach = min(self.ERRORS * error, self.SHARE * mean)
        imbalance = abs(2 * purchases / offers - 1)
        if margin >= 2 * reach or imbalance <= self.BALANCED:
            return 0.0
        weight = min(imbalance / self.BALANCED - 1, 1) / (1 + (margin / reach) ** 6)
        spread = weight * min(error, self.WIDEST * mean)
        return spread * (_DRAWS[offers % len(_DRAWS)] + self.LEAN)
