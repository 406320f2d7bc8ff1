"""A user's class or function as it is in memory, from which any process can make a fresh copy.

`cloudpickle` alone falls short in three ways. It sends an imported module by name, so a value set
at run time is lost. It gives a function other globals than its module's. And it loads a class
into the original, or into an earlier copy, where there is one.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import io
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from partinfo_bench.runs.user_code import PROCESS_STATE, users_modules

_IMPORT_FACTS = ("__package__", "__file__", "__path__")
_CACHED_FUNCTION, _RLOCK = type(functools.cache(len)), type(threading.RLock())


@dataclass(frozen=True)
class Snapshot:
    content: bytes
    #: The user's modules that a copy brings with it.
    modules: frozenset[str]
    #: Those that the user had imported, and that the code does not name.
    left_behind: frozenset[str]

    @classmethod
    def of(cls, factory: Callable[..., Any]) -> Snapshot:
        """This runs the user's pickling code, so it may raise anything."""
        with PROCESS_STATE, ExitStack() as undo:
            own, by_value = users_modules(), cloudpickle.list_registry_pickle_by_value()
            for name, module in own.items():
                if name not in by_value:
                    cloudpickle.register_pickle_by_value(module)
                    undo.callback(cloudpickle.unregister_pickle_by_value, module)
            pickler = _Pickler(file := io.BytesIO(), own)
            pickler.dump(factory)
            reached = pickler.dump_modules()
            snapshot = cls(file.getvalue(), frozenset(reached), frozenset(own.keys() - reached))
            snapshot.copy()
        return snapshot

    @property
    def digest(self) -> str:
        return f"sha256:{hashlib.sha256(self.content).hexdigest()}"

    def copy(self) -> tuple[Callable[..., Any], dict[str, ModuleType]]:
        """The class or function, and the modules that it must find when it imports."""
        unpickler = _Unpickler(io.BytesIO(self.content), self.modules | self.left_behind)
        factory = unpickler.load()
        while not isinstance(entry := unpickler.load(), dict):
            module, attributes = entry
            vars(module).update(attributes)
        modules = {}
        for name, (module, missing) in sorted(entry.items()):
            modules[name] = module
            vars(module).setdefault("__getattr__", functools.partial(_absent, name, missing))
            parent, _, last = name.rpartition(".")
            if parent in modules:
                vars(modules[parent]).setdefault(last, module)
        return factory, modules


def _absent(module: str, missing: frozenset[str], name: str) -> None:
    if name in missing:
        raise RuntimeError(
            f"{module}.{name} was not copied for this run; name it in the agent's code, or pass "
            "the agent as 'file.py:callable'"
        )
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _Globals:
    """Loads as a new, empty module, whose `dict` loads as that module's own."""

    def __init__(self, original: dict[str, Any]) -> None:
        self.original, self.dict = original, _DictOf(self)
        #: The names that are pickled with it.
        self.kept: set[str] = set()
        #: Whether the code can reach any name, and not just the globals that its functions use.
        self.is_open = False

    def __reduce__(self) -> tuple[Any, ...]:
        facts = {key: self.original[key] for key in _IMPORT_FACTS if key in self.original}
        if "__path__" in facts:
            facts["__path__"] = list(facts["__path__"])
        return _new_module, (str(self.original.get("__name__")), facts)


@dataclass
class _DictOf:
    module: _Globals

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self.module,)


def _new_module(name: str, facts: dict[str, Any]) -> ModuleType:
    module = ModuleType(name)
    vars(module).update(facts)
    return module


def _same(module: ModuleType) -> ModuleType:
    return module


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, own: dict[str, ModuleType]) -> None:
        super().__init__(file)
        self._own = own
        self._globals: dict[int, _Globals] = {}
        #: Every name and string in the code that is pickled so far.
        self._mentioned: set[str] = set()

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is ModuleType and (obj.__name__ in self._own or obj.__name__ == "__main__"):
            self._globals_of(vars(obj)).is_open = True
            return _same, (self._globals_of(vars(obj)),)
        if type(obj) is _CACHED_FUNCTION and obj.__module__ in (*self._own, "__main__"):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        if type(obj) is _RLOCK:  # each `cached_property` has one before Python 3.12
            return threading.RLock, ()
        reduced = super().reducer_override(obj)
        if reduced is NotImplemented:
            return reduced
        make, arguments, *rest = reduced
        given = dict(zip(inspect.signature(make).parameters, arguments, strict=False))
        if "class_tracker_id" in given:
            given["class_tracker_id"] = None
        elif isinstance(obj, FunctionType):
            home, words = self._globals_of(obj.__globals__), set(_words(obj.__code__))
            home.is_open |= not words.isdisjoint({"globals", "eval", "exec"})
            self._mentioned |= words
            given["globals"] = home.dict
        return make, tuple(given.values()), *rest

    def dump_modules(self) -> set[str]:
        """Fill the modules that the code holds or imports, which may lead to more of them."""
        while entry := self._next_attributes():
            self.dump(entry)
        reached = {}
        for name, module in self._own.items():
            if home := self._globals.get(id(vars(module))):
                left = {k for k in vars(module).keys() - home.kept if not k.startswith("__")}
                reached[name] = home, frozenset(k for k in left if f"{name}.{k}" not in self._own)
        self.dump({name: (home, sorted(left)) for name, (home, left) in reached.items()})
        return set(reached)

    def _next_attributes(self) -> tuple[_Globals, dict[str, Any]] | None:
        imported = {part for word in self._mentioned for part in word.split(".")}
        for name in sorted(self._own, reverse=True):  # a module comes before its package
            namespace, (parent, _, last) = vars(self._own[name]), name.rpartition(".")
            if last in imported:
                self._globals_of(namespace).is_open = True
            if id(namespace) in self._globals and parent in self._own:
                self._globals_of(vars(self._own[parent]))
        for home in self._globals.values():
            names = home.original.keys() - home.kept if home.is_open else ()
            if wanted := [name for name in sorted(names) if self._wants(home, name)]:
                home.kept.update(wanted)
                return home, {name: home.original[name] for name in wanted}
        return None

    def _wants(self, home: _Globals, name: str) -> bool:
        """A module's other names may be computed. A notebook's are mostly unrelated, and large."""
        if name.startswith("__") and name not in ("__all__", "__getattr__"):
            return False
        if name in self._mentioned:
            return True
        value = home.original[name]
        if home.original.get("__name__") not in self._own:
            return type(value) in (bool, int, float, str)
        try:
            _Pickler(io.BytesIO(), self._own).dump(value)
        except Exception:
            return False
        return True

    def _globals_of(self, original: dict[str, Any]) -> _Globals:
        return self._globals.setdefault(id(original), _Globals(original))


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, own: frozenset[str]) -> None:
        super().__init__(file)
        self._own = own

    def find_class(self, module: str, name: str) -> Any:
        if module == "__main__" or module in self._own:
            raise pickle.PicklingError(f"{module}.{name} pickles only as its name")
        return super().find_class(module, name)


def _words(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _words(constant)
        elif isinstance(constant, str):
            yield constant
