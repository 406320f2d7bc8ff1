"""One episode's offers. Single and vector envs both draw them here, and so play alike."""

from __future__ import annotations

import copy
import itertools
from collections import deque
from typing import TypeAlias, TypedDict

import numpy as np

from partinfo_gym.arrays import Floats, Indices, Truth
from partinfo_gym.game.rules import Game
from partinfo_gym.game.sources import Block, BlockState, Venue
from partinfo_gym.markets.market import Market
from partinfo_gym.sellers.base import AdaptiveSeller, Seller, SellerView

#: The masks and the prices from the current offer on. Only a scorer may see them.
ToCome: TypeAlias = tuple[Indices, Floats]


def block_size(game: Game) -> int:
    """Part of v0: another size would change the seeded rollouts."""
    return min(512, max(32, 8192 // game.market.dim), game.horizon + 1)


class _VenueState(TypedDict, total=False):
    """Earlier releases stored none, since all episodes had the game's own seller."""

    fresh_seller: Seller
    family: str | None
    start: int


class StreamState(_VenueState):
    rng: np.random.Generator
    drawn: int
    seed: int
    market: Market
    seller: Seller
    seller_rng: np.random.Generator


class OfferStream:
    """Draws offers a block at a time: horizon + 1 of them, as the last observation is real."""

    def __init__(
        self,
        game: Game,
        rng: np.random.Generator,
        kept: Venue | None = None,
        start: int | None = None,
    ) -> None:
        """`kept` is an earlier episode's market and seller, and `start` a window's first row."""
        seed = int(rng.integers(2**62))
        self.venue = kept if kept and game.source.varies else game.next_venue(rng, start)
        #: The episode's own.
        self.game = game.at(self.venue)
        seller = self.venue.seller
        state: StreamState = {
            "rng": rng,
            "drawn": 0,
            "seed": seed,
            "market": self.venue.market,
            "seller": copy.deepcopy(seller) if self.game.seller_reacts else seller,
            # A stream of its own, so that every seller meets the same items.
            "seller_rng": np.random.default_rng(seed),
        }
        self._set_up(state)

    def _set_up(self, state: StreamState) -> None:
        game = self.game
        self._drawn = state["drawn"]
        self._seller = state["seller"]
        self._view = SellerView.of(state["market"], state["seller_rng"], game.horizon)
        self.rng = state["rng"]
        self.seed = state["seed"]
        self.market = state["market"]
        #: The seller, if its prices depend on what the buyer does.
        self.reacting_seller: AdaptiveSeller | None = None
        if game.seller_reacts and isinstance(self._seller, AdaptiveSeller):
            self.reacting_seller = self._seller

    def next_block(self) -> Block:
        size = block_size(self.game)
        count = min(size, self.game.horizon + 1 - self._drawn)
        rounds = np.arange(self._drawn, self._drawn + size)
        places = rounds + self.venue.start if self.venue.start else rounds
        block = self.game.source.draw(self.market, self.rng, places)
        if count < size:
            block = block.between(0, count)
        if not self.game.seller_reacts:
            block = self.priced(block, rounds[:count])
        self._drawn += count
        return block

    def rest(self) -> list[Block]:
        """Every block that is still to be drawn."""
        blocks = []
        while self._drawn <= self.game.horizon:
            blocks.append(OfferStream.next_block(self))
        return blocks

    def priced(self, block: Block, rounds: Indices) -> Block:
        """With the prices of a seller that does not react, and of any rivals who see the item."""
        assert callable(self._seller)
        return self.game.priced(block, rounds, self._seller, self._view)

    def ask(self, mask: int, round_index: int) -> float:
        """The price of a seller that reacts."""
        assert self.reacting_seller is not None
        round_index = min(round_index, self.game.horizon - 1)
        return self.game.post_one(self.reacting_seller.price(mask, round_index, self._view))

    def peek(self, held: Block) -> ToCome | None:
        """The offers of `held` and all later ones, unless the seller reacts."""
        if self.game.seller_reacts:
            return None
        state = self.save()
        state["rng"] = copy.deepcopy(self.rng)
        state["seller"] = copy.copy(self._seller)
        state["seller_rng"] = copy.deepcopy(self._view.rng)
        twin = OfferStream.restored(self.game, state)
        masks = [held.masks]
        prices = [held.prices]
        while twin._drawn < self.game.horizon:
            block = twin.next_block()
            masks.append(block.masks)
            prices.append(block.prices)
        return np.concatenate(masks), np.concatenate(prices)

    def save(self) -> StreamState:
        return {
            "rng": self.rng,
            "drawn": self._drawn,
            "seed": self.seed,
            "market": self.market,
            "seller": self._seller,
            "seller_rng": self._view.rng,
            "fresh_seller": self.venue.seller,
            "family": self.venue.family,
            "start": self.venue.start,
        }

    @classmethod
    def restored(cls, game: Game, state: StreamState) -> OfferStream:
        stream = cls.__new__(cls)
        seller = state.get("fresh_seller", game.seller)
        stream.venue = Venue(
            market=state["market"],
            seller=seller,
            family=state.get("family"),
            start=state.get("start", 0),
        )
        stream.game = game.at(stream.venue)
        stream._set_up(state)
        return stream


class DrawnAhead(OfferStream):
    """It draws its whole episode at once, so the next episode may share its generator."""

    def __init__(
        self,
        game: Game,
        rng: np.random.Generator,
        kept: Venue | None = None,
        start: int | None = None,
    ) -> None:
        super().__init__(game, rng, kept, start)
        self._blocks = deque(self.rest())

    def next_block(self) -> Block:
        return self._blocks.popleft()


class SingleState(TypedDict):
    rounds_played: int
    price: float
    stream: StreamState
    block: BlockState


class SingleOffers:
    """A single episode's place in its stream. It is the `Lot` that is now up for sale."""

    def __init__(self, stream: OfferStream, block: Block | None = None) -> None:
        self.stream = stream
        self.market = stream.market
        self.rounds_played = 0
        self._dim = stream.market.dim
        self._load(stream.next_block() if block is None else block)
        self._slot, self.mask, self._value, self.price = next(self._rows)
        if stream.reacting_seller is not None and block is None:
            self.price = stream.ask(self.mask, 0)

    def reveal(self, bought: Truth) -> tuple[Floats, float]:
        if not bought:
            return np.zeros(self._dim), 0.0
        # A copy, since a view's base would hold the items that were skipped.
        return self._block.x[self._slot].copy(), self._value

    def advance(self, bought: Truth) -> None:
        """Move on to the next offer. A seller that reacts first hears of this one's fate."""
        seller = self.stream.reacting_seller
        if seller is not None:
            seller.observe(self.mask, self.price, bool(bought))
        self.rounds_played += 1
        row = next(self._rows, None)
        if row is None:
            self._load(self.stream.next_block())
            row = next(self._rows)
        self._slot, self.mask, self._value, self.price = row
        if seller is not None:
            self.price = self.stream.ask(self.mask, self.rounds_played)

    def to_come(self) -> ToCome | None:
        return self.stream.peek(self._block.between(self._slot))

    def _load(self, block: Block) -> None:
        """The rows hold Python's numbers, which are far quicker than NumPy's."""
        masks: list[int] = block.masks.tolist()
        values: list[float] = block.values.tolist()
        prices: list[float] = block.prices.tolist()
        self._block = block
        self._rows = zip(itertools.count(), masks, values, prices, strict=False)

    def save(self) -> SingleState:
        return {
            "rounds_played": self.rounds_played,
            "price": self.price,
            "stream": self.stream.save(),
            "block": self._block.between(self._slot).save(),
        }

    @classmethod
    def restored(cls, game: Game, state: SingleState) -> SingleOffers:
        offers = cls(OfferStream.restored(game, state["stream"]), Block._make(state["block"]))
        offers.rounds_played = state["rounds_played"]
        offers.price = state["price"]
        return offers
