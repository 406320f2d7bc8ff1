"""One episode's offers. Single and vector envs both draw them here, and so play alike."""

from __future__ import annotations

import copy
import itertools
from typing import Any, NamedTuple

import numpy as np

from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.game.rules import Game
from partinfo_gym.saving import State, fields
from partinfo_gym.sellers.base import SellerView
from partinfo_gym.sellers.rivals import top_bids


def block_size(game: Game) -> int:
    """Part of v0: another size would change the seeded rollouts."""
    return min(512, max(32, 8192 // game.market.dim), game.horizon + 1)


class Block(NamedTuple):
    """Consecutive offers. A reacting seller's prices are zero here, and set round by round."""

    x: Floats
    masks: Indices
    values: Floats
    prices: Floats

    def between(self, start: int, end: int | None = None) -> Block:
        rows = slice(start, end)
        return Block(self.x[rows], self.masks[rows], self.values[rows], self.prices[rows])


class OfferStream:
    """Draws offers a block at a time: horizon + 1 of them, as the last observation is real."""

    def __init__(self, game: Game, rng: np.random.Generator) -> None:
        # The seller has its own stream, so that every seller meets the same items.
        self.game, self.rng, self.drawn, self.seed = game, rng, 0, int(rng.integers(2**62))
        self.market = game.next_market(rng)
        self.view = SellerView.of(self.market, np.random.default_rng(self.seed), game.horizon)
        self.seller: Any = copy.deepcopy(game.seller) if game.seller_reacts else game.seller

    def next_block(self) -> Block:
        game, size = self.game, block_size(self.game)
        count = min(size, game.horizon + 1 - self.drawn)
        drawn = Block(*self.market.draw(self.rng, size), np.zeros(size))
        x, masks, values, prices = drawn.between(0, count)
        if not game.seller_reacts:
            prices = self.prices(x, masks, values, np.arange(self.drawn, self.drawn + count))
        self.drawn += count
        return Block(x, masks, values, prices)

    def prices(self, x: Floats, masks: Indices, values: Floats, rounds: Indices) -> Floats:
        """Those of a seller that does not react, and then of any rivals who see the item."""
        game, rounds = self.game, np.minimum(rounds, self.game.horizon - 1)
        prices = game.post(self.seller(masks.copy(), rounds, self.view), len(masks))
        return top_bids(game.rivals, x, values, prices, self.view.rng) if game.rivals else prices

    def ask(self, mask: int, round_index: int) -> float:
        """The price of a seller that reacts."""
        round_index = min(round_index, self.game.horizon - 1)
        return self.game.post_one(self.seller.price(mask, round_index, self.view))

    def peek(self, held: Block) -> tuple[Indices, Floats] | None:
        """The masks and prices of `held` and all later offers, unless the seller reacts."""
        if self.game.seller_reacts:
            return None
        twin, blocks = OfferStream.restored(self.game, self.save()), [held]
        twin.rng, twin.seller = copy.deepcopy(self.rng), copy.copy(self.seller)
        twin.view = SellerView.of(self.market, copy.deepcopy(self.view.rng), self.game.horizon)
        while twin.drawn < self.game.horizon:
            blocks.append(twin.next_block()._replace(x=np.empty(0)))
        return np.concatenate([b.masks for b in blocks]), np.concatenate([b.prices for b in blocks])

    def save(self) -> State:
        return fields(self, "rng drawn seed market seller") | {"seller_rng": self.view.rng}

    @classmethod
    def restored(cls, game: Game, state: State) -> OfferStream:
        stream, state = cls.__new__(cls), dict(state)
        view = SellerView.of(state["market"], state.pop("seller_rng"), game.horizon)
        vars(stream).update(state, game=game, view=view)
        return stream


class Offers:
    """The offer that is on the table in a single episode, and the block that it came from."""

    def __init__(self, stream: OfferStream, block: Block | None = None) -> None:
        self.stream, self.market, self.rounds_played = stream, stream.market, 0
        self._reacts, self._dim = stream.game.seller_reacts, stream.market.dim
        self._slot, self.mask, self._value, self.price = self._load(block or stream.next_block())
        if self._reacts and block is None:
            self.price = stream.ask(self.mask, 0)

    def reveal(self, bought: bool) -> tuple[Floats, float]:
        # A copy, since a view's base would hold the items that were skipped.
        return (
            (self._block.x[self._slot].copy(), self._value)
            if bought
            else (np.zeros(self._dim), 0.0)
        )

    def advance(self, bought: bool) -> None:
        if self._reacts:
            self.stream.seller.observe(self.mask, self.price, bought)
        self.rounds_played += 1
        row = next(self._rows, None) or self._load(self.stream.next_block())
        self._slot, self.mask, self._value, self.price = row
        if self._reacts:
            self.price = self.stream.ask(self.mask, self.rounds_played)

    def to_come(self) -> tuple[Indices, Floats] | None:
        return self.stream.peek(self._block.between(self._slot))

    def _load(self, block: Block) -> tuple[int, int, float, float]:
        """Give its first row. Rows hold Python's numbers, which are far quicker than NumPy's."""
        columns = block.masks.tolist(), block.values.tolist(), block.prices.tolist()
        self._block, self._rows = block, zip(itertools.count(), *columns, strict=False)
        return next(self._rows)

    def save(self) -> State:
        parts = {"stream": self.stream.save(), "block": tuple(self._block.between(self._slot))}
        return fields(self, "rounds_played price") | parts

    @classmethod
    def restored(cls, game: Game, state: State) -> Offers:
        offers = cls(OfferStream.restored(game, state["stream"]), Block(*state["block"]))
        offers.rounds_played, offers.price = state["rounds_played"], state["price"]
        return offers
