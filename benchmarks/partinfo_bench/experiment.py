"""Experiment files: scenarios × agents × seeds, checked in full before any work."""

from __future__ import annotations

import codecs
import itertools
import json
import math
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.labels import as_text, label_of
from partinfo_bench.runs.run_list import (
    MAX_RUNS,
    RunList,
    require_distinct,
    require_few_enough,
    seed_list,
)
from partinfo_bench.runs.settings import SETTING_KEYS, holds_objects
from partinfo_bench.suite import SUITES, suite_named
from partinfo_bench.suite.scenarios import SuiteLoader
from partinfo_gym import checks
from partinfo_gym.markets.describe import name_of

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FILE_VERSION = 1
_MAX_FILE_BYTES = 2**22
DEFAULT_SEEDS = 5
#: From a label, an agent's name, its options and the experiment's folder.
EntrantLoader: TypeAlias = Callable[[str, str, dict[str, Any], Path], Entrant]


class _Described(NamedTuple):
    """A scenario of the experiment, at one point of its grid."""

    label: str
    name: str
    settings: dict[str, Any]


class _Entry(NamedTuple):
    """An agent of the experiment, at one point of its grid."""

    label: str
    name: str
    options: dict[str, Any]
    seeds: list[int]
    #: The names of the scenarios that it plays.
    scenarios: set[str]


def load_experiment(path: Path) -> RunList:
    with checks.located(str(path)):
        return plan_experiment(_read_toml(path), path.parent)


def plan_experiment(
    document: Mapping[str, Any], folder: Path, load: EntrantLoader = Entrant.load
) -> RunList:
    """The runs of an experiment file's content. Its paths start from `folder`."""
    checks.format_version("it", document.get("version", FILE_VERSION), FILE_VERSION)
    top_keys = ("version", "horizon", "seeds", "scenarios", "agents")
    checks.known_keys("the top level", document, top_keys)
    seeds = seed_list(document.get("seeds", DEFAULT_SEEDS))
    described = list(itertools.islice(_scenarios(document), MAX_RUNS + 1))
    require_few_enough(len(described))
    labels = [one.label for one in described]
    require_distinct("scenario", labels)
    entries = []
    runs = 0
    for entry in _entries(document, labels, seeds):
        runs += len(entry.scenarios) * len(entry.seeds)
        require_few_enough(runs)
        entries.append(entry)

    # Only now comes the slow part: reading files, making markets and importing agents.
    loader = SuiteLoader(folder, seeds[0])
    scenarios = []
    for label, name, settings in described:
        with checks.located(f"scenario {name!r}"):
            scenarios.append(loader.load(label, settings))
    entrants = []
    for entry in entries:
        with checks.located(f"agent {entry.name!r}"):
            entrants.append(load(entry.label, entry.name, entry.options, folder))
    plan = RunList()
    for scenario in scenarios:
        playing = [
            (entrant, entry.seeds)
            for entrant, entry in zip(entrants, entries, strict=True)
            if scenario.name in entry.scenarios
        ]
        with checks.located(f"scenario {scenario.name!r}"):
            require_distinct("agent", [entrant.label for entrant, _ in playing])
            plan.add(scenario, playing)
    if not plan.runs:
        raise ValueError("no agent can play any scenario: " + "; ".join(plan.skipped))
    return plan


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
    axes = [list(zip(_shown(values), values, strict=True)) for values in grid.values()]
    for point in itertools.product(*axes):
        shown = {key: label for key, (label, _) in zip(grid, point, strict=True)}
        chosen = {key: value for key, (_, value) in zip(grid, point, strict=True)}
        yield label_of(name, shown), fixed | chosen


def _shown(values: list[object]) -> list[object]:
    """In labels, a user's object goes by its name. Later ones of the same name get a number."""
    seen: Counter[str] = Counter()
    shown = []
    for value in values:
        if holds_objects(value):
            name = name_of(value)
            seen[name] += 1
            value = name if seen[name] == 1 else f"{name} ({seen[name]})"
        shown.append(value)
    return shown


def _scenarios(document: Mapping[str, Any]) -> Iterator[_Described]:
    for table in _tables(document, "scenarios"):
        name = table["name"]
        with checks.located(f"scenario {name!r}"):
            checks.known_keys("it", table, ("name", "suite", "grid", *SETTING_KEYS))
            fixed = {key: value for key, value in table.items() if key in SETTING_KEYS}
            defaults = {"horizon": document.get("horizon")}
            if "suite" in table:
                suite = suite_named(table["suite"])
                defaults = suite.settings_of(checks.choice("name", name, suite.scenarios))
            for label, settings in _grid(name, fixed, table.get("grid", {})):
                if "suite" not in table:
                    _warn_of_a_namesake(name, settings)
                yield _Described(label=label, name=name, settings=defaults | settings)


def _warn_of_a_namesake(name: str, settings: Mapping[str, Any]) -> None:
    """If a suite has a scenario of this name, whose game these settings do not describe."""
    suites = [suite for suite in SUITES.values() if name in suite.scenarios]
    marks = [_marks(suite.scenarios[name].settings) for suite in suites]
    if suites and not any(keys <= settings.keys() for keys in marks):
        warnings.warn(
            f"the scenario {name!r} has only the settings that the experiment gives it. For the "
            f"scenario of that name in a suite, add suite = {suites[-1].name!r} beside its name",
            stacklevel=1,
        )


def _marks(settings: Mapping[str, Any]) -> set[str]:
    """The keys that set a game apart from the default one. Sizes count only if no other does."""
    return settings.keys() - {"horizon", "episodes", "dim", "bits"} or set(settings)


def _entries(
    document: Mapping[str, Any], scenarios: list[str], default_seeds: list[int]
) -> Iterator[_Entry]:
    for table in _tables(document, "agents"):
        with checks.located(f"agent {table['name']!r}"):
            keys = ("name", "label", "options", "grid", "seeds", "scenarios")
            checks.known_keys("it", table, keys)
            seeds = seed_list(table.get("seeds", default_seeds))
            names = _matching(table.get("scenarios", ["*"]), scenarios)
            name = as_text(table.get("label", table["name"]))
            for label, options in _grid(name, table.get("options", {}), table.get("grid", {})):
                yield _Entry(
                    label=label, name=table["name"], options=options, seeds=seeds, scenarios=names
                )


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
