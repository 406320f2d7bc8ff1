"""Sellers by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats
from partinfo_gym.sellers.adversarial import Drift, Hunter, NearMean, SteppingSeller, Switch
from partinfo_gym.sellers.base import AdaptiveSeller, ObliviousSeller, Seller
from partinfo_gym.sellers.stochastic import (
    BetaPrices,
    EmpiricalPrices,
    LogNormalPrices,
    PricesByMask,
    ScipyPrices,
    UniformPrices,
)


def make_seller(prices: object, max_value: float) -> Seller:
    """A seller from a name, a JSON form, a frozen scipy distribution or a user's own object."""
    seller: Seller
    if isinstance(prices, type):
        raise ValueError(f"prices must be an instance, got the class {prices.__name__}")
    if hasattr(prices, "rvs"):
        seller = ScipyPrices(prices)
    elif isinstance(prices, AdaptiveSeller) or callable(prices):
        seller = prices
    else:
        built = checks.build("prices", prices, SELLERS, max_value=max_value)
        seller = make_seller(built, max_value) if isinstance(built, dict) else built
    if isinstance(seller, ScipyPrices | EmpiricalPrices):
        seller.check(max_value)
    return seller


def _part(prices: object, max_value: float) -> ObliviousSeller:
    seller = make_seller(prices, max_value)
    if isinstance(seller, AdaptiveSeller):
        raise ValueError(f"a part of prices cannot be adaptive, got {prices!r}")
    return seller


def _by_mask(
    max_value: float, parts: Sequence[object] = (BetaPrices(2, 5), BetaPrices(5, 2))
) -> Seller:
    if not isinstance(parts, list | tuple) or not parts:
        raise ValueError(f"prices parts must be a non-empty list of sellers, got {parts!r}")
    return PricesByMask(tuple(_part(part, max_value) for part in parts))


def _switch(max_value: float, early: object = None, late: object = None, at: float = 0.5) -> Seller:
    first = UniformPrices(0.5, 1) if early is None else _part(early, max_value)
    second = UniformPrices(0, 0.5) if late is None else _part(late, max_value)
    return Switch(parts=(first, second), at=at)


def _scipy(distribution: str, parameters: Mapping[str, float] | None = None) -> Seller:
    from scipy import stats

    families = [name for name in dir(stats) if hasattr(getattr(stats, name), "freeze")]
    if distribution not in families:
        raise ValueError(
            f"prices distribution must name a distribution in scipy.stats, got {distribution!r}"
            + checks.suggestion(distribution, families)
        )
    try:
        return ScipyPrices(getattr(stats, distribution)(**(parameters or {})))
    except TypeError as error:
        raise ValueError(
            f"prices parameters {parameters!r} do not fit scipy.stats.{distribution}: {error}"
        ) from None


def _empirical(
    max_value: float,
    prices: Sequence[float] | Floats,
    counts: Sequence[float] | Floats | None = None,
    cap: bool = False,
) -> Seller:
    return EmpiricalPrices(prices, counts, max_value if checks.flag("prices cap", cap) else np.inf)


def with_file_read(form: Mapping[str, object]) -> dict[str, object]:
    """The JSON form of the seller "file" as that of "empirical", which needs no file."""
    options = {key: option for key, option in form.items() if key != "name"}
    return checks.call_with_options("prices 'file'", _read_file, options)


def _read_file(
    path: str,
    column: str | int | None = None,
    count: str | int | None = None,
    unit: float = 1.0,
    cap: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
) -> dict[str, object]:
    from partinfo_gym.tables.load import load_prices

    unit = checks.number("prices unit", unit, 0, exclusive=True)
    try:
        prices, counts = load_prices(
            path,
            column,
            count,
            encoding=encoding,
            separator=separator,
            decimal=decimal,
            header=header,
            sheet=sheet,
        )
    except ValueError as error:
        raise ValueError(f"prices file {path}: {error}") from None
    return {"name": "empirical", "prices": prices * unit, "counts": counts, "cap": cap}


#: Each gives a seller, or the JSON form of another.
SELLERS: dict[str, Callable[..., Seller | dict[str, object]]] = {
    "uniform": UniformPrices,
    "beta": BetaPrices,
    "lognormal": LogNormalPrices,
    "by-mask": _by_mask,
    "scipy": _scipy,
    "empirical": _empirical,
    "file": _read_file,
    "near-mean": NearMean,
    "switch": _switch,
    "drift": Drift,
    "adaptive": SteppingSeller,
    "hunter": Hunter,
}


def has_fixed_law(seller: Seller) -> bool:
    """Whether its prices are independent draws, given the mask."""
    if not callable(seller):
        return False
    return getattr(seller, "stochastic", False) or type(seller) is NearMean


def ignores_the_mask(seller: Seller) -> bool:
    return type(seller) in (
        UniformPrices,
        BetaPrices,
        LogNormalPrices,
        ScipyPrices,
        EmpiricalPrices,
    )
