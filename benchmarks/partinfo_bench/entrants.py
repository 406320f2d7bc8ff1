"""Who takes part in a comparison: built-in agents, baselines and users' own agents."""

from __future__ import annotations

import copy
import inspect
import warnings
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
        factory = user_code.import_factory(self.agent)
        try:
            inspect.signature(factory).bind(env, seed=0, **self.options)
        except TypeError as error:
            raise ValueError(
                f"agent {self.agent!r} must accept (env, seed=..., **options): {error}"
            ) from None

    def make(self, env: gym.Env[Any, Any], seed: int) -> Any:
        # The options are part of the run's key, and A2C, for one, writes into those it is given.
        options = copy.deepcopy(self.options)
        if self.source is not None:
            try:
                factory = user_code.import_factory(self.agent)
            except ValueError:
                if self.code is None:
                    raise
                factory = cloudpickle.loads(self.code)
            user_code.require_unchanged(self.agent, self.source)
            return factory(env, seed=seed, **options)
        if self.agent in SETTINGS:
            return StableBaselinesLearner(self.agent, env, seed, options).model
        return make_agent(self.agent, env, seed, **options)
