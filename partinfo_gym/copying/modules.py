"""The user's own modules among those that are imported, and putting copies in their place."""

from __future__ import annotations

import functools
import sys
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.abc import MetaPathFinder
from pathlib import Path
from types import ModuleType

from partinfo_gym.copying.installed import is_installed

_OURS = ("partinfo_gym", "partinfo_agents", "partinfo_bench", "__main__", "__mp_main__")
#: Never copied or imported again, even if they are installed from a clone.
LIBRARIES = (*_OURS, "gymnasium", "numpy", "sb3_contrib", "scipy", "stable_baselines3", "torch")
#: Held by whoever changes what all threads share: modules, warning filters, global generators.
PROCESS_STATE = threading.RLock()


def users_modules() -> dict[str, ModuleType]:
    """The imported modules that are Python source, and neither installed nor a library's."""
    own = [module for name, module in sys.modules.copy().items() if _is_users(name, module)]
    # Not by the keys, which are equal strings: a pickle's bytes depend on which string it is.
    return {module.__name__: module for module in own}


def _is_users(name: str, module: object) -> bool:
    if type(module) is not ModuleType:
        return False
    facts = vars(module)  # `getattr` could set off a module's lazy imports
    if facts.get("__name__") != name:
        return False
    file = facts.get("__file__")
    if isinstance(file, str):
        return is_users_source(name, file)
    folder = _first_folder(facts.get("__path__"))
    if folder is None or name.partition(".")[0] in LIBRARIES:
        return False
    return folder.is_dir() and not is_installed(folder)


def _first_folder(folders: Iterable[str] | None) -> Path | None:
    """Of a package that has no `__init__.py`."""
    if folders is not None:
        with suppress(KeyError):  # listing the folders looks the parent up, which may be hidden
            return next(map(Path, folders), None)
    return None


@functools.cache
def is_users_source(module: str, file: str) -> bool:
    if module.partition(".")[0] in LIBRARIES or not file.endswith(".py"):
        return False
    return Path(file).parent.is_dir() and not is_installed(Path(file))


def is_installed_module(name: str) -> bool:
    file = getattr(sys.modules.get(name), "__file__", None)
    return isinstance(file, str) and is_installed(Path(file))


def is_library(module: str) -> bool:
    package = module.partition(".")[0]
    return package in LIBRARIES or package in sys.stdlib_module_names or is_installed_module(module)


@contextmanager
def modules_set_aside(names: Collection[str] = ()) -> Iterator[None]:
    """Hide these modules, and afterwards forget whichever of the user's were imported meanwhile."""
    with PROCESS_STATE:
        before = set(sys.modules.copy())
        with _hidden(names, lambda: sys.modules.keys() - before):
            yield


@contextmanager
def modules_replaced(copies: Mapping[str, ModuleType]) -> Iterator[None]:
    """As `modules_set_aside`, but imports and `pickle` find the copies meanwhile.

    It may run for each episode, so it listens for imports and never lists all modules.
    """
    listener = _Listener()
    with PROCESS_STATE, _hidden(copies.keys() - {"__main__"}, lambda: listener.names):
        script = sys.modules["__main__"]
        sys.modules.update(copies)
        if "__main__" in copies:
            sys.modules["__main__"] = _merged(script, copies["__main__"])
        sys.meta_path.insert(0, listener)
        try:
            yield
        finally:
            sys.meta_path.remove(listener)
            sys.modules["__main__"] = script


class _Listener(MetaPathFinder):
    def __init__(self) -> None:
        self.names: set[str] = set()

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name not in sys.modules:  # or else it is only reloaded
            self.names.add(name)


@contextmanager
def _hidden(names: Collection[str], imported: Callable[[], Iterable[str]]) -> Iterator[None]:
    """Afterwards, `imported` gives the names that are new."""
    hidden = {name: sys.modules.pop(name) for name in names if name in sys.modules}
    try:
        yield
    finally:
        leaving = {name for name in imported() if _is_users(name, sys.modules.get(name))}
        leaving.update(names)
        for name in leaving:
            _forget(name, leaving)
        sys.modules.update(hidden)


def _forget(name: str, leaving: Collection[str]) -> None:
    """An import also made the module an attribute of its package, which may stay."""
    module = sys.modules.pop(name, None)
    parent, _, last = name.rpartition(".")
    if module is not None and parent not in leaving:
        attributes = getattr(sys.modules.get(parent), "__dict__", {})
        if attributes.get(last) is module:
            del attributes[last]


def _merged(script: ModuleType, copy: ModuleType) -> ModuleType:
    """The copy of a script has only the names that the copied code uses."""
    merged = ModuleType("__main__")
    vars(merged).update(vars(script))
    vars(merged).update({name: one for name, one in vars(copy).items() if name[:2] != "__"})
    return merged
