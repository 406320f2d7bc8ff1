"""Sources that offer a table's rows, each at its own price if the table has one."""

from __future__ import annotations

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Indices
from partinfo_gym.game.sources import Block, OneMarket, Source, Venue
from partinfo_gym.markets.market import JointMarket, Market
from partinfo_gym.tables.market import TableMarket

ORDERS = ("random", "file")


class RandomRows(Source):
    """An auction log's rows, drawn with replacement."""

    is_independent = True

    def draw(
        self, market: Market | JointMarket, rng: np.random.Generator, rounds: Indices
    ) -> Block:
        assert isinstance(market, TableMarket)
        return _offers(market, rng.integers(market.table.n_rows, size=len(rounds)), rng)


class Windows(Source):
    """Each episode is a window of consecutive rows, which by default begins at a random one."""

    def __init__(self, n_rows: int, horizon: int) -> None:
        checks.integer("horizon, with order='file',", horizon, 1, n_rows)
        self._last_start = n_rows - horizon

    def venue(self, usual: Venue, rng: np.random.Generator) -> Venue:
        return usual._replace(start=int(rng.integers(self._last_start + 1)))

    def checked_start(self, start: object) -> int:
        try:
            return checks.integer("start", start, 0, self._last_start)
        except ValueError as error:
            raise ValueError(
                f"{error}; a whole episode must fit, so the last rows may need an env with a "
                "shorter horizon"
            ) from None

    def draw(
        self, market: Market | JointMarket, rng: np.random.Generator, rounds: Indices
    ) -> Block:
        """`rounds` count from the window's start, and so are rows. None past the end is played."""
        assert isinstance(market, TableMarket)
        return _offers(market, np.minimum(rounds, market.table.n_rows - 1), rng)


def source_for(market: Market, order: str, horizon: int) -> Source:
    """That of a game with one market."""
    if order == "random":
        return RandomRows() if market.has_prices else OneMarket()
    if not isinstance(market, TableMarket):
        raise ValueError("order='file' needs a market from a table; see Market.from_table")
    return Windows(market.table.n_rows, horizon)


def _offers(market: TableMarket, rows: Indices, rng: np.random.Generator) -> Block:
    table = market.table
    return Block(
        x=table.features(rows),
        masks=market.shown_masks(rows, rng),
        values=table.values[rows],
        prices=np.zeros(len(rows)) if table.prices is None else table.prices[rows],
    )
