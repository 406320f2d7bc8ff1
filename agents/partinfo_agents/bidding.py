"""What every bidder shares, and the bidder that any learner of values becomes."""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from partinfo_agents.base import Agent, Shown
from partinfo_gym.arrays import Floats
from partinfo_gym.envs.actions import is_purchase
from partinfo_gym.envs.auction import Auction
from partinfo_gym.envs.observations import BudgetDecoder, Observation

#: The values of 1 + λ that a budget chooses among.
MARKUPS = np.geomspace(1, 1000, 280)


class Outcome(NamedTuple):
    """One auction, as the bidder saw it. `value` and `x` are zero unless it won."""

    mask: int
    bid: float
    won: bool
    value: float
    x: Floats
    #: The lowest bid that would have won; None if neither the feedback nor the payment shows it.
    hurdle: float | None


class Bidder(Agent):
    """A subclass gives `bid` and `record`. A posted price is a second price that it always sees."""

    def __init__(self, shown: Shown, seed: int | None = None) -> None:
        super().__init__(shown, seed)
        self.auction = shown.auction or Auction(False, shown.max_value, feedback="always")

    def bid(self, mask: int, allowance: float) -> float:
        """`allowance` is the money for each remaining round. It must not change later bids."""
        raise NotImplementedError

    def record(self, outcome: Outcome) -> None:
        """Learn from an auction."""

    def act(self, obs: Observation) -> Any:
        (mask, price), (_, allowance) = self._decode(obs), self._means(obs)
        bid = self.bid(mask, allowance)
        return self.auction.action_for(bid) if self.shown.auction else int(bid >= price)

    def learn(self, obs: Observation, action: Any, reward: float, info: dict[str, Any]) -> None:
        (mask, price), (money, allowance) = self._decode(obs), self._means(obs)
        won, hurdle = bool(info["purchased"]), None
        if self.shown.auction is None:
            bid, hurdle = self.bid(mask, allowance), price
            bid = max(bid, price) if is_purchase(action) else min(bid, math.nextafter(price, 0))
        else:
            bid = self.auction.bid_of(action)
            if self.auction.feedback == "always" or (won and self.auction.feedback == "win"):
                hurdle = self.auction.hurdle(float(info["rival_bid"]))
            elif won and not self.auction.first_price:
                hurdle = float(info["paid"])
        self.record(Outcome(mask, min(bid, money), won, float(info["value"]), info["x"], hurdle))

    def predict(
        self,
        observation: Observation,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        batch = self._decode.split(observation)
        actions = np.array([self.act(obs) for obs in ([observation] if batch is None else batch)])
        return np.asarray(actions[0]) if batch is None else actions, state

    def _means(self, obs: Observation) -> tuple[float, float]:
        """The money left, and that for each remaining round."""
        if self.shown.budget is None or self.shown.episode_rounds is None:
            return math.inf, math.inf
        assert isinstance(self._decode, BudgetDecoder)
        money, rounds = self._decode.shares(obs)
        money *= self.shown.budget
        return money, money / max(round(rounds * self.shown.episode_rounds), 1)


class Truthful(Bidder):
    """Bids the highest price at which `values` would buy. A random buyer gives a random bid.

    With `round_down`, the bid's float32 never wins at a price that `values` would refuse.
    """

    _round_down = False

    def __init__(
        self, shown: Shown, values: Agent, seed: int | None = None, round_down: bool = False
    ) -> None:
        super().__init__(shown, seed)
        self._values, self._round_down = values, round_down

    @cached_property
    def _level(self) -> float:
        """This round's coin. It is tossed late, so that a seat's seed can reach it."""
        return self._coin.random()

    def bid(self, mask: int, allowance: float) -> float:
        bid = self._values.threshold(mask, 26, self._level)
        if self._round_down and float(rounded := np.float32(bid)) > bid:
            return float(np.nextafter(rounded, np.float32(0)))
        return bid

    def record(self, outcome: Outcome) -> None:
        mask, bid, won, value, x, hurdle = outcome
        self._values.update(mask, bid if hurdle is None else hurdle, won, value, x)
        if vars(self).pop("_level", None) is None:
            self._coin.random()  # one toss per round, whether or not it was asked to bid


def affordable_markup(savings: list[float], allowance: float) -> int:
    """The place of the lowest markup that spends at most the allowance; `savings` is −spend."""
    return min(bisect_left(savings, -allowance), len(MARKUPS) - 1)
