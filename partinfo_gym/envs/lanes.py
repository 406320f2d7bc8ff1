"""The offers of many episodes side by side, for the vector env."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Indices
from partinfo_gym.envs.episode import Episode, Rules
from partinfo_gym.sellers.adversarial import Haggler, HagglerBatch

_MAX_BUFFER_BYTES = 2**32


def batch_of_hagglers(rules: Rules, count: int) -> HagglerBatch | None:
    market, seller = rules.market, rules.seller
    if type(seller) is Haggler and count * market.n_masks <= HagglerBatch.MAX_ASKS:
        return HagglerBatch(seller, count, market.n_masks, market.price_scale)
    return None


class Lanes:
    """Each lane holds one block of its own episode, and a cursor into it.

    `masks`, `prices` and `markets` describe the current offers. They are replaced, never changed
    in place, so a caller may keep them.
    """

    def __init__(self, rules: Rules, count: int) -> None:
        market = rules.market
        most = _MAX_BUFFER_BYTES // (8 * rules.block_size * (market.dim + 3))
        if count > most:
            raise ValueError(f"num_envs must be at most {most:,} for this market, got {count:,}")
        self._rules = rules
        self._episodes: dict[int, Episode] = {}
        # With a power of two, all lanes' current offers would compete for one cache set.
        self._stride = rules.block_size + 9
        # One more row stays zero: it is what a skip reveals.
        self._blank = count * self._stride
        self._x = np.zeros((self._blank + 1, market.dim))
        self._values, self._prices = np.zeros((2, self._blank + 1))
        self._masks = np.zeros(self._blank + 1, dtype=np.int64)
        self._slots, self._ends, self.rounds = (np.zeros(count, dtype=np.int64) for _ in range(3))
        self.markets = [market] * count
        self._hagglers = batch_of_hagglers(rules, count)
        self.masks: Indices = np.zeros(count, dtype=np.int64)
        self.prices: Floats = np.zeros(count)

    def restart(self, lanes: Indices, rngs: Sequence[np.random.Generator]) -> None:
        self.markets = list(self.markets)
        for lane, rng in zip(lanes.tolist(), rngs, strict=True):
            self._episodes[lane] = episode = Episode(self._rules, rng)
            self.markets[lane] = episode.market
            self._load_block(lane)
        if self._hagglers:
            self._hagglers.restart(lanes)
        self.rounds[lanes] = 0
        self._show(lanes)

    def reveal(self, bought: Flags) -> tuple[Floats, Floats]:
        """The current items and values where `bought`, and zeros elsewhere."""
        slots = np.where(bought, self._slots, self._blank)
        return self._x.take(slots, axis=0), self._values.take(slots)

    def advance(self, played: Flags, bought: Flags) -> None:
        lanes = played.nonzero()[0]
        if self._hagglers:
            self._hagglers.observe(lanes, self.masks[lanes], bought[lanes])
        elif self._rules.adaptive:
            masks, prices, decisions = self.masks.tolist(), self.prices.tolist(), bought.tolist()
            for lane in lanes.tolist():
                self._episodes[lane].seller.observe(masks[lane], prices[lane], decisions[lane])
        self.rounds += played
        self._slots += played
        for lane in (self._slots == self._ends).nonzero()[0].tolist():
            self._load_block(lane)
        self._show(lanes)

    def peek(self, lane: int) -> tuple[Indices, Floats]:
        """The lane's masks and prices, from its current offer to the episode's end."""
        held = slice(self._slots[lane], self._ends[lane])
        return self._episodes[lane].peek(self._masks[held], self._prices[held])

    def _load_block(self, lane: int) -> None:
        block = self._episodes[lane].next_block()
        start = lane * self._stride
        end = start + len(block.x)
        self._slots[lane], self._ends[lane] = start, end
        self._x[start:end], self._masks[start:end] = block.x, block.masks
        self._values[start:end], self._prices[start:end] = block.values, block.prices

    def _show(self, lanes: Indices) -> None:
        self.masks = self._masks.take(self._slots)
        if not self._rules.adaptive:
            self.prices = self._prices.take(self._slots)
            return
        self.prices = self.prices.copy()
        if self._hagglers:
            asked = self._hagglers.prices(lanes, self.masks[lanes])
            self.prices[lanes] = self._rules.post(asked, len(lanes))
        else:
            masks, rounds = self.masks.tolist(), self.rounds.tolist()
            self.prices[lanes] = [
                self._episodes[lane].ask(masks[lane], rounds[lane]) for lane in lanes.tolist()
            ]
