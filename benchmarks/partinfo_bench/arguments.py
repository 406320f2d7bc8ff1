"""What the Python functions take, checked: agents in any form, seeds, settings and paths."""

from __future__ import annotations

import dataclasses
import json
import os
import reprlib
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from partinfo_bench.dispatch.workers import available_cores
from partinfo_bench.experiment import plan_experiment
from partinfo_bench.runs import user_code
from partinfo_bench.runs.entrants import Entrant, ObjectEntrant
from partinfo_bench.runs.labels import label_of, parse
from partinfo_bench.runs.run_list import RunList, require_distinct, seed_list
from partinfo_gym import checks
from partinfo_gym.copying.doubts import WAY_OUT
from partinfo_gym.copying.modules import PROCESS_STATE, modules_set_aside, users_modules

AgentLike: TypeAlias = str | Callable[..., object] | Entrant
#: A list of agents, or a dict from labels to agents.
Agents: TypeAlias = Iterable[AgentLike] | Mapping[str, AgentLike]


def plan_of_dict(experiment: Mapping[str, object]) -> RunList:
    """Each class or function gets a name, so that the rest is plain data, as a file's is."""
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

    plain = {key: as_json(key, part) for key, part in document.items()}
    return plan_experiment(plain, Path(), load)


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
        _warn_of_doubts(entrant)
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


def _warn_of_doubts(entrant: ObjectEntrant) -> None:
    label = entrant.label
    if entrant.snapshot is None:
        warnings.warn(
            f"{label} cannot be pickled ({entrant.obstacle}), so it plays in this process, and "
            "its runs share whatever it keeps in a class or a module",
            stacklevel=4,
        )
        return
    if entrant.snapshot.doubts:
        warnings.warn(
            f"each run plays a copy of {label}, which may behave otherwise: "
            f"{'; '.join(entrant.snapshot.doubts)}. To be sure, {WAY_OUT}",
            stacklevel=4,
        )
    for file in user_code.edited_since_import(entrant.snapshot.modules):
        warnings.warn(
            f"{file} changed after it was imported, and {label} plays the imported code; "
            "call importlib.reload to play the new",
            stacklevel=4,
        )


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


def as_json(name: str, setting: object) -> object:
    """A run is keyed by its settings, so they must be plain data. Paths and NumPy's become that."""

    def plain(part: object) -> object:
        if isinstance(part, os.PathLike):
            return os.fspath(part)
        if isinstance(part, np.generic | np.ndarray):
            return part.tolist()
        if isinstance(part, Mapping):  # such as Hydra's
            return dict(part)
        if isinstance(part, Sequence) and not isinstance(part, bytes | bytearray):
            return list(part)
        raise ValueError(
            f"{name} must be a number, a name, a path or a JSON form, got {reprlib.repr(setting)}"
        )

    return json.loads(json.dumps(setting, default=plain))


def worker_count(workers: int | None, entrants: list[Entrant]) -> int:
    count = available_cores() if workers is None else checks.integer("workers", workers, 0, 512)
    return 0 if any(map(must_stay, entrants)) else count


def must_stay(entrant: Entrant) -> bool:
    """Whether it cannot be sent to another process."""
    return not entrant.can_be_copied
