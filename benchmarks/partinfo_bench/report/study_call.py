"""The Python call that repeats a study, for its page. It names files without their folders."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import numpy as np

from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.labels import label_of, parse
from partinfo_gym.tables.paths import locate

#: The call must not write over the files of the study that it repeats.
_OUTPUTS = ("page", "save_cohorts")
_AGENTS = ("agent", "learner")
#: These may name files. Any other text is a name, in which a slash is only a letter.
_WITH_FILES = ("table", "prices", "items", "valuation", *_AGENTS)


class _NotPlainError(Exception):
    """The argument is an object, which no text can stand for."""


class StudyCall:
    """`given` holds the arguments of `study` by name, as `locals` does on entering it."""

    def __init__(self, study: Callable[..., object], given: Mapping[str, object]) -> None:
        self._name = study.__name__
        #: The text of each argument that differs from its default.
        self.arguments: dict[str, str] = {}
        #: The variables that stand for the arguments that are objects.
        self.variables: list[str] = []
        for name, parameter in inspect.signature(study).parameters.items():
            setting = given[name]
            if parameter.kind is parameter.VAR_KEYWORD and isinstance(setting, Mapping):
                for key, option in setting.items():
                    self._add(key, option, default=inspect.Parameter.empty)
            elif name not in _OUTPUTS:
                self._add(name, setting, parameter.default)

    def text(self) -> str:
        arguments = [f"    {name}={text}," for name, text in self.arguments.items()]
        start = [f"from partinfo_bench import {self._name}", "", f"found = {self._name}("]
        return "\n".join([*start, *arguments, ")", "print(found.verdict)"])

    def _add(self, name: str, setting: object, default: object) -> None:
        # Another machine has other cores, and their number changes no result.
        if name == "workers" and setting != 0:
            return
        try:
            plain = _argument(name, setting)
        except _NotPlainError:
            self.variables.append(f"your_{name}")
            self.arguments[name] = self.variables[-1]
            return
        usual = list(default) if isinstance(default, tuple) else default
        if plain != usual and not (plain == [] and default is None):
            self.arguments[name] = repr(plain)


def _argument(name: str, setting: object) -> object:
    if name == "table" and setting is not None:
        if not isinstance(setting, str | os.PathLike):
            raise _NotPlainError
        is_shipped = locate(setting) != Path(setting).expanduser()
        return os.fspath(setting) if is_shipped else Path(setting).name
    if name in _AGENTS and isinstance(setting, Entrant | str):
        return agent_text(setting.label if isinstance(setting, Entrant) else setting)
    return _plain(setting, has_files=name in _WITH_FILES)


def agent_text(label: str) -> str:
    """An agent's name and options, without folders."""
    if not re.search(r"[/\\]", label):
        return label
    name, options = parse("agent", label)[0]
    plain = {key: _plain(option, has_files=True) for key, option in options.items()}
    return label_of(Path(name).name, plain)


def _plain(setting: object, has_files: bool) -> object:
    if isinstance(setting, np.generic | np.ndarray):
        return _plain(setting.tolist(), has_files)
    if isinstance(setting, str | os.PathLike):
        return Path(setting).name if has_files else os.fspath(setting)
    if setting is None or isinstance(setting, int | float):
        return setting
    if isinstance(setting, Mapping):
        return {
            key: _plain(part, has_files and key not in ("column", "count", "sheet", "decimal"))
            for key, part in setting.items()
        }
    if isinstance(setting, Collection):
        return [_plain(part, has_files) for part in setting]
    raise _NotPlainError
