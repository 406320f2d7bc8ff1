"""The vector env's offers under `streams="shared"`: one generator draws for every sub-env."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Indices, replaced, stream
from partinfo_gym.game.offers import Block, OfferStream
from partinfo_gym.game.rules import Game
from partinfo_gym.saving import State, fields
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

    def random(self, size: Any = None, *more: Any, **options: Any) -> Any:
        count = math.prod(size) if isinstance(size, tuple) else size or 1
        if count < 1024 or more or options:
            return super().random(size, *more, **options)
        halves = self.bit_generator.random_raw((count + 1) // 2).view(np.int32)[:count]
        uniform = halves.astype(np.float64)
        uniform *= 2.0**-32
        uniform += 0.5 + 2.0**-33
        return uniform.reshape(size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        if size is None or np.ndim(low) or np.ndim(high):
            return super().uniform(low, high, size)
        return low + (high - low) * self.random(size)

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedStream, (self.bit_generator,)


class SharedOffers:
    """As `SeparateOffers`. Offers are independent, so any sub-env may take the next one."""

    def __init__(self, game: Game, count: int) -> None:
        self._game, self.market, self._everyone = game, game.market, np.arange(count)
        self._block_size = count * max(_NUMBERS_A_BLOCK // (count * game.market.dim), 1)
        self._sellers = SteppingSellers.of(game.seller, game.market, count)
        # Such prices need not know their round, so they can be drawn ahead too.
        self._priced_ahead = not self._sellers and getattr(game.seller, "stochastic", False)
        self._stream: OfferStream | None = None
        self.rounds_played: Indices = np.zeros(count, dtype=np.int64)
        zeros = np.zeros(count)
        self._show(Block(np.zeros((count, game.market.dim)), self.rounds_played, zeros, zeros))
        self._block, self._used = self._current, count

    @staticmethod
    def can_serve(game: Game, count: int) -> bool:
        """A market or a seller for each sub-env needs separate episodes, even from one stream."""
        if game.seller_reacts and not SteppingSellers.of(game.seller, game.market, count):
            return False
        needs_rounds = game.rivals and not getattr(game.seller, "stochastic", False)
        return not (game.resample_market or needs_rounds)

    def restart(self, indices: Indices, rngs: Sequence[np.random.Generator]) -> list[int]:
        if self._stream is None or rngs[0] is not self._stream.rng:  # a new seed
            self._stream, self._used = OfferStream(self._game, rngs[0]), len(self._block.masks)
        self.rounds_played = replaced(self.rounds_played, indices, 0)
        if self._sellers:
            self._sellers.restart(indices)
        columns = zip(self._current, self._next_offers(indices), strict=True)
        self._show(Block(*(replaced(old, indices, new) for old, new in columns)))
        self._stream.seed += len(indices)
        return list(range(self._stream.seed - len(indices), self._stream.seed))

    def reveal(self, bought: Flags) -> tuple[Floats, Floats]:
        x, skipped = self._current.x.copy(), (~bought).nonzero()[0]
        rows = x.view(f"V{x.strides[0]}")  # NumPy clears a row much sooner as one element
        rows.put(skipped, np.zeros(1, rows.dtype))
        return x, self._current.values * bought

    def advance(self, played: Flags, bought: Flags) -> None:
        """Sub-envs that did not play are about to restart, so they may move on as well."""
        if self._sellers:
            self._sellers.observe(self._everyone, self.mask, bought)
        self.rounds_played = self.rounds_played + 1
        self._show(self._next_offers(self._everyone))

    def _show(self, offers: Block) -> None:
        self._current, self.mask, self.price = offers, offers.masks, offers.prices

    def _next_offers(self, indices: Indices) -> Block:
        assert self._stream is not None
        if self._used + len(indices) > len(self._block.masks):
            x, masks, values = self.market.draw(self._stream.rng, self._block_size)
            prices: Floats = np.empty(0)
            if self._priced_ahead:
                prices = self._stream.prices(x, masks, values, np.zeros_like(masks))
            self._block, self._used = Block(np.ascontiguousarray(x), masks, values, prices), 0
        offers = self._block.between(self._used, self._used + len(indices))
        self._used += len(indices)
        if self._priced_ahead:
            return offers
        if self._sellers:
            asked = self._sellers.prices(indices, offers.masks)
            return offers._replace(prices=self._game.post(asked, len(indices)))
        return offers._replace(prices=self._stream.prices(*offers[:3], self.rounds_played[indices]))

    def save(self) -> State:
        blocks = {"current": tuple(self._current), "block": tuple(self._block.between(self._used))}
        stream, asks = self._stream and self._stream.save(), self._sellers and self._sellers.asks
        return fields(self, "rounds_played") | blocks | {"stream": stream, "asks": asks}

    def restore(self, state: State) -> None:
        self._show(Block(*state["current"]))
        self._block, self._used = Block(*state["block"]), 0
        self._stream = state["stream"] and OfferStream.restored(self._game, state["stream"])
        self.rounds_played = state["rounds_played"]
        if self._sellers:
            self._sellers.asks = state["asks"]
