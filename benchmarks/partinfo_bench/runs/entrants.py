"""Who takes part in a comparison: built-in agents, baselines and users' own agents."""

from __future__ import annotations

import copy
import inspect
import json
import re
import reprlib
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

import cloudpickle
import gymnasium as gym

from partinfo_agents import SettingWarning, make_agent
from partinfo_agents.baselines.stable_baselines import SETTINGS, StableBaselinesLearner
from partinfo_agents.catalogue import AGENTS
from partinfo_bench.runs import user_code
from partinfo_bench.runs.doubts import WAY_OUT
from partinfo_bench.runs.fresh import SharedState, own_generators_watched
from partinfo_bench.runs.library_state import fresh_libraries, seed_global_generators
from partinfo_bench.runs.scenario import digest
from partinfo_bench.runs.snapshot import Snapshot
from partinfo_bench.runs.user_code import PROCESS_STATE
from partinfo_gym import checks

#: Makes an agent from an env and a seed. A user's agent may be of any class.
Maker: TypeAlias = Callable[[gym.Env[Any, Any], int], Any]


@dataclass(frozen=True, eq=False)
class Entrant:
    label: str
    #: A built-in name, `module:callable` or `file.py:callable`.
    agent: str
    options: dict[str, Any] = field(default_factory=dict)
    #: A digest of each module of a user's agent, so that editing one starts fresh runs.
    source: dict[str, str] | None = None
    #: A user's agent pickled by value, for a worker that cannot import it.
    code: bytes | None = None

    @classmethod
    def load(cls, label: str, agent: object, options: dict[str, Any], folder: Path) -> Entrant:
        """Check the name. A user's module is sought in `folder` and the working directory too."""
        if isinstance(agent, str) and agent.endswith(".py"):
            agent = user_code.the_agent_in(agent, folder)
        if not (isinstance(agent, str) and ":" in agent):
            allowed = [*AGENTS, "module:callable"]
            return cls(label, checks.choice("agent", agent, allowed), options)
        agent = user_code.make_importable(agent, folder)
        files = user_code.source_files(agent)
        source = {name: digest(file) for name, file in files.items()}
        return cls(label, agent, options, source)

    @property
    def failure_hint(self) -> str:
        """What goes before the traceback of a run that failed."""
        return ""

    def check(self, env: gym.Env[Any, Any]) -> None:
        """Raise now if the options are wrong, an extra is missing or the market does not suit."""
        if self.source is not None:
            if fault := self._wrong_signature:
                raise ValueError(
                    f"agent {self.agent!r} must accept (env, seed=..., **options): {fault}"
                )
            return
        with self.fresh(0) as make, warnings.catch_warnings():
            warnings.simplefilter("ignore", SettingWarning)  # the runs report these
            try:
                make(env, 0)
            except (TypeError, AssertionError, RuntimeError) as error:  # from a library
                raise ValueError(f"agent {self.agent!r} refused {self.options}: {error}") from None

    @cached_property
    def _wrong_signature(self) -> str | None:
        with PROCESS_STATE, fresh_libraries(0), self._own_code({}) as factory:
            try:
                inspect.signature(factory).bind(None, seed=0, **self.options)
            except TypeError as error:
                return str(error)
        return None

    @contextmanager
    def fresh(self, seed: int, imported: dict[str, str] | None = None) -> Iterator[Maker]:
        """One run's `make(env, seed)`. Nothing that its agents change outlives the block.

        `imported` gets the files and digests of the user's modules that no source names outright.
        """
        with PROCESS_STATE, fresh_libraries(seed):
            if self.source is None:
                yield self.make
                return
            with self._own_code({} if imported is None else imported) as factory:
                seed_global_generators(seed)  # again, as a module may seed them on import
                shared = SharedState(copied=self.source.keys())
                shared.watch(factory)

                def make(env: gym.Env[Any, Any], seed: int) -> object:
                    agent = factory(env, seed=seed, **copy.deepcopy(self.options))
                    shared.watch(type(agent))
                    return agent

                yield make
                shared.warn_of_changes()

    def make(self, env: gym.Env[Any, Any], seed: int) -> object:
        if self.source is not None:
            with self.fresh(seed) as make:
                return make(env, seed)
        # The options are part of the run's key, and A2C, for one, writes into those it is given.
        options = copy.deepcopy(self.options)
        if self.agent in SETTINGS:
            return StableBaselinesLearner(self.agent, env, seed, options).model
        return make_agent(self.agent, env, seed, **options)

    @contextmanager
    def _own_code(self, imported: dict[str, str]) -> Iterator[Callable[..., object]]:
        """The user's class or function, from modules that are imported anew."""
        assert self.source is not None
        finder = user_code.SourceAtTheStart(self.agent, self.source)
        with user_code.modules_set_aside(user_code.reloadable(self.source)) as visible:
            sys.meta_path.insert(0, finder)
            try:
                factory = self._import()
                loaded = [sys.modules[name] for name in self.source if name in sys.modules]
                with own_generators_watched(loaded):
                    yield factory
            finally:
                sys.meta_path.remove(finder)
            for name, module in user_code.users_modules().items():
                if name not in self.source and name not in visible and module.__file__:
                    imported[module.__file__] = digest(Path(module.__file__))

    def _import(self) -> Callable[..., object]:
        try:
            return user_code.import_factory(self.agent)
        except ValueError:
            if self.code is None:
                raise
            factory: Callable[..., object] = cloudpickle.loads(self.code)
            return factory


@dataclass(frozen=True, eq=False)
class ObjectEntrant(Entrant):
    """A class or function in the caller's memory. Each run plays a copy of it as it was then."""

    snapshot: Snapshot | None = None
    #: Only where no copy can be made, so that it must play in this process; and the reason.
    factory: Callable[..., object] | None = None
    obstacle: str = ""

    @classmethod
    def of(cls, label: str, factory: object, options: dict[str, Any]) -> ObjectEntrant:
        is_an_agent_already = hasattr(factory, "act") and not isinstance(factory, type)
        if not callable(factory) or is_an_agent_already:
            raise ValueError(
                "agent must be a name, or a class or function that takes (env, seed=...) and "
                f"makes a new agent for each run; got {reprlib.repr(factory)}"
            )
        name = f"object:{getattr(factory, '__qualname__', label)}"
        try:
            snapshot = Snapshot.of(factory)
        except Exception as error:  # pickling runs the user's code
            source = {name: uuid.uuid4().hex}
            return cls(label, name, options, source, factory=factory, obstacle=str(error))
        return cls(label, name, options, {name: snapshot.digest}, snapshot=snapshot)

    @property
    def failure_hint(self) -> str:
        if self.snapshot is None:
            return ""
        return f"This run played a copy of {self.label}. If the original works, {WAY_OUT}.\n"

    @contextmanager
    def _own_code(self, imported: dict[str, str]) -> Iterator[Callable[..., object]]:
        if self.snapshot is None:
            assert self.factory is not None
            yield self.factory
            return
        with user_code.modules_set_aside(self.snapshot.modules) as visible:
            factory, modules = self.snapshot.copy()
            with own_generators_watched(modules.values()), _installed(modules):
                yield factory
            for name in sorted(self.snapshot.left_behind & user_code.users_modules().keys()):
                if name not in visible:
                    warnings.warn(
                        f"{self.label} imported {name} from its file, without any change that you "
                        f"made at run time; import it by name in the agent's code",
                        stacklevel=1,
                    )


@contextmanager
def _installed(modules: dict[str, ModuleType]) -> Iterator[None]:
    """Let imports and `pickle` find the copies. `modules_set_aside` removes all but the script."""
    script = sys.modules["__main__"]
    sys.modules.update(modules)
    if "__main__" in modules:
        copied = vars(modules["__main__"])
        merged = ModuleType("__main__")
        vars(merged).update(vars(script))
        vars(merged).update({name: copied[name] for name in copied if not name.startswith("__")})
        sys.modules["__main__"] = merged
    try:
        yield
    finally:
        sys.modules["__main__"] = script


_OPTION = re.compile(r"\s+(\w+)=")
_NAME = re.compile(rf"\s*(.*?)(?={_OPTION.pattern}|\s*,|\s*$)", re.S)
_WORD = re.compile(r"[^\s,]*")
_END = re.compile(r"\s*(?:,\s*|$)")
_PYTHON_WORDS = {"True": True, "False": False, "None": None}


def parse(argument: str, text: str) -> list[tuple[str, dict[str, Any]]]:
    """Names and options from 'name key=value ...,name ...', which is how runs are labelled too."""
    found: list[tuple[str, dict[str, Any]]] = []
    place = 0
    while place < len(text):
        name = _NAME.match(text, place)
        assert name is not None  # a name may be empty
        place = name.end()
        options = {}
        while option := _OPTION.match(text, place):
            value, place = _value_at(text, option.end())
            options[option[1]] = value
        end = _END.match(text, place)
        if end is None:
            raise ValueError(
                f"{argument} must be like 'pooled optimism=0.5,etc', with each value a word or "
                f"JSON; cannot read {text[place:]!r}"
            )
        place = end.end()
        if name[1] or options:
            found.append((name[1], options))
    return found or [(text, {})]


def label_of(name: str, options: Mapping[str, object]) -> str:
    spelt = [f"{key}={as_text(value)}" for key, value in options.items()]
    return " ".join([name, *spelt])


def as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _value_at(text: str, start: int) -> tuple[object, int]:
    """An option's value, which is JSON or else one word, and the place where it ends."""
    word = _WORD.match(text, start)
    assert word is not None
    try:
        value, end = json.JSONDecoder().raw_decode(text, start)
    except json.JSONDecodeError:
        end = start
    if end > start and end >= word.end():
        return value, end
    try:
        return float(word[0]), word.end()  # such as .5, which JSON refuses
    except ValueError:
        return _PYTHON_WORDS.get(word[0], word[0]), word.end()
