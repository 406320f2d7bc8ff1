"""What a seller is, and what it may know. No seller ever receives an item."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias, overload, runtime_checkable

import numpy as np

from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.markets.market import Market


class MeanValues(Protocol):
    """μ of a mask, or of an array of masks."""

    @overload
    def __call__(self, index: int, /) -> float: ...
    @overload
    def __call__(self, index: Indices, /) -> Floats: ...


@dataclass(frozen=True)
class SellerView:
    """What a seller knows of the episode. Your own seller gets it as `view`.

    Attributes:
        rng: The seller's generator. Draw only from it, so that seeds reproduce.
        horizon: The number of rounds in an episode.
        n_masks: The number of different masks.
        max_value: H, the highest price allowed.
        scale: The market's `price_scale`.
        expected_value: A function from masks to their mean values.

    Example:
        >>> def half_price(masks, rounds, view):
        ...     return np.full(len(masks), view.max_value / 2)
        >>> obs, info = gym.make("PartiallyInformedAuction-v0", prices=half_price).reset(seed=0)
        >>> float(obs[-1])
        0.5
    """

    rng: np.random.Generator
    horizon: int
    n_masks: int
    max_value: float
    #: The usual top price: `max_value`, or less in a table market with small values.
    scale: float
    #: The first call computes the oracle.
    expected_value: MeanValues

    @classmethod
    def of(cls, market: Market, rng: np.random.Generator, horizon: int) -> SellerView:
        return cls(
            rng=rng,
            horizon=horizon,
            n_masks=market.n_masks,
            max_value=market.max_value,
            scale=market.price_scale,
            expected_value=market.expected_value,
        )


#: `seller(masks, rounds, view)` prices a batch of rounds in advance; rounds count from 0.
#: It has the attribute `stochastic = True` if its prices depend on the mask and chance alone.
ObliviousSeller: TypeAlias = Callable[[Indices, Indices, SellerView], Floats]


@runtime_checkable
class AdaptiveSeller(Protocol):
    """A seller with a memory. Every episode starts from a deep copy of the one you pass."""

    def price(self, mask: int, round_index: int, view: SellerView) -> float: ...

    def observe(self, mask: int, price: float, bought: bool) -> None: ...


Seller: TypeAlias = ObliviousSeller | AdaptiveSeller
