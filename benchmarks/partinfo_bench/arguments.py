"""What the Python functions take, checked: agents in any form, seeds, settings and paths."""

from __future__ import annotations

import dataclasses
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from partinfo_bench.dispatch.workers import available_cores
from partinfo_bench.experiment import plan_experiment
from partinfo_bench.runs import user_code
from partinfo_bench.runs.entrants import Entrant, ObjectEntrant
from partinfo_bench.runs.fresh import warn_of_doubts
from partinfo_bench.runs.labels import label_of, parse
from partinfo_bench.runs.run_list import RunList, require_distinct, seed_list
from partinfo_bench.runs.settings import as_json, as_setting, is_container
from partinfo_gym import checks
from partinfo_gym.copying.doubts import WAY_OUT
from partinfo_gym.copying.modules import PROCESS_STATE, modules_set_aside, users_modules

AgentLike: TypeAlias = str | Callable[..., object] | Entrant
#: A list of agents, or a dict from labels to agents.
Agents: TypeAlias = Iterable[AgentLike] | Mapping[str, AgentLike]


def plan_of_dict(experiment: Mapping[str, object]) -> RunList:
    """Each agent gets a name, so that all but the scenarios' own parts is plain data."""
    document = dict(experiment)
    by_name: dict[str, AgentLike] = {}
    agents = document.get("agents")
    if isinstance(agents, Sequence) and not isinstance(agents, str):
        tables = [
            dict(entry) if isinstance(entry, Mapping) else {"name": entry} for entry in agents
        ]
        by_name = _name_agents(tables)
        document["agents"] = tables

    def load(label: str, name: str, options: dict[str, Any], folder: Path) -> Entrant:
        return entrant_of(by_name[name], label, options)

    scenarios = document.pop("scenarios", None)
    plain = {key: as_json(key, part) for key, part in document.items()}
    plain["scenarios"] = _each(scenarios, _scenario_table)
    return plan_experiment(plain, Path(), load)


def _scenario_table(entry: object) -> object:
    if not isinstance(entry, Mapping):
        return as_json("scenarios", entry)
    table = {key: as_setting(key, setting) for key, setting in entry.items() if key != "grid"}
    grid = entry.get("grid", {})
    if not isinstance(grid, Mapping):
        return table | {"grid": grid}
    points = {key: _each(values, partial(as_setting, key)) for key, values in grid.items()}
    return table | {"grid": points}


def _each(listed: object, convert: Callable[[object], object]) -> object:
    """What is no list stays so, and is refused where a file's would be."""
    if isinstance(listed, Sequence) and is_container(listed):
        return [convert(one) for one in listed]
    return convert(listed)


def _name_agents(tables: list[dict[str, Any]]) -> dict[str, AgentLike]:
    """Replace each class or function by a name that no other agent has, and give all by name."""
    given = [table.get("name") for table in tables]
    by_name: dict[str, AgentLike] = {name: name for name in given if isinstance(name, str)}
    for table, agent in zip(tables, given, strict=True):
        if isinstance(agent, str) or agent is None:
            continue
        name = _name_of(agent)
        if by_name.get(name, agent) is not agent:
            name = f"{name} ({len(by_name) + 1})"
        by_name[name] = agent
        table["name"] = name
    return by_name


def path_of(name: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"{name} must be a path, got {reprlib.repr(path)}")
    return Path(path)


def seeds_of(seeds: int | Iterable[int]) -> list[int]:
    return seed_list(list(seeds) if isinstance(seeds, Iterable) else seeds)


def entrants_of(argument: str, agents: Agents, may_be_empty: bool = False) -> list[Entrant]:
    """Each with a label of its own."""
    refusal = ValueError(f"{argument} must be a list or a dict of agents, got {agents!r}")
    if isinstance(agents, str) or not isinstance(agents, Iterable):
        raise refusal
    if isinstance(agents, Mapping):
        entrants = [entrant_of(agent, label, None) for label, agent in agents.items()]
    else:
        entrants = [entrant_of(agent, None, None) for agent in agents]
    if not entrants and not may_be_empty:
        raise refusal
    entrants = _told_apart(entrants)
    require_distinct("agent", [entrant.label for entrant in entrants])
    return entrants


def entrant_of(
    agent: AgentLike, label: str | None, options: Mapping[str, object] | None
) -> Entrant:
    if isinstance(agent, Entrant):  # from the command line
        return agent
    given = {key: as_json(key, option) for key, option in (options or {}).items()}
    if isinstance(agent, str):
        (name, spelled), *others = parse("agent", agent)
        if others:
            raise ValueError(f"agent must name one agent, got {agent!r}")
        given = spelled | given
        entrant = _named_entrant(_label(label, name, given), name, given)
    else:
        entrant = ObjectEntrant.of(_label(label, _name_of(agent), given), agent, given)
    if isinstance(entrant, ObjectEntrant):
        warn_of_doubts(entrant.label, entrant.snapshot, entrant.obstacle, WAY_OUT)
    return entrant


def _name_of(agent: object) -> str:
    return str(getattr(agent, "__name__", "your agent"))


def _label(chosen: str | None, name: str, options: Mapping[str, object]) -> str:
    return label_of(name, options) if chosen is None else str(chosen)


def _named_entrant(label: str, name: str, options: dict[str, Any]) -> Entrant:
    """It plays as a copy if the caller has imported its modules, and may have set values there."""
    with PROCESS_STATE:
        named = Entrant.load(label, name, options, Path())
        if users_modules().keys().isdisjoint(named.source or {}):
            return named
        with modules_set_aside():
            copied = ObjectEntrant.of(label, user_code.import_factory(named.agent), options)
            return named if _is_as_in_its_file(copied, named) else copied


def _is_as_in_its_file(copied: ObjectEntrant, named: Entrant) -> bool:
    """Whether a doubtful copy can be avoided, since nothing was set after the import."""
    if copied.snapshot is None or not copied.snapshot.doubts:
        return False
    with user_code.trial_imports(user_code.reloadable(named.source or {})):
        factory = user_code.import_factory(named.agent)
        return ObjectEntrant.of(copied.label, factory, {}).snapshot == copied.snapshot


def _told_apart(entrants: list[Entrant]) -> list[Entrant]:
    """Different objects may have one name, as all lambdas do. The later ones get a number."""
    sources: dict[str, list[dict[str, str] | None]] = {}
    labelled = []
    for entrant in entrants:
        namesakes = sources.setdefault(entrant.label, [])
        if namesakes and entrant.source not in namesakes:
            entrant = dataclasses.replace(entrant, label=f"{entrant.label} ({len(namesakes) + 1})")
        namesakes.append(entrant.source)
        labelled.append(entrant)
    return labelled


def worker_count(workers: int | None, entrants: list[Entrant]) -> int:
    count = available_cores() if workers is None else checks.integer("workers", workers, 0, 512)
    return 0 if any(map(must_stay, entrants)) else count


def must_stay(entrant: Entrant) -> bool:
    """Whether it cannot be sent to another process."""
    return not entrant.can_be_copied
