"""What every bidder shares, and the bidder that any learner of values becomes."""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from partinfo_agents.base import Agent
from partinfo_agents.buyer import Buyer
from partinfo_gym.game.mechanisms import POSTED_PRICE, Auction
from partinfo_gym.game.setting import Offer, Setting

#: The values of 1 + λ that a budget chooses among.
MARKUPS = np.geomspace(1, 1000, 280)


class AuctionResult(NamedTuple):
    """One auction, as the bidder saw it. `value` and `x` are zero unless it won."""

    mask: int
    bid: float
    won: bool
    value: float
    x: Any
    #: The lowest bid that would have won; None if neither the feedback nor the payment shows it.
    to_beat: float | None


class Bidder(Buyer):
    """A subclass gives `bid` and `record`. A posted price is a second price that it always sees."""

    def __init__(self, setting: Setting, seed: int | None = None) -> None:
        super().__init__(setting, seed)
        self.auction = setting.auction or Auction(False, setting.max_value, feedback="always")

    def bid(self, mask: int, allowance: float) -> float:
        """`allowance` is the money for each remaining round. It must not change later bids."""
        raise NotImplementedError

    def record(self, result: AuctionResult) -> None:
        """Learn from an auction."""

    @property
    def _learns(self) -> bool:
        return type(self).record is not Bidder.record

    def limit(self, offer: Offer) -> float:
        return self.bid(offer.mask, _money(offer)[1])

    def _learn(self, offer: Offer, action: Any, info: dict[str, Any], sub_env: int = 0) -> None:
        mask, price, (money, allowance) = offer.mask, offer.price, _money(offer)
        if self.setting.constraint:
            money = float(self.setting.constraint.limit(offer.allowance_left))
            if money < 0:  # it was barred from the sale, which says nothing of its bid
                return
        won, to_beat = bool(info["purchased"]), None
        if price is not None:
            bid, to_beat = self.bid(mask, allowance), price
            bid = (
                max(bid, price) if POSTED_PRICE.decode(action) else min(bid, math.nextafter(price, 0))
            )
        else:
            bid = self.auction.decode(action)
            if self.auction.feedback == "always" or (won and self.auction.feedback == "win"):
                to_beat = self.auction.price_to_beat(float(info["rival_bid"]))
            elif won and not self.auction.first_price:
                to_beat = float(info["paid"])
        self.record(
            AuctionResult(
                mask, min(bid, money), won, float(info.get("value", 0)), info.get("x"), to_beat
            )
        )


def _money(offer: Offer) -> tuple[float, float]:
    """The money left, and that for each remaining round."""
    if offer.money_left is None or offer.rounds_left is None:
        return math.inf, math.inf
    return offer.money_left, offer.money_left / max(offer.rounds_left, 1)


class Truthful(Bidder):
    """Bids the highest price at which `values` would buy. A random buyer gives a random bid.

    With `round_down`, the bid's float32 never wins at a price that `values` would refuse.
    """

    _round_down = False

    def __init__(
        self, setting: Setting, values: Agent, seed: int | None = None, round_down: bool = False
    ) -> None:
        super().__init__(setting, seed)
        self._values, self._round_down = values, round_down

    @property
    def _learns(self) -> bool:
        return type(self._values).observe is not Agent.observe

    @cached_property
    def _level(self) -> float:
        """This round's coin. It is tossed late, so that a seat's seed can reach it."""
        return self._coin.random()

    def bid(self, mask: int, allowance: float) -> float:
        bid = self._values.threshold(mask, 26, self._level)
        if self._round_down and float(rounded := np.float32(bid)) > bid:
            return float(np.nextafter(rounded, np.float32(0)))
        return bid

    def _learn(self, offer: Offer, action: Any, info: dict[str, Any], sub_env: int = 0) -> None:
        if self.setting.reports and isinstance(self._values, Buyer):
            self._values._learn(offer, action, info, sub_env)
        super()._learn(offer, action, info, sub_env)

    def record(self, result: AuctionResult) -> None:
        mask, bid, won, value, x, to_beat = result
        if not self.setting.reports:
            self._values.observe(mask, bid if to_beat is None else to_beat, won, value, x)
        if vars(self).pop("_level", None) is None:
            self._coin.random()  # one toss per round, whether or not it was asked to bid


def affordable_markup(savings: list[float], allowance: float) -> int:
    """The place of the lowest markup that spends at most the allowance; `savings` is −spend."""
    return min(bisect_left(savings, -allowance), len(MARKUPS) - 1)
