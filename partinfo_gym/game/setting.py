"""What a buyer may know of its game, and reading an observation with that."""

from __future__ import annotations

import reprlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from partinfo_gym import checks
from partinfo_gym.game.constraints import Constraint
from partinfo_gym.game.mechanisms import Auction
from partinfo_gym.game.reports import Reports

Observation: TypeAlias = Any
#: In alphabetical order after "price", so that the dict form flattens to the flat one.
SHARES = ("share_of_budget", "share_of_rounds")


class Offer(NamedTuple):
    """One observation, decoded. For a batch, each field is an array with a row per sub-env.

    Attributes:
        mask: The mask as an index, from 0 to `n_masks` − 1.
        bits: The mask's bits, where bit j counts 2**j. None if the mask is only an index.
        price: The posted price. None in an auction.
        money_left: What is left of the budget, to about seven digits. None without a budget.
        rounds_left: The rounds that remain, this one included. None without a budget or a
            constraint of your own.

    Example:
        >>> describe(gym.make("PartiallyInformedAuction-v0", bits=2)).read([0, 1, 0.25])
        Offer(mask=2, bits=(0, 1), price=0.25, money_left=None, rounds_left=None)
    """

    mask: Any
    bits: Any
    price: Any
    money_left: Any
    rounds_left: Any

    @property
    def allowance_left(self) -> Any:
        """What is left of your own constraint's `total`, or else `money_left`."""
        return self.money_left


class _ConstrainedOffer(Offer):
    """The allowance is no field, since programs unpack an offer into five names."""

    allowance_left: Any = None


@dataclass(frozen=True)
class Setting:
    """The rules and sizes that every buyer knows. `describe(env)` gives it.

    Attributes:
        n_masks: The number of different masks.
        bits: The number of bits in a mask. None if a mask is only an index.
        dim: The number of features of an item.
        max_value: H, the highest value, price or bid.
        horizon: The number of rounds in an episode.
        budget: The money for each episode. None if there is no limit.
        auction: The auction's rules, with `first_price`, `reserve`, `feedback` and `levels`,
            which is the env's `bid_levels`. None at a posted price.
        reports: The rules of private reports, with `every`, `delay` and `epsilon`. None if a
            purchase shows the item at once.
        constraint: Your own `Constraint`, if the env has one in place of a budget.
        resample_market: Whether each episode has a new market.

    Example:
        >>> setting = describe(gym.make("PartiallyInformedAuction-Budget-v0", budget=20))
        >>> setting.horizon, setting.budget, setting.auction
        (1000, 20.0, None)
    """

    n_masks: int
    bits: int | None
    dim: int
    max_value: float
    horizon: int
    budget: float | None = None
    auction: Auction | None = None
    reports: Reports | None = None
    constraint: Constraint | None = None
    resample_market: bool = False

    #: How many entries a wrapper has appended to the flat observation. It is no field.
    _appended = 0

    def read(self, obs: Observation) -> Offer:
        """Decode an observation.

        Args:
            obs: An observation in the flat or the dict form, or a vector env's batch of them.

        Returns:
            The mask, the price and what is left of the budget, by name.

        Example:
            >>> env = gym.make("PartiallyInformedAuction-v0", bits=2)
            >>> describe(env).read([1, 0, 0.5])
            Offer(mask=1, bits=(1, 0), price=0.5, money_left=None, rounds_left=None)
        """
        if type(obs) is not np.ndarray or obs.ndim != 1:
            if (batch := self.split(obs)) is not None:
                return self._stacked([self.read(one) for one in batch])
            obs = self._flattened(obs) if isinstance(obs, dict) else np.asarray(obs)
        width = self.bits or self.n_masks
        end = width + (self.auction is None) + 2 * self._shows_shares
        if obs.shape != (end + self._appended,):
            raise ValueError(f"obs must have shape ({end + self._appended},), got {obs.shape}")
        if self.bits:
            mask, bits = _from_bits(*obs[:width].tolist())
        else:
            mask, bits = _from_one_hot(obs[:width]), None
        price = None if self.auction else obs.item(width)
        if self.budget is not None:
            money = obs.item(end - 2) * self.budget
            return Offer(mask, bits, price, money, round(obs.item(end - 1) * self.horizon))
        if self.constraint is None:
            return Offer(mask, bits, price, None, None)
        offer = _ConstrainedOffer(mask, bits, price, None, round(obs.item(end - 1) * self.horizon))
        offer.allowance_left = _allowance(obs.item(end - 2), self.constraint.total)
        return offer

    @property
    def _shows_shares(self) -> bool:
        return self.budget is not None or self.constraint is not None

    def _stacked(self, offers: list[Offer]) -> Offer:
        columns = [None if one[0] is None else np.array(one) for one in zip(*offers, strict=True)]
        if self.constraint is None:
            return Offer._make(columns)
        batch = _ConstrainedOffer._make(columns)
        batch.allowance_left = np.array([offer.allowance_left for offer in offers])
        return batch

    def offer(self, mask: int, price: float) -> Offer:
        """The offer of this mask at this price, to a buyer who minds no budget."""
        return Offer(mask, self.bits and _bits_of(mask, self.bits), price, None, None)

    def split(self, obs: Observation) -> list[Observation] | None:
        """The observations in a batch, or None if `obs` is a single one."""
        if not isinstance(obs, dict):
            return list(np.asarray(obs)) if np.ndim(obs) == 2 else None
        several = (obs["price"], 2) if "price" in obs else (obs["mask"], 2 if self.bits else 1)
        if np.ndim(several[0]) < several[1]:
            return None
        names = [name for name in ("mask", "price", *SHARES) if name in obs]
        rows = zip(*(obs[name] for name in names), strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]

    def _flattened(self, obs: dict[str, Any]) -> Any:
        shown = np.ravel(obs["mask"])
        if not self.bits:
            index = checks.integer("obs mask", shown.item(), 0, self.n_masks - 1)
            shown = np.arange(self.n_masks) == index
        elif len(shown) != self.bits:
            raise ValueError(f"obs must show {self.bits} bits, each 0 or 1, got {shown.tolist()}")
        names = ["price"] * (self.auction is None) + list(SHARES) * self._shows_shares
        numbers = [np.ravel(obs[name]) for name in names]
        return np.concatenate([shown, *numbers, np.zeros(self._appended)], dtype=float)


def _allowance(share: float, total: float) -> float:
    """The share is a float32, so an amount that rounds to it and is whole counts as whole."""
    amount = share * (total or 1)
    whole = float(round(amount))
    return whole if np.float32(whole / (total or 1)) == share else amount


@lru_cache(maxsize=2**16)
def _from_bits(*shown: float) -> tuple[int, tuple[int, ...]]:
    if not set(shown) <= {0, 1}:
        raise ValueError(f"obs must show {len(shown)} bits, each 0 or 1, got {list(shown)}")
    bits = tuple(map(int, shown))
    return sum(bit << place for place, bit in enumerate(bits)), bits


@lru_cache(maxsize=2**16)
def _bits_of(mask: int, count: int) -> tuple[int, ...]:
    return tuple(mask >> place & 1 for place in range(count))


def _from_one_hot(shown: Any) -> int:
    index = int(shown.argmax())
    if shown.item(index) != 1 or np.count_nonzero(shown) != 1:
        raise ValueError(
            f"obs must show its mask as one 1 among 0s, got {reprlib.repr(shown.tolist())}"
        )
    return index
