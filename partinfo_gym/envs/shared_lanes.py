"""The vector env's offers under `streams="shared"`: one generator draws for every sub-env."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Indices, stream
from partinfo_gym.envs.episode import Block, Episode, Rules
from partinfo_gym.sellers.adversarial import HagglerBatch
from partinfo_gym.sellers.rivals import top_bids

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


class SharedLanes:
    """`Lanes` for one market, and a seller that ignores the buyer or that has a batch form.

    Offers are independent, so any sub-env may take the next one of a single stream.
    """

    def __init__(self, rules: Rules, count: int, hagglers: HagglerBatch | None) -> None:
        self._rules, self._count, self._hagglers = rules, count, hagglers
        self._block_size = count * max(_NUMBERS_A_BLOCK // (count * rules.market.dim), 1)
        # Such prices need not know their round, so they can be drawn ahead too.
        self._priced_ahead = not hagglers and getattr(rules.seller, "stochastic", False)
        self._everyone = np.arange(count)
        self._rng: np.random.Generator | None = None
        self.markets = [rules.market] * count
        self.rounds = np.zeros(count, dtype=np.int64)
        self.masks: Indices = np.zeros(count, dtype=np.int64)
        self.prices: Floats = np.zeros(count)
        self._x: Floats = np.zeros((count, rules.market.dim))
        self._values: Floats = np.zeros(count)
        self._blank = _as_rows(np.zeros((1, rules.market.dim)))

    def restart(self, lanes: Indices, rngs: Sequence[np.random.Generator]) -> None:
        if not len(lanes):
            return
        if rngs[0] is not self._rng:  # a new seed
            self._rng, self._view = rngs[0], Episode(self._rules, rngs[0]).view
            self._used = self._block_size
        self.rounds[lanes] = 0
        if self._hagglers:
            self._hagglers.restart(lanes)
        current: list[Any] = [
            old.copy() for old in (self._x, self.masks, self._values, self.prices)
        ]
        for column, new in zip(current, self._next_offers(lanes), strict=True):
            column[lanes] = new
        self._x, self.masks, self._values, self.prices = current

    def reveal(self, bought: Flags) -> tuple[Floats, Floats]:
        """The current items and values where `bought`, and zeros elsewhere."""
        x, values, skipped = self._x.copy(), self._values.copy(), (~bought).nonzero()[0]
        _as_rows(x).put(skipped, self._blank)
        values[skipped] = 0
        return x, values

    def advance(self, played: Flags, bought: Flags) -> None:
        """Sub-envs that did not play are about to restart, so they may move on as well."""
        if self._hagglers:
            self._hagglers.observe(self._everyone, self.masks, bought)
        self.rounds += 1
        self._x, self.masks, self._values, self.prices = self._next_offers(self._everyone)

    def _next_offers(self, lanes: Indices) -> tuple[Floats, Indices, Floats, Floats]:
        rules, count = self._rules, len(lanes)
        if self._used + count > self._block_size:
            self._draw_block()
        taken = slice(self._used, self._used + count)
        self._used += count
        x, masks, values, prices = self._block
        if self._priced_ahead:
            prices = prices[taken]
        elif self._hagglers:
            prices = rules.post(self._hagglers.prices(lanes, masks[taken]), count)
        else:
            prices = self._ask(masks[taken], np.minimum(self.rounds[lanes], rules.horizon - 1))
        return x[taken], masks[taken], values[taken], prices

    def _draw_block(self) -> None:
        assert self._rng is not None
        x, masks, values = self._rules.market.draw(self._rng, self._block_size)
        prices = self._ask(masks, np.zeros_like(masks)) if self._priced_ahead else np.empty(0)
        if self._rules.rivals:
            prices = top_bids(self._rules.rivals, x, values, prices, self._view.rng)
        self._block, self._used = Block(np.ascontiguousarray(x), masks, values, prices), 0

    def _ask(self, masks: Indices, rounds: Indices) -> Floats:
        seller = self._rules.seller
        assert callable(seller)
        return self._rules.post(seller(masks.copy(), rounds, self._view), len(masks))


def _as_rows(x: Floats) -> np.ndarray:
    """Each row as one element, which NumPy then copies whole."""
    return x.view(f"V{x.shape[1] * x.itemsize}")
