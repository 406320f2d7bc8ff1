"""Experiment files: scenarios × agents × seeds, checked in full before any work."""

from __future__ import annotations

import codecs
import itertools
import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from partinfo_agents import SettingError
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.labels import as_text, label_of
from partinfo_bench.runs.runner import MAX_SEED, Run
from partinfo_bench.runs.scenario import SETTING_KEYS, Scenario, ScenarioLoader
from partinfo_gym import checks

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FILE_VERSION = 1
MAX_RUNS = 100_000
_MAX_FILE_BYTES = 2**22
DEFAULT_SEEDS = 5
#: From a label, an agent's name, its options and the experiment's folder.
EntrantLoader: TypeAlias = Callable[[str, str, dict[str, Any], Path], Entrant]


@dataclass
class RunList:
    runs: list[Run] = field(default_factory=list)
    #: Why an agent was left out of a scenario.
    skipped: list[str] = field(default_factory=list)

    def add(self, scenario: Scenario, entries: list[tuple[Entrant, list[int]]]) -> None:
        env = scenario.env(scenario.first_market)
        for entrant, seeds in entries:
            if len(self.runs) + len(seeds) > MAX_RUNS:
                raise ValueError(f"this makes over {MAX_RUNS:,} runs, the limit; split it")
            try:
                entrant.check(env)
            except SettingError as error:
                self.skipped.append(f"{scenario.name}: {error}")
            else:
                entrant.check_markets(scenario, seeds)
                self.runs += [Run(scenario, entrant, seed) for seed in seeds]


class _Entry(NamedTuple):
    entrant: Entrant
    seeds: list[int]
    #: The names of the scenarios that it plays.
    scenarios: set[str]


def seed_list(seeds: object) -> list[int]:
    """A count n means 0, ..., n − 1."""
    if not isinstance(seeds, list):
        return list(range(checks.integer("seeds", seeds, 1, MAX_RUNS)))
    listed = [checks.integer("each of seeds", seed, 0, MAX_SEED) for seed in seeds]
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"seeds must be a count or a list of distinct seeds, got {seeds!r}")
    return listed


def load_experiment(path: Path) -> RunList:
    with _located(str(path)):
        return plan_experiment(_read_toml(path), path.parent)


def plan_experiment(
    document: Mapping[str, Any], folder: Path, load: EntrantLoader = Entrant.load
) -> RunList:
    """The runs of an experiment file's content. Its paths start from `folder`."""
    checks.format_version("it", document.get("version", FILE_VERSION), FILE_VERSION)
    top_keys = ("version", "horizon", "seeds", "scenarios", "agents")
    checks.known_keys("the top level", document, top_keys)
    seeds = seed_list(document.get("seeds", DEFAULT_SEEDS))
    scenarios = list(_scenarios(document, ScenarioLoader(folder, seeds[0])))
    require_distinct("scenario", [scenario.name for scenario in scenarios])
    entries = list(_entries(document, scenarios, seeds, folder, load))
    plan = RunList()
    for scenario in scenarios:
        playing = [
            (entry.entrant, entry.seeds) for entry in entries if scenario.name in entry.scenarios
        ]
        with _located(f"scenario {scenario.name!r}"):
            require_distinct("agent", [entrant.label for entrant, _ in playing])
            plan.add(scenario, playing)
    if not plan.runs:
        raise ValueError("no agent can play any scenario: " + "; ".join(plan.skipped))
    return plan


@contextmanager
def _located(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _read_toml(path: Path) -> dict[str, Any]:
    if path.stat().st_size > _MAX_FILE_BYTES:
        raise ValueError(f"an experiment file may have at most {_MAX_FILE_BYTES:,} bytes")
    content = path.read_bytes()
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        document = tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
        json.dumps(document)
    except UnicodeDecodeError as error:
        raise ValueError(f"it is not UTF-8 at byte {error.start}; save it as UTF-8") from None
    except TypeError:
        raise ValueError("it holds a date or time, which no setting takes; quote it") from None
    return document


def _tables(document: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    """The [[key]] tables; a bare string stands for a table with that name."""
    listed = document.get(key)
    if not isinstance(listed, list) or not listed:
        raise ValueError(f"{key} must be a non-empty list of [[{key}]] tables, got {listed!r}")
    tables = [{"name": entry} if isinstance(entry, str) else entry for entry in listed]
    for table in tables:
        if not isinstance(table, dict) or not isinstance(table.get("name"), str):
            raise ValueError(f"each of {key} needs a `name` in quotes, got {table!r}")
    return tables


def _grid(name: str, fixed: object, grid: object) -> Iterator[tuple[str, dict[str, Any]]]:
    """A label and the settings for each combination of the grid's values."""
    if not isinstance(fixed, dict):
        raise ValueError(f"options must be a table, got {fixed!r}")
    if not isinstance(grid, dict) or not all(isinstance(v, list) and v for v in grid.values()):
        raise ValueError(f"grid must be a table of non-empty lists, got {grid!r}")
    if math.prod(map(len, grid.values())) > MAX_RUNS:
        raise ValueError(f"grid makes over {MAX_RUNS:,} runs, the limit; split it")
    set_twice = [key for key in grid if key in fixed]
    if set_twice:
        raise ValueError(f"{set_twice[0]} is set both on its own and in grid; keep one")
    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        yield label_of(name, point), {**fixed, **point}


def _scenarios(document: Mapping[str, Any], loader: ScenarioLoader) -> Iterator[Scenario]:
    horizon = document.get("horizon")
    for table in _tables(document, "scenarios"):
        with _located(f"scenario {table['name']!r}"):
            checks.known_keys("it", table, ("name", "grid", *SETTING_KEYS))
            fixed = {key: value for key, value in table.items() if key in SETTING_KEYS}
            for label, settings in _grid(table["name"], fixed, table.get("grid", {})):
                yield loader.load(label, {"horizon": horizon, **settings})


def _entries(
    document: Mapping[str, Any],
    scenarios: list[Scenario],
    default_seeds: list[int],
    folder: Path,
    load: EntrantLoader,
) -> Iterator[_Entry]:
    for table in _tables(document, "agents"):
        with _located(f"agent {table['name']!r}"):
            keys = ("name", "label", "options", "grid", "seeds", "scenarios")
            checks.known_keys("it", table, keys)
            seeds = seed_list(table.get("seeds", default_seeds))
            names = _matching(table.get("scenarios", ["*"]), [one.name for one in scenarios])
            name = as_text(table.get("label", table["name"]))
            for label, options in _grid(name, table.get("options", {}), table.get("grid", {})):
                entrant = load(label, table["name"], options, folder)
                yield _Entry(entrant=entrant, seeds=seeds, scenarios=names)


def _matching(patterns: object, names: list[str]) -> set[str]:
    if not isinstance(patterns, list) or not patterns:
        raise ValueError(f"scenarios must be a list of scenario names, got {patterns!r}")
    matched = set()
    for pattern in map(str, patterns):
        found = {name for name in names if name == pattern or fnmatchcase(name, pattern)}
        if not found:
            checks.choice("each of scenarios", pattern, names)  # raises, with the nearest name
        matched |= found
    return matched


def require_distinct(kind: str, labels: list[str]) -> None:
    seen = set()
    for label in labels:
        if label in seen:
            raise ValueError(f"the {kind} {label!r} appears twice; give each its own name or label")
        seen.add(label)
