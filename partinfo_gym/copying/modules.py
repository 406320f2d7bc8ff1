"""The user's own modules among those that are imported, and hiding them for a while."""

from __future__ import annotations

import functools
import sys
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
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
    found = {}
    for name, module in sys.modules.copy().items():
        if type(module) is not ModuleType:
            continue
        facts = vars(module)  # `getattr` could set off a module's lazy imports
        if facts.get("__name__") != name or name.partition(".")[0] in LIBRARIES:
            continue
        file = facts.get("__file__")
        if file is None:
            file = _missing_init_file(facts.get("__path__"))
        if isinstance(file, str) and _is_users_source(file):
            found[name] = module
    return found


def _missing_init_file(folders: Iterable[str] | None) -> str | None:
    """Where the `__init__.py` of a package without one would be."""
    if folders is not None:
        with suppress(KeyError):  # listing the folders looks the parent up, which may be hidden
            return next((f"{folder}/__init__.py" for folder in folders), None)
    return None


@functools.cache
def _is_users_source(file: str) -> bool:
    return file.endswith(".py") and Path(file).parent.is_dir() and not is_installed(Path(file))


def is_installed_module(name: str) -> bool:
    file = getattr(sys.modules.get(name), "__file__", None)
    return isinstance(file, str) and is_installed(Path(file))


def is_library(module: str) -> bool:
    package = module.partition(".")[0]
    return package in LIBRARIES or package in sys.stdlib_module_names or is_installed_module(module)


@contextmanager
def modules_set_aside(names: Collection[str] = ()) -> Iterator[set[str]]:
    """Hide these modules, and afterwards forget whichever of the user's were imported meanwhile.

    It gives the names of the user's modules that stay visible.
    """
    with PROCESS_STATE:
        hidden = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        visible = set(users_modules())
        try:
            yield visible
        finally:
            imported_meanwhile = users_modules().keys() - visible
            for name in imported_meanwhile.union(names):
                _forget(name, visible)
            sys.modules.update(hidden)


def _forget(name: str, visible: set[str]) -> None:
    """An import also made the module an attribute of its package, which may stay visible."""
    module = sys.modules.pop(name, None)
    parent, _, last = name.rpartition(".")
    if module is not None and parent in visible:
        attributes = vars(sys.modules[parent])
        if attributes.get(last) is module:
            del attributes[last]
