"""Random markets for several buyers, and the arguments that may differ from buyer to buyer."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import stream
from partinfo_gym.markets.market import JointMarket, Market
from partinfo_gym.markets.population import CubePopulation
from partinfo_gym.markets.valuations import VALUATIONS

MAX_BUYERS = 256
M = TypeVar("M", bound=Market)


def for_each_buyer(name: str, given: Any, n_buyers: int) -> list[Any]:
    """A list holds a setting for each buyer. Anything else is the setting of all."""
    if not isinstance(given, list | tuple | np.ndarray):
        return [given] * n_buyers
    if len(given) != n_buyers:
        raise ValueError(
            f"{name} must be one setting, or a list of one for each of the {n_buyers} buyers; "
            f"got {reprlib.repr(given)}"
        )
    return list(given)


def masked_markets(
    make: Callable[[Any, Any, int], M],
    n_buyers: int,
    mask: Any,
    bits: Any,
    market_seed: int,
    own_masks: bool,
) -> list[M]:
    """`make(mask, bits, seed)` for each buyer. Buyers with equal settings get the same object."""
    seeds = [checks.integer("market_seed", market_seed, 0)] * n_buyers
    if checks.flag("own_masks", own_masks):
        seeds[1:] = stream("own masks", market_seed).integers(2**62, size=n_buyers - 1).tolist()
    masks, widths = for_each_buyer("mask", mask, n_buyers), for_each_buyer("bits", bits, n_buyers)
    settings = list(zip(masks, widths, seeds, strict=True))
    made = {place: make(*settings[place]) for place in sorted({*map(settings.index, settings)})}
    return [made[settings.index(setting)] for setting in settings]


class _Blend(np.random.Generator):
    """Its normal numbers are part common to all buyers, and part this buyer's own."""

    def __init__(self, market_seed: int, buyer: int, similarity: float) -> None:
        super().__init__(stream("valuation", market_seed).bit_generator)
        self._own, self._similarity = stream("own valuation", market_seed, buyer), similarity

    def standard_normal(self, size: Any = None, *more: Any, **options: Any) -> Any:
        common, own = super().standard_normal(size), self._own.standard_normal(size)
        return math.sqrt(self._similarity) * common + math.sqrt(1 - self._similarity) * own


def generate_joint(
    n_buyers: int,
    *,
    similarity: float = 0.0,
    own_masks: bool = False,
    dim: int | None = None,
    bits: Any = None,
    market_seed: int = 0,
    items: Any = "uniform",
    mask: Any = "simhash",
    valuation: Any = "sigmoid",
    max_value: float = 1.0,
    epsilon: float | None = None,
) -> JointMarket:
    """At `similarity=1` every buyer has the market of `Market.generate`."""
    similarity = checks.number("similarity", similarity, 0, 1)
    valuations = for_each_buyer("valuation", valuation, n_buyers)
    if similarity and all(map(callable, valuations)):
        raise ValueError(f"similarity={similarity} needs a valuation by name; leave it out")

    def make(mask: Any, bits: Any, seed: int) -> Market:
        return Market.generate(dim, bits, seed, items=items, mask=mask, max_value=max_value)

    markets = []
    for buyer, masked in enumerate(
        masked_markets(make, n_buyers, mask, bits, market_seed, own_masks)
    ):
        assert isinstance(masked.population, CubePopulation) and callable(masked.mask)
        context = {"items": masked.population.items, "max_value": masked.max_value}
        if not callable(own := valuations[buyer]):
            rng = _Blend(market_seed, buyer, similarity)
            own = checks.build("valuation", own, VALUATIONS, rng=rng, **context)
        markets.append(Market(masked.population.items, masked.mask, own, max_value, epsilon))
    return JointMarket(markets)
