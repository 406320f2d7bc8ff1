"""A scenario: the env's settings, checked and with their files read."""

from __future__ import annotations

import copy
import dataclasses
import hashlib
import json
import pickle
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym

from partinfo_bench.runs.library_state import fresh_libraries
from partinfo_bench.runs.market_means import MIXED_MEASURES
from partinfo_bench.runs.named_files import NamedFiles, names_a_file
from partinfo_bench.runs.own_parts import OwnParts, imported
from partinfo_bench.runs.settings import (
    ENV_KEYS,
    MASK_KEYS,
    META_ID,
    PART_KEYS,
    READING_KEYS,
    RUN_KEYS,
    check_keys,
    holds_objects,
    with_defaults,
)
from partinfo_gym import Market, checks
from partinfo_gym.copying.modules import PROCESS_STATE
from partinfo_gym.envs.base import single_env_of
from partinfo_gym.game.rules import Game
from partinfo_gym.markets.market import market_from, resume_oracle
from partinfo_gym.markets.oracle import CellMeans
from partinfo_gym.registration import BUDGET_ID, ENV_ID, SEALED_IDS
from partinfo_gym.regret.bid_oracle import StoredBids
from partinfo_gym.regret.scorer import why_no_regret
from partinfo_gym.sellers import make_seller
from partinfo_gym.sellers.base import Seller
from partinfo_gym.tables.market import TableMarket, read_table
from partinfo_gym.tables.own_prices import warn_if_drawn_apart
from partinfo_gym.tables.table import Table

MAX_SEED = 2**32 - 1  # Stable-Baselines3 takes no larger seed
_MAX_EPISODES = 10**7


@dataclass(frozen=True, eq=False)
class Scenario:
    """It holds the content of its files, so it can be sent to a machine that lacks them."""

    name: str
    #: As JSON, with each file's path replaced by a digest of its content, and each of the user's
    #: own parts by its label.
    settings: dict[str, Any]
    #: None if it is among the user's own parts.
    built_in_seller: Seller | None
    table: Table | None
    #: The markets that were built to check the settings, by `market_key`.
    built: dict[str, Market]
    #: Oracles that need not be computed again, by `market_key`.
    oracles: Mapping[str, CellMeans] = dataclasses.field(default_factory=dict)
    #: The same for bid oracles, by `game_key`.
    bid_oracles: Mapping[str, StoredBids] = dataclasses.field(default_factory=dict)
    own: OwnParts = dataclasses.field(default_factory=OwnParts)

    @property
    def seller(self) -> Seller | None:
        """An auction log has none."""
        return self.built_in_seller or self.own.objects.get("prices")

    @property
    def has_own_market(self) -> bool:
        """Such a market cannot be pickled as it is, so each run makes it from its own copy."""
        return any(key not in RUN_KEYS for key in self.own.labels)

    @contextmanager
    def fresh(self, seed: int) -> Iterator[Scenario]:
        """With a copy of the user's own parts that no other run has used."""
        if not self.own.labels:
            yield self
            return
        # The agent's seed is another, or else global generators would give their numbers twice.
        with PROCESS_STATE, fresh_libraries(MAX_SEED + 1 + seed), self.own.fresh() as own:
            yield dataclasses.replace(self, own=own, built=self._built_to_share)

    @property
    def _built_to_share(self) -> dict[str, Market]:
        return {} if self.has_own_market else self.built

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"built": self._built_to_share}

    @property
    def first_market(self) -> Market:
        return next(iter(self.built.values()))

    @property
    def env_id(self) -> str:
        if "auction" in self.settings:
            return SEALED_IDS[self.settings["auction"]]
        if "budget" in self.settings:
            return BUDGET_ID
        return META_ID if self.resamples else ENV_ID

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

    def check_windows(self, seeds: list[int]) -> None:
        """In file order, each seed has rows of its own, so that its result is a new sample."""
        market = self.first_market
        if self.settings.get("order") != "file" or not isinstance(market, TableMarket):
            return
        windows = market.table.n_rows // self.rounds
        if max(seeds) >= windows:
            raise ValueError(
                f"with order='file', each seed plays the next {self.rounds:,} rows, so "
                f"{market.table.n_rows:,} rows serve only seeds below {windows:,}; got seed "
                f"{max(seeds):,}. Lower seeds × horizon to at most the number of rows"
            )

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
        market = self.built.get(key) or _make_market(
            self.settings | self.own.objects, self.table, seed
        )
        if key in self.oracles:
            resume_oracle(market, self.oracles[key])
        return market

    def env_arguments(self, market: Market) -> dict[str, Any]:
        arguments = self.settings | self.own.objects | {"prices": self.seller}
        arguments.pop("episodes", None)
        if self.resamples:
            return arguments
        return {key: arguments[key] for key in ENV_KEYS if key in arguments} | {"market": market}

    def env(self, market: Market) -> gym.Env[Any, Any]:
        return gym.make(self.env_id, **self.env_arguments(market))


class ScenarioLoader:
    """Reads each table and builds each market once, however many scenarios use it.

    Paths start from `folder`. Settings are checked on the market of `first_seed`.
    """

    def __init__(self, folder: Path = Path(), first_seed: int = 0) -> None:
        self._files = NamedFiles(folder)
        self._first_seed = first_seed
        self._markets: dict[str, Market] = {}
        # These two also hold what they were made from, so that no other object gets its id.
        self._tables: dict[str, tuple[Table, object]] = {}
        self._own: dict[str, tuple[OwnParts, dict[str, Any]]] = {}

    def load(self, name: str, given: Mapping[str, Any]) -> Scenario:
        with ExitStack() as imports:  # a module that a setting names must last until it is copied
            folder = self._files.folder
            found = {key: imported(key, part, folder, imports) for key, part in given.items()}
            settings = with_defaults(found)
            check_keys(settings)
            own = self._own_parts(settings)
        prices = None if "prices" in own.labels else self._files.read("prices", settings["prices"])
        for key in settings.keys() & PART_KEYS:
            if holds_objects(settings[key]):
                settings[key] = own.labels[key]
            else:
                settings[key] = self._files.digested(key, settings[key])
        table = None
        if "table" in settings:
            table = self.read_table(settings)
            settings["table"] = self._table_digest(settings["table"], table)
        key = _market_key(settings, self._first_seed)
        if key not in self._markets:
            self._markets[key] = _make_market(settings | own.objects, table, self._first_seed)
        market = self._markets[key]
        if market.has_prices and given.get("prices") is None:
            del settings["prices"]
            prices = None
        elif isinstance(market, TableMarket):
            warn_if_drawn_apart(market.table, given.get("prices"), self._files.folder)
        scenario = Scenario(
            name=name,
            settings=settings,
            built_in_seller=None if prices is None else make_seller(prices, market.max_value),
            table=table,
            built={key: market},
            own=own,
        )
        _check_game(scenario)
        return scenario

    def _own_parts(self, settings: Mapping[str, Any]) -> OwnParts:
        """A market or a family that names a file counts too, since its content must travel."""
        parts = {}
        for key in PART_KEYS:
            part = settings.get(key)
            if holds_objects(part) or (key != "prices" and names_a_file(key, part)):
                parts[key] = part
        # The scenarios of a grid share one copy of a large market.
        identity = repr({key: id(part) for key, part in parts.items()})
        if identity not in self._own:
            read = {key: self._files.read(key, part) for key, part in parts.items()}
            self._own[identity] = OwnParts.of(read), parts
        return self._own[identity][0]

    def _table_digest(self, source: object, table: Table) -> str:
        if holds_objects(source):  # a frame
            return f"sha256:{hashlib.sha256(pickle.dumps(table, protocol=4)).hexdigest()}"
        return self._files.digest("table", source)

    def read_table(self, settings: Mapping[str, Any]) -> Table:
        if "value" not in settings:
            raise ValueError("a table needs `value`, the name of the column that holds the values")
        source = settings["table"]
        is_a_frame = holds_objects(source)
        if not is_a_frame:
            source = self._files.path("table", source)
        mask = settings.get("mask")
        reading = {key: settings[key] for key in READING_KEYS if settings.get(key) is not None}
        cohort = mask.get("column") if isinstance(mask, Mapping) else None
        identity = repr((id(source) if is_a_frame else source, reading, cohort))
        if identity not in self._tables:
            self._tables[identity] = read_table(source, reading, mask), source
        return self._tables[identity][0]


class TableLoader(ScenarioLoader):
    """For scenarios on one table that is already read. Their runs must not be stored."""

    def __init__(self, table: Table, first_seed: int) -> None:
        super().__init__(first_seed=first_seed)
        self._table = table

    def _table_digest(self, source: object, table: Table) -> str:
        return "in memory"

    def read_table(self, settings: Mapping[str, Any]) -> Table:
        return self._table


def _check_game(scenario: Scenario) -> None:
    """Refuse now whatever the env would, and try the user's own parts once."""
    _ = scenario.episodes
    with scenario.fresh(0) as fresh:
        env = fresh.env(fresh.market(0) if fresh.has_own_market else scenario.first_market)
        games = single_env_of(env).game.examples()
        if len({why_no_regret(game) is None for game in games}) > 1:
            raise ValueError(MIXED_MEASURES)
        if scenario.own.labels:
            scenario.own.try_in(env)


def _market_settings(settings: Mapping[str, Any], seed: int) -> dict[str, Any]:
    own = {key: value for key, value in settings.items() if key not in RUN_KEYS}
    if "market" in own:
        return own
    if "resample_market" in own:  # the run's seed picks the markets, so this one stays 0
        return {"market_seed": 0, **own}
    return {"market_seed": seed, **own}


def _market_key(settings: Mapping[str, Any], seed: int) -> str:
    return json.dumps(_market_settings(settings, seed), sort_keys=True)


def _make_market(settings: Mapping[str, Any], table: Table | None, seed: int) -> Market:
    options = _market_settings(settings, seed)
    options.pop("resample_market", None)
    # These two are copies, since a run must not reach the market of anyone else's env.
    if "family" in options:
        return copy.copy(Game(**options).market)
    if "market" in options:
        return copy.copy(market_from(options.pop("market"), options))
    if table is None:
        return Market.generate(**options)
    market = TableMarket(table, **{key: options[key] for key in MASK_KEYS if key in options})
    return market if table.n_earlier is None else market.later
