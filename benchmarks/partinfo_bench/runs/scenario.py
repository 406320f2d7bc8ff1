"""A scenario: the env's settings, checked and with their files read."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym

from partinfo_gym import Market, checks
from partinfo_gym.envs.single import BUDGET_HORIZON
from partinfo_gym.markets.market import resume_oracle
from partinfo_gym.markets.oracle import CellMeans
from partinfo_gym.registration import BUDGET_ID, ENV_ID, SEALED_IDS, VARIANTS
from partinfo_gym.regret.bid_oracle import StoredBids
from partinfo_gym.sellers import make_seller
from partinfo_gym.sellers.base import Seller
from partinfo_gym.tables.market import TableMarket, locate, read_table
from partinfo_gym.tables.table import Table

_SEALED_KEYS = ("auction", "rivals", "reserve", "feedback", "bid_levels")
_ENV_KEYS = ("prices", "horizon", "obs_mode", "budget", "reports", *_SEALED_KEYS)
_RUN_KEYS = (*_ENV_KEYS, "episodes")
_MASK_KEYS = ("mask", "bits", "market_seed", "epsilon")
_CUBE_KEYS = ("dim", "items", "valuation", "max_value")
READING_KEYS = (
    "value",
    "drop",
    "categorical",
    "person",
    "positive",
    "negative",
    "cap",
    "header",
    "sheet",
    "encoding",
    "separator",
    "decimal",
    "keep",
    "blank",
    "dates",
)
SETTING_KEYS = (*_RUN_KEYS, *_MASK_KEYS, *_CUBE_KEYS, "resample_market", "table", *READING_KEYS)
AUCTIONS = ("posted", *SEALED_IDS)
DEFAULT_HORIZON = 100_000
MAX_SEED = 2**32 - 1  # Stable-Baselines3 takes no larger seed
_MAX_EPISODES = 10**7
_META_ID = "PartiallyInformedAuction-Meta-v0"
_DEFAULT_MARKETS = 100


@dataclass(frozen=True, eq=False)
class Scenario:
    """It holds the content of its files, so it can be sent to a machine that lacks them."""

    name: str
    #: As JSON, with each file's path replaced by a digest of its content.
    settings: dict[str, Any]
    seller: Seller
    table: Table | None
    #: The markets that were built to check the settings, by `market_key`.
    built: dict[str, Market]
    #: Oracles that need not be computed again, by `market_key`.
    oracles: Mapping[str, CellMeans] = dataclasses.field(default_factory=dict)
    #: The same for bid oracles, by `game_key`.
    bid_oracles: Mapping[str, StoredBids] = dataclasses.field(default_factory=dict)

    @property
    def first_market(self) -> Market:
        return next(iter(self.built.values()))

    @property
    def env_id(self) -> str:
        if "auction" in self.settings:
            return SEALED_IDS[self.settings["auction"]]
        if "budget" in self.settings:
            return BUDGET_ID
        return _META_ID if self.resamples else ENV_ID

    @property
    def resamples(self) -> bool:
        """Whether each episode is a new market. `market` then only shows what they are like."""
        return "resample_market" in self.settings

    @property
    def episodes(self) -> int:
        return checks.integer("episodes", self.settings.get("episodes", 1), 1, _MAX_EPISODES)

    @property
    def rounds(self) -> int:
        """Of a whole run."""
        return int(self.settings["horizon"]) * self.episodes

    @property
    def caveats(self) -> tuple[str, ...]:
        return self.table.caveats if self.table else ()

    def without_data(self) -> Scenario:
        """For a process that already has the market."""
        return dataclasses.replace(self, table=None, built={}, oracles={})

    def market_key(self, seed: int) -> str:
        """Equal for all runs that share a market. A run's seed picks it, unless it is fixed."""
        return _market_key(self.settings, seed)

    def game_key(self, seed: int) -> str:
        """Equal for all runs that share a market and the rules of the game."""
        return json.dumps({"market_seed": seed, **self.settings}, sort_keys=True)

    def market(self, seed: int) -> Market:
        key = self.market_key(seed)
        market = self.built.get(key) or _make_market(self.settings, self.table, seed)
        if key in self.oracles:
            resume_oracle(market, self.oracles[key])
        return market

    def env_arguments(self, market: Market) -> dict[str, Any]:
        own = {key: self.settings[key] for key in _ENV_KEYS if key in self.settings}
        if self.resamples:
            return self._family | own | {"prices": self.seller}
        return own | {"market": market, "prices": self.seller}

    @property
    def _family(self) -> dict[str, Any]:
        return {key: part for key, part in self.settings.items() if key not in _RUN_KEYS}

    def env(self, market: Market) -> gym.Env[Any, Any]:
        return gym.make(self.env_id, **self.env_arguments(market))


class ScenarioLoader:
    """Reads each table and builds each market once, however many scenarios use it.

    Paths start from `folder`. Settings are checked on the market of `first_seed`.
    """

    def __init__(self, folder: Path = Path(), first_seed: int = 0) -> None:
        self._folder = folder
        self._first_seed = first_seed
        self.tables: dict[str, Table] = {}
        self._markets: dict[str, Market] = {}
        self._digest = functools.cache(digest)

    def load(self, name: str, given: Mapping[str, Any]) -> Scenario:
        settings = _with_defaults(given)
        _check_keys(settings)
        table = None
        if "table" in settings:
            table = self.read_table(settings)
            settings["table"] = self._table_digest(settings["table"])
        key = _market_key(settings, self._first_seed)
        if key not in self._markets:
            self._markets[key] = _make_market(settings, table, self._first_seed)
        market = self._markets[key]
        prices = self._map_paths(settings["prices"], str)
        seller = make_seller(prices, market.max_value)
        settings["prices"] = self._map_paths(settings["prices"], digest)
        scenario = Scenario(
            name=name, settings=settings, seller=seller, table=table, built={key: market}
        )
        # These two check the remaining settings.
        scenario.env(market)
        _ = scenario.episodes
        return scenario

    def _table_digest(self, path: object) -> str:
        return self._digest(self._path("table", path))

    def read_table(self, settings: Mapping[str, Any]) -> Table:
        if "value" not in settings:
            raise ValueError("a table needs `value`, the name of the column that holds the values")
        path = self._path("table", settings["table"])
        mask = settings.get("mask")
        reading = {key: settings[key] for key in READING_KEYS if settings.get(key) is not None}
        cohort = mask.get("column") if isinstance(mask, Mapping) else None
        identity = repr((path, reading, cohort))
        if identity not in self.tables:
            self.tables[identity] = read_table(path, reading, mask)
        return self.tables[identity]

    def _path(self, name: str, path: object) -> Path:
        if not isinstance(path, str):
            raise ValueError(f"{name} must be a file's path, got {path!r}")
        return locate(path, self._folder)

    def _map_paths(self, form: object, convert: Callable[[Path], str]) -> Any:
        """A copy of a seller's raw JSON, with each "path" in it located and converted."""
        if isinstance(form, list):
            return [self._map_paths(part, convert) for part in form]
        if not isinstance(form, Mapping):
            return form
        mapped = {}
        for key, part in form.items():
            if key == "path":
                mapped[key] = convert(self._path("prices path", part))
            else:
                mapped[key] = self._map_paths(part, convert)
        return mapped


class TableLoader(ScenarioLoader):
    """For scenarios on one table that is already read. Their runs must not be stored."""

    def __init__(self, table: Table, first_seed: int) -> None:
        super().__init__(first_seed=first_seed)
        self._table = table

    def _table_digest(self, path: object) -> str:
        return "in memory"

    def read_table(self, settings: Mapping[str, Any]) -> Table:
        return self._table


def digest(path: Path) -> str:
    hasher = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(2**20):
            hasher.update(chunk)
    return f"sha256:{hasher.hexdigest()}"


def _with_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """None stands for a default. So do a posted price and one market, which change no run's key."""
    horizon = DEFAULT_HORIZON if given.get("budget") is None else BUDGET_HORIZON
    chosen = {key: value for key, value in given.items() if value is not None}
    settings = {"horizon": horizon, "prices": "uniform"}
    if checks.flag("resample_market", chosen.pop("resample_market", False)):
        settings |= VARIANTS[_META_ID]
        settings["episodes"] = _DEFAULT_MARKETS
    settings |= chosen
    if checks.choice("auction", settings.get("auction", "posted"), AUCTIONS) == "posted":
        settings.pop("auction", None)
    return settings


def _check_keys(settings: Mapping[str, Any]) -> None:
    sealed = [key for key in _SEALED_KEYS if key in settings]
    if sealed and "auction" not in settings:
        key = sealed[0]
        raise ValueError(f"{key}={settings[key]!r} needs a second-price or first-price auction")
    shared = (*_RUN_KEYS, *_MASK_KEYS)
    if "table" in settings and "resample_market" in settings:
        raise ValueError(
            "resample_market=True draws new markets, so it cannot be combined with a table; "
            "each seed already gives a table another mask"
        )
    if "table" in settings:
        checks.known_keys("a market from a table", settings, (*shared, "table", *READING_KEYS))
    else:
        allowed = (*shared, *_CUBE_KEYS, "resample_market")
        checks.known_keys("a market without a table", settings, allowed)


def _market_settings(settings: Mapping[str, Any], seed: int) -> dict[str, Any]:
    own = {key: value for key, value in settings.items() if key not in _RUN_KEYS}
    if "resample_market" in own:  # the run's seed picks the markets, so this one stays 0
        return {"market_seed": 0, **own}
    return {"market_seed": seed, **own}


def _market_key(settings: Mapping[str, Any], seed: int) -> str:
    return json.dumps(_market_settings(settings, seed), sort_keys=True)


def _make_market(settings: Mapping[str, Any], table: Table | None, seed: int) -> Market:
    options = _market_settings(settings, seed)
    options.pop("resample_market", None)
    if table is None:
        return Market.generate(**options)
    return TableMarket(table, **{key: options[key] for key in _MASK_KEYS if key in options})
