"""The offers of many episodes side by side, each from a generator of its own."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypedDict

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Indices, Truth, replaced
from partinfo_gym.game.feedback import Markets
from partinfo_gym.game.offers import OfferStream, StreamState, ToCome, block_size
from partinfo_gym.game.rules import Game
from partinfo_gym.game.sources import Block, BlockState, Venue
from partinfo_gym.sellers.adversarial import SteppingSeller, SteppingSellers

_MAX_BUFFER_BYTES = 2**32


class _Current(TypedDict):
    market: Markets
    rounds_played: Indices
    mask: Indices
    price: Floats


class SeparateState(TypedDict):
    current: _Current
    episodes: dict[int, tuple[StreamState, BlockState]]
    asks: Floats | None


class SeparateOffers:
    """Each sub-env has a stretch of one buffer, which holds a block, and a slot in that stretch.

    The public arrays describe the current offers. They are replaced, never changed in place.
    """

    def __init__(self, game: Game, count: int, stream: type[OfferStream] = OfferStream) -> None:
        dim = game.market.dim
        size = block_size(game)
        most = _MAX_BUFFER_BYTES // (8 * size * (dim + 3))
        if count > most:
            raise ValueError(f"num_envs must be at most {most:,} for this market, got {count:,}")
        self._game = game
        self._new_stream = stream
        # With a power of two, all the current offers would compete for one cache set.
        self._stride = size + 9
        rows = count * self._stride + 1  # the last stays zero: it is what a skip reveals
        self._buffer = Block(
            x=np.zeros((rows, dim)),
            masks=np.zeros(rows, np.int64),
            values=np.zeros(rows),
            prices=np.zeros(rows),
        )
        self._slots: Indices = np.zeros(count, np.int64)
        self._ends: Indices = np.zeros(count, np.int64)
        self._streams: dict[int, OfferStream] = {}
        #: The built-in sellers that step their prices. They are made when the first is met.
        self._steppers: SteppingSellers | None = None
        #: Which sub-envs have one of those, and which have any other seller that reacts.
        self._steps: Flags = np.zeros(count, dtype=bool)
        self._reacts_alone: Flags = np.zeros(count, dtype=bool)
        #: Each sub-env's game. Like `market`, it is a list only if they may differ.
        self.game: Game | list[Game] = [game] * count if game.source.varies else game
        self.market: Markets = [game.market] * count if game.source.varies else game.market
        self.rounds_played: Indices = np.zeros(count, np.int64)
        self.mask: Indices = np.zeros(count, np.int64)
        self.price: Floats = np.zeros(count)
        self._note_sellers(dict.fromkeys(range(count), game))

    def restart(
        self,
        indices: Indices,
        rngs: Sequence[np.random.Generator],
        keep_market: bool = False,
        starts: Sequence[int | None] | None = None,
    ) -> list[int]:
        """Begin these episodes, and give a seed for each. `starts` is by sub-env."""
        for index, rng in zip(indices.tolist(), rngs, strict=True):
            kept = self._streams[index].venue if keep_market and index in self._streams else None
            start = starts[index] if starts else None
            self._streams[index] = self._new_stream(self._game, rng, kept, start)
            self._load(index, self._streams[index].next_block())
        self._note_venues(indices.tolist())
        if self._steppers:
            self._steppers.restart(indices)
        self.rounds_played = replaced(self.rounds_played, indices, 0)
        self._show(moved=replaced(np.zeros_like(self._steps), indices, True))
        return [self._streams[index].seed for index in indices.tolist()]

    def reveal(self, bought: Truth) -> tuple[Floats, Floats]:
        slots = np.where(bought, self._slots, -1)
        return self._buffer.x.take(slots, axis=0), self._buffer.values.take(slots)

    def advance(self, played: Flags, bought: Flags) -> None:
        """Move the sub-envs that `played` on to their next offers."""
        self._tell_sellers(played, bought)
        self.rounds_played = self.rounds_played + played
        self._slots += played
        used_up = np.equal(self._slots, self._ends).nonzero()[0]
        for index in used_up.tolist():
            self._load(index, self._streams[index].next_block())
        self._show(moved=played)

    def venue_of(self, index: int) -> Venue:
        return self._streams[index].venue

    def to_come(self, index: int) -> ToCome | None:
        return self._streams[index].peek(self._held(index))

    def _note_venues(self, indices: Iterable[int]) -> None:
        """These sub-envs have new streams, and so perhaps new markets and sellers."""
        if not self._game.source.varies:
            return
        if len(self._streams) == len(self.mask):  # or else the first reset is still to come
            self.game = [self._streams[index].game for index in range(len(self.mask))]
            self.market = [game.market for game in self.game]
        self._note_sellers({index: self._streams[index].game for index in indices})

    def _note_sellers(self, games: dict[int, Game]) -> None:
        for index, game in games.items():
            steps = self._joins_steppers(index, game)
            self._steps[index] = steps
            self._reacts_alone[index] = game.seller_reacts and not steps
        self._any_reacts_alone = bool(self._reacts_alone.any())
        self._all_react = bool((self._steps | self._reacts_alone).all())

    def _joins_steppers(self, index: int, game: Game) -> bool:
        seller = game.seller
        self._steppers = self._steppers or SteppingSellers.of(seller, game.market, len(self.mask))
        if self._steppers is None or type(seller) is not SteppingSeller:
            return False
        self._steppers.assign(index, seller, game.market.price_scale)
        return True

    def _tell_sellers(self, played: Flags, bought: Flags) -> None:
        if self._steppers:
            indices = (played & self._steps).nonzero()[0]
            self._steppers.observe(indices, self.mask[indices], bought[indices])
        if self._any_reacts_alone:
            for index in np.flatnonzero(played & self._reacts_alone).tolist():
                seller = self._streams[index].reacting_seller
                assert seller is not None
                seller.observe(self.mask.item(index), self.price.item(index), bought.item(index))

    def _held(self, index: int) -> Block:
        return self._buffer.between(self._slots[index], self._ends[index])

    def _load(self, index: int, block: Block) -> None:
        start = index * self._stride
        end = start + len(block.masks)
        self._slots[index] = start
        self._ends[index] = end
        for column, new in zip(self._buffer, block, strict=True):
            column[start:end] = new

    def _show(self, moved: Flags) -> None:
        """Bring `mask` and `price` up to date. A reacting seller is asked once for each offer."""
        self.mask = self._buffer.masks.take(self._slots)
        if not (self._steppers or self._any_reacts_alone):
            self.price = self._buffer.prices.take(self._slots)
            return
        price = self.price.copy()
        if not self._all_react:
            drawn = self._buffer.prices.take(self._slots)
            price = np.where(self._steps | self._reacts_alone, price, drawn)
        if self._steppers:
            indices = (moved & self._steps).nonzero()[0]
            asked = self._steppers.prices(indices, self.mask[indices])
            price[indices] = self._game.post(asked, len(indices))
        if self._any_reacts_alone:
            for index in np.flatnonzero(moved & self._reacts_alone).tolist():
                mask = self.mask.item(index)
                price[index] = self._streams[index].ask(mask, self.rounds_played.item(index))
        self.price = price

    def save(self) -> SeparateState:
        return {
            "current": {
                "market": self.market,
                "rounds_played": self.rounds_played,
                "mask": self.mask,
                "price": self.price,
            },
            "episodes": {
                index: (stream.save(), self._held(index).save())
                for index, stream in self._streams.items()
            },
            "asks": self._steppers.asks if self._steppers else None,
        }

    def restore(self, state: SeparateState) -> None:
        current = state["current"]
        self.market = current["market"]
        self.rounds_played = current["rounds_played"]
        self.mask = current["mask"]
        self.price = current["price"]
        for index, (stream, block) in state["episodes"].items():
            self._streams[index] = OfferStream.restored(self._game, stream)
            self._load(index, Block._make(block))
        self._note_venues(self._streams)
        if self._steppers and state["asks"] is not None:
            self._steppers.asks = state["asks"]
