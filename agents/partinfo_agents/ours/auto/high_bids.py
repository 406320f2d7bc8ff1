"""When `auto` bids H at second price, to learn what it has been losing. Amounts are in units of H.

A rival who sees the item takes the valuable ones. What is left can then make a low bid look right
for ever, since only a win shows a value.
"""

from __future__ import annotations

from math import inf, sqrt


class HighBids:
    #: It takes a rival to be informed once values rise with prices by this many standard errors.
    PROOF = 5.0
    #: It then tries H once it has lost this many auctions.
    PATIENCE = 300
    #: It goes on while those tries have lost less than this many times the root of that count.
    ALLOWANCE = 0.01
    #: Of what they gain, it keeps this much against bad luck.
    SAVINGS = 3.0
    #: If its usual bids earn less than this for each lost auction, it may be locked out. The tries
    #: may then also lose this many times what bad luck would explain.
    LITTLE = 0.02
    BAD_LUCK = 2.0

    #: What its usual bids have earned. Saved agents of revision 4 kept no count, and get no more.
    _earnings = inf
    #: The sum of the squares of the tries' gains.
    _squares = 0.0

    def __init__(self) -> None:
        #: The price and the value of each mask's latest win.
        self._latest: dict[int, tuple[float, float]] = {}
        #: From one of a mask's wins to the next, how often both moved the same way, and opposite
        #: ways. Signs are counted, since the amounts may span many orders of magnitude.
        self._together = 0
        self._apart = 0
        self._losses = 0
        self._waste = 0.0
        self._earnings = 0.0
        self.is_due = False

    def note_loss(self) -> None:
        self._losses += 1
        if self._losses > self.PATIENCE:
            self._decide()

    def note_win(self, mask: int, price: float, value: float, usual_bid: float) -> None:
        last_price, last_value = self._latest.get(mask, (price, value))
        self._latest[mask] = (price, value)
        movement = (price - last_price) * (value - last_value)
        if movement > 0:
            self._together += 1
        elif movement < 0:
            self._apart += 1
        if self.is_due and price > usual_bid:
            self._waste = max(self._waste + price - value, -self.SAVINGS)
            self._squares += (value - price) ** 2
            self._decide()
        else:
            self._earnings += value - price

    def _decide(self) -> None:
        error = sqrt(self._together + self._apart)
        is_informed = self._together - self._apart > self.PROOF * error
        allowance = self.ALLOWANCE * sqrt(self._losses)
        if self._earnings < self.LITTLE * self._losses:
            allowance += self.BAD_LUCK * sqrt(self._squares)
        self.is_due = is_informed and self._waste < allowance
