"""The files of prices and tables that a scenario's settings name, at any depth."""

from __future__ import annotations

import functools
import hashlib
import json
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from partinfo_bench.runs.settings import is_container
from partinfo_gym import Market
from partinfo_gym.sellers import with_file_read
from partinfo_gym.tables.paths import locate

#: From a JSON form that names a file, and the key under which it does.
_Convert: TypeAlias = Callable[[Mapping[str, Any], str], object]


class NamedFiles:
    """Paths start from `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._digest = functools.cache(digest)

    def path(self, name: str, path: object) -> Path:
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"{name} must be a file's path, got {path!r}")
        return locate(path, self.folder)

    def digest(self, name: str, path: object) -> str:
        return self._digest(self.path(name, path))

    def digested(self, name: str, setting: object) -> object:
        """With a digest of each file's content in place of its path."""
        return _mapped(name, setting, lambda form, key: {**form, key: self.digest(key, form[key])})

    def read(self, name: str, setting: object) -> object:
        """With each file's content, so that it serves on a machine that lacks the files."""
        return _mapped(name, setting, self._read)

    def _read(self, form: Mapping[str, Any], key: str) -> object:
        if key == "table":
            return Market.from_json({**form, key: self.path("table", form[key])})
        return with_file_read({**form, key: str(self.path("prices path", form[key]))})


def names_a_file(name: str, setting: object) -> bool:
    found: list[str] = []
    _mapped(name, setting, lambda form, key: found.append(key))
    return bool(found)


def _mapped(name: str, setting: object, convert: _Convert) -> object:
    """A copy of a setting's lists and dicts, with `convert` applied to those that name a file."""
    if name == "market" and isinstance(setting, str):
        with suppress(ValueError):  # the env will say what is wrong with it
            setting = json.loads(setting)
    if name not in ("prices", "market", "family") or not is_container(setting):
        return setting
    if not isinstance(setting, Mapping):
        assert isinstance(setting, Iterable)
        return [_mapped(name, part, convert) for part in setting]
    if name == "family":
        return {key: _mapped(key, part, convert) for key, part in setting.items()}
    if name == "market":
        names_a_table = isinstance(setting.get("table"), str | os.PathLike)
        return convert(setting, "table") if names_a_table else dict(setting)
    if setting.get("name") == "file" and "path" in setting:
        return convert(setting, "path")
    return {key: _mapped(name, part, convert) for key, part in setting.items()}


def digest(path: Path) -> str:
    hasher = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(2**20):
            hasher.update(chunk)
    return f"sha256:{hasher.hexdigest()}"
