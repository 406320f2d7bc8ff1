"""A game: a source of offers, a seller, a mechanism, a constraint and a feedback rule."""

from __future__ import annotations

import math
import reprlib
import struct
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from partinfo_gym import checks, saving
from partinfo_gym.arrays import Floats, Indices, float32_at_least, float32_at_most
from partinfo_gym.game import constraints
from partinfo_gym.game.constraints import Budget, Constraint
from partinfo_gym.game.families import Family, FamilyForm
from partinfo_gym.game.feedback import Feedback
from partinfo_gym.game.mechanisms import POSTED_PRICE, Auction
from partinfo_gym.game.replay import ORDERS, Windows, source_for
from partinfo_gym.game.reports import ReportFeedback, Reports
from partinfo_gym.game.setting import Setting
from partinfo_gym.game.sources import Block, CheckedSource, Source, Venue
from partinfo_gym.markets.items import Items
from partinfo_gym.markets.market import Market, market_from
from partinfo_gym.markets.masks import Mask
from partinfo_gym.markets.valuations import Valuation
from partinfo_gym.sellers import make_seller
from partinfo_gym.sellers.base import AdaptiveSeller, ObliviousSeller, Seller, SellerView
from partinfo_gym.sellers.rivals import Rivals, make_rivals, top_bids
from partinfo_gym.sellers.stochastic import Distribution
from partinfo_gym.tables.market import TableMarket
from partinfo_gym.tables.own_prices import warn_if_drawn_apart

DEFAULT_HORIZON = 10_000
MAX_HORIZON = 10**12
#: A built-in part's name, or its JSON form `{"name": ..., **options}`.
Form: TypeAlias = str | Mapping[str, Any]
_ONE_LOG = (
    "order='file' and a market with price= replay one table, so they cannot be combined with "
    "family=, source= or resample_market=True"
)
_FLOAT32 = struct.Struct("f")


class Game:
    """An env's checked arguments, which the env's docstring lists. A game never changes.

    Where episodes differ, each has a game of its own from `at`, with its `market` and `seller`.
    """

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
        family: FamilyForm | None = None,
        source: Source | None = None,
        order: str = "random",
        prices: Form | Seller | Distribution | None = None,
        horizon: int = DEFAULT_HORIZON,
        obs_mode: str = "flat",
        auction: str | None = None,
        rivals: Form | Rivals | None = None,
        reserve: float = 0.0,
        feedback: str = "win",
        bid_levels: int | None = None,
        max_bid: float | None = None,
        budget: float | str | None = None,
        constraint: Constraint | None = None,
        reports: Form | None = None,
    ) -> None:
        self.horizon = checks.integer("horizon", horizon, 1, MAX_HORIZON)
        self.obs_mode = checks.choice("obs_mode", obs_mode, ("flat", "dict"))
        self.order = checks.choice("order", order, ORDERS)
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
        given = {name: part for name, part in recipe.items() if part is not None}
        self.source: Source
        if source is not None and family is not None:
            raise ValueError("source= cannot be combined with family=; give one of them")
        if family is not None or (resample_market and source is None):
            offers = self._set_family(family, market, given)
        else:
            self.market = market_from(market, given)
            if source is None:
                self.source = source_for(self.market, self.order, self.horizon)
            else:
                self.source = CheckedSource(source)
            offers = {"market": self.market, "source": source}
        if resample_market and not self.source.varies:
            raise ValueError("resample_market=True cannot be combined with a source of one market")
        is_a_replay = order == "file" or self.market.has_prices
        if is_a_replay and (self.source.varies or source is not None):
            raise ValueError(_ONE_LOG)
        if self.market.has_prices:
            _check_log(auction, prices, rivals)
        elif isinstance(self.market, TableMarket):
            warn_if_drawn_apart(self.market.table, prices)
        #: Whether each offer has its row's own price. The seller is then never asked.
        self.replays_prices = self.market.has_prices
        self._max_value = self.market.max_value
        self._top_price = float32_at_most(self._max_value)

        self.seller = make_seller("uniform" if prices is None else prices, self._max_value)
        self.seller_reacts = isinstance(self.seller, AdaptiveSeller)
        self._usual = Venue(market=self.market, seller=self.seller)
        self._sizes = _sizes_of(self.market)
        self.rivals = make_rivals(rivals)

        self.auction: Auction | None = None
        if auction is not None:
            top = self._max_value
            if max_bid is not None:  # rounded up, so that a float32 action can reach it
                top = float(float32_at_least(checks.number("max_bid", max_bid, 1e-20, 1e20)))
            self.auction = Auction.checked(auction, top, reserve, feedback, bid_levels)
        elif max_bid is not None:
            raise ValueError(f"max_bid={max_bid!r} needs a sealed-bid env")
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
            **offers,
            "resample_market": self.source.varies,
            "horizon": self.horizon,
            "obs_mode": self.obs_mode,
            "rivals": self.rivals,
            "budget": self.budget,
            "order": self.order,
            "prices": None if self.replays_prices else self.seller,
            "auction": auction,
            "reserve": reserve,
            "feedback": feedback,
            "bid_levels": bid_levels,
            "max_bid": max_bid,
            "reports": self.reports.to_json() if self.reports else None,
            "constraint": own_constraint,
        }
        self._move_to(self.source.examples(self._usual)[0])

    def _set_family(
        self, form: FamilyForm | None, market: Form | Market | None, recipe: saving.State
    ) -> saving.State:
        """Set the source and the first market, and give the arguments that make them again."""
        if market is not None and form is None:
            raise ValueError(
                "resample_market=True cannot be combined with market=; give one of them"
            )
        defaults = recipe if market is None else {**recipe, "market": market_from(market, {})}
        self.source = family = Family(form, defaults)
        self.market = family.first_market
        return {**defaults, "family": family.form}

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
        auction = self.auction
        if auction is None:
            return True
        prices_tell_of_items = self.rivals or self.replays_prices
        can_bid_any_value = auction.max_bid >= self._max_value
        return can_bid_any_value and not (auction.first_price or prices_tell_of_items)

    def next_venue(self, rng: np.random.Generator, start: int | None = None) -> Venue:
        venue = self.source.venue(self._usual, rng)
        return venue if start is None else venue._replace(start=start)

    def checked_start(self, start: object) -> int | None:
        """The option of `reset` that names a window's first row."""
        if start is None:
            return None
        if not isinstance(self.source, Windows):
            raise ValueError(f"the option start={start!r} needs an env with order='file'")
        return self.source.checked_start(start)

    def at(self, venue: Venue) -> Game:
        """The game of an episode that has this market and this seller."""
        if not self.source.varies:
            return self
        episode = object.__new__(Game)
        episode.__dict__ = vars(self).copy()
        episode._move_to(venue)
        episode.check_seller()
        return episode

    def examples(self) -> list[Game]:
        """The games of the episodes that are known ahead: one for each family of a mixture."""
        return [self.at(venue) for venue in self.source.examples(self._usual)]

    def _move_to(self, venue: Venue) -> None:
        if self.source.varies and venue.market.has_prices:
            raise ValueError(_ONE_LOG)
        first = self._sizes
        for name, size in _sizes_of(venue.market).items():
            if size != first[name]:
                raise ValueError(
                    f"a market of {venue.family or 'source'} has {name}={size}, but the first has "
                    f"{name}={first[name]}; all must have the same {', '.join(first)}"
                )
        self.market = venue.market
        if venue.seller is not self.seller:
            self.seller = venue.seller
            self.seller_reacts = isinstance(self.seller, AdaptiveSeller)

    def check_seller(self) -> None:
        """For an env that draws its own offers. Among many buyers, the rivals do react."""
        if self.rivals and self.seller_reacts:
            raise ValueError(f"rivals={self.rivals!r} needs prices that do not react to the buyer")

    def new_feedback(self, shape: tuple[int, ...]) -> Feedback:
        if self.reports:
            n_masks = self.setting.n_masks
            return ReportFeedback(self.reports, n_masks, self._max_value, self.horizon, shape)
        return Feedback(self.market.dim, shape)

    def priced(
        self, block: Block, rounds: Indices, seller: ObliviousSeller, view: SellerView
    ) -> Block:
        """With the seller's prices in these rounds, and those of any rivals who see the item."""
        if self.replays_prices:
            return block
        asked = seller(block.masks.copy(), np.minimum(rounds, self.horizon - 1), view)
        prices = self.post(asked, len(block.masks))
        if self.rivals:
            prices = top_bids(self.rivals, block.x, block.values, prices, view.rng)
        return Block(x=block.x, masks=block.masks, values=block.values, prices=prices)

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
        state = {"version": 1, **self.arguments}
        if self.source.varies:
            state["episode"] = (self.market, self.seller)
        return state

    def __setstate__(self, state: saving.State) -> None:
        arguments = saving.current("game", state, 1)
        episode = arguments.pop("episode", None)
        Game.__init__(self, **arguments)
        if episode is not None:
            self._move_to(Venue(*episode))

    def __deepcopy__(self, memo: dict[int, object]) -> Game:
        return self


def _check_log(auction: str | None, prices: object, rivals: object) -> None:
    if auction is None:
        raise ValueError(
            "a market with price= needs a sealed-bid env, such as auction='second-price'; a posted "
            "price would show the buyer something of the row"
        )
    for name, given in (("prices", prices), ("rivals", rivals)):
        if given is not None:
            raise ValueError(
                f"{name}={reprlib.repr(given)} cannot be combined with price=, since each row has "
                "its own top rival bid; give one of them"
            )


def _sizes_of(market: Market) -> dict[str, float | None]:
    """What an env's spaces, and the shapes in its `info`, depend on."""
    return {
        "bits": market.mask.bits,
        "n_masks": market.n_masks,
        "dim": market.dim,
        "max_value": market.max_value,
    }
