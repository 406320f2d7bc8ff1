"""A user's agent as code: loading it, and finding the user's modules that it imports."""

from __future__ import annotations

import ast
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.abc import MetaPathFinder
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from partinfo_bench.runs.library_state import (
    fresh_libraries,
    spec_from_later_finders,
    start_method_unset,
)
from partinfo_bench.runs.named_files import digest
from partinfo_gym.copying.installed import is_installed
from partinfo_gym.copying.modules import (
    LIBRARIES,
    PROCESS_STATE,
    is_users_source,
    modules_set_aside,
)

_IMPORTERS = ("import_module", "__import__")
#: Compiled source, by its file and digest.
_CODE: dict[tuple[str, str], CodeType] = {}
#: Each imported file's module spec, and its digest when that spec was first seen.
_FIRST_SEEN: dict[Path, tuple[object, str]] = {}


def module_of(agent: str) -> str:
    place = agent.rpartition(":")[0]
    return Path(place).stem if place.endswith(".py") else place


def make_importable(agent: str, folder: Path, kind: str = "agent") -> str:
    """Put `folder` and the working directory on the path; for `file.py:name`, the file's own.

    It gives the agent's name, which is `package.module:name` if the file has relative imports.
    Errors call it a `kind`.
    """
    places = [folder.resolve(), Path.cwd()]
    named, _, attribute = agent.rpartition(":")
    if not named.endswith(".py"):
        _extend_path(places)
        return agent
    candidates = [(place / Path(named).expanduser()).resolve() for place in places]
    file = next(filter(Path.is_file, candidates), None)
    if file is None:
        raise ValueError(f"{kind} {agent!r} cannot be loaded: there is no file {candidates[0]}")
    root = _root_of(file)
    parts = file.relative_to(root).with_suffix("").parts
    if any("." in part for part in parts):
        raise ValueError(f"{kind} {agent!r} cannot be loaded: rename its file to have one dot")
    module = ".".join(parts)
    _extend_path([root, *places])
    found = _file(_find(module))
    if found and found != file and not is_installed(found) and module not in sys.modules:
        sys.path.insert(0, str(root))  # another folder of the user's has such a file too
        found = _file(_find(module))
    if found is None or found.resolve() != file:
        raise ValueError(
            f"{kind} {agent!r} cannot be loaded: the module name {module!r} already means "
            f"{found or 'a built-in module'}; rename the file"
        )
    return agent if root == file.parent else f"{module}:{attribute}"


def _extend_path(places: list[Path]) -> None:
    for place in places:
        if str(place) not in sys.path:
            sys.path.append(str(place))
    importlib.invalidate_caches()


def _root_of(file: Path) -> Path:
    """Its own folder, or if it has relative imports, the folder that holds its package."""
    if not _dots_in(file):
        return file.parent
    depth = max(map(_dots_in, file.parent.glob("*.py")))  # it may import any of its neighbours
    root = file.parents[min(depth, len(file.parents) - 1)]
    while (root / "__init__.py").is_file() and root != root.parent:
        root = root.parent
    return root


def _dots_in(file: Path) -> int:
    """The most leading dots of any of its imports."""
    return max((node.level for node in _nodes(file) if isinstance(node, ast.ImportFrom)), default=0)


def the_agent_in(file: str, folder: Path) -> str:
    """`file.py:name` for the file's only agent class, leaving out those that others extend."""
    importable = make_importable(f"{file}:", folder)
    with trial_imports():
        namespace = vars(import_object(importable))
        own = {
            name: one
            for name, one in namespace.items()
            if isinstance(one, type)
            and one.__module__ == namespace["__name__"]
            and hasattr(one, "act")
        }
    bases = [base for one in own.values() for base in one.__mro__[1:]]
    names = [name for name, one in own.items() if one not in bases]
    if len(names) != 1:
        found = f"defines {', '.join(names)}" if names else "defines no class with `act` or `limit`"
        raise ValueError(f"{file} {found}; name one class or function, as in {file}:Name")
    return f"{file}:{names[0]}"


def import_factory(agent: str) -> Callable[..., object]:
    factory = import_object(agent)
    if not callable(factory):
        raise ValueError(f"agent {agent!r} must name a class or function, got {factory!r}")
    return factory


def import_object(agent: str, kind: str = "agent") -> object:
    """What follows the colon, which may have dots. With nothing there, the module itself."""
    attributes = agent.rpartition(":")[2].split(".")
    try:
        with start_method_unset():
            found: object = importlib.import_module(module_of(agent))
        for attribute in attributes:
            if attribute:
                found = getattr(found, attribute)
        return found
    except (Exception, SystemExit) as error:  # importing runs the user's code
        raise ValueError(
            f"{kind} {agent!r} cannot be loaded: {_place_of(error)}{type(error).__name__}: {error}"
        ) from None


def _place_of(error: BaseException) -> str:
    """The last line of the user's own that led to the error."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno))
    for file, line in reversed(places):
        if file != __file__ and Path(file).is_file() and not is_installed(Path(file)):
            return f"{file}, line {line}: "
    return ""


def source_files(agent: str) -> dict[str, Path]:
    """The agent's module and every module of the user's that it names in an import, at any depth.

    Source is read, not run, so imports inside functions count.
    """
    with trial_imports():
        roots = [module_of(agent), getattr(import_factory(agent), "__module__", None) or ""]
    own_package = roots[0].partition(".")[0]
    waiting = list(roots)
    seen = {""}  # the parent of a top-level module
    files = {}
    while waiting:
        name = waiting.pop()
        if name in seen:
            continue
        seen.add(name)
        parent = name.rpartition(".")[0]
        waiting.append(parent)
        package = name.partition(".")[0]
        spec = _find(name)
        file = _file(spec)
        if spec is None or file is None or package in LIBRARIES:
            continue
        if package == own_package or name in roots or not is_installed(file):
            files[name] = file
            is_package = spec.submodule_search_locations is not None
            waiting.extend(_imports(file, name if is_package else parent))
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
    if spec is None or not spec.origin:
        return None
    file = Path(spec.origin)
    return file if file.is_file() else None


def _nodes(file: Path) -> Iterable[ast.AST]:
    try:
        return ast.walk(ast.parse(file.read_bytes()))
    except (SyntaxError, ValueError):  # compiled, or broken in a way that importing it will name
        return ()


def _imports(file: Path, package: str) -> Iterator[str]:
    for node in _nodes(file):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level) if package or not level:
                origin = _absolute_name(module, level, package)
                yield origin
                yield from (f"{origin}.{alias.name}" for alias in names)
            case ast.Call(
                ast.Name(called) | ast.Attribute(attr=called), [ast.Constant(str(name)), *_]
            ) if called in _IMPORTERS and not name.startswith("."):
                yield name


def _absolute_name(module: str | None, dots: int, package: str) -> str:
    """What `from ..module import` means within `package`."""
    if not dots:
        return module or ""
    parts = package.split(".")
    parts = parts[: len(parts) + 1 - dots]
    if module:
        parts.append(module)
    return ".".join(parts)


def reloadable(names: Iterable[str]) -> list[str]:
    """A compiled module cannot be imported twice."""
    files = {name: getattr(sys.modules.get(name), "__file__", None) or "" for name in names}
    return [name for name, file in files.items() if not file.endswith(tuple(EXTENSION_SUFFIXES))]


@contextmanager
def trial_imports(hidden: Collection[str] = ()) -> Iterator[None]:
    """The user's modules that are imported within it leave nothing behind."""
    with PROCESS_STATE, fresh_libraries(0), modules_set_aside(hidden):
        yield


@contextmanager
def imports_tracked(
    agent: str, digests: Mapping[str, str], others: dict[str, str]
) -> Iterator[set[str]]:
    """Within it, each of the user's modules has the code that a stored run says it had.

    `digests` are those of the modules in the run's key. `others` gets the file and the digest of
    any other that is imported, and the set that it gives gets its name.
    """
    finder = _Tracker(agent, digests, others)
    sys.meta_path.insert(0, finder)
    try:
        yield finder.other_names
    finally:
        sys.meta_path.remove(finder)


class _Tracker(MetaPathFinder):
    def __init__(self, agent: str, digests: Mapping[str, str], others: dict[str, str]) -> None:
        self._agent = agent
        self._digests = digests
        self._others = others
        self.other_names: set[str] = set()

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.partition(".")[0] in LIBRARIES:
            return None
        spec = spec_from_later_finders(self, name, path)
        if spec is None or not spec.origin or not spec.origin.endswith(".py"):
            return spec
        if name in self._digests:
            expected = self._digests[name]
        elif is_users_source(name, spec.origin):
            self.other_names.add(name)
            expected = self._others.setdefault(spec.origin, digest(Path(spec.origin)))
        else:
            return spec
        code = _compiled(spec.origin, expected)
        if code is None:
            raise ValueError(
                f"the module {name} of agent {self._agent!r} changed after the start; run it again"
            )
        spec.loader = _Precompiled(name, spec.origin, code)
        return spec


class _Precompiled(SourceFileLoader):
    def __init__(self, name: str, file: str, code: CodeType) -> None:
        super().__init__(name, file)
        self._code = code

    def get_code(self, fullname: str) -> CodeType:
        return self._code


def _compiled(file: str, expected: str) -> CodeType | None:
    """None if the file has another digest, unless this process read it before it changed."""
    if (file, expected) not in _CODE:
        source = Path(file).read_bytes()
        if digest(Path(file)) == expected:
            _CODE[file, expected] = compile(source, file, "exec", dont_inherit=True)
    return _CODE.get((file, expected))


def edited_since_import(names: Iterable[str]) -> list[str]:
    """The files of these modules that changed since an earlier call, with no reload."""
    edited = []
    for name in sorted(names):
        spec = getattr(sys.modules.get(name), "__spec__", None)
        file = _file(spec)
        if file is None:
            continue
        first_spec, first_digest = _FIRST_SEEN.get(file, (None, None))
        if spec is not first_spec:  # a reload makes a new spec
            _FIRST_SEEN[file] = (spec, digest(file))
        elif digest(file) != first_digest:
            edited.append(str(file))
    return edited
