"""Random markets for several buyers, and the arguments that may differ from buyer to buyer."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import stream
from partinfo_gym.markets.items import Items
from partinfo_gym.markets.market import JointMarket, Market
from partinfo_gym.markets.masks import Mask
from partinfo_gym.markets.population import CubePopulation
from partinfo_gym.markets.valuations import VALUATIONS, Valuation

MAX_BUYERS = 256
M = TypeVar("M", bound=Market)
#: A built-in part's name, or its JSON form.
Form: TypeAlias = str | Mapping[str, Any]


def for_each_buyer(name: str, given: object, n_buyers: int) -> list[Any]:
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
    make: Callable[..., M],
    n_buyers: int,
    mask: object,
    bits: object,
    market_seed: int,
    own_masks: bool,
) -> list[M]:
    """`make(mask, bits, seed)` for each buyer. Buyers with equal settings get the same object."""
    seeds = [checks.integer("market_seed", market_seed, 0)] * n_buyers
    if checks.flag("own_masks", own_masks):
        seeds[1:] = stream("own masks", market_seed).integers(2**62, size=n_buyers - 1).tolist()
    masks = for_each_buyer("mask", mask, n_buyers)
    widths = for_each_buyer("bits", bits, n_buyers)
    settings = list(zip(masks, widths, seeds, strict=True))
    markets: list[M] = []
    for buyer, setting in enumerate(settings):
        first_alike = settings.index(setting)
        markets.append(make(*setting) if first_alike == buyer else markets[first_alike])
    return markets


class _Blend(np.random.Generator):
    """Its normal numbers are part common to all buyers, and part this buyer's own."""

    def __init__(self, market_seed: int, buyer: int, similarity: float) -> None:
        super().__init__(stream("valuation", market_seed).bit_generator)
        self._own = stream("own valuation", market_seed, buyer)
        self._similarity = similarity

    # Only `Any` fits all of NumPy's overloads of this method.
    def standard_normal(self, size: Any = None, *more: object, **options: object) -> Any:
        common = super().standard_normal(size)
        own = self._own.standard_normal(size)
        return math.sqrt(self._similarity) * common + math.sqrt(1 - self._similarity) * own


def generate_joint(
    n_buyers: int,
    *,
    similarity: float = 0.0,
    own_masks: bool = False,
    dim: int | None = None,
    bits: int | Sequence[int | None] | None = None,
    market_seed: int = 0,
    items: Form | Items = "uniform",
    mask: Form | Mask | Sequence[Form | Mask] = "simhash",
    valuation: Form | Valuation | Sequence[Form | Valuation] = "sigmoid",
    max_value: float = 1.0,
    epsilon: float | None = None,
) -> JointMarket:
    """At `similarity=1` every buyer has the market of `Market.generate`."""
    similarity = checks.number("similarity", similarity, 0, 1)
    valuations = for_each_buyer("valuation", valuation, n_buyers)
    if similarity and all(map(callable, valuations)):
        raise ValueError(f"similarity={similarity} needs a valuation by name; leave it out")

    def make(mask: Form | Mask, bits: int | None, seed: int) -> Market:
        return Market.generate(dim, bits, seed, items=items, mask=mask, max_value=max_value)

    # These supply each buyer's items and mask. Their valuations are replaced.
    templates = masked_markets(make, n_buyers, mask, bits, market_seed, own_masks)
    markets = []
    for buyer, template in enumerate(templates):
        population = template.population
        assert isinstance(population, CubePopulation) and callable(template.mask)
        own_valuation = valuations[buyer]
        if not callable(own_valuation):
            own_valuation = checks.build(
                "valuation",
                own_valuation,
                VALUATIONS,
                items=population.items,
                max_value=template.max_value,
                rng=_Blend(market_seed, buyer, similarity),
            )
        markets.append(Market(population.items, template.mask, own_valuation, max_value, epsilon))
    return JointMarket(markets)
