"""The offers of many episodes side by side, each from a generator of its own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Indices, replaced
from partinfo_gym.game.offers import Block, OfferStream, block_size
from partinfo_gym.game.rules import Game
from partinfo_gym.saving import State, fields
from partinfo_gym.sellers.adversarial import SteppingSellers

_MAX_BUFFER_BYTES = 2**32


class SeparateOffers:
    """Each sub-env has a stretch of one buffer, which holds a block, and a slot in that stretch.

    The public arrays describe the current offers. They are replaced, never changed in place.
    """

    def __init__(self, game: Game, count: int) -> None:
        dim, size = game.market.dim, block_size(game)
        if count > (most := _MAX_BUFFER_BYTES // (8 * size * (dim + 3))):
            raise ValueError(f"num_envs must be at most {most:,} for this market, got {count:,}")
        # With a power of two, all the current offers would compete for one cache set.
        self._game, self._stride = game, size + 9
        rows = count * self._stride + 1  # the last stays zero: it is what a skip reveals
        self._buffer = Block(np.zeros((rows, dim)), np.zeros(rows, int), *np.zeros((2, rows)))
        self._slots, self._ends, self.rounds_played = np.zeros((3, count), np.int64)
        self.mask: Indices = np.zeros(count, np.int64)
        self._streams: dict[int, OfferStream] = {}
        self._sellers = SteppingSellers.of(game.seller, game.market, count)
        self.market: Any = [game.market] * count if game.resample_market else game.market
        self.price: Floats = np.zeros(count)

    def restart(self, indices: Indices, rngs: Sequence[np.random.Generator]) -> list[int]:
        """Begin these episodes, and give a seed for each."""
        for index, rng in zip(indices.tolist(), rngs, strict=True):
            self._streams[index] = stream = OfferStream(self._game, rng)
            self._load(index, stream.next_block())
        if self._game.resample_market:
            self.market = [self._streams[index].market for index in range(len(self.mask))]
        if self._sellers:
            self._sellers.restart(indices)
        self.rounds_played = replaced(self.rounds_played, indices, 0)
        self._show(indices)
        return [self._streams[index].seed for index in indices.tolist()]

    def reveal(self, bought: Flags) -> tuple[Floats, Floats]:
        slots = np.where(bought, self._slots, -1)
        return self._buffer.x.take(slots, axis=0), self._buffer.values.take(slots)

    def advance(self, played: Flags, bought: Flags) -> None:
        indices = played.nonzero()[0]
        if self._sellers:
            self._sellers.observe(indices, self.mask[indices], bought[indices])
        elif self._game.seller_reacts:
            rounds = list(
                zip(self.mask.tolist(), self.price.tolist(), bought.tolist(), strict=True)
            )
            for index in indices.tolist():
                self._streams[index].seller.observe(*rounds[index])
        self.rounds_played = self.rounds_played + played
        self._slots += played
        for index in (self._slots == self._ends).nonzero()[0].tolist():
            self._load(index, self._streams[index].next_block())
        self._show(indices)

    def to_come(self, index: int) -> tuple[Indices, Floats] | None:
        return self._streams[index].peek(self._held(index))

    def _held(self, index: int) -> Block:
        return self._buffer.between(self._slots[index], self._ends[index])

    def _load(self, index: int, block: Block) -> None:
        self._slots[index] = start = index * self._stride
        self._ends[index] = end = start + len(block.masks)
        for column, new in zip(self._buffer, block, strict=True):
            column[start:end] = new

    def _show(self, indices: Indices) -> None:
        self.mask = self._buffer.masks.take(self._slots)
        if not self._game.seller_reacts:
            self.price = self._buffer.prices.take(self._slots)
        elif self._sellers:
            asked = self._sellers.prices(indices, self.mask[indices])
            self.price = replaced(self.price, indices, self._game.post(asked, len(indices)))
        else:
            masks, rounds = self.mask.tolist(), self.rounds_played.tolist()
            posted = [self._streams[i].ask(masks[i], rounds[i]) for i in indices.tolist()]
            self.price = replaced(self.price, indices, posted)

    def save(self) -> State:
        episodes = {i: (one.save(), tuple(self._held(i))) for i, one in self._streams.items()}
        parts = {"episodes": episodes, "asks": self._sellers and self._sellers.asks}
        return {"current": fields(self, "market rounds_played mask price"), **parts}

    def restore(self, state: State) -> None:
        vars(self).update(state["current"])
        for index, (stream, block) in state["episodes"].items():
            self._streams[index] = OfferStream.restored(self._game, stream)
            self._load(index, Block(*block))
        if self._sellers:
            self._sellers.asks = state["asks"]
