"""Which files are installed code: Python's own, and those that an installer put in place."""

from __future__ import annotations

import csv
import functools
import os
import posixpath
import site
import sys
import sysconfig
from importlib import metadata
from pathlib import Path
from typing import NamedTuple


class _Installed(NamedTuple):
    """What the distributions in one folder have put there, as paths from that folder."""

    #: Their files, and the folders that hold those.
    paths: frozenset[str]
    #: The top-level modules of the distributions that keep no list of their files.
    modules: frozenset[str]

    def holds(self, path: Path) -> bool:
        top = path.parts[0].partition(".")[0]
        return path.as_posix() in self.paths or top in self.modules


@functools.cache
def is_installed(path: Path) -> bool:
    """For a module's file, or the folder of a namespace package.

    An editable install leaves the source where it was, so that stays the user's own.
    """
    real = Path(os.path.realpath(path))
    if any(real.is_relative_to(folder) for folder in _pythons_folders()):
        return True
    # Some installers link each file to a cache, and others link a whole folder.
    return _is_in_a_distribution(path.absolute()) or _is_in_a_distribution(real)


@functools.cache
def _pythons_folders() -> frozenset[Path]:
    """Where the interpreter says that its library and its packages are."""
    named = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    named += [os.path.dirname(os.__file__), *site.getsitepackages(), site.getusersitepackages()]
    folders = {Path(os.path.realpath(folder)) for folder in named if folder}
    # Windows lists the environment itself too, which may be a project's own folder.
    return frozenset(folders - {Path(os.path.realpath(sys.prefix))})


def _is_in_a_distribution(path: Path) -> bool:
    for folder in path.parents:
        try:
            changed = folder.stat().st_mtime_ns
        except OSError:
            continue
        if _installed_in(folder, changed).holds(path.relative_to(folder)):
            return True
    return False


@functools.lru_cache(maxsize=4096)
def _installed_in(folder: Path, changed: int) -> _Installed:
    """`changed` is only part of the cache's key, so that a later install is seen."""
    paths: set[str] = set()
    modules: set[str] = set()
    for distribution in metadata.distributions(path=[str(folder)]):
        # `distribution.files` takes seconds for torch, and lists a project's own sources too.
        if record := distribution.read_text("RECORD"):
            paths.update(row[0] for row in csv.reader(record.splitlines()) if row)
        elif _was_installed(distribution):
            modules.update(_top_level_modules(distribution))
    folders = paths
    while folders := {posixpath.dirname(path) for path in folders} - paths - {""}:
        paths |= folders
    return _Installed(paths=frozenset(paths), modules=frozenset(modules))


def _was_installed(distribution: metadata.Distribution) -> bool:
    """Building a project leaves an egg-info beside its source, which has neither of these."""
    return any(map(distribution.read_text, ("METADATA", "installed-files.txt")))


def _top_level_modules(distribution: metadata.Distribution) -> list[str]:
    """For package managers that delete the list of files, as Homebrew and Debian do."""
    listed = distribution.read_text("top_level.txt")
    return listed.split() if listed else [distribution.name.lower().replace("-", "_")]
