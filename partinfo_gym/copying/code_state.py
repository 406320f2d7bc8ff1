"""Noticing whether agents changed the data that their classes, functions and modules hold."""

from __future__ import annotations

import hashlib
import pickle
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from types import FunctionType, ModuleType

from partinfo_gym.copying.modules import is_library, users_modules
from partinfo_gym.copying.snapshot import CACHED_FUNCTION
from partinfo_gym.generators import global_generators


class CodeState:
    """All the data that a user's factory can reach in the user's own code, as it is now."""

    def __init__(
        self, factory: object, source: Collection[str], callers: Mapping[str, ModuleType]
    ) -> None:
        """`source` names the agent's modules. `callers` are those from before it was loaded."""
        self._factory = factory
        self._source = source
        self._callers = callers
        self._before = self._digest()

    def has_changed(self) -> bool:
        return self._digest() != self._before

    def _digest(self) -> bytes:
        loaded = [
            module
            for name, module in users_modules().items()
            if module is not self._callers.get(name)
        ]
        loaded += [sys.modules[name] for name in self._source if name in sys.modules]
        reader = _Reader(self._source)
        return reader.digest([self._factory, *loaded])


class _Hashing:
    """A file that keeps only the hash of what is written to it."""

    def __init__(self) -> None:
        self.hasher = hashlib.sha256()

    def write(self, content: bytes) -> None:
        self.hasher.update(content)


class _Reader(pickle.Pickler):
    """`pickle` takes code by its name. This also reads the data that the user's code holds."""

    def __init__(self, source: Collection[str]) -> None:
        self._file = _Hashing()
        super().__init__(self._file)
        self._source = source
        #: Drawing from these carries nothing over, and the run has seeded them.
        self._generators = {id(one) for one in global_generators().values()}
        self._waiting: list[object] = []
        #: By their ids. Holding them keeps an id from being used again.
        self._opened: dict[int, object] = {}

    def digest(self, roots: list[object]) -> bytes:
        self._waiting += roots
        while self._waiting:
            thing = self._waiting.pop()
            try:
                self.dump(thing)
            except Exception:  # it holds a lock, say, so its other parts are read one by one
                self.clear_memo()
                self._open(thing)
        return self._file.hasher.digest()

    def persistent_id(self, obj: object) -> object:
        if id(obj) in self._generators:
            return "a global generator"
        if isinstance(obj, ModuleType):
            module = obj.__name__
        elif isinstance(obj, type | FunctionType) or type(obj) is CACHED_FUNCTION:
            module = obj.__module__ or ""
        else:
            return None
        if module == "__main__" or module in self._source or not is_library(module):
            self._open(obj)
        return f"{module} {getattr(obj, '__name__', '')}"

    def _open(self, owner: object) -> None:
        if id(owner) not in self._opened:
            self._opened[id(owner)] = owner
            self._waiting.extend(_parts(owner))


def _parts(owner: object) -> Iterator[object]:
    if isinstance(owner, dict):
        yield from _data_in(owner)
    elif isinstance(owner, list | tuple):
        yield from owner
    elif isinstance(owner, staticmethod | classmethod):
        yield owner.__func__
    elif type(owner) is CACHED_FUNCTION:
        # Its results cannot be read, and an agent may change any that it gets, so each call counts.
        yield tuple(owner.cache_info())
    elif isinstance(owner, type):
        yield from owner.__bases__
    elif isinstance(owner, FunctionType):
        yield owner.__defaults__
        yield owner.__kwdefaults__
        yield from _data_in(owner.__globals__)
        for cell in owner.__closure__ or ():
            with suppress(ValueError):  # it is empty
                yield cell.cell_contents
    else:
        yield type(owner)
    yield from _data_in(getattr(owner, "__dict__", {}))


def _data_in(namespace: Mapping[str, object]) -> list[object]:
    """Python keeps its own books under names such as `__warningregistry__`, but not in methods."""
    return [
        part
        for name, part in namespace.items()
        if isinstance(part, FunctionType) or not str(name).startswith("__")
    ]
