"""Who takes part in a comparison: built-in agents, baselines and users' own agents."""

from __future__ import annotations

import copy
import inspect
import itertools
import json
import re
import reprlib
import sys
import traceback
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import cloudpickle
import gymnasium as gym

from partinfo_agents import SettingWarning, make_agent
from partinfo_agents.baselines.stable_baselines import SETTINGS, StableBaselinesLearner
from partinfo_agents.catalogue import AGENTS
from partinfo_agents.freezing import Frozen
from partinfo_agents.freezing.models import zip_at
from partinfo_agents.freezing.policy import Policy
from partinfo_agents.freezing.training_markets import (
    KnownTraining,
    TrainingFamily,
    warning_of_several_markets,
    warning_of_training_markets,
)
from partinfo_bench.runs import user_code
from partinfo_bench.runs.fresh import SharedState, own_generators_watched
from partinfo_bench.runs.library_state import fresh_libraries, seed_global_generators
from partinfo_bench.runs.scenario import Scenario, digest
from partinfo_gym import checks
from partinfo_gym.copying.doubts import WAY_OUT
from partinfo_gym.copying.modules import PROCESS_STATE, modules_set_aside, users_modules
from partinfo_gym.copying.snapshot import Snapshot
from partinfo_gym.envs.base import single_env_of

#: Makes an agent from an env and a seed. A user's agent may be of any class.
Maker: TypeAlias = Callable[[gym.Env[Any, Any], int], Any]
_FREEZE_IT = "to score a trained policy, pass partinfo_agents.frozen(policy) from Python"


class _Outline(NamedTuple):
    """What the checks need to know of a user's agent."""

    wrong_signature: str | None
    is_frozen: bool
    markets: KnownTraining


@dataclass(frozen=True)
class UsersMaker:
    """The `Maker` of one copy of a user's code."""

    factory: Callable[..., object]
    options: dict[str, Any]
    shared: SharedState

    def __call__(self, env: gym.Env[Any, Any], seed: int) -> object:
        agent = self.factory(env, seed=seed, **copy.deepcopy(self.options))
        self.shared.watch(type(agent))
        return agent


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
    #: Those of a frozen policy from the caller's memory, unless it may play any market.
    markets: KnownTraining = None

    @classmethod
    def load(cls, label: str, agent: object, options: dict[str, Any], folder: Path) -> Entrant:
        """Check the name. A user's module is sought in `folder` and the working directory too."""
        if isinstance(agent, str) and _names_a_zip(agent, folder):
            raise ValueError(f"agent {agent!r} is a saved model; {_FREEZE_IT}")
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

    @property
    def can_be_copied(self) -> bool:
        return True

    def check(self, env: gym.Env[Any, Any]) -> None:
        """Raise now if the options are wrong, an extra is missing or the market does not suit."""
        if self.source is not None:
            if fault := self._outline.wrong_signature:
                raise ValueError(
                    f"agent {self.agent!r} must accept (env, seed=..., **options): {fault}; "
                    f"{_FREEZE_IT}"
                )
            if self._outline.is_frozen:
                with self.fresh(0) as make:
                    make(env, 0).try_one_round()
            return
        with self.fresh(0) as make, warnings.catch_warnings():
            warnings.simplefilter("ignore", SettingWarning)  # the runs report these
            try:
                make(env, 0)
            except (TypeError, AssertionError, RuntimeError) as error:  # from a library
                raise ValueError(f"agent {self.agent!r} refused {self.options}: {error}") from None

    def check_markets(self, scenario: Scenario, seeds: list[int]) -> None:
        """Refuse a frozen policy's runs on markets that it never saw, or warn if they may be.

        One that was trained for new markets gets the opposite warning.
        """
        trained = None if self.source is None else self._outline.markets
        if trained is None:
            return
        if isinstance(trained, TrainingFamily):
            if scenario.resamples:
                game = single_env_of(scenario.env(scenario.first_market)).game
                if met := trained.seeds_met(game, seeds):
                    _warn_the_caller(warning_of_training_markets(self.label, scenario.name, met))
            return
        if scenario.resamples:
            trained.refuse_new_markets(self.label, scenario.name)
            return
        planned = self._planned_markets
        for seed in seeds:
            key = scenario.market_key(seed)
            if key in planned:
                continue
            if trained.fingerprints:
                run = f"seed {seed} of {scenario.name!r}"
                trained.require(scenario.market(seed), self.label, run)
            elif len(planned) == 1:  # so it warns once, at the second market
                _warn_the_caller(warning_of_several_markets(self.label))
            planned.add(key)

    @cached_property
    def _planned_markets(self) -> set[str]:
        """The keys of those that `check_markets` has passed, in any scenario."""
        return set()

    @cached_property
    def _outline(self) -> _Outline:
        """One look at a user's agent, which may be slow to import."""
        with PROCESS_STATE, fresh_libraries(0), self._own_code({}) as factory:
            fault = None
            try:
                inspect.signature(factory).bind(None, seed=0, **self.options)
            except TypeError as error:
                fault = str(error)
            _refuse_a_trained_policy(factory)
            return _Outline(
                wrong_signature=fault,
                is_frozen=isinstance(factory, Frozen | Policy),
                markets=factory.markets if isinstance(factory, Frozen) else self.markets,
            )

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
                if isinstance(factory, Frozen):  # or else each new market would load it again
                    factory, _ = factory.snapshot.copy()
                shared.watch(factory)
                yield UsersMaker(factory, self.options, shared)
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
        with modules_set_aside(user_code.reloadable(self.source)) as visible:
            sys.meta_path.insert(0, finder)
            try:
                factory = self._import()
                loaded = [sys.modules[name] for name in self.source if name in sys.modules]
                with own_generators_watched(loaded):
                    yield factory
            finally:
                sys.meta_path.remove(finder)
            for name, module in users_modules().items():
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
                f"makes a new agent for each run; got {reprlib.repr(factory)}; {_FREEZE_IT}"
            )
        _refuse_a_trained_policy(factory)
        if isinstance(factory, Frozen):  # it took its snapshot when it was frozen
            taken = factory.snapshot
            assert isinstance(taken, Snapshot)
            name = f"object:{factory!r}"
            source = {name: taken.digest}
            return cls(label, name, options, source, markets=factory.markets, snapshot=taken)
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

    @property
    def can_be_copied(self) -> bool:
        return self.snapshot is not None

    @contextmanager
    def _own_code(self, imported: dict[str, str]) -> Iterator[Callable[..., object]]:
        if self.snapshot is None:
            assert self.factory is not None
            yield self.factory
            return
        with modules_set_aside(self.snapshot.modules) as visible:
            factory, modules = self.snapshot.copy()
            with own_generators_watched(modules.values()), _installed(modules):
                yield factory
            for name in sorted(self.snapshot.left_behind & users_modules().keys()):
                if name not in visible:
                    warnings.warn(
                        f"{self.label} imported {name} from its file, without any change that you "
                        f"made at run time; import it by name in the agent's code",
                        stacklevel=1,
                    )


def _names_a_zip(agent: str, folder: Path) -> bool:
    if agent in AGENTS or agent.endswith(".py"):
        return False
    found = zip_at(folder / agent)
    return agent.endswith(".zip") or (found is not None and found.suffix == ".zip")


def _refuse_a_trained_policy(factory: object) -> None:
    """A network can be called, but not with an env."""
    if hasattr(factory, "predict") and not isinstance(factory, type):
        raise ValueError(
            f"agent must make a new agent for each run, but this {type(factory).__name__} is a "
            f"policy, with `predict`; {_FREEZE_IT}"
        )


def _warn_the_caller(message: str) -> None:
    """The warning points at the nearest line outside this package."""
    modules = [
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())
    ]
    ours = itertools.takewhile(lambda module: module.startswith("partinfo_bench."), modules)
    warnings.warn(message, SettingWarning, stacklevel=len(list(ours)) + 1)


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
