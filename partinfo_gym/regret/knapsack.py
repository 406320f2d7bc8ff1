"""Regret against the knapsack while episodes are still running.

Only its end settles an episode. Until then a round is scored at the shadow price of the offers
drawn ahead. Where none can be, rounds score no regret and the last takes it all.
"""

from __future__ import annotations

import math
from typing import TypedDict

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Indices, Numeric, Truth
from partinfo_gym.game.account import Round
from partinfo_gym.game.offers import ToCome
from partinfo_gym.game.rules import Game
from partinfo_gym.regret.formulas import score_episode, score_rounds, shadow_price
from partinfo_gym.regret.scorer import Scorer

MAX_ROUNDS_HELD = 2**27


class KnapsackState(TypedDict):
    lengths: Indices
    budgets: Floats
    shadows: Floats
    means: Floats
    prices: Floats
    bought: Flags


class RunningKnapsack:
    """The rounds of `count` episodes side by side. A time limit may end them at `last_round`."""

    def __init__(self, game: Game, scorer: Scorer, count: int, last_round: int) -> None:
        if count * game.horizon > MAX_ROUNDS_HELD:
            raise ValueError(
                f"to record regret under a budget, num_envs · horizon must be at most "
                f"{MAX_ROUNDS_HELD:,}, got {count:,} · {game.horizon:,}"
            )
        self._game = game
        self._scorer = scorer
        self._last_round = last_round
        self._episodes = np.arange(count)
        #: The rounds that each episode holds. Setting one to 0 clears that episode.
        self.lengths: Indices = np.zeros(count, dtype=np.int64)
        self._budgets: Floats = np.zeros(count)
        #: NaN where the offers to come are unknown.
        self._shadows: Floats = np.zeros(count)
        self._means: Floats = np.zeros((count, game.horizon))
        self._prices: Floats = np.zeros((count, game.horizon))
        self._bought: Flags = np.zeros((count, game.horizon), dtype=bool)

    def open(self, episode: int, first: Round, to_come: ToCome | None) -> None:
        """Begin an episode at its `first` scored round."""
        budget = self._game.allowance if first.place == 0 else float(first.left + first.paid)
        self._budgets[episode] = budget
        if to_come is None:
            self._shadows[episode] = math.nan
            return
        later_masks, later_prices = to_come
        count = self._last_round - int(first.place)
        masks = np.append(first.mask, later_masks)[:count]
        prices = np.append(first.price, later_prices)[:count]
        means = self._scorer.oracle_of(first.market_of(episode), episode).means(masks)
        to_beat = np.asarray(self._game.mechanism.price_to_beat(prices))
        self._shadows[episode] = shadow_price(means, to_beat, budget)

    def add(
        self, means: Numeric, prices: Numeric, bought: Truth, played: Truth
    ) -> tuple[Floats, Floats]:
        """Hold a round of each episode that `played` one. Give its regret and the oracle's gain."""
        places = self._episodes, self.lengths
        self._means[places] = means
        self._prices[places] = prices
        self._bought[places] = bought
        self.lengths += played
        regret, _ = score_rounds(means, prices, bought, self._shadows)
        regret = np.where(np.isnan(self._shadows), 0.0, regret)
        return regret, regret + bought * (means - prices)

    def totals(self, episode: int) -> tuple[float, float]:
        """An episode's regret and knapsack, added in order as running totals are."""
        length = self.lengths[episode]
        scores = score_episode(
            means=self._means[episode, :length],
            prices=self._prices[episode, :length],
            bought=self._bought[episode, :length],
            budget=self._budgets[episode],
        )
        regret, knapsack = scores.cumsum(axis=1)[:, -1].tolist()
        return regret, knapsack

    def save(self) -> KnapsackState:
        return {
            "lengths": self.lengths,
            "budgets": self._budgets,
            "shadows": self._shadows,
            "means": self._means,
            "prices": self._prices,
            "bought": self._bought,
        }

    def restore(self, state: KnapsackState) -> None:
        """Earlier releases gave a single episode no axis, which broadcasting adds."""
        self.lengths[:] = state["lengths"]
        self._budgets[:] = state["budgets"]
        self._shadows[:] = state["shadows"]
        self._means[:] = state["means"]
        self._prices[:] = state["prices"]
        self._bought[:] = state["bought"]
