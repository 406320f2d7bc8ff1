"""Where an episode's offers come from. Every env and the bid oracle ask a `Source`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.markets.market import JointMarket, Market, regenerate

#: A `Block` as it is saved.
BlockState: TypeAlias = tuple[Floats, Indices, Floats, Floats]


class Block(NamedTuple):
    """Consecutive offers. A reacting seller's prices are zero here, and set round by round."""

    x: Floats
    masks: Indices
    values: Floats
    prices: Floats

    def between(self, start: int, end: int | None = None) -> Block:
        rows = slice(start, end)
        return Block(self.x[rows], self.masks[rows], self.values[rows], self.prices[rows])

    def save(self) -> BlockState:
        return self.x, self.masks, self.values, self.prices


class Source:
    """Every episode has the game's own market, and its items are independent draws."""

    #: Whether episodes may differ in their markets.
    varies = False

    def next_market(self, first: Market, rng: np.random.Generator) -> Market:
        """The market of a new episode. `first` is the one that the game was made with."""
        return first

    def draw(self, market: Market | JointMarket, rng: np.random.Generator, count: int) -> Block:
        """Offers with no prices yet. Among many buyers, masks and values have a column each."""
        x, masks, values = market.draw(rng, count)
        return Block(x, np.transpose(masks), np.transpose(values), prices=np.zeros(count))


class NewMarkets(Source):
    """Every episode has a new market, from these arguments of `Market.generate`."""

    varies = True

    def __init__(self, recipe: Mapping[str, Any]) -> None:
        self._recipe = recipe

    def next_market(self, first: Market, rng: np.random.Generator) -> Market:
        sequence = int(self._recipe.get("market_seed", 0))
        seed = stream("resampled market", sequence, int(rng.integers(2**62))).integers(2**62)
        return regenerate(first, self._recipe, int(seed))
