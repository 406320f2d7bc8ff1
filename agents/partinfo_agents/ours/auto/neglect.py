"""How far `auto` neglects a mask: it skips that one, at limits that buy the others.

What it has bought under other masks cannot say whether such a mask is worth its higher prices.
Amounts are in units of H.
"""

from __future__ import annotations

from bisect import bisect
from collections import defaultdict, deque
from dataclasses import dataclass

_PRICES_KEPT = 256
#: The prices are sorted again once the purchases have grown by this share, or by so many.
_GROWTH = 0.1
_LONGEST_WAIT = 256
#: Below this, neglect counts for nothing.
_LEAST = 0.01


@dataclass(slots=True)
class _Tally:
    #: The purchases that its skips would have been, had it been priced as the other masks are.
    missed: float = 0.0
    #: The purchases that it would have made anyway.
    lessons: int = 0
    #: What the other purchases have lost, each as a share of its price. Gains pay it off.
    waste: float = 0.0


class Neglect:
    """benchmarks/experiments/tuning/auto.py varies the constants."""

    #: A mask is wholly neglected once it has missed this many more purchases than it has lessons,
    #: for each of those.
    PATIENCE = 2.0
    #: From this much waste on, more of it counts for ever more lessons.
    SETBACK = 8.0
    #: Each skip misses this share of a usual round's purchases, however low its limit is.
    DOUBT = 0.02
    #: Neglect counts half when the rounds that are left are this share of those played.
    PAYBACK = 0.25

    def __init__(self, horizon: int) -> None:
        self._horizon = horizon
        self._rounds = 0
        self._purchases = 0
        self._paid: deque[float] = deque(maxlen=_PRICES_KEPT)
        self._sorted_paid: list[float] = []
        self._next_sort = 0.0
        self._tallies: defaultdict[int, _Tally] = defaultdict(_Tally)

    def of(self, mask: int) -> float:
        """From 0 to 1. It stays near 0 until a mask is close to being wholly neglected."""
        tally = self._tallies.get(mask)
        if tally is None or tally.missed <= tally.lessons:
            return 0.0
        lessons = 1 + tally.lessons + tally.waste * (1 + tally.waste / self.SETBACK)
        excess = tally.missed / lessons - 1  # which is 0 for a mask that is priced as the others
        neglect = (excess / self.PATIENCE * self.payback()) ** 3
        return 0.0 if neglect < _LEAST else min(neglect, 1.0)

    def payback(self) -> float:
        """From 1 down to 0, as the rounds run out in which a lesson could pay."""
        left = self.rounds_left()
        return left / (left + self.PAYBACK * self._rounds)

    def rounds_left(self) -> int:
        """It expects the rest of this episode, and as many more episodes as it has played."""
        episodes, place = divmod(self._rounds, self._horizon)
        return (episodes + 1) * self._horizon - place

    def note_skip(self, mask: int, limit: float) -> None:
        self._rounds += 1
        paid = self._sorted_paid
        bought_below = bisect(paid, limit) / len(paid) if paid else 0.0
        share_bought = (self._purchases + 1) / (self._rounds + 1)
        self._tallies[mask].missed += (bought_below + self.DOUBT) * share_bought

    def note_purchase(self, mask: int, price: float) -> None:
        self._tallies[mask].lessons += 1
        self._note_price(price)

    def note_probe(self, mask: int, price: float, value: float) -> None:
        """A purchase that only neglect made it pay for. One that gains leaves the neglect as is."""
        tally = self._tallies[mask]
        tally.waste = max(tally.waste + 1 - value / price, 0.0)
        self._note_price(price)

    def _note_price(self, price: float) -> None:
        self._rounds += 1
        self._purchases += 1
        self._paid.append(price)
        if self._purchases >= self._next_sort:
            self._next_sort = self._purchases + min(_GROWTH * self._purchases, _LONGEST_WAIT)
            self._sorted_paid = sorted(self._paid)
