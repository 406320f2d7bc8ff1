"""Which cell means regret is scored with."""

from __future__ import annotations

from partinfo_gym.game.rules import Game
from partinfo_gym.markets.market import Market
from partinfo_gym.markets.oracle import CellMeans
from partinfo_gym.markets.short_oracle import short_oracle
from partinfo_gym.sellers.adversarial import Hunter, NearMean


def scoring_oracle(game: Game, market: Market) -> CellMeans:
    """The means that every benchmark uses. A resampled market's are sized to the horizon."""
    if game.source.reuses(market):
        return market.oracle
    if not game.is_threshold_game:  # finding the best bids costs more than the full oracle does
        return market.oracle
    if isinstance(game.seller, NearMean | Hunter):  # its prices come from the full oracle
        return market.oracle
    return short_oracle(market, game.horizon)
