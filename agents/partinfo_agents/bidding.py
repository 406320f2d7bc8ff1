"""What every bidder shares, and the bidder that any learner of values becomes."""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from partinfo_agents.base import Agent, Info
from partinfo_agents.buyer import Buyer, exact_chance, shows_rival_bid
from partinfo_gym.arrays import Floats
from partinfo_gym.game.mechanisms import POSTED_PRICE, Auction
from partinfo_gym.game.setting import Offer, Setting

#: The values of 1 + λ that a budget chooses among.
MARKUPS = np.geomspace(1, 1000, 280)
#: Bisection finds a bid to more digits than its float32 holds.
_HALVINGS = 26


class AuctionResult(NamedTuple):
    """One auction, as the bidder saw it. `value` and `x` are zero unless it won."""

    mask: int
    bid: float
    won: bool
    value: float
    #: None under private reports.
    x: Floats | None
    #: The lowest bid that would have won; None if neither the feedback nor the payment shows it.
    to_beat: float | None

    @property
    def price(self) -> float:
        """The price to beat, or the bid where that stayed hidden."""
        return self.bid if self.to_beat is None else self.to_beat


class Bidder(Buyer):
    """A subclass gives `bid` and `record`. A posted price is a second price that it always sees."""

    def __init__(self, setting: Setting, seed: int | None = None) -> None:
        super().__init__(setting, seed)
        self.auction = setting.auction or Auction(
            first_price=False, max_bid=setting.max_value, feedback="always"
        )

    def bid(self, mask: int, allowance: float) -> float:
        """`allowance` is the money for each remaining round. It must not change later bids."""
        raise NotImplementedError

    def record(self, result: AuctionResult) -> None:
        """Learn from an auction."""

    @property
    def _learns(self) -> bool:
        return type(self).record is not Bidder.record

    @exact_chance
    def limit(self, offer: Offer) -> float:
        return self.bid(offer.mask, _money_per_round(offer))

    def _learn(self, offer: Offer, action: ArrayLike, info: Info, sub_env: int = 0) -> None:
        self._take_in(offer, self._result(offer, action, info), info, sub_env)

    def _take_in(
        self, offer: Offer, result: AuctionResult | None, info: Info, sub_env: int
    ) -> None:
        """`result` is None for a round that says nothing of its bid."""
        if result is not None:
            self.record(result)

    def _result(self, offer: Offer, action: ArrayLike, info: Info) -> AuctionResult | None:
        most_payable = self._most_payable(offer)
        if self.setting.constraint and most_payable < 0:
            return None  # it was barred from the sale, which says nothing of its bid
        won = bool(info["purchased"])
        if offer.price is None:
            bid = self.auction.decode(action)
            to_beat = self._price_to_beat(won, info)
        else:
            bid = self._bid_behind(action, offer, offer.price)
            to_beat = offer.price
        bid = min(bid, most_payable)
        value = float(info.get("value", 0))
        # By position, which is quicker.
        return AuctionResult(offer.mask, bid, won, value, info.get("x"), to_beat)

    def _most_payable(self, offer: Offer) -> float:
        if self.setting.constraint:
            assert offer.allowance_left is not None
            return float(self.setting.constraint.limit(offer.allowance_left))
        return math.inf if offer.money_left is None else offer.money_left

    def _price_to_beat(self, won: bool, info: Info) -> float | None:
        """None if neither the feedback nor the payment shows it."""
        if shows_rival_bid(self.auction, won):
            return float(self.auction.price_to_beat(float(info["rival_bid"])))
        if won and not self.auction.first_price:
            return float(info["paid"])
        return None

    def _bid_behind(self, action: ArrayLike, offer: Offer, price: float) -> float:
        """Its own bid, moved to the side of a posted price that the action was on."""
        bid = self.bid(offer.mask, _money_per_round(offer))
        if POSTED_PRICE.decode(action):
            return max(bid, price)
        return min(bid, math.nextafter(price, 0))


def _money_per_round(offer: Offer) -> float:
    if offer.money_left is None or offer.rounds_left is None:
        return math.inf
    return offer.money_left / max(offer.rounds_left, 1)


class Truthful(Bidder):
    """Bids the highest price at which `values` would buy. A random buyer gives a random bid.

    With `round_down`, the bid's float32 never wins at a price that `values` would refuse.
    """

    _round_down = False

    def __init__(
        self, setting: Setting, values: Agent, seed: int | None = None, round_down: bool = False
    ) -> None:
        super().__init__(setting, seed)
        self._values = values
        self._round_down = round_down

    def _repr_facts(self) -> list[str]:
        return [f"values={type(self._values).__name__}", *super()._repr_facts()]

    @property
    def _learns(self) -> bool:
        return type(self._values).observe is not Agent.observe

    @cached_property
    def _level(self) -> float:
        """This round's coin. It is tossed late, so that a seat's seed can reach it."""
        return self._coin.random()

    def bid(self, mask: int, allowance: float) -> float:
        bid = self._values.threshold(mask, _HALVINGS, self._level)
        if self._round_down:
            rounded = np.float32(bid)
            if float(rounded) > bid:
                return float(np.nextafter(rounded, np.float32(0)))
        return bid

    def _learn(self, offer: Offer, action: ArrayLike, info: Info, sub_env: int = 0) -> None:
        if self.setting.reports and isinstance(self._values, Buyer):
            self._values._learn(offer, action, info, sub_env)
        super()._learn(offer, action, info, sub_env)

    def record(self, result: AuctionResult) -> None:
        if not self.setting.reports:
            assert result.x is not None
            self._values.observe(result.mask, result.price, result.won, result.value, result.x)
        if vars(self).pop("_level", None) is None:
            self._coin.random()  # one toss per round, whether or not it was asked to bid


def markups_for(setting: Setting) -> Floats:
    """Without a budget, λ is 0."""
    return MARKUPS[:1] if setting.budget is None else MARKUPS


def affordable_markup(savings: list[float], allowance: float) -> int:
    """The place of the lowest markup that spends at most the allowance; `savings` is −spend."""
    return min(bisect_left(savings, -allowance), len(MARKUPS) - 1)
