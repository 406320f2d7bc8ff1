"""A game: a market, a seller, a mechanism, a constraint and a feedback rule."""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from partinfo_gym import checks, saving
from partinfo_gym.arrays import Floats, stream
from partinfo_gym.game import constraints
from partinfo_gym.game.constraints import Budget, Constraint
from partinfo_gym.game.feedback import Feedback
from partinfo_gym.game.mechanisms import POSTED_PRICE, Auction
from partinfo_gym.game.reports import ReportFeedback, Reports
from partinfo_gym.game.setting import Setting
from partinfo_gym.markets.market import Market
from partinfo_gym.sellers import make_seller
from partinfo_gym.sellers.base import AdaptiveSeller
from partinfo_gym.sellers.rivals import make_rivals

MAX_HORIZON = 10**12
_FLOAT32 = struct.Struct("f")


class Game:
    """An env's checked arguments, which docs/environment.md lists. A game never changes."""

    def __init__(
        self,
        *,
        dim: int | None = None,
        bits: int | None = None,
        market_seed: int | None = None,
        items: Any = None,
        mask: Any = None,
        valuation: Any = None,
        max_value: float | None = None,
        epsilon: float | None = None,
        market: Market | Mapping[str, Any] | str | None = None,
        resample_market: bool = False,
        prices: Any = "uniform",
        horizon: int = 10_000,
        obs_mode: str = "flat",
        auction: str | None = None,
        rivals: Any = None,
        reserve: float = 0.0,
        feedback: str = "win",
        bid_levels: int | None = None,
        budget: float | str | None = None,
        constraint: Constraint | None = None,
        reports: Mapping[str, Any] | str | None = None,
    ) -> None:
        self.horizon = checks.integer("horizon", horizon, 1, MAX_HORIZON)
        self.obs_mode = checks.choice("obs_mode", obs_mode, ("flat", "dict"))
        self.resample_market = checks.flag("resample_market", resample_market)
        sizes = {"dim": dim, "bits": bits, "market_seed": market_seed, "max_value": max_value}
        recipe = sizes | {"items": items, "mask": mask, "valuation": valuation, "epsilon": epsilon}
        self._recipe: dict[str, Any] = {
            name: part for name, part in recipe.items() if part is not None
        }
        self.market = market = self._market(market)
        self.seller = make_seller(prices, market.max_value)
        self.seller_reacts = isinstance(self.seller, AdaptiveSeller)
        self.rivals = make_rivals(rivals)

        bidding: dict[str, Any] = {
            "reserve": reserve,
            "feedback": feedback,
            "bid_levels": bid_levels,
        }
        self.auction = None
        if auction is not None:
            self.auction = Auction.checked(auction, market.max_value, **bidding)
        elif rivals is not None or (reserve, feedback, bid_levels) != (0, "win", None):
            raise ValueError(f"rivals={rivals!r} and {bidding} need a sealed-bid env")
        self.mechanism = self.auction or POSTED_PRICE

        self.constraint = None if constraint is None else constraints.checked(constraint)
        if budget is not None:
            if constraint is not None:
                raise ValueError(f"budget={budget!r} cannot be combined with constraint=")
            self.constraint = Budget.checked(budget, self.horizon, market.price_scale)
        #: The constraint's allowance for an episode.
        self.allowance = self.constraint.total if self.constraint else math.inf
        if self.constraint:  # or else float32 observations could not count the rounds
            checks.integer("horizon, under a budget,", horizon, 1, constraints.MAX_HORIZON)
        self.budget = self.allowance if isinstance(self.constraint, Budget) else None
        self.reports = None if reports is None else Reports.checked(reports, market.n_masks)
        self.setting = Setting(
            n_masks=market.n_masks,
            bits=market.mask.bits,
            dim=market.dim,
            max_value=market.max_value,
            horizon=self.horizon,
            budget=self.budget,
            auction=self.auction,
            reports=self.reports,
            constraint=constraint if self.budget is None else None,
            resample_market=self.resample_market,
        )

        top = np.float32(market.max_value)
        self._max_value = market.max_value
        self._top_price = float(top if float(top) <= market.max_value else np.nextafter(top, 0))
        #: Plain arguments that make this game again.
        self.arguments: dict[str, Any] = {
            **(self._recipe if resample_market else {"market": market}),
            **saving.fields(self, "resample_market horizon obs_mode rivals budget"),
            **{"prices": self.seller, "auction": auction, **bidding},
            "reports": self.reports and vars(self.reports),
            "constraint": constraint if self.budget is None else None,
        }

    def _market(self, given: Market | Mapping[str, Any] | str | None) -> Market:
        if given is None:
            return Market.from_json(self._recipe)
        clashes = [f"{name}={part!r}" for name, part in self._recipe.items() if name != "epsilon"]
        for clash in clashes + ["resample_market=True"] * self.resample_market:
            raise ValueError(f"{clash} cannot be combined with market=; give one of them")
        market = given if isinstance(given, Market) else Market.from_json(given)
        return market.with_epsilon(self._recipe.get("epsilon"))

    @property
    def is_threshold_game(self) -> bool:
        """Whether the best choice is a price limit, as at second price if no rival sees x."""
        return self.auction is None or not (self.auction.first_price or self.rivals)

    def new_feedback(self, shape: tuple[int, ...]) -> Feedback:
        if self.reports:
            sizes = self.setting.n_masks, self.setting.max_value, self.horizon
            return ReportFeedback(self.reports, *sizes, shape)
        return Feedback(self.market.dim, shape)

    def next_market(self, rng: np.random.Generator) -> Market:
        if not self.resample_market:
            return self.market
        family = int(self._recipe.get("market_seed", 0))
        seed = stream("resampled market", family, int(rng.integers(2**62))).integers(2**62)
        return Market.generate(**{**self._recipe, "market_seed": seed})

    def post(self, asked: object, count: int) -> Floats:
        """Round prices to float32, so that the price charged is exactly the price shown."""
        prices = checks.amounts("prices", asked, count, self._max_value)
        return np.asarray(np.minimum(prices.astype(np.float32), self._top_price), dtype=np.float64)

    def post_one(self, asked: Any) -> float:
        """`post` for one price, which as an array would make a step four times as slow."""
        try:
            allowed = 0 <= asked <= self._max_value
        except (TypeError, ValueError):
            allowed = False
        if not allowed:
            raise ValueError(checks.out_of_range("prices", asked, self._max_value))
        return min(float(_FLOAT32.unpack(_FLOAT32.pack(asked))[0]), self._top_price)

    def __getstate__(self) -> saving.State:
        return {"version": 1, **self.arguments}

    def __setstate__(self, state: saving.State) -> None:
        Game.__init__(self, **saving.current("game", state, 1))
