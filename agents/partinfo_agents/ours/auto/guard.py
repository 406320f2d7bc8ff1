"""A guard that gives any buyer regret of order √(nT), and leaves a good one alone.

docs/optimistic.md proves that, and uses the names below. Amounts are in units of H, except those
that the public methods take and return.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import log, sqrt

from partinfo_agents.base import Agent, Info
from partinfo_agents.bidding import AuctionResult, Bidder
from partinfo_agents.buyer import exact_chance
from partinfo_agents.ours.models.confidence import Evidence
from partinfo_gym.arrays import Floats, float32_at_most
from partinfo_gym.game.setting import Offer, Setting

#: δ, the chance that the bound fails.
DELTA = 0.01
#: c. A mask's debt and its loss may each reach this many times the root of its offers.
ALLOWANCE = 20.0
#: U is worked out again whenever the mask's purchases have grown by this factor.
GROWTH = 1.25


def regret_bound(n_masks: int, rounds: int) -> float:
    """The theorem's, in units of H."""
    big_l = _level(n_masks) + 1 + log(rounds) / 2
    return 3 * n_masks + (2 * ALLOWANCE + 4 * sqrt(big_l)) * sqrt(n_masks * rounds)


def _level(n_masks: int) -> float:
    return log(3 * n_masks / DELTA)


@dataclass(slots=True)
class _Books(Evidence):
    #: U, which is at least the mask's mean value, and never rises.
    upper: float = 1.0
    next_bound: float = 1.0
    #: D, which is at least what the skips have cost; and q, the lowest price that was skipped.
    debt: float = 0.0
    cheapest: float = 1.0
    #: W, what the purchases at prices above U have lost.
    loss: float = 0.0
    #: U in money. It is a float32, as prices are, so that no bid is rounded past it.
    ceiling: float = 0.0
    must_buy: bool = False
    must_skip: bool = False


class Guard:
    def __init__(self, setting: Setting) -> None:
        self._unit = setting.max_value
        self._level = _level(setting.n_masks)
        self._books: dict[int, _Books] = {}

    def limit(self, mask: int, wanted: float) -> float:
        """The most that the buyer pays, if it wants to pay up to `wanted`."""
        books = self._books.get(mask)
        if books is None:
            return wanted
        if books.must_buy and not wanted >= books.upper * self._unit:  # NaN buys nothing either
            return books.ceiling
        if books.must_skip and wanted > books.ceiling:
            return books.ceiling
        return wanted

    def note(self, mask: int, price: float, bought: bool, value: float) -> None:
        """Where a skip hides the price, `price` is any amount that is no higher."""
        books = self._books.get(mask)
        if books is None:
            books = self._books[mask] = _Books(ceiling=float32_at_most(self._unit))
        books.offers += 1
        price /= self._unit
        if bought:
            value /= self._unit
            if price > books.upper:
                books.loss += price - value
            books.add(value)
            if books.purchases >= books.next_bound:
                self._tighten(books)
        elif price < books.upper:
            books.debt += books.upper - price
            if price < books.cheapest:
                books.cheapest = price
        allowance = ALLOWANCE * sqrt(books.offers)
        books.must_buy = books.debt > allowance
        books.must_skip = books.loss > allowance

    def _tighten(self, books: _Books) -> None:
        """A lower U also forgives the skips, as far as they have proved right."""
        books.next_bound = GROWTH * books.purchases
        upper = min(books.mean + books.radius(self._level), books.bernstein_bound(self._level))
        if upper >= books.upper:
            return
        if books.debt:
            books.debt *= max(upper - books.cheapest, 0) / (books.upper - books.cheapest)
        books.upper = upper
        books.ceiling = float32_at_most(upper * self._unit)


class Guarded(Agent):
    """At a posted price. `inner` pays up to its `threshold`, and learns from what was done."""

    def __init__(self, inner: Agent) -> None:
        super().__init__(inner.setting, 0)
        self.inner = inner
        self.guard = Guard(inner.setting)

    def threshold(self, mask: int, halvings: int = 20, chance: float = 0.5) -> float:
        return self.guard.limit(mask, self.inner.threshold(mask))

    def purchase_probability(self, mask: int, price: float) -> float:
        return float(price <= self.guard.limit(mask, self.inner.threshold(mask)))

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        self.guard.note(mask, price, bought, value)
        self.inner.observe(mask, price, bought, value, x)


class GuardedBidder(Bidder):
    """At second price, where the bid is the limit."""

    def __init__(self, inner: Bidder) -> None:
        super().__init__(inner.setting, 0)
        self.inner = inner
        self.guard = Guard(inner.setting)

    @exact_chance
    def limit(self, offer: Offer) -> float:
        return self.guard.limit(offer.mask, self.inner.limit(offer))

    def bid(self, mask: int, allowance: float) -> float:
        return self.guard.limit(mask, self.inner.bid(mask, allowance))

    @property
    def _learns(self) -> bool:
        return True

    def _take_in(
        self, offer: Offer, result: AuctionResult | None, info: Info, sub_env: int
    ) -> None:
        self.inner._take_in(offer, result, info, sub_env)
        if result is not None:
            self.guard.note(result.mask, result.price, result.won, result.value)
