"""Which cell means regret is scored with, and which serve as training targets."""

from __future__ import annotations

from partinfo_gym.arrays import Floats
from partinfo_gym.game.rules import Game
from partinfo_gym.markets.market import Market
from partinfo_gym.markets.oracle import CellMeans
from partinfo_gym.markets.short_oracle import rough_means, short_oracle
from partinfo_gym.sellers.adversarial import Hunter, NearMean


def scoring_oracle(game: Game, market: Market) -> CellMeans:
    """The means that every benchmark uses. A resampled market's are sized to the horizon."""
    if _has_full_oracle(game, market):
        return market.oracle
    if not game.is_threshold_game:  # finding the best bids costs more than the full oracle does
        return market.oracle
    return short_oracle(market, game.horizon)


def training_means(game: Game) -> tuple[Floats, Floats]:
    """Every mask's mean and standard error in an episode's game. A resampled market's are rough."""
    if _has_full_oracle(game, game.market):
        return game.market.oracle.complete()
    return rough_means(game.market)


def _has_full_oracle(game: Game, market: Market) -> bool:
    """Whether it serves many episodes, or the seller's prices come from it anyway."""
    return game.source.reuses(market) or isinstance(game.seller, NearMean | Hunter)
