"""Who takes part in a comparison: built-in agents, baselines and users' own agents."""

from __future__ import annotations

import copy
import reprlib
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeAlias

import cloudpickle
import gymnasium as gym

from partinfo_agents import SettingWarning, make_agent
from partinfo_agents.baselines.stable_baselines import SETTINGS, StableBaselinesLearner
from partinfo_agents.catalogue import AGENTS
from partinfo_agents.forms import FREEZE_IT, MAKERS, AgentForm, form_of
from partinfo_agents.freezing import Frozen, Retrained
from partinfo_agents.freezing.calling import signature_of
from partinfo_agents.freezing.training_markets import (
    KnownTraining,
    TrainingFamily,
    warning_of_several_markets,
    warning_of_training_markets,
)
from partinfo_agents.freezing.zips import zip_at
from partinfo_bench.runs import user_code
from partinfo_bench.runs.fresh import InstalledState, own_generators_watched, warn_the_caller
from partinfo_bench.runs.library_state import fresh_libraries, seed_global_generators
from partinfo_bench.runs.named_files import digest
from partinfo_bench.runs.scenario import Scenario
from partinfo_gym import checks
from partinfo_gym.copying.doubts import WAY_OUT
from partinfo_gym.copying.modules import (
    PROCESS_STATE,
    modules_replaced,
    modules_set_aside,
)
from partinfo_gym.copying.snapshot import Snapshot
from partinfo_gym.envs.base import single_env_of

#: Makes an agent from an env and a seed. A user's agent may be of any class.
Maker: TypeAlias = Callable[[gym.Env[Any, Any], int], Any]
#: A user's class or function, which takes options too.
Factory: TypeAlias = Callable[..., object]


class _Outline(NamedTuple):
    """What the checks need to know of a user's agent."""

    wrong_signature: str | None
    is_frozen: bool = False
    markets: KnownTraining = None
    plays_in_batches: bool = False
    #: 0 unless it is a list of frozen policies.
    trainings: int = 0


@dataclass(frozen=True)
class UsersMaker:
    """The `Maker` of one copy of a user's code."""

    factory: Factory
    options: dict[str, Any]
    installed: InstalledState

    def __call__(self, env: gym.Env[Any, Any], seed: int) -> object:
        agent = self.factory(env, seed=seed, **copy.deepcopy(self.options))
        self.installed.watch(type(agent))
        return agent


@dataclass(frozen=True, eq=False)
class Entrant:
    """A built-in agent. The subclasses are a user's own."""

    label: str
    #: A built-in name, `module:callable` or `file.py:callable`.
    agent: str
    options: dict[str, Any] = field(default_factory=dict)
    #: A digest of each module of a user's agent, so that editing one starts fresh runs.
    source: dict[str, str] | None = None

    is_users: ClassVar[bool] = False

    @staticmethod
    def load(label: str, agent: object, options: dict[str, Any], folder: Path) -> Entrant:
        """Check the name. A user's module is sought in `folder` and the working directory too."""
        if isinstance(agent, str) and _names_a_zip(agent, folder):
            raise ValueError(f"agent {agent!r} is a saved model; {FREEZE_IT}")
        if isinstance(agent, str) and agent.endswith(".py"):
            agent = user_code.the_agent_in(agent, folder)
        if not (isinstance(agent, str) and ":" in agent):
            allowed = [*AGENTS, "module:callable"]
            return Entrant(label, checks.choice("agent", agent, allowed), options)
        agent = user_code.make_importable(agent, folder)
        files = user_code.source_files(agent)
        source = {name: digest(file) for name, file in files.items()}
        return FileEntrant(label, agent, options, source)

    @property
    def failure_hint(self) -> str:
        """What goes before the traceback of a run that failed."""
        return ""

    @property
    def can_be_copied(self) -> bool:
        return True

    @property
    def is_frozen(self) -> bool:
        return False

    @property
    def plays_in_batches(self) -> bool:
        return False

    @cached_property
    def trainings(self) -> list[Entrant]:
        """If it was trained several times, an entrant for each policy. Those play in its place."""
        return []

    def check(self, env: gym.Env[Any, Any]) -> None:
        """Raise now if the options are wrong, an extra is missing or the market does not suit."""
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

    @contextmanager
    def fresh(self, seed: int, imported: dict[str, str] | None = None) -> Iterator[Maker]:
        """One run's `make(env, seed)`. Nothing that its agents change outlives the block.

        `imported` gets the files and digests of the user's modules that `source` does not cover.
        """
        with PROCESS_STATE, fresh_libraries(seed):
            yield self.make

    def make(self, env: gym.Env[Any, Any], seed: int) -> object:
        # The options are part of the run's key, and A2C, for one, writes into those it is given.
        options = copy.deepcopy(self.options)
        if self.agent in SETTINGS:
            return StableBaselinesLearner(self.agent, env, seed, options).model
        return make_agent(self.agent, env, seed, **options)


@dataclass(frozen=True, eq=False)
class UsersEntrant(Entrant):
    """A subclass says where the code comes from."""

    #: Which policy it stands for, if its code is a list of frozen ones.
    training: int | None = field(default=None, kw_only=True)

    is_users: ClassVar[bool] = True

    def _all_code(self, imported: dict[str, str]) -> AbstractContextManager[Factory]:
        raise NotImplementedError

    @contextmanager
    def _own_code(self, imported: dict[str, str]) -> Iterator[Factory]:
        with self._all_code(imported) as factory:
            if self.training is not None:
                assert isinstance(factory, Retrained)
                factory = factory.policies[self.training]
            yield factory

    @cached_property
    def trainings(self) -> list[Entrant]:
        return [replace(self, training=place) for place in range(self._outline.trainings)]

    @property
    def is_frozen(self) -> bool:
        return self._outline.is_frozen

    @property
    def plays_in_batches(self) -> bool:
        return self._outline.plays_in_batches

    def check(self, env: gym.Env[Any, Any]) -> None:
        if fault := self._outline.wrong_signature:
            raise ValueError(
                f"agent {self.agent!r} must accept (env, seed=..., **options): {fault}; {FREEZE_IT}"
            )
        for one in self.trainings:
            one.check(env)
        if self.trainings or not self.is_frozen:
            return
        with PROCESS_STATE, fresh_libraries(0), self._own_code({}) as policy:
            assert isinstance(policy, Frozen)
            is_random = policy.trial_on(env).answers_in_two_ways()
        if is_random:
            _warn_of_setting(
                f"{self.label} answers one input in two ways, so its regret is that of a random "
                "policy. Take its likeliest action, and load any network before you freeze it. A "
                "generator of its own starts every episode of every seed with the same numbers"
            )

    def check_markets(self, scenario: Scenario, seeds: list[int]) -> None:
        for one in self.trainings:
            one.check_markets(scenario, seeds)
        trained = self._outline.markets
        if trained is None:
            return
        if isinstance(trained, TrainingFamily):
            if scenario.resamples:
                game = single_env_of(scenario.env(scenario.first_market)).game
                if met := trained.seeds_met(game, seeds):
                    _warn_of_setting(warning_of_training_markets(self.label, scenario.name, met))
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
                _warn_of_setting(warning_of_several_markets(self.label))
            planned.add(key)

    @cached_property
    def _planned_markets(self) -> set[str]:
        """The keys of those that `check_markets` has passed, in any scenario."""
        return set()

    @cached_property
    def _outline(self) -> _Outline:
        """One look at a user's agent, which may be slow to import."""
        with PROCESS_STATE, fresh_libraries(0), self._own_code({}) as factory:
            _require_a_maker(factory)
            fault = None
            try:
                signature_of(factory).bind(None, seed=0, **self.options)
            except TypeError as error:
                fault = str(error)
            if isinstance(factory, Frozen):
                return _Outline(
                    wrong_signature=fault,
                    is_frozen=True,
                    markets=factory.markets,
                    plays_in_batches=factory.plays_in_batches(),
                )
            if isinstance(factory, Retrained):
                count = len(factory.policies)
                return _Outline(wrong_signature=fault, is_frozen=True, trainings=count)
            return _Outline(wrong_signature=fault)

    @contextmanager
    def fresh(self, seed: int, imported: dict[str, str] | None = None) -> Iterator[Maker]:
        imported = {} if imported is None else imported
        with PROCESS_STATE, fresh_libraries(seed), self._own_code(imported) as factory:
            seed_global_generators(seed)  # again, as a module may seed them on import
            installed = InstalledState(copied=self.source or ())
            installed.watch(factory)
            yield UsersMaker(factory, self.options, installed)
            installed.warn_of_changes()

    def make(self, env: gym.Env[Any, Any], seed: int) -> object:
        with self.fresh(seed) as make:
            return make(env, seed)


@dataclass(frozen=True, eq=False)
class FileEntrant(UsersEntrant):
    """A class or function that is named by its file or module. Each run imports it anew."""

    #: It pickled by value, for a worker that cannot import it.
    code: bytes | None = None

    @contextmanager
    def _all_code(self, imported: dict[str, str]) -> Iterator[Factory]:
        source = self.source or {}
        hiding = modules_set_aside(user_code.reloadable(source))
        with hiding, user_code.imports_tracked(self.agent, source, imported):
            factory = self._import()
            loaded = [sys.modules[name] for name in source if name in sys.modules]
            with own_generators_watched(loaded):
                yield factory

    def _import(self) -> Factory:
        try:
            return user_code.import_factory(self.agent)
        except ValueError:
            if self.code is None:
                raise
            factory: Factory = cloudpickle.loads(self.code)
            return factory


@dataclass(frozen=True, eq=False)
class ObjectEntrant(UsersEntrant):
    """A class or function in the caller's memory. Each run plays a copy of it as it was then."""

    #: None if it cannot be copied, so that it must play in this process; and the reason.
    snapshot: Snapshot | None = None
    obstacle: str = ""
    #: The agent itself, if it cannot be copied or makes its own copies, as a frozen policy does.
    factory: Factory | None = None

    @classmethod
    def of(cls, label: str, factory: Any, options: dict[str, Any]) -> ObjectEntrant:
        _require_a_maker(factory)
        if form_of(factory) is AgentForm.FROZEN:
            name = f"object:{factory!r}"
            taken = factory.snapshot
            return cls(label, name, options, {name: taken.digest}, snapshot=taken, factory=factory)
        if form_of(factory) is AgentForm.RETRAINED:
            name = f"object:{factory!r}"
            copies = [policy.snapshot for policy in factory.policies]
            source = {f"{name}[{place}]": one.digest for place, one in enumerate(copies)}
            return cls(label, name, options, source, snapshot=copies[0], factory=factory)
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
    def _all_code(self, imported: dict[str, str]) -> Iterator[Factory]:
        if self.snapshot is None:
            assert self.factory is not None
            yield self.factory
            return
        tracking = user_code.imports_tracked(self.agent, {}, imported)
        with modules_set_aside(), tracking as from_files, self._copy(self.snapshot) as factory:
            yield factory
        for name in sorted(self.snapshot.left_behind & from_files):
            warnings.warn(
                f"{self.label} imported {name} from its file, without any change that you "
                f"made at run time; import it by name in the agent's code",
                stacklevel=1,
            )

    @contextmanager
    def _copy(self, snapshot: Snapshot) -> Iterator[Factory]:
        if self.factory is not None:
            yield self.factory
            return
        factory, modules, _ = snapshot.copy()
        with own_generators_watched(modules.values()), modules_replaced(modules):
            yield factory


def _names_a_zip(agent: str, folder: Path) -> bool:
    if agent in AGENTS or agent.endswith(".py"):
        return False
    found = zip_at(folder / agent)
    return agent.endswith(".zip") or (found is not None and found.suffix == ".zip")


def _require_a_maker(factory: object) -> None:
    form = form_of(factory)
    if form not in MAKERS:
        raise ValueError(
            "agent must be a name, or a class or function that takes (env, seed=...) and makes a "
            f"new agent for each run; got {reprlib.repr(factory)}, which is {form.value}; "
            f"{FREEZE_IT}"
        )


def _warn_of_setting(message: str) -> None:
    warn_the_caller(message, SettingWarning)
