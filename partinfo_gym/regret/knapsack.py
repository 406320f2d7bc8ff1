"""Regret against the knapsack while episodes are still running.

Only its end settles an episode. Until then a round is scored at the shadow price of the offers
drawn ahead. Where none can be, rounds score no regret and the last takes it all.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from partinfo_gym.game.account import Round
from partinfo_gym.game.rules import Game
from partinfo_gym.regret.formulas import score_episode, score_rounds, shadow_price

MAX_ROUNDS_HELD = 2**27


class RunningKnapsack:
    """The rounds of episodes that lie side by side in an array of `shape`."""

    def __init__(self, horizon: int, shape: tuple[int, ...]) -> None:
        if math.prod(shape) * horizon > MAX_ROUNDS_HELD:
            raise ValueError(
                f"to record regret under a budget, num_envs · horizon must be at most "
                f"{MAX_ROUNDS_HELD:,}, got {math.prod(shape):,} · {horizon:,}"
            )
        self.lengths = np.zeros(shape, dtype=np.int64)
        self.budgets, self.shadows = np.zeros(shape), np.zeros(shape)
        self.means, self.prices = np.zeros((2, *shape, horizon))
        self.bought = np.zeros((*shape, horizon), dtype=bool)

    def open(self, game: Game, index: Any, first: Round, to_come: Any, limit: float) -> None:
        """Begin at an episode's `first` scored round. It will end after round `limit`."""
        budget = game.budget if first.place == 0 else first.left + first.paid
        self.budgets[index], self.shadows[index] = budget, math.nan
        if to_come is not None:
            count = int(min(limit, game.horizon)) - first.place
            masks, prices = np.append(first.mask, to_come[0]), np.append(first.price, to_come[1])
            prices = game.mechanism.price_to_beat(prices[:count])
            means = first.market.oracle.means(masks[:count])
            self.shadows[index] = shadow_price(means, prices, self.budgets[index])

    def add(self, means: Any, prices: Any, bought: Any, played: Any) -> tuple[Any, Any]:
        places = (*np.indices(self.lengths.shape), self.lengths)
        self.means[places], self.prices[places], self.bought[places] = means, prices, bought
        self.lengths += played
        regret, _ = score_rounds(means, prices, bought, self.shadows)
        regret = np.where(np.isnan(self.shadows), 0.0, regret)[()]
        return regret, regret + bought * (means - prices)

    def totals(self, index: Any) -> Any:
        """An episode's regret and knapsack, added in order as running totals are."""
        rounds = (*index, slice(self.lengths[index]))
        played = self.means[rounds], self.prices[rounds], self.bought[rounds]
        return score_episode(*played, self.budgets[index]).cumsum(axis=1)[:, -1].tolist()
