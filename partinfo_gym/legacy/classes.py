"""The classes and functions of modules that no longer exist, under their old names."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Indices
from partinfo_gym.envs import observations
from partinfo_gym.envs.base import single_env_of
from partinfo_gym.envs.single import BudgetEnv, PartiallyInformedAuctionEnv
from partinfo_gym.envs.vector import BudgetVectorEnv, PartiallyInformedAuctionVectorEnv
from partinfo_gym.game.mechanisms import FORMATS, POSTED_PRICE, Auction
from partinfo_gym.game.offers import OfferStream
from partinfo_gym.game.rules import Game
from partinfo_gym.game.separate_offers import SeparateOffers
from partinfo_gym.game.setting import Setting
from partinfo_gym.game.shared_offers import SharedStream
from partinfo_gym.game.sources import Block
from partinfo_gym.markets.market import Market

__all__ = ["Auction", "Block", "BudgetEnv", "BudgetVectorEnv", "SharedStream"]


class Attributes:
    """Holds what a helper object pickled, until `pickles` has read it."""


class LiveBids:
    def price(self, *_: Any) -> None:
        """A seat makes its game anew, so this is never called."""

    observe = price


Purse = Purses = Ledger = Ledgers = SharedLanes = Attributes
Episode = OfferStream
Lanes = SeparateOffers
is_purchase = POSTED_PRICE.decode
are_purchases = POSTED_PRICE.decode_batch


class SealedBidEnv(PartiallyInformedAuctionEnv):
    def __init__(self, auction: str = "second-price", **arguments: Any) -> None:
        super().__init__(auction=auction, **arguments)


class SealedBidVectorEnv(PartiallyInformedAuctionVectorEnv):
    def __init__(self, *sizes: Any, auction: str = "second-price", **arguments: Any) -> None:
        super().__init__(*sizes, auction=auction, **arguments)


def auction_arguments(auction: Auction | None) -> dict[str, Any]:
    if auction is None:
        return {}
    reserve = min(auction.reserve, auction.max_bid)  # it was rounded, perhaps upwards
    rules = {"reserve": reserve, "feedback": auction.feedback, "bid_levels": auction.levels}
    return {"auction": FORMATS[auction.first_price], **rules}


class Rules(Game):
    """Calling it, or loading one, gives a `Game`."""

    def __init__(self, market: Any, recipe: dict[str, Any], *others: Any, **named: Any) -> None:
        named |= dict(
            zip(("prices", "horizon", "obs_mode", "resample_market"), others, strict=False)
        )
        self.__class__ = Game  # type: ignore[assignment]
        Game.__init__(self, market=market, **recipe, **named)

    def __setstate__(self, old: dict[str, Any]) -> None:
        market = None if old["resample_market"] else old["market"]
        recipe = old["_recipe"] if old["resample_market"] else {}
        obs_mode = "flat" if old["encoder"].flat else "dict"
        others = old["seller"], old["horizon"], obs_mode, old["resample_market"]
        later = {"budget": old.get("budget"), "rivals": old.get("rivals")}
        Rules.__init__(
            self, market, recipe, *others, **later, **auction_arguments(old.get("auction"))
        )


class Shown(Setting):
    """Calling it, or loading one, gives a `Setting`. Facts that it lacked are None."""

    def __init__(self, *facts: Any, **named: Any) -> None:
        names = ["n_masks", "bits", "max_value", "budget", "episode_rounds", "auction"]
        self.__setstate__(dict(zip(names, facts, strict=False)) | named)

    def __setstate__(self, old: dict[str, Any]) -> None:
        object.__setattr__(self, "__class__", Setting)
        Setting.__init__(self, dim=None, horizon=old.pop("episode_rounds", None), **old)  # type: ignore[arg-type]


def shown_by(env: Any) -> Setting:
    return single_env_of(env).game.setting


class Decoder:
    def __init__(self, n_masks: int, bits: int | None) -> None:
        self.n_masks = n_masks
        self.bits = bits

    def __call__(self, obs: Any) -> tuple[int, float | None]:
        offer = Shown(self.n_masks, self.bits, 1.0).read(obs)
        return offer.mask, offer.price

    def split(self, obs: Any) -> Any:
        return Shown(self.n_masks, self.bits, 1.0).split(obs)


class Encoder:
    def __init__(self, n_masks: int, bits: int | None, max_value: float, obs_mode: str) -> None:
        self._encoder = observations.Encoder(Shown(n_masks, bits, max_value), obs_mode)
        self.space = self._encoder.space

    def single(self, mask: Any, price: Any) -> Any:
        return self._encoder.encode(SimpleNamespace(mask=mask, price=price), allowance_left=0.0)

    batch = single


class VectorRound(NamedTuple):
    """The latest step. `played` is False where the step only reset the sub-env."""

    masks: Indices
    prices: Floats
    bought: Flags
    rewards: Floats
    played: Flags
    markets: list[Market]
    #: Where this was an episode's first round.
    first: Flags | bool = False


def vector_round(env: PartiallyInformedAuctionVectorEnv) -> VectorRound | None:
    last = env.account.round
    if last is None:
        return None
    return VectorRound(
        masks=np.asarray(last.mask),
        prices=np.asarray(last.paid if env.auction else last.price),
        bought=np.asarray(last.bought),
        rewards=env.account.reward * env.played,
        played=env.played,
        markets=last.market if isinstance(last.market, list) else env.markets,
        first=last.place == 0,
    )


PartiallyInformedAuctionVectorEnv.last_round = property(vector_round)  # type: ignore[attr-defined]
