"""One run: one agent, one scenario, one seed."""

from __future__ import annotations

import hashlib
import json
import platform
import threading
import time
import traceback
import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

import partinfo_gym
from partinfo_agents.stable_baselines import StableBaselinesLearner
from partinfo_bench.entrants import Entrant
from partinfo_bench.scenario import Scenario
from partinfo_gym import Market, RecordRegret
from partinfo_gym.episode import Episode
from partinfo_gym.registration import ENV_ID

#: What a run measured, as JSON; or {"error": traceback} if it failed.
Outcome: TypeAlias = dict[str, Any]

MAX_SEED = 2**32 - 1  # Stable-Baselines3 takes no larger seed
_CHECKPOINTS_A_DECADE = 10
_EVALUATION_ROUNDS = 5000
_LIBRARIES = (
    "partinfo-gym",
    "gymnasium",
    "numpy",
    "scipy",
    "stable-baselines3",
    "torch",
    "vowpalwabbit",
)
# Stable-Baselines3 seeds global generators, so two runs must never share a process's threads.
_ONE_RUN_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Run:
    """`seed` picks the market, the stream of items and prices, and the agent's own coin."""

    scenario: Scenario
    entrant: Entrant
    seed: int

    @property
    def configuration(self) -> dict[str, Any]:
        """Everything that determines the result. Labels do not."""
        return {
            "release": partinfo_gym.__version__,
            "env": ENV_ID,
            "settings": self.scenario.settings,
            "agent": self.entrant.agent,
            "options": self.entrant.options,
            "source": self.entrant.source,
            "seed": self.seed,
        }

    @cached_property
    def key(self) -> str:
        return content_hash(self.configuration)

    @property
    def market_key(self) -> str:
        return self.scenario.market_key(self.seed)

    def __str__(self) -> str:
        return f"{self.entrant.label} on {self.scenario.name}, seed {self.seed}"


def content_hash(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


def checkpoints(horizon: int) -> list[int]:
    """Log-spaced rounds that end at the horizon and include every tenth of it."""
    steps = np.arange(_CHECKPOINTS_A_DECADE * np.log10(horizon) + 1e-9)
    return sorted({round(horizon * 10 ** (-step / _CHECKPOINTS_A_DECADE)) for step in steps})


class Scoreboard(RecordRegret):
    """Notes the regret at checkpoints, and keeps it from the agent."""

    def __init__(self, env: gym.Env[Any, Any], rounds: list[int]) -> None:
        super().__init__(env)
        self.curve: list[float] = []
        self.final_oracle_utility = 0.0
        self._steps, self._due = 0, set(rounds)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        obs, info = super().reset(seed=seed, options=options)
        del info["regret"]
        return obs, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        result = self.env.step(action)
        self._score_round()
        self._steps += 1
        if self._steps in self._due:
            self.curve.append(self.regret)
            self.final_oracle_utility = self.oracle_utility
        return result


def play(agent: Any, env: gym.Env[Any, Any], horizon: int, seed: int) -> None:
    if isinstance(agent, StableBaselinesLearner):
        agent.play(horizon)
        return
    obs, _ = env.reset(seed=seed)
    for _ in range(horizon):
        action = agent.act(obs)
        next_obs, reward, _, _, info = env.step(action)
        agent.learn(obs, action, reward, info)
        obs = next_obs


def prepare_market(run: Run) -> Market:
    """The run's market, with its oracle computed."""
    with threadpool_limits(1):
        market = run.scenario.market(run.seed)
        _ = market.oracle
    return market


def execute(run: Run, market: Market) -> Outcome:
    with _ONE_RUN_AT_A_TIME, threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        try:
            outcome = _measure(run, market)
        except (Exception, SystemExit):
            return {"error": traceback.format_exc()}
    notes = {str(one.message) for one in caught if issubclass(one.category, UserWarning)}
    return {**outcome, "warnings": sorted(notes), "versions": _versions()}


def _measure(run: Run, market: Market) -> Outcome:
    horizon = run.scenario.settings["horizon"]
    rounds = checkpoints(horizon)
    env = Scoreboard(run.scenario.env(market), rounds)
    _value_thin_cells(env, run.seed)
    agent = run.entrant.make(env, run.seed)
    start = time.thread_time()
    play(agent, env, horizon, run.seed)
    seconds = time.thread_time() - start
    regret, best = env.curve[-1], env.final_oracle_utility
    return {
        "horizon": horizon,
        "regret": regret,
        "oracle_utility": best,
        "utility_share": 1 - regret / best if best else None,
        "final_regret_per_round": _final_regret_per_round(agent, run, market),
        "oracle_error": market.oracle_error,
        "seconds": seconds,
        "rounds": rounds,
        "curve": env.curve,
    }


def _value_thin_cells(env: Any, seed: int) -> None:
    """Ask the oracle about the run's masks first, so that its time is not the agent's."""
    rules = env.unwrapped.rules
    episode = Episode(rules, np.random.default_rng(seed))
    for _ in range(0, rules.horizon, rules.block_size):
        rules.market.oracle.means(episode.next_block().masks)


def _final_regret_per_round(agent: Any, run: Run, market: Market) -> float | None:
    """The frozen policy on a short episode of new items."""
    if not hasattr(agent, "predict"):
        return None
    rounds = min(run.scenario.settings["horizon"], _EVALUATION_ROUNDS)
    env = RecordRegret(run.scenario.env(market, rounds))
    obs, _ = env.reset(seed=MAX_SEED + 1 + run.seed)
    for _ in range(rounds):
        obs = env.step(agent.predict(obs, deterministic=True)[0])[0]
    return env.regret / rounds


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    return versions
