"""A run under `resample_market`: one market after another, each with a new env and a new agent."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from partinfo_agents.freezing.batch import RowsMixedError
from partinfo_bench.runs.batches import play_in_batches, suits_batches
from partinfo_bench.runs.entrants import Entrant, Maker, UsersMaker
from partinfo_bench.runs.market_means import MarketMeans
from partinfo_bench.runs.records import Totals
from partinfo_bench.runs.scenario import MAX_SEED, Scenario
from partinfo_bench.runs.scored_env import OneMarketEnv, ScoredEnv
from partinfo_bench.runs.tally import Tally
from partinfo_bench.runs.totals import totals_of
from partinfo_bench.runs.watch import Watch
from partinfo_gym.arrays import stream
from partinfo_gym.copying.code_state import CodeState
from partinfo_gym.copying.modules import users_modules
from partinfo_gym.envs.base import single_env_of
from partinfo_gym.progress import Progress

#: It makes an agent, takes it through the env's rounds, and gives their totals.
PlayOne: TypeAlias = Callable[[Maker, ScoredEnv], Totals]


def agents_seeds(seed: int) -> Iterator[int]:
    """One for each market. With the run's own seed, every market's agent would toss alike."""
    rng = stream("agent of a market", seed)
    while True:
        yield int(rng.integers(MAX_SEED + 1))


class NewMarkets:
    """Those that the scenario's env gives after `reset(seed=seed)`, and then plain resets."""

    def __init__(self, scenario: Scenario, entrant: Entrant, seed: int, watch: Watch) -> None:
        self._scenario = scenario
        self._entrant = entrant
        self._seed = seed
        self._watch = watch

    def play(self, play_one: PlayOne, imported: dict[str, str]) -> Totals:
        """The means per market. `imported` is filled as by `Entrant.fresh`."""
        means = None
        sizes = self._scenario.episodes, self._scenario.settings["horizon"]
        if self._entrant.plays_in_batches and suits_batches(*sizes):
            means = self._in_batches(imported)
        if means is None:
            means = self._with_one_copy(play_one, imported)
        if means is None:
            means = self._with_a_copy_each(play_one, imported)
        return means.totals()

    def _in_batches(self, imported: dict[str, str]) -> MarketMeans | None:
        """It gives None if the policy mixed up its rows."""
        template = self._template()
        game = single_env_of(template).game
        means = MarketMeans()
        with self._entrant.fresh(self._seed, imported) as make, suppress(RowsMixedError):
            player = make(template, self._seed)
            start = time.thread_time()
            for own, history in play_in_batches(player, game, self._scenario.episodes, self._seed):
                seconds = time.thread_time() - start
                tally = Tally(own, episodes=1)
                tally.add(history)
                means.add(totals_of(tally, self._seed, seconds))
                start = time.thread_time()
            return means
        return None

    def _template(self) -> gym.Env[Any, Any]:
        return self._scenario.env(self._scenario.market(self._seed))

    def _with_one_copy(self, play_one: PlayOne, imported: dict[str, str]) -> MarketMeans | None:
        """The quick way. It gives None if the agents left anything in the code that they share."""
        means = MarketMeans()
        callers_modules = users_modules()
        with self._entrant.fresh(self._seed, imported) as make:
            state = None
            if isinstance(make, UsersMaker) and self._entrant.can_be_copied:
                state = CodeState(make.factory, self._entrant.source or (), callers_modules)
            for number, env in enumerate(self._envs(), 1):
                means.add(self._watched(play_one, make, env))
                # A look takes too long for every market. The first only saves wasted work.
                is_due = number in (1, self._scenario.episodes)
                if state is not None and is_due and state.has_changed():
                    return None
        return means

    def _with_a_copy_each(self, play_one: PlayOne, imported: dict[str, str]) -> MarketMeans:
        means = MarketMeans()
        for env in self._envs():
            with self._entrant.fresh(env.seed_for_agent(None), imported) as make:
                means.add(self._watched(play_one, make, env))
        return means

    def _envs(self) -> Iterator[ScoredEnv]:
        """Each must be played to its end before the next is made, as they share one generator."""
        template = self._template()
        game = single_env_of(template).game
        offers = np.random.default_rng(self._seed)
        seeds = agents_seeds(self._seed)
        progress = Progress("rounds", self._scenario.rounds)
        for _ in range(self._scenario.episodes):
            env = OneMarketEnv(game, offers, next(seeds), self._watch, progress)
            env.spec = template.spec
            yield env

    def _watched(self, play_one: PlayOne, make: Maker, env: ScoredEnv) -> Totals:
        if not self._entrant.is_users:
            return play_one(make, env)
        with self._watch.over(env.market):
            return play_one(make, env)
