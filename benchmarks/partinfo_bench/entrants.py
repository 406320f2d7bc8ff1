"""Who takes part in a comparison: built-in agents, baselines and users' own agents."""

from __future__ import annotations

import copy
import inspect
import reprlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym

from partinfo_agents import AGENT_NAMES, SettingWarning, make_agent
from partinfo_agents.baselines.stable_baselines import SETTINGS, StableBaselinesLearner
from partinfo_bench import user_code
from partinfo_bench.scenario import digest
from partinfo_gym import checks

BUILT_IN = (*AGENT_NAMES, *SETTINGS, "vw")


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
        if not (isinstance(agent, str) and ":" in agent):
            allowed = [*BUILT_IN, "module:callable"]
            return cls(label, checks.choice("agent", agent, allowed), options)
        user_code.make_importable(agent, folder)
        files = user_code.source_files(agent)
        return cls(label, agent, options, {name: digest(file) for name, file in files.items()})

    def check(self, env: gym.Env[Any, Any]) -> None:
        """Raise now if the options are wrong, an extra is missing or the market does not suit."""
        if self.source is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SettingWarning)  # the runs report these
                try:
                    self.make(env, 0)
                except (TypeError, AssertionError, RuntimeError) as error:  # from a library
                    raise ValueError(
                        f"agent {self.agent!r} refused {self.options}: {error}"
                    ) from None
            return
        try:
            inspect.signature(self._own_factory()).bind(env, seed=0, **self.options)
        except TypeError as error:
            raise ValueError(
                f"agent {self.agent!r} must accept (env, seed=..., **options): {error}"
            ) from None

    def make(self, env: gym.Env[Any, Any], seed: int) -> Any:
        # The options are part of the run's key, and A2C, for one, writes into those it is given.
        options = copy.deepcopy(self.options)
        if self.source is not None:
            factory = self._own_factory()
            user_code.require_unchanged(self.agent, self.source)
            return factory(env, seed=seed, **options)
        if self.agent in SETTINGS:
            return StableBaselinesLearner(self.agent, env, seed, options).model
        return make_agent(self.agent, env, seed, **options)

    def _own_factory(self) -> Any:
        try:
            return user_code.import_factory(self.agent)
        except ValueError:
            if self.code is None:
                raise
            return cloudpickle.loads(self.code)


@dataclass(frozen=True, eq=False)
class ObjectEntrant(Entrant):
    """A class or function from a notebook or a script. It reaches workers pickled by value."""

    #: Only where it cannot be pickled, and so must play in this process.
    factory: Callable[..., Any] | None = None

    @classmethod
    def of(cls, label: str, factory: Any, options: dict[str, Any]) -> ObjectEntrant:
        if not callable(factory) or (hasattr(factory, "act") and not isinstance(factory, type)):
            raise ValueError(
                "agent must be a name, or a class or function that takes (env, seed=...) and "
                f"makes a new agent for each run; got {reprlib.repr(factory)}"
            )
        name = f"object:{getattr(factory, '__qualname__', label)}"
        try:
            return cls(label, name, options, {}, cloudpickle.dumps(factory))
        except Exception:  # pickling runs the user's code
            return cls(label, name, options, {}, factory=factory)

    def _own_factory(self) -> Any:
        return self.factory or cloudpickle.loads(self.code)
