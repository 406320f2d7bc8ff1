"""The one scorer. It picks a game's benchmark, and scores settled rounds against that."""

from __future__ import annotations

import numpy as np

from partinfo_gym.arrays import Floats, Numeric, Truth, entry
from partinfo_gym.game.account import History, Round
from partinfo_gym.game.rules import Game
from partinfo_gym.game.sources import NEEDS_INDEPENDENT_ITEMS
from partinfo_gym.markets.market import Market
from partinfo_gym.markets.oracle import CellMeans
from partinfo_gym.regret.bid_oracle import BidOracle, why_no_bid_oracle
from partinfo_gym.regret.formulas import score_episode, score_rounds, shadow_price
from partinfo_gym.regret.means import scoring_oracle as scoring_oracle


def why_no_regret(game: Game) -> str | None:
    if game.constraint and game.budget is None:
        return f"regret has no benchmark under {game.constraint}; compare utilities instead"
    if not game.source.is_independent:
        return f"{NEEDS_INDEPENDENT_ITEMS}; compare utilities instead"
    if game.is_threshold_game:
        return None
    reason = why_no_bid_oracle(game)
    if reason is None:
        return None
    return f"{reason}; compare utilities instead"


def _require_regret(games: list[Game]) -> None:
    for game in games:
        if reason := why_no_regret(game):
            raise ValueError(reason)


class Scorer:
    """Regret against the paper's oracle, the knapsack or the best bids, whichever fits the game."""

    def __init__(self, game: Game, full_oracle: bool = False) -> None:
        _require_regret(game.examples())
        self._game = game
        #: That of the rounds that are being scored, or one for each sub-env.
        self._episodes: Game | list[Game] = game
        self._full_oracle = full_oracle
        self._mechanism = game.mechanism
        self._is_threshold_game = game.is_threshold_game
        #: The knapsack scores whole episodes. While they run, a `RunningKnapsack` stands in.
        self.uses_knapsack = game.is_threshold_game and game.budget is not None
        #: The sub-envs' markets in the latest round, and their oracles.
        self._markets: list[Market] = []
        self._oracles: list[CellMeans] = []
        self._bid_oracles: dict[int, tuple[Game, BidOracle]] = {}

    def follow(self, episodes: Game | list[Game]) -> None:
        """The next rounds are of these games, whose sellers may differ from the last ones'."""
        if episodes is not self._episodes:
            _require_regret(episodes if isinstance(episodes, list) else [episodes])
            self._episodes = episodes

    def _game_of(self, index: int) -> Game:
        return self._episodes[index] if isinstance(self._episodes, list) else self._episodes

    def _bid_oracle(self, index: int, market: Market) -> BidOracle:
        """It is kept for the episode, since a market remembers only a few sellers' oracles."""
        game = self._game_of(index)
        if index not in self._bid_oracles or self._bid_oracles[index][0] is not game:
            self._bid_oracles[index] = game, BidOracle.of(game, market)
        return self._bid_oracles[index][1]

    def score(self, last: Round | History, ended: Truth) -> tuple[Numeric, Numeric]:
        """The regret and the oracle's utility in a round, unless the scorer `uses_knapsack`."""
        if self._is_threshold_game:
            prices = self._mechanism.price_to_beat(last.price)
            return score_rounds(self.mean_values(last), prices, last.bought)
        if not isinstance(last.market, list):
            return self._bid_oracle(0, last.market).score(last, ended)
        scores = []
        for index, market in enumerate(last.market):
            oracle = self._bid_oracle(index, market)
            scores.append(oracle.score(Round._make(last).of(index), entry(ended, index)))
        regrets, utilities = np.array(scores).T
        return regrets, utilities

    def score_history(self, history: History) -> Floats:
        """Two rows: the regret and the oracle's utility in each round.

        Under a budget the rounds must be one whole episode.
        """
        if self.uses_knapsack:
            means, prices = self._means_and_prices(history)
            return score_episode(means, prices, history.bought, self._game.allowance)
        ended = history.place == self._game.horizon - 1
        return np.array(self.score(history, ended))

    def best_limits(self, history: History) -> tuple[Floats, float]:
        """The benchmark's limit or bid in each round, and its charge for the money left."""
        if self._is_threshold_game:
            means, prices = self._means_and_prices(history)
            shadow = 0.0
            if self.uses_knapsack:
                shadow = shadow_price(means, prices, self._game.allowance)
            limits = means / (1 + shadow)
        else:
            oracle = self._bid_oracle(0, history.market)
            shadow = oracle.shadow
            limits = oracle.best_bids[history.mask]
        if not shadow:  # without a budget, what is left is infinite
            return limits, 0.0
        return limits, shadow * float(history.left[-1])

    def mean_values(self, last: Round | History) -> Numeric:
        """μ of each mask."""
        market = last.market
        mask = last.mask
        if isinstance(market, list):
            masks = np.asarray(mask).tolist()
            return np.array(list(map(CellMeans.mean, self._oracles_of(market), masks)))
        oracle = self.oracle_of(market)
        if isinstance(mask, int):
            return oracle.mean(mask)
        return oracle.means(mask)

    def oracle_of(self, market: Market, index: int = 0) -> CellMeans:
        """`index` is the sub-env that has the market."""
        if self._full_oracle:
            return market.oracle
        return scoring_oracle(self._game_of(index), market)

    def _oracles_of(self, markets: list[Market]) -> list[CellMeans]:
        if markets is not self._markets:  # the vector env makes a new list when one restarts
            self._oracles = [self.oracle_of(market, index) for index, market in enumerate(markets)]
            self._markets = markets
        return self._oracles

    def prices(self, last: Round | History) -> Numeric:
        """What it cost to get the item, which at second price is at least the reserve."""
        return self._mechanism.price_to_beat(last.price)

    def _means_and_prices(self, history: History) -> tuple[Floats, Floats]:
        return np.asarray(self.mean_values(history)), np.asarray(self.prices(history))
