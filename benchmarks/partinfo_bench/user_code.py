"""A user's agent as code: loading it, and finding the user's modules that it imports."""

from __future__ import annotations

import ast
import functools
import importlib
import importlib.util
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator, Mapping
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from partinfo_bench.scenario import digest

_OURS = ("partinfo_gym", "partinfo_agents", "partinfo_bench", "__main__", "__mp_main__")
_IMPORTERS = ("import_module", "__import__")
#: The digest of each module's file, when this process first saw it imported.
_imported: dict[str, str] = {}
_found_in_source: set[str] = set()


def module_of(agent: str) -> str:
    place = agent.rpartition(":")[0]
    return Path(place).stem if place.endswith(".py") else place


def make_importable(agent: str, folder: Path) -> None:
    """Put `folder` and the working directory on the path; for `file.py:name`, the file's own."""
    places, file = [folder.resolve(), Path.cwd()], None
    if (named := agent.rpartition(":")[0]).endswith(".py"):
        files = [(place / Path(named).expanduser()).resolve() for place in places]
        if (file := next(filter(Path.is_file, files), None)) is None:
            raise ValueError(f"agent {agent!r} cannot be loaded: there is no file {files[0]}")
        if "." in file.stem:
            raise ValueError(f"agent {agent!r} cannot be loaded: rename its file to have one dot")
        places.insert(0, file.parent)
    sys.path.extend(place for place in dict.fromkeys(map(str, places)) if place not in sys.path)
    importlib.invalidate_caches()
    found = _file(_find(module_of(agent)))
    if file is not None and (found is None or found.resolve() != file):
        raise ValueError(
            f"agent {agent!r} cannot be loaded: the module name {file.stem!r} already means "
            f"{found or 'a built-in module'}; rename the file"
        )


def import_factory(agent: str) -> Callable[..., Any]:
    try:
        module = importlib.import_module(module_of(agent))
        factory = functools.reduce(getattr, agent.rpartition(":")[2].split("."), module)
    except (Exception, SystemExit) as error:  # importing runs the user's code
        raise ValueError(
            f"agent {agent!r} cannot be loaded: {_place_of(error)}{type(error).__name__}: {error}"
        ) from None
    if not callable(factory):
        raise ValueError(f"agent {agent!r} must name a class or function, got {factory!r}")
    return factory


def _place_of(error: BaseException) -> str:
    """The last line of the user's own that led to the error."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno))
    places = [place for place in places if place[0] != __file__ and Path(place[0]).is_file()]
    own = [place for place in places if not _is_installed(Path(place[0]))]
    return "{}, line {}: ".format(*own[-1]) if own else ""


def source_files(agent: str) -> dict[str, Path]:
    """The agent's module and every module of the user's that it names in an import, at any depth.

    Source is read, not run, so imports inside functions count.
    """
    roots = [module_of(agent), getattr(import_factory(agent), "__module__", None) or ""]
    own_package = roots[0].partition(".")[0]
    waiting, seen, files = list(roots), {""}, {}
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        package, spec = name.partition(".")[0], _find(name)
        file = _file(spec)
        if spec is None or file is None or package in _OURS:
            continue
        if package == own_package or name in roots or not _is_installed(file):
            files[name] = file
            is_package = spec.submodule_search_locations is not None
            waiting.extend(_imports(file, name if is_package else name.rpartition(".")[0]))
    return dict(sorted(files.items()))


def _find(name: str) -> ModuleSpec | None:
    """Unlike `importlib.util.find_spec`, this imports no parent package."""
    parent, _, last = name.rpartition(".")
    if not parent or name in sys.modules:
        try:
            return importlib.util.find_spec(name)
        except (ValueError, ImportError):
            return None
    places = getattr(_find(parent), "submodule_search_locations", None)
    return PathFinder.find_spec(last, list(places)) if places else None


def _file(spec: ModuleSpec | None) -> Path | None:
    return Path(spec.origin) if spec and spec.origin and Path(spec.origin).is_file() else None


def _is_installed(file: Path) -> bool:
    in_site = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    return in_site or file.is_relative_to(sysconfig.get_path("stdlib"))


def _imports(file: Path, package: str) -> Iterator[str]:
    try:
        nodes = ast.walk(ast.parse(file.read_bytes()))
    except (SyntaxError, ValueError):  # compiled, or broken in a way that importing it will name
        return
    for node in nodes:
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level) if package or not level:
                parts = package.split(".")
                base = parts[: len(parts) + 1 - level] if level else []
                yield (origin := ".".join([*base, *filter(None, [module])]))
                yield from (f"{origin}.{alias.name}" for alias in names)
            case ast.Call(
                ast.Name(called) | ast.Attribute(attr=called), [ast.Constant(str(name)), *_]
            ) if called in _IMPORTERS and not name.startswith("."):
                yield name


def require_unchanged(agent: str, digests: Mapping[str, str]) -> None:
    """A worker may import a module long after the key was made, and must not get newer code."""
    _found_in_source.update(digests)
    for name, expected in digests.items():
        if name in sys.modules and _digest_at_import(name) != expected:
            raise ValueError(
                f"the module {name} of agent {agent!r} changed after the start; run it again"
            )


def computed_imports() -> dict[str, str]:
    """The files and digests of the user's imported modules that no source names outright."""
    found = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if not isinstance(file, str) or name in _found_in_source:
            continue
        is_users = name.partition(".")[0] not in _OURS and not _is_installed(Path(file))
        if is_users and Path(file).is_file():
            found[file] = _digest_at_import(name)
    return found


def _digest_at_import(name: str) -> str:
    if name not in _imported:
        _imported[name] = digest(Path(str(sys.modules[name].__file__)))
    return _imported[name]
