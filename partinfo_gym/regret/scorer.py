"""The one scorer. It picks a game's benchmark, and keeps the totals of settled rounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from partinfo_gym.arrays import Floats, choose, filled, replaced
from partinfo_gym.game.account import Round
from partinfo_gym.game.rules import Game
from partinfo_gym.regret.bid_oracle import BidOracle, why_no_bid_oracle
from partinfo_gym.regret.formulas import score_episode, score_rounds, shadow_price
from partinfo_gym.regret.knapsack import RunningKnapsack
from partinfo_gym.saving import State, fields

TOTALS = "regret oracle_utility final_regret final_oracle_utility"


def why_no_regret(game: Game) -> str | None:
    if game.constraint and game.budget is None:
        reason: str | None = f"regret has no benchmark under {game.constraint}"
    else:
        reason = None if game.is_threshold_game else why_no_bid_oracle(game)
    return reason and f"{reason}; compare utilities instead"


class Scorer:
    """Regret against the paper's oracle, the knapsack or the best bids, whichever fits the game.

    It serves episodes side by side in an array of this `shape`, which is () for a single one.
    """

    def __init__(self, game: Game, shape: tuple[int, ...] = ()) -> None:
        if reason := why_no_regret(game):
            raise ValueError(reason)
        self._game, self._by_threshold = game, game.is_threshold_game
        self._knapsack = None
        if self._by_threshold and game.budget is not None:
            self._knapsack = RunningKnapsack(game.horizon, shape)
        self.regret = self.oracle_utility = filled(shape, 0.0)
        self.final_regret = self.final_oracle_utility = filled(shape, math.nan)

    def restart(self, episodes: Any) -> None:
        """Clear the totals where `episodes` is true."""
        self.regret = choose(episodes, 0.0, self.regret)
        self.oracle_utility = choose(episodes, 0.0, self.oracle_utility)
        if self._knapsack:
            self._knapsack.lengths[episodes] = 0

    def add(
        self, last: Round, played: Any, ended: Any, to_come: Callable[..., Any], limit: float
    ) -> Any:
        """Score a round of each episode that `played` one, and give its regret.

        The knapsack needs each episode's offers `to_come`, and the `limit` on its length.
        """
        before, knapsack = self.regret, self._knapsack
        if knapsack:
            for index in _indices(played & (knapsack.lengths == 0)):
                first = last.of(*index) if index else last
                offers = None if np.asarray(ended)[index] else to_come(*index)
                knapsack.open(self._game, index, first, offers, limit)
            regret, best = knapsack.add(*self._offers(last), played)
        else:
            regret, best = self._score(last, ended)
        if played is True:  # a single episode, whose totals are plain numbers
            regret, best = float(regret), float(best)
        regret = regret * played
        self.regret, self.oracle_utility = before + regret, self.oracle_utility + best * played
        if knapsack:
            for index in _indices(played & ended):
                total, knapsack_utility = knapsack.totals(index)
                self.regret = replaced(self.regret, index, total)
                self.oracle_utility = replaced(self.oracle_utility, index, knapsack_utility)
            regret = choose(ended, self.regret - before, regret)
        self.final_regret = choose(ended, self.regret, self.final_regret)
        self.final_oracle_utility = choose(ended, self.oracle_utility, self.final_oracle_utility)
        return regret

    def score_batch(self, rounds: Round) -> Floats:
        """Two rows: the regret and the oracle's utility in each of many consecutive rounds.

        Under a budget they must be one whole episode. The totals stay as they are.
        """
        if self._knapsack:
            return score_episode(*self._offers(rounds), self._game.allowance)
        return np.array(self._score(rounds, rounds.place == self._game.horizon - 1))

    def best_limits(self, rounds: Round) -> tuple[Floats, float]:
        """The benchmark's limit or bid in each round of a batch, and its charge for money left."""
        if self._by_threshold:
            means, prices, _ = self._offers(rounds)
            shadow = shadow_price(means, prices, self._game.allowance) if self._knapsack else 0.0
            limits = means / (1 + shadow)
        else:
            oracle = BidOracle.of(self._game, rounds.market)
            shadow, limits = oracle.shadow, oracle.best_bids[rounds.mask]
        return limits, shadow and shadow * float(rounds.left[-1])

    def _score(self, last: Round, ended: Any) -> Any:
        if self._by_threshold:
            return score_rounds(*self._offers(last))
        if isinstance(last.market, list):
            return np.transpose([self._score(last.of(i), end) for i, end in enumerate(ended)])
        return BidOracle.of(self._game, last.market).score(last, ended)

    def _offers(self, last: Round) -> tuple[Any, Any, Any]:
        """What the paper's regret needs: μ, the price, and whether the item was bought."""
        if isinstance(last.market, list):
            pairs = zip(last.market, last.mask.tolist(), strict=True)
            means = np.array([market.oracle.mean(mask) for market, mask in pairs])
        else:
            oracle = last.market.oracle
            means = oracle.mean(last.mask) if type(last.mask) is int else oracle.means(last.mask)
        return means, self._game.mechanism.price_to_beat(last.price), last.bought

    def save(self) -> State:
        return fields(self, TOTALS) | {"knapsack": self._knapsack and vars(self._knapsack)}

    def restore(self, state: State) -> None:
        vars(self).update({name: state[name] for name in TOTALS.split()})
        if self._knapsack:
            vars(self._knapsack).update(state["knapsack"] or {})


def _indices(flags: Any) -> list[tuple[int, ...]]:
    """Of the true entries. That of a single flag is ()."""
    return list(map(tuple, np.argwhere(flags).tolist())) if np.count_nonzero(flags) else []
