"""What the regret wrappers remember of an episode with a budget, since its end settles it.

Until then a round is scored at the shadow price of the offers drawn ahead. Where none can be,
rounds score no regret and the last takes it all.
"""

from __future__ import annotations

import math
from array import array

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Indices
from partinfo_gym.markets.market import Market
from partinfo_gym.wrappers.scoring import score_episode, score_rounds, shadow_price

MAX_ROUNDS_HELD = 2**27


def foreseen_shadow(
    market: Market,
    first: tuple[int, float],
    to_come: tuple[Indices, Floats] | None,
    rounds: int,
    budget: float,
) -> float:
    """Of the offer just played and those to come, `rounds` in all; NaN if they are unknown."""
    if to_come is None:
        return math.nan
    masks, prices = (np.append(*pair)[:rounds] for pair in zip(first, to_come, strict=True))
    return shadow_price(market.oracle.means(masks), prices, budget)


def _totals(means: Floats, prices: Floats, bought: Flags, budget: float) -> list[float]:
    """Added in order, as the running totals were."""
    totals: list[float] = (
        score_episode(means, prices, bought, budget).cumsum(axis=1)[:, -1].tolist()
    )
    return totals


class Ledger:
    def __init__(self, budget: float, shadow: float) -> None:
        self._budget, self._shadow, self._rounds = budget, shadow, array("d")

    def score(self, mean: float, price: float, bought: bool) -> tuple[float, float]:
        """`score_rounds` for one round."""
        self._rounds.extend((mean, price, bought))
        surplus = mean - (1 + self._shadow) * price
        regret = abs(surplus) if (surplus < 0 if bought else surplus > 0) else 0.0
        return regret, regret + bought * (mean - price)

    def totals(self) -> list[float]:
        """The episode's regret and knapsack."""
        means, prices, bought = np.array(self._rounds).reshape(-1, 3).T
        return _totals(means, prices, bought > 0, self._budget)


class Ledgers:
    """A `Ledger` for each sub-env."""

    def __init__(self, count: int, horizon: int) -> None:
        if count * horizon > MAX_ROUNDS_HELD:
            raise ValueError(
                f"to record regret under a budget, num_envs · horizon must be at most "
                f"{MAX_ROUNDS_HELD:,}, got {count:,} · {horizon:,}"
            )
        self.lengths: Indices = np.zeros(count, dtype=np.int64)
        self.budgets, self.shadows = np.zeros((2, count))
        self._means, self._prices = np.zeros((2, count, horizon))
        self._bought = np.zeros((count, horizon), dtype=bool)

    def score(self, means: Floats, prices: Floats, bought: Flags, played: Flags) -> Floats:
        lanes = played.nonzero()[0]
        places = lanes, self.lengths[lanes]
        self._means[places], self._prices[places] = means[lanes], prices[lanes]
        self._bought[places] = bought[lanes]
        self.lengths += played
        unforeseen = np.array([np.zeros(len(means)), bought * (means - prices)])
        scores = score_rounds(means, prices, bought, self.shadows)
        return np.where(np.isnan(self.shadows), unforeseen, scores)

    def totals(self, lane: int) -> list[float]:
        rounds = lane, slice(self.lengths[lane])
        return _totals(
            self._means[rounds], self._prices[rounds], self._bought[rounds], self.budgets[lane]
        )
