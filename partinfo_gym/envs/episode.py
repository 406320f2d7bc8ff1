"""The rules that the single env and the vector env share, and one episode's stream of offers."""

from __future__ import annotations

import copy
import dataclasses
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.envs.auction import Auction
from partinfo_gym.envs.observations import Encoder
from partinfo_gym.markets.market import Market
from partinfo_gym.sellers import make_seller
from partinfo_gym.sellers.base import AdaptiveSeller, SellerView
from partinfo_gym.sellers.rivals import Rivals, top_bids

MAX_HORIZON = 10**12
_FLOAT32 = struct.Struct("f")


def block_size(dim: int, horizon: int) -> int:
    """Part of v0: another size would change the seeded rollouts."""
    return min(512, max(32, 8192 // dim), horizon + 1)


class Rules:
    """An env's checked arguments."""

    #: Money an episode, or None if there is no limit.
    budget: float | None = None
    #: None at a posted price.
    auction: Auction | None = None
    rivals: Rivals | None = None

    def __init__(
        self,
        market: Market | Mapping[str, Any] | str | None,
        recipe: Mapping[str, Any],
        prices: Any,
        horizon: int,
        obs_mode: str,
        resample_market: bool,
    ) -> None:
        self.horizon = checks.integer("horizon", horizon, 1, MAX_HORIZON)
        self.resample_market = checks.flag("resample_market", resample_market)
        self._recipe = {name: value for name, value in recipe.items() if value is not None}
        epsilon = None if market is None else self._recipe.pop("epsilon", None)
        if market is not None and (self._recipe or resample_market):
            name, value = next(iter(self._recipe.items()), ("resample_market", True))
            raise ValueError(f"{name}={value!r} cannot be combined with market=; give one of them")
        if not isinstance(market, Market):
            market = Market.from_json(self._recipe if market is None else market)
        market = market.with_epsilon(epsilon)
        self.market, self._max_value = market, market.max_value
        self.seller = make_seller(prices, market.max_value)
        self.adaptive = isinstance(self.seller, AdaptiveSeller)
        self.encoder = Encoder(market.n_masks, market.mask.bits, market.max_value, obs_mode)
        self.block_size = block_size(market.dim, self.horizon)
        top = np.float32(market.max_value)
        self._top_price = float(top if float(top) <= market.max_value else np.nextafter(top, 0))

    def next_market(self, rng: np.random.Generator) -> Market:
        if not self.resample_market:
            return self.market
        family = int(self._recipe.get("market_seed", 0))
        seed = stream("resampled market", family, int(rng.integers(2**62))).integers(2**62)
        return Market.generate(**{**self._recipe, "market_seed": seed})

    def post(self, asked: object, count: int) -> Floats:
        """Round prices to float32, so that the price charged is exactly the price shown."""
        prices = checks.amounts("prices", asked, count, self.market.max_value)
        return np.asarray(np.minimum(prices.astype(np.float32), self._top_price), dtype=np.float64)

    def post_one(self, asked: Any) -> float:
        """`post` for one price, without the cost of an array."""
        try:
            allowed = 0 <= asked <= self._max_value
        except (TypeError, ValueError):
            allowed = False
        if not allowed:
            raise ValueError(checks.out_of_range("prices", asked, self.market.max_value))
        rounded: float = _FLOAT32.unpack(_FLOAT32.pack(asked))[0]
        return rounded if rounded < self._top_price else self._top_price


class Block(NamedTuple):
    """Consecutive offers. An adaptive seller's prices are zero here, and set round by round."""

    x: Floats
    masks: Indices
    values: Floats
    prices: Floats


class Episode:
    """Draws offers a block at a time: horizon + 1 of them, as the last observation is real."""

    def __init__(self, rules: Rules, rng: np.random.Generator) -> None:
        self._rules, self._rng, self._drawn = rules, rng, 0
        # The seller has its own stream, so that every seller meets the same items.
        seller_rng = np.random.default_rng(rng.integers(2**62))
        self.market = market = rules.next_market(rng)
        self.view = SellerView.of(market, seller_rng, rules.horizon)
        self.seller: Any = copy.deepcopy(rules.seller) if rules.adaptive else rules.seller

    def next_block(self) -> Block:
        rules = self._rules
        x, masks, values = self.market.draw(self._rng, rules.block_size)
        count = min(rules.block_size, rules.horizon + 1 - self._drawn)
        masks = masks[:count]
        if rules.adaptive:
            prices: Floats = np.zeros(count)
        else:
            rounds = np.minimum(np.arange(self._drawn, self._drawn + count), rules.horizon - 1)
            prices = rules.post(self.seller(masks.copy(), rounds, self.view), count)
        if rules.rivals:
            prices = top_bids(rules.rivals, x[:count], values[:count], prices, self.view.rng)
        self._drawn += count
        return Block(x[:count], masks, values[:count], prices)

    def peek(self, masks: Any, prices: Any) -> tuple[Indices, Floats]:
        """These offers, then all that are not drawn yet. The episode stays as it is."""
        twin, later = copy.copy(self), [(masks, prices)]
        twin._rng, twin.seller = copy.deepcopy(self._rng), copy.copy(self.seller)
        twin.view = dataclasses.replace(self.view, rng=copy.deepcopy(self.view.rng))
        while twin._drawn < self._rules.horizon:
            block = twin.next_block()
            later.append((block.masks, block.prices))
        masks, prices = map(np.concatenate, zip(*later, strict=True))
        return masks, self._rules.auction.hurdle(prices) if self._rules.auction else prices

    def ask(self, mask: int, round_index: int) -> float:
        """The adaptive seller's price."""
        rules = self._rules
        return rules.post_one(
            self.seller.price(mask, min(round_index, rules.horizon - 1), self.view)
        )
