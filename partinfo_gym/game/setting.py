"""What a buyer may know of its game, and reading an observation with that."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from partinfo_gym import checks
from partinfo_gym.arrays import Array, Floats, Indices
from partinfo_gym.game.constraints import Constraint
from partinfo_gym.game.mechanisms import Auction
from partinfo_gym.game.reports import Reports

#: What an env shows, in the flat or the dict form.
Observation: TypeAlias = Floats | dict[str, Array | np.int64]
#: What an agent takes. Lists serve as well as arrays.
ObservationLike: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
#: In alphabetical order after "price", so that the dict form flattens to the flat one.
SHARES = ("share_of_budget", "share_of_rounds")


class Offer(NamedTuple):
    """One observation, decoded.

    Attributes:
        mask: The mask as an index, from 0 to `n_masks` − 1.
        bits: The mask's bits, where bit j counts 2**j. None if the mask is only an index.
        price: The posted price. None in an auction.
        money_left: What is left of the budget, to about seven digits. None without a budget.
        rounds_left: The rounds that remain, this one included. None without a budget or a
            constraint of your own.
        allowance_left: What is left of your own constraint's `total`, or else `money_left`.

    Example:
        >>> describe(gym.make("PartiallyInformedAuction-v0", bits=2)).read([0, 1, 0.25])
        Offer(mask=2, bits=(0, 1), price=0.25, money_left=None, rounds_left=None)
    """

    mask: int
    bits: tuple[int, ...] | None
    price: float | None
    money_left: float | None
    rounds_left: int | None

    @property
    def allowance_left(self) -> float | None:
        """What is left of your own constraint's `total`, or else `money_left`."""
        return self.money_left


class _ConstrainedOffer(Offer):
    """The allowance is no field, since programs unpack an offer into five names."""

    allowance_left: float | None = None


class OfferBatch(NamedTuple):
    """A vector env's observations, decoded. Each of an `Offer`'s facts has a row per sub-env."""

    mask: Indices
    bits: Indices | None
    price: Floats | None
    money_left: Floats | None
    rounds_left: Indices | None
    allowance_left: Floats | None


@dataclass(frozen=True)
class Setting:
    """The rules and sizes that every buyer knows. `describe(env)` gives it.

    Attributes:
        n_masks: The number of different masks.
        bits: The number of bits in a mask. None if a mask is only an index.
        dim: The number of features of an item.
        max_value: H, the highest value or posted price.
        horizon: The number of rounds in an episode.
        budget: The money for each episode. None if there is no limit.
        auction: The auction's rules, with `first_price`, `max_bid`, `reserve`, `feedback` and
            `levels`, which is the env's `bid_levels`. None at a posted price.
        reports: The rules of private reports, with `every`, `delay` and `epsilon`. None if a
            purchase shows the item at once.
        constraint: Your own `Constraint`, if the env has one in place of a budget.
        resample_market: Whether each episode has a new market.
        appended: The number of entries that wrappers append to a flat observation.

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
    appended: int = 0

    def read(self, obs: ObservationLike) -> Offer:
        """Decode an observation.

        Args:
            obs: An observation in the flat or the dict form. A batch gives an array in each
                field, but a type checker knows that only of `read_batch`.

        Returns:
            The mask, the price and what is left of the budget, by name.

        Example:
            >>> env = gym.make("PartiallyInformedAuction-v0", bits=2)
            >>> describe(env).read([1, 0, 0.5])
            Offer(mask=1, bits=(1, 0), price=0.5, money_left=None, rounds_left=None)
        """
        if type(obs) is np.ndarray and obs.ndim == 1:
            return self._read_flat(obs)
        if self.split(obs) is not None:
            return self._as_offer(self.read_batch(obs))
        if isinstance(obs, Mapping):
            return self._read_flat(self._flattened(obs))
        return self._read_flat(np.asarray(obs))

    def read_batch(self, obs: ObservationLike) -> OfferBatch:
        """Decode a vector env's observations.

        Args:
            obs: A batch of observations in the flat or the dict form.

        Returns:
            A named tuple with the fields of an `Offer`. Each has a row for each sub-env.

        Example:
            >>> envs = gym.make_vec("PartiallyInformedAuction-v0", num_envs=2, bits=2)
            >>> describe(envs).read_batch([[1, 0, 0.5], [1, 1, 0.25]]).mask
            array([1, 3])
        """
        batch = self.split(obs)
        if not batch:
            raise ValueError(f"obs must be a batch, got {reprlib.repr(obs)}; for one, use read")
        offers = [self.read(one) for one in batch]
        return OfferBatch(
            mask=np.array([offer.mask for offer in offers]),
            bits=_column([offer.bits for offer in offers]),
            price=_column([offer.price for offer in offers]),
            money_left=_column([offer.money_left for offer in offers]),
            rounds_left=_column([offer.rounds_left for offer in offers]),
            allowance_left=_column([offer.allowance_left for offer in offers]),
        )

    def offer(self, mask: int, price: float | None) -> Offer:
        """The offer of this mask at this price, to a buyer who minds no budget."""
        bits = _bits_of(mask, self.bits) if self.bits else None
        return tuple.__new__(Offer, (mask, bits, price, None, None))  # in half the time of a call

    def offer_with_shares(
        self, mask: int, price: float | None, share_left: float, share_of_rounds: float
    ) -> Offer:
        """The same under a constraint, from the two shares as an observation holds them."""
        bits = _bits_of(mask, self.bits) if self.bits else None
        rounds_left = round(share_of_rounds * self.horizon)
        if self.budget is not None:
            return Offer(mask, bits, price, share_left * self.budget, rounds_left)
        assert self.constraint is not None
        offer = _ConstrainedOffer(mask, bits, price, None, rounds_left)
        offer.allowance_left = _allowance(share_left, self.constraint.total)
        return offer

    def split(self, obs: ObservationLike) -> list[ObservationLike] | None:
        """The observations in a batch, or None if `obs` is a single one."""
        if not isinstance(obs, Mapping):
            return list(np.asarray(obs)) if np.ndim(obs) == 2 else None
        if "price" in obs:
            is_batch = np.ndim(obs["price"]) >= 2
        else:  # one mask is a row of bits, or else an index
            is_batch = np.ndim(obs["mask"]) >= (2 if self.bits else 1)
        if not is_batch:
            return None
        names = [name for name in ("mask", "price", *SHARES) if name in obs]
        rows = zip(*(np.asarray(obs[name]) for name in names), strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]

    def number_names(self) -> tuple[str, ...]:
        """What follows the mask in an observation, by its keys in the dict form."""
        names = ("price",) if self.auction is None else ()
        if self.budget is None and self.constraint is None:
            return names
        return (*names, *SHARES)

    def _read_flat(self, obs: Array) -> Offer:
        mask_end = self.bits or self.n_masks
        end = mask_end + len(self.number_names())
        if obs.shape != (end + self.appended,):
            raise ValueError(f"obs must have shape ({end + self.appended},), got {obs.shape}")
        if self.bits:
            mask, bits = _from_bits(*obs[:mask_end].tolist())
        else:
            mask = _from_one_hot(obs[:mask_end])
            bits = None
        price = None if self.auction else obs.item(mask_end)
        if self.budget is None and self.constraint is None:
            return Offer(mask, bits, price, None, None)
        return self.offer_with_shares(mask, price, obs.item(end - 2), obs.item(end - 1))

    def _as_offer(self, batch: OfferBatch) -> Offer:
        *columns, allowance_left = batch
        if self.constraint is None:
            return Offer._make(columns)
        offer = _ConstrainedOffer._make(columns)
        vars(offer)["allowance_left"] = allowance_left
        return offer

    def _flattened(self, obs: Mapping[str, ArrayLike]) -> Array:
        shown = np.ravel(obs["mask"])
        if not self.bits:
            index = checks.integer("obs mask", shown.item(), 0, self.n_masks - 1)
            shown = np.arange(self.n_masks) == index
        elif len(shown) != self.bits:
            raise ValueError(f"obs must show {self.bits} bits, each 0 or 1, got {shown.tolist()}")
        numbers = [np.ravel(obs[name]) for name in self.number_names()]
        return np.concatenate([shown, *numbers, np.zeros(self.appended)], dtype=float)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Release 0.4.0 called one field `_appended`."""
        vars(self).update({name.lstrip("_"): fact for name, fact in state.items()})


def _column(entries: list[object]) -> Array | None:
    return None if entries[0] is None else np.array(entries)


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


def _from_one_hot(shown: Array) -> int:
    index = int(shown.argmax())
    if shown.item(index) != 1 or np.count_nonzero(shown) != 1:
        raise ValueError(
            f"obs must show its mask as one 1 among 0s, got {reprlib.repr(shown.tolist())}"
        )
    return index
