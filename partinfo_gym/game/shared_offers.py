"""The vector env's offers under `streams="shared"`: one generator draws for every sub-env."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Indices, Truth, replaced, stream
from partinfo_gym.game.offers import OfferStream, StreamState
from partinfo_gym.game.rules import Game
from partinfo_gym.game.sources import Block, BlockState, Venue
from partinfo_gym.sellers.adversarial import SteppingSellers

#: Offers are drawn several steps ahead, up to about this many numbers, which still fit in cache.
_NUMBERS_A_BLOCK = 2**17


class SharedStream(np.random.Generator):
    """Random numbers are the largest cost of a step, so this makes them in half the time.

    Large uniform samples take two numbers from each 64 random bits, and so lie on a grid of 2⁻³².
    """

    @classmethod
    def seeded(cls, seeds: Sequence[int]) -> SharedStream:
        return cls(np.random.SFC64(stream("shared streams", *seeds).integers(2**62, size=4)))

    # NumPy overloads these two methods many times over, which only `Any` can override.
    def random(self, size: Any = None, *more: Any, **options: Any) -> Any:
        count: int | None = math.prod(size) if isinstance(size, tuple) else size
        if count is None or count < 1024 or more or options:
            return super().random(size, *more, **options)
        words = self.bit_generator.random_raw((count + 1) // 2)
        halves = words.view(np.int32)[:count]
        uniform = halves.astype(np.float64)
        uniform *= 2.0**-32
        uniform += 0.5 + 2.0**-33
        return uniform.reshape(size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        if size is None or np.ndim(low) or np.ndim(high):
            return super().uniform(low, high, size)
        return low + (high - low) * self.random(size)

    def __reduce__(self) -> tuple[type[SharedStream], tuple[np.random.BitGenerator], None]:
        return SharedStream, (self.bit_generator,), None


class SharedState(TypedDict):
    rounds_played: Indices
    current: BlockState
    block: BlockState
    stream: StreamState | None
    asks: Floats | None


class SharedOffers:
    """As `SeparateOffers`. Offers are independent, so any sub-env may take the next one."""

    def __init__(self, game: Game, count: int) -> None:
        self._everyone = np.arange(count)
        steps_a_block = max(_NUMBERS_A_BLOCK // (count * game.market.dim), 1)
        self._block_size = count * steps_a_block
        self._sellers = SteppingSellers.of(game.seller, game.market, count)
        # Such prices need not know their round, so they can be drawn ahead too.
        self._priced_ahead = not self._sellers and getattr(game.seller, "stochastic", False)
        self._stream: OfferStream | None = None
        self.game = game
        self.market = game.market
        self.rounds_played: Indices = np.zeros(count, dtype=np.int64)
        blank = Block(
            x=np.zeros((count, game.market.dim)),
            masks=np.zeros(count, dtype=np.int64),
            values=np.zeros(count),
            prices=np.zeros(count),
        )
        self._show(blank)
        #: The offers that are drawn ahead, and how many of them have been handed out.
        self._block = blank
        self._used = count

    @staticmethod
    def can_serve(game: Game, count: int) -> bool:
        """A market or a seller for each sub-env needs separate episodes, even from one stream."""
        if not game.source.is_independent:
            return False
        if game.seller_reacts and not SteppingSellers.of(game.seller, game.market, count):
            return False
        needs_rounds = game.rivals and not getattr(game.seller, "stochastic", False)
        return not (game.source.varies or needs_rounds)

    def restart(
        self,
        indices: Indices,
        rngs: Sequence[np.random.Generator],
        keep_market: bool = False,
        starts: Sequence[int | None] | None = None,
    ) -> list[int]:
        """Begin these episodes, and give a seed for each. They all have one venue."""
        if self._stream is None or rngs[0] is not self._stream.rng:  # a new seed
            self._stream = OfferStream(self.game, rngs[0])
            self._used = len(self._block.masks)
        self.rounds_played = replaced(self.rounds_played, indices, 0)
        if self._sellers:
            self._sellers.restart(indices)
        columns = zip(self._current, self._next_offers(indices), strict=True)
        self._show(Block._make(replaced(old, indices, new) for old, new in columns))
        first_seed = self._stream.seed
        self._stream.seed += len(indices)
        return list(range(first_seed, self._stream.seed))

    def reveal(self, bought: Truth) -> tuple[Floats, Floats]:
        x = self._current.x.copy()
        skipped = np.logical_not(bought).nonzero()[0]
        rows = x.view(f"V{x.strides[0]}")  # NumPy clears a row much sooner as one element
        rows.put(skipped, np.zeros(1, rows.dtype))
        return x, self._current.values * bought

    def advance(self, played: Flags, bought: Flags) -> None:
        """Sub-envs that did not play are about to restart, so they may move on as well."""
        if self._sellers:
            self._sellers.observe(self._everyone, self.mask, bought)
        self.rounds_played = self.rounds_played + 1
        self._show(self._next_offers(self._everyone))

    def venue_of(self, index: int) -> Venue:
        assert self._stream is not None
        return self._stream.venue

    def _show(self, offers: Block) -> None:
        self._current = offers
        self.mask = offers.masks
        self.price = offers.prices

    def _next_offers(self, indices: Indices) -> Block:
        assert self._stream is not None
        if self._used + len(indices) > len(self._block.masks):
            self._draw_ahead(self._stream)
        offers = self._block.between(self._used, self._used + len(indices))
        self._used += len(indices)
        if self._priced_ahead:
            return offers
        if self._sellers:
            asked = self._sellers.prices(indices, offers.masks)
            return offers._replace(prices=self.game.post(asked, len(indices)))
        return self._stream.priced(offers, self.rounds_played[indices])

    def _draw_ahead(self, stream: OfferStream) -> None:
        rounds = np.zeros(self._block_size, dtype=np.int64)  # they are not known yet
        block = self.game.source.draw(self.market, stream.rng, rounds)
        if self._priced_ahead:
            block = stream.priced(block, rounds)
        self._block = block._replace(x=np.ascontiguousarray(block.x))
        self._used = 0

    def save(self) -> SharedState:
        return {
            "rounds_played": self.rounds_played,
            "current": self._current.save(),
            "block": self._block.between(self._used).save(),
            "stream": self._stream.save() if self._stream else None,
            "asks": self._sellers.asks if self._sellers else None,
        }

    def restore(self, state: SharedState) -> None:
        self.rounds_played = state["rounds_played"]
        self._show(Block._make(state["current"]))
        self._block = Block._make(state["block"])
        self._used = 0
        if state["stream"] is not None:
            self._stream = OfferStream.restored(self.game, state["stream"])
        if self._sellers and state["asks"] is not None:
            self._sellers.asks = state["asks"]
