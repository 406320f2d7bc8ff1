"""A user's object and code as they are in memory, from which any process can make a fresh copy.

`cloudpickle` alone falls short in three ways. It sends an imported module by name, so a value set
at run time is lost. It gives a function other globals than its module's. And it loads a class
into the original, or into an earlier copy, where there is one.

What a copy may still get wrong is not mended case by case: `doubts` notices it, and warns.
"""

from __future__ import annotations

import enum
import functools
import hashlib
import importlib
import inspect
import io
import pickle
import pickletools
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from partinfo_gym.copying.annotations import LateTypes, with_plain_annotations
from partinfo_gym.copying.doubts import Doubts
from partinfo_gym.copying.modules import PROCESS_STATE, users_modules
from partinfo_gym.copying.tensors import reduced_by_value
from partinfo_gym.generators import global_generators

_KERNELS_FOLDER = re.compile(r"ipykernel_\d+")
_IMPORT_FACTS = ("__package__", "__file__", "__path__")
CACHED_FUNCTION = type(functools.cache(len))
_RLOCK = type(threading.RLock())


class Copy(NamedTuple):
    #: It is of the original's type, which may be any.
    thing: Any
    #: The modules that it must find when it imports.
    modules: dict[str, ModuleType]
    #: Every object that it consists of, wherever its code keeps them.
    parts: list[object]


@dataclass(frozen=True)
class Snapshot:
    content: bytes
    #: The user's modules that a copy brings with it.
    modules: frozenset[str]
    #: Those that the user had imported, and that the code does not name.
    left_behind: frozenset[str]
    #: Why a copy may not behave as the original does.
    doubts: tuple[str, ...]

    @classmethod
    def of(cls, thing: object) -> Snapshot:
        """This runs the user's pickling code, so it may raise anything."""
        with PROCESS_STATE, ExitStack() as undo:
            own = users_modules()
            by_value = cloudpickle.list_registry_pickle_by_value()
            for name, module in own.items():
                if name not in by_value:
                    cloudpickle.register_pickle_by_value(module)
                    undo.callback(cloudpickle.unregister_pickle_by_value, module)
            file = io.BytesIO()
            pickler = _Pickler(file, own)
            pickler.dump(thing)
            reached = pickler.dump_modules()
            snapshot = cls(
                content=file.getvalue(),
                modules=frozenset(reached),
                left_behind=frozenset(own.keys() - reached),
                doubts=pickler.doubts.reasons(),
            )
            snapshot.copy()  # what cannot be loaded must fail now, and not in a run
        return snapshot

    @functools.cached_property
    def digest(self) -> str:
        """The same in every kernel of a notebook, although each compiles in a folder of its own."""
        hasher = hashlib.sha256()
        file = io.BytesIO(self.content)
        while file.tell() < len(self.content):  # it holds several pickles
            for opcode, argument, _ in pickletools.genops(file):
                if opcode.name == "FRAME":  # a length in bytes
                    continue
                if isinstance(argument, str):
                    argument = _KERNELS_FOLDER.sub("ipykernel", argument)
                hasher.update(pickle.dumps((opcode.name, argument), protocol=4))
        return f"sha256:{hasher.hexdigest()}"

    def copy(self) -> Copy:
        unpickler = _Unpickler(io.BytesIO(self.content), self.modules | self.left_behind)
        thing = unpickler.load()
        # Pairs of an owner and its attributes follow, and last a dict of the modules.
        entry = unpickler.load()
        while not isinstance(entry, dict):
            owner, attributes = entry
            vars(owner).update(attributes)
            entry = unpickler.load()
        modules = {}
        for name, (module, missing) in sorted(entry.items()):
            modules[name] = module
            vars(module).setdefault("__getattr__", functools.partial(_absent, name, missing))
            parent, _, last = name.rpartition(".")
            if parent in modules:
                vars(modules[parent]).setdefault(last, module)
        return Copy(thing=thing, modules=modules, parts=list(unpickler.memo.copy().values()))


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
        self.original = original
        self.dict = _DictOf(self)
        #: The names that are pickled with it.
        self.kept: set[str] = set()
        #: Whether the code can reach any name, and not just the globals that its functions use.
        self.is_open = False
        #: The names of its classes and functions that are pickled, under which `pickle` seeks them.
        self.defined: set[str] = set()

    def __reduce__(self) -> tuple[object, ...]:
        facts = {key: self.original[key] for key in _IMPORT_FACTS if key in self.original}
        if "__path__" in facts:
            facts["__path__"] = list(facts["__path__"])
        return _new_module, (str(self.original.get("__name__")), facts)


@dataclass
class _DictOf:
    module: _Globals

    def __reduce__(self) -> tuple[object, ...]:
        return vars, (self.module,)


def _new_module(name: str, facts: dict[str, Any]) -> ModuleType:
    module = ModuleType(name)
    vars(module).update(facts)
    return module


def _same(module: ModuleType) -> ModuleType:
    return module


def _cached(function: Callable[..., object], options: dict[str, Any]) -> object:
    return functools.lru_cache(**options)(function)


def _global_generator(module: str) -> object:
    importlib.import_module(module)
    return global_generators()[module]


def _attribute(module: str, name: str) -> object:
    return getattr(importlib.import_module(module), name)


def _is_text(thing: object) -> bool:
    """Whether its hash, and so its place in a set, differs from launch to launch."""
    if isinstance(thing, tuple):
        return any(map(_is_text, thing))
    return isinstance(thing, str | bytes | enum.Enum)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, own: dict[str, ModuleType]) -> None:
        super().__init__(file)
        self.doubts = Doubts()
        self._own = own
        self._late_types = LateTypes()
        self._globals: dict[int, _Globals] = {}
        #: Every name and string in the code that is pickled so far.
        self._mentioned: set[str] = set()
        #: Members of enums. `cloudpickle` drops what their `__init__` set, so that follows later.
        self._members: list[enum.Enum] = []
        self._generators = {id(one): module for module, one in global_generators().items()}
        #: Each set of text with its number. Holding it keeps its id from being used again.
        self._sets: dict[int, tuple[int, object]] = {}

    def persistent_id(self, obj: object) -> object:
        """A set of text goes in sorted order. `reducer_override` is never asked about sets."""
        if type(obj) is not set and type(obj) is not frozenset:
            return None
        if not any(map(_is_text, obj)):
            return None
        number, _ = self._sets.setdefault(id(obj), (len(self._sets), obj))
        return number, type(obj), sorted(obj, key=repr)

    def reducer_override(self, obj: object) -> object:
        self.doubts.see(obj)
        if id(obj) in self._generators:  # the run seeds these, and would not reach a copy
            return _global_generator, (self._generators[id(obj)],)
        if place := self._place_of_sentinel(obj):
            return _attribute, place
        if type(obj) is ModuleType and self._is_users(obj.__name__):
            home = self._globals_of(vars(obj))
            home.is_open = True
            return _same, (home,)
        if type(obj) is CACHED_FUNCTION and self._is_users(obj.__module__):
            self.doubts.see_cache(obj.__qualname__, obj.cache_info().currsize)
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        if type(obj) is _RLOCK:  # each `cached_property` has one before Python 3.12
            return threading.RLock, ()
        if special := reduced_by_value(obj) or self._late_types.reduced(obj):
            return special
        try:
            reduced = super().reducer_override(obj)
        except Exception:
            reduced = super().reducer_override(with_plain_annotations(obj))
        if reduced is NotImplemented:
            return reduced
        return self._by_value(obj, reduced)

    def _is_users(self, module: str) -> bool:
        return module in self._own or module == "__main__"

    def _by_value(self, obj: object, reduced: tuple[Any, ...]) -> tuple[object, ...]:
        """Amend what `cloudpickle` makes of a class or function, so that it loads as a new one."""
        assert isinstance(obj, type | FunctionType)
        make, arguments, *rest = reduced
        if make is type:  # such as the type of None, in the annotation `int | None`
            return reduced
        self._note_definition(obj)
        # These two names are private to `cloudpickle`. A test says so if they change.
        given = dict(zip(inspect.signature(make).parameters, arguments, strict=False))
        if "class_tracker_id" in given:
            given["class_tracker_id"] = None
        elif isinstance(obj, FunctionType):
            given["globals"] = self._read_function(obj).dict
        return make, tuple(given.values()), *rest

    def _place_of_sentinel(self, obj: object) -> tuple[str, str] | None:
        """Where a library keeps an object that has no state, such as `dataclasses.MISSING`."""
        kind = type(obj)
        if kind is object:
            modules = sorted(sys.modules)
        elif kind.__bases__ == (object,) and getattr(obj, "__dict__", None) == {}:
            modules = [kind.__module__]
        else:
            return None
        for module in modules:
            if module not in self._own and module not in ("__main__", "__mp_main__", "builtins"):
                for name, value in getattr(sys.modules.get(module), "__dict__", {}).items():
                    if value is obj:
                        return module, name
        return None

    def _note_definition(self, definition: type | FunctionType) -> None:
        if isinstance(definition, enum.EnumMeta):
            self._members.extend(definition)
        namespace = getattr(sys.modules.get(definition.__module__), "__dict__", {})
        is_users = self._is_users(definition.__module__)
        if is_users and namespace.get(definition.__qualname__) is definition:
            self._globals_of(namespace).defined.add(definition.__qualname__)

    def _read_function(self, function: FunctionType) -> _Globals:
        words = set(_words(function.__code__))
        self._mentioned |= words
        self.doubts.see_code(function.__qualname__, words)
        home = self._globals_of(function.__globals__)
        if not words.isdisjoint({"globals", "eval", "exec"}):
            home.is_open = True
        return home

    def dump_modules(self) -> set[str]:
        """Fill the modules that the code holds or imports, which may lead to more of them."""
        while entry := self._next_member() or self._next_attributes():
            self.dump(entry)
        reached = {}
        for name, module in {**self._own, "__main__": sys.modules["__main__"]}.items():
            home = self._globals.get(id(vars(module)))
            if home is not None:
                reached[name] = (home, self._names_left_out(name, home))
        self.dump(dict(sorted(reached.items())))
        return reached.keys() - {"__main__"}

    def _names_left_out(self, module: str, home: _Globals) -> list[str]:
        """What the copy of a module lacks, apart from its submodules."""
        if module not in self._own:
            return []
        return sorted(
            name
            for name in home.original.keys() - home.kept
            if not name.startswith("__") and f"{module}.{name}" not in self._own
        )

    def _next_member(self) -> tuple[enum.Enum, dict[str, Any]] | None:
        if not self._members:
            return None
        member = self._members.pop()
        return member, {name: part for name, part in vars(member).items() if not name.endswith("_")}

    def _next_attributes(self) -> tuple[_Globals, dict[str, Any]] | None:
        self._reach_imported_modules()
        for home in list(self._globals.values()):
            reachable = home.original.keys() if home.is_open else home.defined
            wanted = [name for name in sorted(reachable - home.kept) if self._wants(home, name)]
            if wanted:
                home.kept.update(wanted)
                return home, {name: home.original[name] for name in wanted}
        return None

    def _reach_imported_modules(self) -> None:
        """Open each module that the code mentions, and add the package of each that is reached."""
        imported = {part for word in self._mentioned for part in word.split(".")}
        for name in sorted(self._own, reverse=True):  # a module comes before its package
            namespace = vars(self._own[name])
            parent, _, last = name.rpartition(".")
            if last in imported:
                self._globals_of(namespace).is_open = True
            if id(namespace) in self._globals and parent in self._own:
                self._globals_of(vars(self._own[parent]))

    def _wants(self, home: _Globals, name: str) -> bool:
        """A module's other names may be computed. A notebook's are mostly unrelated, and large."""
        if name.startswith("__") and name not in ("__all__", "__getattr__"):
            return False
        if name in self._mentioned or name in home.defined:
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
        self._sets: dict[int, object] = {}

    def persistent_load(self, pid: tuple[int, type, list[object]]) -> object:
        number, kind, items = pid
        return self._sets.setdefault(number, kind(items))

    def find_class(self, module: str, name: str) -> object:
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
