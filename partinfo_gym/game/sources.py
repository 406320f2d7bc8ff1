"""Where an episode's offers come from. Every env and the bid oracle ask a `Source`."""

from __future__ import annotations

import reprlib
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.markets.market import JointMarket, Market
from partinfo_gym.sellers import make_seller
from partinfo_gym.sellers.base import Seller

NEEDS_INDEPENDENT_ITEMS = (
    "the oracle needs items that are independent draws, and those of order='file' or of your own "
    "source are not"
)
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


class Venue(NamedTuple):
    """An episode's market and seller."""

    market: Market
    #: As it is before the first round.
    seller: Seller
    #: The name of the family that they come from, if there is one.
    family: str | None = None
    #: Under `order="file"`, the episode's first row. `draw` gets its rounds counted from there.
    start: int = 0


class Source:
    """It picks each episode's market and seller, and draws the items.

    One source serves all episodes and sub-envs, so it must keep nothing from call to call.
    """

    #: Whether episodes may differ in their markets or sellers.
    varies = False
    #: Whether `draw` gives independent items with the market's own distribution. Regret needs that.
    is_independent = False

    def venue(self, usual: Venue, rng: np.random.Generator) -> Venue:
        """Pick the market and the seller of a new episode.

        Args:
            usual: Those of the env's own arguments.
            rng: The episode's generator.
        """
        return usual

    def draw(
        self, market: Market | JointMarket, rng: np.random.Generator, rounds: Indices
    ) -> Block:
        """Draw offers that have no prices yet.

        Args:
            market: The episode's. Among many buyers, masks and values get a column for each.
            rng: The episode's generator.
            rounds: The round of each offer, from 0. The last few may lie beyond the horizon.
        """
        x, masks, values = market.draw(rng, len(rounds))
        return Block(x, np.asarray(masks).T, np.asarray(values).T, prices=np.zeros(len(rounds)))

    def examples(self, usual: Venue) -> list[Venue]:
        """Those that are known before any episode, so that a wrong one is refused at once."""
        return [usual]

    def reuses(self, market: Market) -> bool:
        """Whether this market serves many episodes, and so deserves its full oracle."""
        return not self.varies


class OneMarket(Source):
    """The paper's source: every episode has the env's own market and seller."""

    is_independent = True


class CheckedSource(Source):
    """A user's source, whose every answer is checked."""

    def __init__(self, source: object) -> None:
        if not isinstance(source, Source):
            raise ValueError(
                f"source must be an instance of a subclass of Source, got {reprlib.repr(source)}"
            )
        self._source = source
        self.varies = checks.flag("source varies", source.varies)
        self.is_independent = checks.flag("source is_independent", source.is_independent)

    def venue(self, usual: Venue, rng: np.random.Generator) -> Venue:
        venue = self._source.venue(usual, rng)
        if venue is usual:
            return usual
        if not self.varies:
            raise ValueError("source picked another market or seller, so it must set varies = True")
        if not isinstance(venue, Venue) or not isinstance(venue.market, Market):
            raise ValueError(f"source must pick a Venue with a Market, got {reprlib.repr(venue)}")
        return venue._replace(seller=make_seller(venue.seller, venue.market.max_value))

    def draw(
        self, market: Market | JointMarket, rng: np.random.Generator, rounds: Indices
    ) -> Block:
        block = self._source.draw(market, rng, rounds.copy())
        if not isinstance(block, Block):
            raise ValueError(f"source must draw a Block, got {reprlib.repr(block)}")
        if np.any(block.prices):
            raise ValueError("source drew prices, but the seller sets those; use prices=")
        count = len(rounds)
        markets = market.markets if isinstance(market, JointMarket) else [market]
        shape = (count, len(markets)) if isinstance(market, JointMarket) else (count,)
        last_masks = [one.n_masks - 1 for one in markets]
        max_values = [one.max_value for one in markets]
        masks = _checked_column("masks", block.masks, shape, last_masks)
        if masks.dtype.kind not in "iu":
            raise ValueError(f"source must draw masks as integers, got {masks.dtype}")
        return Block(
            x=_checked_column("x", block.x, (count, markets[0].dim), [1]).astype(float),
            masks=masks.astype(np.int64),
            values=_checked_column("values", block.values, shape, max_values).astype(float),
            prices=np.zeros(count),
        )


def _checked_column(
    name: str, drawn: object, shape: tuple[int, ...], highs: Sequence[float]
) -> Floats:
    column = np.asarray(drawn)
    if column.shape != shape or column.dtype.kind not in "biuf":
        raise ValueError(
            f"source must draw {name} as numbers of shape {shape}, got {column.dtype} of shape "
            f"{column.shape}"
        )
    allowed = (column >= 0) & (column <= highs)
    if not allowed.all():
        raise ValueError(f"source drew {column[~allowed][0]} in {name}, outside [0, {max(highs)}]")
    return column
