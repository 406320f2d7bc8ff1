"""Who takes part in a comparison: built-in agents, baselines and users' own agents."""

from __future__ import annotations

import copy
import dataclasses
import functools
import importlib
import inspect
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym

from partinfo_agents import AGENT_NAMES, SettingWarning, make_agent
from partinfo_agents.registry import shown_by
from partinfo_agents.stable_baselines import SETTINGS, StableBaselinesLearner
from partinfo_agents.vowpal_wabbit import VowpalWabbit
from partinfo_bench.scenario import digest
from partinfo_gym import checks

BUILT_IN = (*AGENT_NAMES, *SETTINGS, "vw")


@dataclass(frozen=True, eq=False)
class Entrant:
    label: str
    #: A built-in name, or `module:callable`.
    agent: str
    options: dict[str, Any] = field(default_factory=dict)
    #: A digest of the file that defines a user's agent, so that editing it starts fresh runs.
    source: str | None = None
    #: A user's agent pickled by value, for workers that lack its file.
    code: bytes | None = None

    @classmethod
    def load(cls, label: str, agent: object, options: dict[str, Any], folder: Path) -> Entrant:
        """Check the name. A user's module is sought in `folder` and the working directory too."""
        if not (isinstance(agent, str) and ":" in agent):
            allowed = [*BUILT_IN, "module:callable"]
            return cls(label, checks.choice("agent", agent, allowed), options)
        for place in (str(folder.resolve()), str(Path.cwd())):
            if place not in sys.path:
                sys.path.append(place)
        return cls(label, agent, options, _source_digest(agent))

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
            inspect.signature(_import_factory(self.agent)).bind(env, seed=0, **self.options)
        except TypeError as error:
            raise ValueError(
                f"agent {self.agent!r} must accept (env, seed=..., **options): {error}"
            ) from None

    def make(self, env: gym.Env[Any, Any], seed: int) -> Any:
        # The options are part of the run's key, and A2C, for one, writes into those it is given.
        options = copy.deepcopy(self.options)
        if self.source is not None:
            if self.code:
                factory = cloudpickle.loads(self.code)
            else:
                factory = _unchanged_factory(self.agent, self.source)
            return factory(env, seed=seed, **options)
        if self.agent in SETTINGS:
            return StableBaselinesLearner(self.agent, env, seed, options)
        if self.agent == "vw":
            return checks.call_with_options(
                "agent 'vw'", VowpalWabbit, options, shown=shown_by(env), seed=seed
            )
        return make_agent(self.agent, env, seed, **options)

    def portable(self) -> Entrant:
        if self.source is None:
            return self
        module = sys.modules[self.agent.partition(":")[0]]
        cloudpickle.register_pickle_by_value(module)
        try:
            return dataclasses.replace(self, code=cloudpickle.dumps(_import_factory(self.agent)))
        finally:
            cloudpickle.unregister_pickle_by_value(module)


def _source_digest(agent: str) -> str:
    factory = _import_factory(agent)
    homes = (sys.modules[agent.partition(":")[0]], inspect.getmodule(factory))
    files = {file for home in homes if (file := getattr(home, "__file__", None))}
    return " ".join(sorted(digest(Path(file)) for file in files))


@functools.cache
def _unchanged_factory(agent: str, source: str) -> Callable[..., Any]:
    """A worker may import the agent long after its key was made, and must not get newer code."""
    if _source_digest(agent) != source:
        raise ValueError(f"the file of agent {agent!r} changed after the start; run it again")
    return _import_factory(agent)


def _import_factory(agent: str) -> Callable[..., Any]:
    module, _, name = agent.partition(":")
    try:
        factory = functools.reduce(getattr, name.split("."), importlib.import_module(module))
    except Exception as error:  # importing runs the user's code, which may raise anything
        raise ValueError(f"agent {agent!r} cannot be loaded: {error!r}") from None
    if not callable(factory):
        raise ValueError(f"agent {agent!r} must name a class or function, got {factory!r}")
    return factory
