"""The Gymnasium environment."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
from numpy.typing import ArrayLike

from partinfo_gym import checks, saving
from partinfo_gym.envs.base import (
    NOT_RUNNING,
    OneBuyerEnv,
    SingleEnv,
    keeps_market,
    warn_of_options,
)
from partinfo_gym.envs.manuals import with_arguments_of
from partinfo_gym.game.constraints import Constraint
from partinfo_gym.game.families import FamilyForm
from partinfo_gym.game.offers import OfferStream, SingleOffers, ToCome
from partinfo_gym.game.rules import Form, Game
from partinfo_gym.game.setting import Observation
from partinfo_gym.game.sources import Source
from partinfo_gym.markets.items import Items
from partinfo_gym.markets.market import Market
from partinfo_gym.markets.masks import Mask
from partinfo_gym.markets.valuations import Valuation
from partinfo_gym.sellers.base import Seller
from partinfo_gym.sellers.rivals import Rivals
from partinfo_gym.sellers.stochastic import Distribution

BUDGET_HORIZON = 1000


class PartiallyInformedAuctionEnv(OneBuyerEnv, SingleEnv):
    """Buy or skip items of which you see only a mask and a price.

    In each round an item x is drawn at random. The seller shows only the item's mask y = h(x),
    such as a SimHash cohort, and a price. The buyer buys or skips, and sees the item and its value
    v(x) only after buying. The price may depend on the mask and on earlier rounds, but never on
    the item itself. This is the game of Guo, Jordan and Vitercik (ICML 2022).

    In an auction, the buyer sees the mask but no price, and makes a bid. It wins if the bid
    reaches both the top rival bid and the reserve price. At second price the winner pays the
    larger of those two, and at first price it pays its own bid. Only the winner sees the item.

    Under private reports, a purchase shows neither the item nor its value. The rounds fall into
    periods. Some time after each period, the buyer gets a report with one number for each mask:
    the sum of the values that it bought under that mask, plus Laplace noise of scale H/ε, where H
    is the highest value. Every mask gets noise, whether it was bought or not.

    Under a budget, the rules of `BudgetEnv` apply too. An auction, private reports and a budget
    combine freely.

    Action space:
        The action 0 skips, and 1 buys. Booleans and arrays of one element work too. Anything else
        raises `ValueError`, and the round is not played.

        In an auction, the action is a bid in money, from 0 to `max_bid`. A bid that is out of
        range is clipped, but NaN or infinity raises `ValueError`. With `bid_levels=k`, the action
        i bids `max_bid`·i/(k − 1). A bid is lowered to the money that is left of any budget.

    Observation space:
        The observation holds the mask's bits and then the price. Bit j adds 2ʲ to the mask's
        index, and a mask that has no bits is one-hot. The buyer pays exactly the float32 price
        that it sees. `partinfo_gym.describe(env).read(obs)` decodes any observation.

        In an auction, the observation holds the mask and no price.

    Rewards:
        A purchase gives v(x) minus the price, and a skip gives 0. After every `reset` and `step`,
        `info` holds `purchased`, the item's features `x` and its `value`. These are new NumPy
        arrays each time, and are zero unless the item was bought.

        In an auction, a win gives v(x) minus the payment. Beside `purchased`, `x` and `value`,
        `info` holds `paid` and `rival_bid`. With `feedback="win"`, the rival's bid reads 0 after a
        loss, and with `feedback="never"` that key is absent.

        Under private reports, a purchase gives only minus its payment. A round in which a report
        arrives also gives the report's entries for the masks that were bought in its period, so an
        episode's expected return is still its utility. `info` holds `purchased`, `report` and
        `report_rounds`, which are the report's first round and the one after its last. The last
        two keys hold zeros if no report arrived.

    Starting state:
        `market_seed` picks the market: the distribution of items, the masking function and the
        valuation. `reset(seed=...)` picks the stream of items and prices, and `reset()` continues
        it. All agents meet the same items under one seed, whatever they and the seller do.

        With `resample_market` or a `family`, every reset draws a new market. For several episodes
        on one market, call `reset(options={"keep_market": True})`, which keeps the market and the
        seller of the last episode.

    Episode end:
        `truncated` is true at step `horizon`, and a further `step` raises `ResetNeeded`.
        `max_episode_steps` can only shorten an episode. A wrapper that reads Gymnasium's time
        limit, such as `TimeAwareObservation`, needs both arguments.

        Under private reports, `truncated` is true at step `horizon`. That round delivers the sum
        of all outstanding reports, each with its own noise. They are lost if `max_episode_steps`
        cuts the episode short.

    Args:
        dim: The number of features of an item, from 1 to 200. It is 10 by default.
        bits: The number of bits in a mask, from 1 to 24, or to 12 for "voronoi". It is 4 by
            default.
        market_seed: Which market to generate. It is 0 by default.
        items: The distribution of items, which is "uniform" by default.
        mask: The masking function, which is "simhash" by default.
        valuation: The function that gives an item's value, which is "sigmoid" by default.
        max_value: H, the highest value or posted price, from 1e-20 to 1e20. It is 1 by default.
        epsilon: The ε of randomised response on the mask, from 0 to 20. None means no noise.
        market: A `Market` or its JSON form, in place of the arguments from `dim` to `max_value`.
        resample_market: Whether every reset draws a new market, for meta-RL.
        family: The markets and sellers that resets draw from. It is a dict of settings, a function
            from a generator to such a dict, a name such as "meta-v1/seen", or a list of those,
            which are drawn evenly. It implies `resample_market`.
        source: A `Source` of offers of your own, in place of a family.
        order: How a table's rows come: at "random", or with "file" as a window of consecutive
            rows. `reset(options={"start": row})` picks the window, which is otherwise random.
        prices: The seller, which is "uniform" by default. In an auction it draws the top rival bid.
        horizon: The number of rounds in an episode, up to 10¹². It is 10,000 by default.
        obs_mode: "flat", or "dict" for an observation with the keys "mask" and "price".
        auction: "second-price" or "first-price" for sealed bids. None means a posted price.
        rivals: In an auction, rivals who see the item: "informed", its JSON form or a function.
            `prices` must then not react to the buyer.
        reserve: In an auction, the lowest price, from 0 to `max_bid`. It is 0 by default.
        feedback: In an auction, when the top rival bid is shown: after a "win", which is the
            default, "always" or "never".
        bid_levels: In an auction, the number of evenly spaced bids, from 2 to 65,536. None allows
            any amount.
        max_bid: In an auction, the highest bid, from 1e-20 to 1e20. It is H by default.
        budget: The money for each episode, or "default". None means no limit.
        constraint: A `Constraint` of your own, in place of a budget.
        reports: "default" for private reports, or a dict. Its key `every` is a period's length,
            and `delay` is the wait after it. Both are 250 by default, and at most 10⁷. `epsilon`
            is 1 by default, and lies from 10⁻⁶ to 10⁶, or is "none" for no noise. The market may
            have at most 4,096 masks.
        render_mode: "ansi" for text, or "rgb_array" for pictures. Neither shows an item.

    Example:
        >>> env = gym.make("PartiallyInformedAuction-v0", bits=6, horizon=100)
        >>> obs, info = env.reset(seed=0)
        >>> obs, reward, terminated, truncated, info = env.step(1)
        >>> obs.shape, bool(info["purchased"])
        ((7,), True)
    """

    _KIND = "env"
    _offers: SingleOffers | None
    #: The envs that the benchmark hands to agents do.
    _hides_family = False

    @checks.suggesting_keywords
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
        horizon: int | None = None,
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
        render_mode: str | None = None,
    ) -> None:
        self._set_render_mode(render_mode)
        game = Game(
            dim=dim,
            bits=bits,
            market_seed=market_seed,
            items=items,
            mask=mask,
            valuation=valuation,
            max_value=max_value,
            epsilon=epsilon,
            market=market,
            resample_market=resample_market,
            family=family,
            source=source,
            order=order,
            prices=prices,
            horizon=self._DEFAULT_HORIZON if horizon is None else horizon,
            obs_mode=obs_mode,
            auction=auction,
            rivals=rivals,
            reserve=reserve,
            feedback=feedback,
            bid_levels=bid_levels,
            max_bid=max_bid,
            budget=self._DEFAULT_BUDGET if budget is None else budget,
            constraint=constraint,
            reports=reports,
        )
        self._set_up(game)
        self._set_spaces()

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play one round: buy or skip the current offer, or in an auction bid for it."""
        game = self.game
        account = self.account
        lot = self._offers  # the item that is up for sale
        choice = game.mechanism.decode(action)
        if lot is None or lot.rounds_played == game.horizon:
            raise gym.error.ResetNeeded(NOT_RUNNING)

        # A purchase pays the price, reveals the item x, and earns v(x) − price.
        reward, info = account.settle(choice, lot)

        # The seller draws the next item, and shows only its mask h(x) and a price.
        # Some sellers change their prices by what was bought.
        lot.advance(bought=account.bought)
        obs = self._encoder.encode(lot, allowance_left=account.left)

        at_horizon = lot.rounds_played == game.horizon
        if not game.constraint:
            return obs, float(reward), False, at_horizon, info
        # Under a budget, `info` says which actions are affordable. The observation shows the
        # rounds that are left, so the horizon is a true end and no truncation.
        return obs, float(reward), at_horizon, False, self._with_any_action_mask(info)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode. Without a seed, the stream of items and prices continues."""
        warn_of_options(options, known=["keep_market", "start"])
        start = self.game.checked_start((options or {}).get("start"))
        kept = self._offers.stream.venue if keeps_market(options) and self._offers else None
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        self.earlier_rounds += self.rounds_played
        self._offers = None  # in case a user's part raises below
        stream = OfferStream(self.game, self.np_random, kept, start)
        self._offers = SingleOffers(stream)
        self.game = stream.game
        self.account.restart(stream.seed)
        return self.observation(), self._with_any_action_mask(self.account.initial_info())

    @checks.Fixed
    def family(self) -> str | None:
        """The name of the episode's family. It is None without `family=`, or before a reset."""
        if self._hides_family:
            raise AttributeError("an agent may not know its family, except in training")
        return self._offers.stream.venue.family if self._offers else None

    @property
    def start(self) -> int:
        """Under `order="file"`, the episode's first row, counted from 0."""
        return self._offers.stream.venue.start if self._offers else 0

    def offers_to_come(self) -> ToCome | None:
        if self._offers is None:
            raise gym.error.ResetNeeded(NOT_RUNNING)
        return self._offers.to_come()

    def _save_parts(self) -> saving.State:
        return {
            "game": self.game.arguments,
            "account": self.account.save(),
            "offers": self._offers.save() if self._offers else None,
        }

    def _restore_parts(self, parts: saving.State) -> None:
        self._set_up(Game(**parts["game"]))
        self.account.restore(parts["account"])
        if parts["offers"] is not None:
            self._offers = SingleOffers.restored(self.game, parts["offers"])
            self.game = self._offers.stream.game


@with_arguments_of(PartiallyInformedAuctionEnv)
class BudgetEnv(PartiallyInformedAuctionEnv, SingleEnv):
    """Buy or skip masked items, with a limited amount of money for each episode.

    In each round the seller shows only a random item's mask and a price. The buyer sees the item
    and its value v(x) after buying. A purchase leaves less money for later ones, so planning pays.

    Action space:
        The action 0 skips, and 1 buys. A purchase that the buyer cannot afford counts as a skip,
        for the seller too. `info["action_mask"]` and `action_masks()` say which actions are
        possible.

    Observation space:
        The observation holds the mask's bits, the price, the share of the budget that is left, and
        the share of the rounds that are left, the current one included. The dict form calls the
        last two `share_of_budget` and `share_of_rounds`.

    Rewards:
        A purchase gives v(x) minus the price, and a skip gives 0. Money that is left earns nothing.
        `info` holds `purchased`, and the item `x` and its `value` if it was bought.

    Starting state:
        An episode starts with the whole budget. Under one seed, its items and prices are those of
        the game with no budget.

    Episode end:
        `terminated` is true at step `horizon`, because the observation includes the time. Running
        out of money does not end an episode.

    Args:
        budget: The money for each episode, from 0 to 1e30. By default it is `horizon` times the
            market's price scale over 32, which is 31.25 on the default market.
        horizon: The number of rounds in an episode, up to 10⁷. It is 1,000 by default.

    Example:
        >>> env = gym.make("PartiallyInformedAuction-Budget-v0", budget=20)
        >>> obs, info = env.reset(seed=0)
        >>> obs[-2:].tolist(), info["action_mask"].tolist()
        ([1.0, 1.0], [1, 1])
    """

    _DEFAULT_HORIZON = BUDGET_HORIZON
    _DEFAULT_BUDGET = "default"
