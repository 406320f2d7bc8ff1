"""A game: a source of offers, a seller, a mechanism, a constraint and a feedback rule."""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from partinfo_gym import checks, saving
from partinfo_gym.arrays import Floats, Indices, float32_at_most
from partinfo_gym.game import constraints
from partinfo_gym.game.constraints import Budget, Constraint
from partinfo_gym.game.feedback import Feedback
from partinfo_gym.game.mechanisms import POSTED_PRICE, Auction
from partinfo_gym.game.reports import ReportFeedback, Reports
from partinfo_gym.game.setting import Setting
from partinfo_gym.game.sources import Block, NewMarkets, Source
from partinfo_gym.markets.items import Items
from partinfo_gym.markets.market import Market
from partinfo_gym.markets.masks import Mask
from partinfo_gym.markets.valuations import Valuation
from partinfo_gym.sellers import make_seller
from partinfo_gym.sellers.base import AdaptiveSeller, ObliviousSeller, Seller, SellerView
from partinfo_gym.sellers.rivals import Rivals, make_rivals, top_bids
from partinfo_gym.sellers.stochastic import Distribution

DEFAULT_HORIZON = 10_000
MAX_HORIZON = 10**12
#: A built-in part's name, or its JSON form `{"name": ..., **options}`.
Form: TypeAlias = str | Mapping[str, Any]
_FLOAT32 = struct.Struct("f")


class Game:
    """An env's checked arguments, which the env's docstring lists. A game never changes."""

    def __init__(
        self,
        *,
        dim: int | None = None,
        bits: int | None = None,
        market_seed: int | None = None,
        items: Form | Items | None = None,
        mask: Form | Mask | None = None,
        valuation: Form | Valuation | None = None,
        max_value: float | None = None,
        epsilon: float | None = None,
        market: Form | Market | None = None,
        resample_market: bool = False,
        prices: Form | Seller | Distribution = "uniform",
        horizon: int = DEFAULT_HORIZON,
        obs_mode: str = "flat",
        auction: str | None = None,
        rivals: Form | Rivals | None = None,
        reserve: float = 0.0,
        feedback: str = "win",
        bid_levels: int | None = None,
        budget: float | str | None = None,
        constraint: Constraint | None = None,
        reports: Form | None = None,
    ) -> None:
        self.horizon = checks.integer("horizon", horizon, 1, MAX_HORIZON)
        self.obs_mode = checks.choice("obs_mode", obs_mode, ("flat", "dict"))
        resample_market = checks.flag("resample_market", resample_market)

        recipe = {
            "dim": dim,
            "bits": bits,
            "market_seed": market_seed,
            "max_value": max_value,
            "items": items,
            "mask": mask,
            "valuation": valuation,
            "epsilon": epsilon,
        }
        #: The arguments of `Market.generate` that were given.
        self._recipe: dict[str, Any] = {
            name: part for name, part in recipe.items() if part is not None
        }
        self.source = NewMarkets(self._recipe) if resample_market else Source()
        self.market = self._market(market)
        self._max_value = self.market.max_value
        self._top_price = float32_at_most(self._max_value)

        self.seller = make_seller(prices, self._max_value)
        self.seller_reacts = isinstance(self.seller, AdaptiveSeller)
        self.rivals = make_rivals(rivals)

        self.auction: Auction | None = None
        if auction is not None:
            self.auction = Auction.checked(auction, self._max_value, reserve, feedback, bid_levels)
        elif rivals is not None or (reserve, feedback, bid_levels) != (0, "win", None):
            bidding = {"reserve": reserve, "feedback": feedback, "bid_levels": bid_levels}
            raise ValueError(f"rivals={rivals!r} and {bidding} need a sealed-bid env")
        self.mechanism = self.auction or POSTED_PRICE

        self.constraint = self._constraint(constraint, budget)
        #: The constraint's allowance for an episode.
        self.allowance = self.constraint.total if self.constraint else math.inf
        self.budget = self.allowance if isinstance(self.constraint, Budget) else None
        own_constraint = constraint if self.budget is None else None

        self.reports = None if reports is None else Reports.checked(reports, self.market.n_masks)

        self.setting = Setting(
            n_masks=self.market.n_masks,
            bits=self.market.mask.bits,
            dim=self.market.dim,
            max_value=self._max_value,
            horizon=self.horizon,
            budget=self.budget,
            auction=self.auction,
            reports=self.reports,
            constraint=own_constraint,
            resample_market=self.source.varies,
        )
        #: Plain arguments that make this game again.
        self.arguments: saving.State = {
            **(self._recipe if resample_market else {"market": self.market}),
            "resample_market": resample_market,
            "horizon": self.horizon,
            "obs_mode": self.obs_mode,
            "rivals": self.rivals,
            "budget": self.budget,
            "prices": self.seller,
            "auction": auction,
            "reserve": reserve,
            "feedback": feedback,
            "bid_levels": bid_levels,
            "reports": self.reports.to_json() if self.reports else None,
            "constraint": own_constraint,
        }

    def _market(self, given: Form | Market | None) -> Market:
        if given is None:
            return Market.from_json(self._recipe)
        clashes = [f"{name}={part!r}" for name, part in self._recipe.items() if name != "epsilon"]
        if self.source.varies:
            clashes.append("resample_market=True")
        if clashes:
            raise ValueError(f"{clashes[0]} cannot be combined with market=; give one of them")
        market = given if isinstance(given, Market) else Market.from_json(given)
        return market.with_epsilon(self._recipe.get("epsilon"))

    def _constraint(self, own: Constraint | None, budget: float | str | None) -> Constraint | None:
        if own is None and budget is None:
            return None
        # Or else float32 observations could not count the rounds.
        checks.integer("horizon, under a budget,", self.horizon, 1, constraints.MAX_HORIZON)
        if own is None:
            return Budget.checked(budget, self.horizon, self.market.price_scale)
        if budget is not None:
            raise ValueError(f"budget={budget!r} cannot be combined with constraint=")
        return constraints.checked(own)

    @property
    def is_threshold_game(self) -> bool:
        """Whether the best choice is a price limit, as at second price if no rival sees x."""
        return self.auction is None or not (self.auction.first_price or self.rivals)

    def new_feedback(self, shape: tuple[int, ...]) -> Feedback:
        if self.reports:
            n_masks = self.setting.n_masks
            return ReportFeedback(self.reports, n_masks, self._max_value, self.horizon, shape)
        return Feedback(self.market.dim, shape)

    def priced(
        self, block: Block, rounds: Indices, seller: ObliviousSeller, view: SellerView
    ) -> Block:
        """With the seller's prices in these rounds, and those of any rivals who see the item."""
        asked = seller(block.masks.copy(), np.minimum(rounds, self.horizon - 1), view)
        prices = self.post(asked, len(block.masks))
        if self.rivals:
            prices = top_bids(self.rivals, block.x, block.values, prices, view.rng)
        return block._replace(prices=prices)

    def post(self, asked: object, count: int) -> Floats:
        """Round prices to float32, so that the price charged is exactly the price shown."""
        prices = checks.amounts("prices", asked, count, self._max_value)
        return np.asarray(np.minimum(prices.astype(np.float32), self._top_price), dtype=np.float64)

    def post_one(self, asked: float) -> float:
        """`post` for one price, which as an array would make a step four times as slow."""
        try:
            allowed = 0 <= asked <= self._max_value
        except (TypeError, ValueError):
            allowed = False
        if not allowed:
            raise ValueError(checks.out_of_range("prices", asked, self._max_value))
        rounded: float = _FLOAT32.unpack(_FLOAT32.pack(asked))[0]
        return min(rounded, self._top_price)

    def __getstate__(self) -> saving.State:
        return {"version": 1, **self.arguments}

    def __setstate__(self, state: saving.State) -> None:
        Game.__init__(self, **saving.current("game", state, 1))
