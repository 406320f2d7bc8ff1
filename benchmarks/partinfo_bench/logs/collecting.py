"""`collect`: checking what is asked for, and logging it."""

from __future__ import annotations

import json
import reprlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from partinfo_bench.arguments import AgentLike, entrant_of, worker_count
from partinfo_bench.dispatch.tasks import map_tasks
from partinfo_bench.logs.choosing import LoggedEnv, chooser_for, states_its_chance
from partinfo_bench.logs.log import Log
from partinfo_bench.logs.recording import Recorder, joined, require_room
from partinfo_bench.logs.records import Origin, assembled
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.library_state import one_thread
from partinfo_bench.runs.scenario import MAX_SEED, Scenario
from partinfo_bench.runs.settings import as_setting, draws_new_markets
from partinfo_bench.suite.scenarios import SuiteLoader
from partinfo_gym import checks
from partinfo_gym.arrays import Array, stream
from partinfo_gym.envs.base import single_env_of
from partinfo_gym.game.rules import Game
from partinfo_gym.game.setting import Setting
from partinfo_gym.game.sources import NEEDS_INDEPENDENT_ITEMS

MAX_ROUNDS = 10**7
#: Settings that a log cannot have, unless at these values, and why.
_REFUSED = {
    "auction": ("posted", "a log needs posted prices, where an action has a chance"),
    "obs_mode": ("flat", "a log holds flat observations"),
    "episodes": (None, "a log has rounds / horizon episodes, so give horizon"),
    "seeds": (None, "a log has one seed, so give seed"),
}


def collect(
    agent: AgentLike,
    rounds: int,
    *,
    seed: int = 0,
    explore: float = 0.1,
    workers: int | None = 0,
    **settings: object,
) -> Log:
    """Log an agent's rounds at posted prices, with the true chance of each action.

    Args:
        agent: Any that `compare` takes, except one that steps the env itself, as a
            Stable-Baselines3 model does while it trains. It learns from the actions taken.
        rounds: The number of rounds, which must be a multiple of `horizon`. A log may have 10
            million rounds, and take 2 GiB of memory.
        seed: It picks the market, the offers and every coin, as a seed of `compare` does.
        explore: The chance that a fair coin acts in the agent's place.
        workers: The number of processes that share the markets of a `family` or of
            `resample_market`, or None for one on each core. The log is the same for any number,
            unless the agent draws from a global generator or keeps data between markets. One
            market is always logged in this process.
        **settings: Those of `compare`. `horizon` is `rounds` by default, or 1,000 with a budget or
            new markets. Auctions and sellers who react to the buyer are refused.

    Returns:
        A `Log`. It warns if some action had no chance, since estimates may then be biased.

    Example:
        >>> log = collect("greedy", 500, seed=0, explore=0.2, bits=3)
        >>> log.observation.shape, log.has_support
        ((500, 4), True)
    """
    rounds = checks.integer("rounds", rounds, 1, MAX_ROUNDS)
    seed = checks.integer("seed", seed, 0, MAX_SEED)
    explore = checks.number("explore", explore, 0, 1)
    entrant = entrant_of(agent, None, None)
    scenario = _scenario(settings, rounds, seed)
    workers = worker_count(workers, [entrant])
    job = _Job(entrant=entrant, scenario=scenario, rounds=rounds, seed=seed, explore=explore)
    setting = job.checked_setting()
    episodes = rounds // setting.horizon
    if workers > 1 and scenario.resamples and scenario.own.can_be_copied:
        ends = np.linspace(0, episodes, min(workers, episodes) + 1).astype(int).tolist()
        shares = [range(first, end) for first, end in pairwise(ends)]
        parts = map_tasks(job.record, shares, workers, "parts of the log")
    else:
        parts = [job.record(range(episodes))]
    origin = Origin(
        env_arguments=_env_arguments(scenario, seed),
        agent=entrant.label,
        seed=seed,
        explore=explore,
        given_draws=entrant.is_users or not parts[0].states_its_chance,
    )
    log = assembled(Log, joined([part.arrays for part in parts]), setting, origin)
    if not log.has_support:
        _warn_of_no_support(log)
    return log


class _Part(NamedTuple):
    arrays: dict[str, Array]
    states_its_chance: bool


@dataclass(frozen=True, kw_only=True)
class _Job:
    entrant: Entrant
    scenario: Scenario
    rounds: int
    seed: int
    explore: float

    def checked_setting(self) -> Setting:
        with self.scenario.fresh(self.seed) as scenario:
            template = scenario.env(scenario.market(self.seed))
            game = single_env_of(template).game
            for example in game.examples():
                _check_game(example, scenario, self.rounds)
            require_room(game.setting, self.rounds)
            self.entrant.check(template)
            self.entrant.check_markets(scenario, [self.seed])
        return game.setting

    def record(self, episodes: range) -> _Part:
        """Only new markets, which each have a new agent, may begin after episode 0."""
        with self.scenario.fresh(self.seed) as scenario, one_thread():
            market = scenario.market(self.seed)
            env = LoggedEnv(self.seed, self.rounds, **scenario.env_arguments(market))
            env.spec = scenario.env(market).spec
            recorder = Recorder(env, len(episodes) * env.horizon, self.seed, self.explore)
            for _ in range(episodes.start):
                env.skip_episode()
                recorder.skip_episode()
            with self.entrant.fresh(self._global_seed(episodes)) as make:
                for place in range(len(episodes)):
                    env.begin_episode()
                    _check_game(env.game, scenario, self.rounds)
                    if place == 0 or env.game.source.varies:
                        player = make(env, env.seed_for_agent(None))
                    with chooser_for(player, env) as chooser:
                        recorder.play_episode(place, chooser)
        return _Part(arrays=recorder.arrays, states_its_chance=states_its_chance(player))

    def _global_seed(self, episodes: range) -> int:
        """Or else an agent that draws from a global generator would toss alike in every part."""
        if not episodes.start:
            return self.seed
        return int(stream("part of a log", self.seed, episodes.start).integers(MAX_SEED + 1))


def _scenario(settings: Mapping[str, object], rounds: int, seed: int) -> Scenario:
    for key, (allowed, reason) in _REFUSED.items():
        if settings.get(key) not in (None, allowed):
            raise ValueError(f"collect cannot take {key}={reprlib.repr(settings[key])}; {reason}")
    plain = {key: as_setting(key, setting) for key, setting in settings.items()}
    has_episodes = plain.get("budget") is not None or draws_new_markets(plain)
    if plain.get("horizon") is None and not has_episodes:
        plain["horizon"] = rounds
    return SuiteLoader(first_seed=seed).load("collect", plain)


def _check_game(game: Game, scenario: Scenario, rounds: int) -> None:
    if game.seller_reacts:
        key = "family" if "family" in scenario.settings else "prices"
        raise ValueError(
            f"collect cannot take {key}={scenario.settings[key]!r}; that seller reacts to the "
            "buyer, so another policy would not have met the logged offers"
        )
    if not game.source.is_independent:
        raise ValueError(f"collect could give no true values: {NEEDS_INDEPENDENT_ITEMS}")
    if rounds % game.horizon:
        raise ValueError(
            f"rounds must be a multiple of horizon={game.horizon:,}, since a log holds whole "
            f"episodes; got {rounds:,}"
        )


def _env_arguments(scenario: Scenario, seed: int) -> dict[str, Any] | None:
    """A scenario has only a digest in place of a file or a user's part, and that makes no env."""
    if scenario.own.labels or "sha256:" in json.dumps(scenario.settings):
        return None
    arguments: dict[str, Any] = json.loads(scenario.market_key(seed)) | scenario.settings
    arguments.pop("episodes", None)
    return arguments


def _warn_of_no_support(log: Log) -> None:
    message = (
        f"with explore={log.explore:g}, some of {log.agent}'s actions have a propensity of 1, so "
        "off-policy estimates for a policy that acts otherwise may be biased; raise explore"
    )
    if log.given_draws:
        message += ". A propensity does not count any draws inside the agent's own code"
    warnings.warn(message, stacklevel=3)
