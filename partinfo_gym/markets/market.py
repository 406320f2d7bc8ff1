"""A market: the items, the mask and the buyer's valuation."""

from __future__ import annotations

import copy
import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Protocol, overload

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Array, Floats, Indices, stream
from partinfo_gym.markets.cost import sample_seconds, thin_cell_seconds
from partinfo_gym.markets.describe import first_few, name_of
from partinfo_gym.markets.items import ITEMS, Items
from partinfo_gym.markets.masks import MASKS, MAX_BITS, IndexMask, Mask, MaskShape, SimHash
from partinfo_gym.markets.noise import RandomisedResponse, check_epsilon
from partinfo_gym.markets.oracle import CellMeans
from partinfo_gym.markets.population import CubePopulation, Population, SamplingPlan
from partinfo_gym.markets.valuations import VALUATIONS, Conversion, Valuation

if TYPE_CHECKING:
    from typing_extensions import Self

JSON_VERSION = 1
#: Agents draw their seeds below this, so that they never share the oracle's sample.
ORACLE_SEED = 2**63


#: Markets that a later folder builds, and enters here when the package is imported.
BUILDERS: dict[str, Callable[..., MarketOfRows]] = {}


class DataFrame(Protocol):
    """A pandas or polars frame, described so that neither library has to be installed."""

    @property
    def columns(self) -> object: ...

    @property
    def shape(self) -> tuple[int, ...]: ...


class Market:
    """A distribution of items, a masking function and a valuation. It never changes.

    Build one from its parts, or with `generate`, `from_table` or `from_json`.

    Args:
        items: The distribution of items, such as a `CustomItems`.
        mask: The masking function, such as a `SimHash` or an `IndexMask`.
        valuation: A function from a batch of items to their values.
        max_value: H, the highest value.
        epsilon: If it is given, masks are shown through randomised response at this ε.

    Example:
        >>> square = CustomItems(2, lambda rng, n: rng.random((n, 2)), lambda x: np.zeros(len(x)))
        >>> market = Market(square, SimHash([[1, 0]], centre=0.5), lambda x: x[:, 0])
        >>> round(market.expected_value(1), 2)
        0.75
    """

    population: Population
    mask: MaskShape
    noise: RandomisedResponse | None = None
    #: The arguments that made it, if they are all JSON.
    _recipe: dict[str, Any] | None = None

    def __init__(
        self,
        items: Items,
        mask: Mask,
        valuation: Valuation,
        max_value: float = 1.0,
        epsilon: float | None = None,
    ) -> None:
        if not isinstance(items, Items):
            raise ValueError(f"items must be a CustomItems, got {items!r}")
        if not isinstance(mask, SimHash | IndexMask):
            raise ValueError(
                f"mask must be a SimHash or IndexMask(function, n_masks), got {mask!r}"
            )
        if isinstance(mask, SimHash) and len(mask.centre) != items.dim:
            raise ValueError(f"mask has dim={len(mask.centre)}, but items have dim={items.dim}")
        if not callable(valuation):
            raise ValueError(f"valuation must be a function, got {valuation!r}")
        # A market of a table has neither a cube nor a callable mask, so the public types are wider.
        self.population = self._cube = CubePopulation(items, valuation, check_max_value(max_value))
        self.mask = self._mask = mask
        self._randomise(epsilon)

    @staticmethod
    def generate(
        dim: int | None = None,
        bits: int | None = None,
        market_seed: int = 0,
        *,
        items: str | Mapping[str, Any] | Items = "uniform",
        mask: str | Mapping[str, Any] | Mask = "simhash",
        valuation: str | Mapping[str, Any] | Valuation = "sigmoid",
        max_value: float = 1.0,
        epsilon: float | None = None,
    ) -> Market:
        """Make a random market, as `gym.make` does from the same arguments.

        Each part is a name, a JSON form such as `{"name": "beta", "a": 3}`, or your own object.

        Args:
            dim: The number of features of an item, 10 by default.
            bits: The number of bits in a mask, 4 by default.
            market_seed: It picks the masking function and the valuation.
            items: The distribution of items.
            mask: The masking function.
            valuation: The function from items to values.
            max_value: H, the highest value.
            epsilon: If it is given, masks are shown through randomised response at this ε.

        Returns:
            The market.

        Example:
            >>> Market.generate(dim=5, bits=3, valuation="linear").n_masks
            8
        """
        seed = checks.integer("market_seed", market_seed, 0)
        max_value = check_max_value(max_value)
        named = {"items": items, "mask": mask, "valuation": valuation}
        if not isinstance(items, Items):
            items = checks.build("items", items, ITEMS, dim=10 if dim is None else dim)
            items = _shared_items(items)
        elif dim not in (None, items.dim):
            raise ValueError(f"dim={dim!r} contradicts the items' dim={items.dim}; leave it out")
        if not callable(mask):
            bits = checks.integer("bits", 4 if bits is None else bits, 1, MAX_BITS)
            mask = checks.build(
                "mask", mask, MASKS, items=items, bits=bits, rng=stream("mask", seed)
            )
        elif bits not in (None, getattr(mask, "bits", None)):
            raise ValueError(f"bits={bits!r} contradicts the mask object; leave it out")
        if not callable(valuation):
            rng = stream("valuation", seed)
            valuation = checks.build(
                "valuation", valuation, VALUATIONS, items=items, max_value=max_value, rng=rng
            )
        market = Market(items, mask, valuation, max_value)
        if all(isinstance(part, str | Mapping) for part in named.values()):
            sizes = {"dim": items.dim, "bits": bits, "market_seed": seed, "max_value": max_value}
            market._recipe = copy.deepcopy({**sizes, **named})
        return market.with_epsilon(epsilon)

    @staticmethod
    def from_table(
        table: str | os.PathLike[str] | DataFrame,
        value: str,
        *,
        drop: Sequence[str] = (),
        categorical: Sequence[str] = (),
        mask: str | Mapping[str, Any] | None = None,
        bits: int | None = None,
        market_seed: int = 0,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        header: bool | None = None,
        sheet: str | int | None = None,
        person: str | None = None,
        positive: str | float | None = None,
        negative: str | None = None,
        cap: float | str | None = None,
        epsilon: float | None = None,
        keep: Sequence[str] | None = None,
        blank: str | None = None,
        dates: str | None = None,
        price: str | None = None,
        split: float | None = None,
    ) -> MarketOfRows:
        """Make a market whose items are the rows of a table. It needs the `tables` extra.

        Args:
            table: A pandas or polars frame, or a file's path.
            value: The column of values.
            drop: Columns that are not features.
            categorical: Columns whose numbers are the codes of categories.
            mask: How rows form cohorts, as a name or a JSON form. It is "simhash" by default.
            bits: The number of bits of a "simhash" or "kmeans" mask, 4 by default.
            market_seed: It picks the masking function.
            encoding: A text file's encoding, UTF-8 by default.
            separator: What separates a text file's cells. It is detected by default.
            decimal: The decimal mark, "." or ",". It is detected by default.
            header: False if the file has no header, or True if its names look like data.
            sheet: A workbook's sheet, by name or by number from 1.
            person: The column that says which rows belong to one person.
            positive: The label that is worth 1, if the values are two labels.
            negative: "drop" leaves out rows with a negative value, and "clip" reads it as 0.
            cap: A ceiling on the values, as an amount or a percentile such as "99%".
            epsilon: If it is given, masks are shown through randomised response at this ε.
            keep: If it is given, only these columns are features.
            blank: "zero" reads a blank value as 0. Otherwise its row is left out.
            dates: "day-first" or "month-first", for dates such as 03/11/2025.
            price: In an auction log, the column of each row's top rival bid. It is never a
                feature, and only a sealed-bid env can play the market.
            split: The share of the rows, from the first, to which the encoding and the cohorts
                are fitted. The market's `earlier` and `later` are then markets of the two periods.

        Returns:
            The market. It also has `summary()`, `cohorts` and `cohorts_by_row`.

        Example:
            >>> Market.from_table("partinfo_gym:tables/audience.csv.gz", "games", bits=3).n_masks
            8
        """
        return BUILDERS["table"](
            table,
            value,
            drop=drop,
            categorical=categorical,
            mask=mask,
            bits=bits,
            market_seed=market_seed,
            encoding=encoding,
            separator=separator,
            decimal=decimal,
            header=header,
            sheet=sheet,
            person=person,
            positive=positive,
            negative=negative,
            cap=cap,
            epsilon=epsilon,
            keep=keep,
            blank=blank,
            dates=dates,
            price=price,
            split=split,
        )

    @staticmethod
    def from_json(form: str | Mapping[str, Any]) -> Market:
        """Make the market that `to_json` described.

        Args:
            form: The arguments of `generate` or `from_table`, as a mapping or as JSON text.

        Returns:
            The market.

        Example:
            >>> Market.from_json('{"dim": 3, "bits": 2}').dim
            3
        """
        try:
            options = dict(json.loads(form) if isinstance(form, str) else form)
        except (TypeError, ValueError):
            raise ValueError(f"market must be a Market or its JSON form, got {form!r}") from None
        checks.format_version("market", options.pop("version", JSON_VERSION), JSON_VERSION)
        if "table" in options:
            return checks.call_with_options("market", Market.from_table, options)
        try:
            text = json.dumps(options, sort_keys=True)
        except TypeError:  # it holds a user's object
            return checks.call_with_options("market", Market.generate, options)
        return _shared_market(text)

    def to_json(self) -> dict[str, Any]:
        """Describe a market that holds none of your own objects.

        Returns:
            A dict that `from_json` and `gym.make(market=...)` take.

        Example:
            >>> Market.generate(bits=2).to_json()["bits"]
            2
        """
        if self._recipe is None:
            raise ValueError("this market holds Python objects, so it has no JSON form; pickle it")
        return {"version": JSON_VERSION, **copy.deepcopy(self._recipe)}

    def with_epsilon(self, epsilon: float | None) -> Self:
        """Add noise to the masks, by randomised response.

        Args:
            epsilon: The privacy level ε, from 0 to 20. None adds no noise.

        Returns:
            A market with the same items and values.

        Example:
            >>> Market.generate().with_epsilon(2).epsilon
            2.0
        """
        if epsilon is None:
            return self
        if self.noise:
            raise ValueError(
                f"epsilon={epsilon!r} cannot be added to a market that has "
                f"epsilon={self.noise.epsilon:g}; give one of them"
            )
        noisy = copy.copy(self)
        noisy._randomise(epsilon)
        if self._recipe is not None:
            noisy._recipe = {**self._recipe, "epsilon": noisy.epsilon}
        return noisy

    def _randomise(self, epsilon: float | None) -> None:
        if epsilon is not None:
            self.noise = RandomisedResponse(check_epsilon(epsilon), self.n_masks)

    @property
    def epsilon(self) -> float | None:
        """The ε of the masks' noise, or None if there is no noise."""
        return self.noise.epsilon if self.noise else None

    @property
    def dim(self) -> int:
        """The number of features of an item."""
        return self.population.dim

    @property
    def max_value(self) -> float:
        """H, the highest value."""
        return self.population.max_value

    @property
    def n_masks(self) -> int:
        """The number of different masks."""
        return self.mask.n_masks

    @property
    def has_prices(self) -> bool:
        """Whether each item comes with its own top rival bid, as in an auction log."""
        return False

    @property
    def fitted_on(self) -> Market:
        """The market whose items made the masks: this one, or an earlier period."""
        return self

    @property
    def price_scale(self) -> float:
        """The amount that the built-in sellers' parameters are fractions of."""
        if isinstance(self._cube.valuation, Conversion):
            return self._twice_the_mean()
        return self.max_value

    def _twice_the_mean(self) -> float:
        """Uniform prices up to this straddle the masks' values, however rare a value is."""
        return min(2 * self.population.mean_value, self.max_value)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Indices, Floats]:
        """Sample items, as training before the game may. A buyer in a run must not.

        Args:
            rng: A NumPy generator.
            count: The number of items.

        Returns:
            Three arrays with a row for each item: its features, its mask's index and its value.

        Example:
            >>> x, masks, values = Market.generate().draw(np.random.default_rng(0), 3)
            >>> x.shape
            (3, 10)
        """
        items = self._draw_items(rng, count)
        masks = self._shown(items, rng)
        values = self._values(items, rng)
        return self._features(items), masks, values

    def _draw_items(self, rng: np.random.Generator, count: int) -> Array:
        """Items in the form that the next methods take: points here, and a table's row numbers."""
        x = self._cube.items.sample(rng, count)
        x.flags.writeable = False  # a user's mask or valuation must not alter the item
        return x

    def _features(self, items: Array) -> Floats:
        return items

    def _true_masks(self, items: Array) -> Indices:
        return self._mask(items)

    def _shown(self, items: Array, rng: np.random.Generator) -> Indices:
        masks = self._true_masks(items)
        return self.noise(masks, rng) if self.noise else masks

    def _values(self, items: Array, rng: np.random.Generator) -> Floats:
        values = self._cube.values(items)
        if isinstance(self._cube.valuation, Conversion):
            return self._cube.valuation.toss(values, rng)
        return values

    @cached_property
    def oracle(self) -> CellMeans:
        """Computed on first use, from random streams of its own."""
        return self._as_shown(self._true_cell_means())

    def _as_shown(self, true: CellMeans) -> CellMeans:
        return self.noise.cell_means(true, self.max_value) if self.noise else true

    def _true_cell_means(self) -> CellMeans:
        return self.population.cell_means(self._mask, self._oracle_plan(), ORACLE_SEED)

    def oracle_seconds(self, rounds: int) -> float:
        """Roughly how long the oracle needs for this many rounds' masks."""
        plan = self._oracle_plan()
        samples = plan.samples if self.n_masks <= 2**12 else plan.max_samples
        thin_cells = thin_cell_seconds(self.dim, self.mask.bits, samples, plan, rounds)
        return sample_seconds(self.dim, samples) + thin_cells

    def _oracle_plan(self) -> SamplingPlan:
        bits = math.ceil(math.log2(self.n_masks))
        scale = self.price_scale / self.max_value  # errors matter in proportion to the prices
        if bits <= 8:
            min_count = 256
            thin_error = 0.01
            target_error = 0.0016
        else:
            min_count = 32 if bits <= 16 else 8
            thin_error = 0.03
            target_error = 0.009
        return SamplingPlan(
            samples=2 ** min(max(18 + bits // 2, 20), 24),
            min_count=min_count,
            thin_error=scale * thin_error,
            target_error=scale * target_error,
            max_samples=min(2**26, 2**32 // self.dim),
        )

    @overload
    def expected_value(self, index: int) -> float: ...
    @overload
    def expected_value(self, index: Indices) -> Floats: ...
    def expected_value(self, index: int | Indices) -> float | Floats:
        """Give μ, the mean value of the items that have a mask.

        Args:
            index: A mask's index, or an array of them.

        Returns:
            The mean value, or an array of them.

        Example:
            >>> market = Market.generate(dim=1, bits=1, valuation="linear")
            >>> sorted(market.expected_value(np.arange(2)).round(2).tolist())
            [0.25, 0.75]
        """
        if np.ndim(index) == 0:
            index = self._checked(index)  # before the oracle, which may take long
            return self.oracle.mean(index)
        indices = self._all_checked(index)
        return self.oracle.means(indices)

    @overload
    def standard_error(self, index: int) -> float: ...
    @overload
    def standard_error(self, index: Indices) -> Floats: ...
    def standard_error(self, index: int | Indices) -> float | Floats:
        """Say how accurate `expected_value` is.

        Args:
            index: A mask's index, or an array of them.

        Returns:
            The standard error, which is 0 on a table, or an array of them.

        Example:
            >>> Market.generate().standard_error(0) < 0.01
            True
        """
        if np.ndim(index) == 0:
            index = self._checked(index)
            return self.oracle.standard_error(index)
        indices = self._all_checked(index)
        errors = [self.oracle.standard_error(one) for one in indices.ravel().tolist()]
        return np.array(errors).reshape(indices.shape)

    @overload
    def probability(self, index: int) -> float: ...
    @overload
    def probability(self, index: Indices) -> Floats: ...
    def probability(self, index: int | Indices) -> float | Floats:
        """Say how common a mask is.

        Args:
            index: A mask's index, or an array of them.

        Returns:
            The share of items that have it, in the oracle's sample, or an array of shares.

        Example:
            >>> round(Market.generate(bits=1).probability(0), 1)
            0.5
        """
        if np.ndim(index) == 0:
            index = self._checked(index)
            return float(self.oracle.probabilities[index])
        indices = self._all_checked(index)
        return self.oracle.probabilities[indices]

    @property
    def oracle_error(self) -> float:
        """The root mean square of the masks' standard errors, weighted by their probabilities."""
        return self.oracle.weighted_error

    def _checked(self, index: object) -> int:
        return checks.integer("index", np.asarray(index).item(), 0, self.n_masks - 1)

    def _all_checked(self, given: object) -> Indices:
        indices = np.asarray(given)
        if indices.size:
            self._checked(indices.min())
            self._checked(indices.max())
        return indices.astype(np.int64)

    def __repr__(self) -> str:
        if self._recipe is not None:
            arguments = ", ".join(f"{name}={part!r}" for name, part in self._recipe.items())
            return f"Market.generate({arguments})"
        return (
            f"Market(items={self._cube.items!r}, mask={self._mask!r}, "
            f"valuation={name_of(self._cube.valuation)}, max_value={self.max_value}"
            f"{self._describe_noise()})"
        )

    def _describe_noise(self) -> str:
        return f", epsilon={self.epsilon}" if self.noise else ""

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self  # a market never changes, and copies should share its oracle

    def __getstate__(self) -> dict[str, object]:
        return {key: part for key, part in vars(self).items() if key != "oracle"}


class MarketOfRows(Market):
    """What `Market.from_table` returns. `TableMarket` fills it in, as tables build on markets."""

    #: The mask of each row that was kept.
    cohorts: Indices

    @property
    def cohorts_by_row(self) -> Indices:
        """The mask of each row of the file or frame, in its order; −1 if the row was left out."""
        raise NotImplementedError

    @cached_property
    def earlier(self) -> MarketOfRows:
        """The rows before the `split`."""
        raise NotImplementedError

    @cached_property
    def later(self) -> MarketOfRows:
        """The rows after the `split`, in cohorts that were fitted to the earlier ones."""
        raise NotImplementedError

    def summary(self) -> str:
        """Say how the table was read, and how large its cohorts are."""
        raise NotImplementedError


class JointMarket:
    """A market for each buyer, all of the same items. Buyers with one mask see the same noise."""

    def __init__(self, markets: Sequence[Market]) -> None:
        self.markets = tuple(markets)

    @property
    def shares_one_mask(self) -> bool:
        return all(market.mask is self.markets[0].mask for market in self.markets)

    def draw(
        self, rng: np.random.Generator, count: int
    ) -> tuple[Floats, list[Indices], list[Floats]]:
        """Items, and then each buyer's masks and values."""
        first = self.markets[0]
        items = first._draw_items(rng, count)
        by_mask = {id(market.mask): market for market in self.markets}
        shown = {mask: market._shown(items, rng) for mask, market in by_mask.items()}
        masks = [shown[id(market.mask)] for market in self.markets]
        values = [market._values(items, rng) for market in self.markets]
        return first._features(items), masks, values

    def __repr__(self) -> str:
        first = self.markets[0]
        if self.shares_one_mask:
            n_masks = str(first.n_masks)
        else:
            n_masks = f"[{first_few([str(market.n_masks) for market in self.markets])}]"
        return (
            f"JointMarket(n_buyers={len(self.markets)}, dim={first.dim}, n_masks={n_masks}"
            f"{first._describe_noise()})"
        )

    def __deepcopy__(self, memo: dict[int, object]) -> JointMarket:
        return self


def market_from(
    given: str | Mapping[str, Any] | Market | None, recipe: Mapping[str, Any]
) -> Market:
    """That of an env: its `market`, or else what its arguments of `Market.generate` make."""
    if given is None:
        return Market.from_json(recipe)
    for name, part in recipe.items():
        if name != "epsilon":
            raise ValueError(f"{name}={part!r} cannot be combined with market=; give one of them")
    market = given if isinstance(given, Market) else Market.from_json(given)
    return market.with_epsilon(recipe.get("epsilon"))


def regenerate(market: Market, arguments: Mapping[str, Any], market_seed: int) -> Market:
    """What `Market.generate(**arguments)`, which made `market`, makes from another seed.

    The two share their items, which then need not be made and checked again.
    """
    changes = {"items": market._cube.items, "market_seed": market_seed}
    other = Market.generate(**{**arguments, **changes})
    if market._recipe is not None:
        other._recipe = {**market._recipe, "market_seed": market_seed}
    return other


def resume_oracle(market: Market, stored: CellMeans) -> None:
    """Give a generated market a copy of its stored oracle. Any thin cells are valued when met."""
    refine = None
    if market.noise is None:
        refine = market._cube.refiner(market._mask, market._oracle_plan(), ORACLE_SEED)
    market.oracle = stored.resumed(refine)


def check_max_value(max_value: object) -> float:
    """Prices are float32, which these limits keep well inside its range."""
    return checks.number("max_value", max_value, 1e-20, 1e20)


@lru_cache(maxsize=16)
def _shared_items(items: Items) -> Items:
    """Equal ones share their moments, which can cost far more than the rest of a market."""
    return items


@lru_cache(maxsize=2)
def _shared_market(options: str) -> Market:
    """Envs made with equal arguments share one market, and so one oracle."""
    return checks.call_with_options("market", Market.generate, json.loads(options))
