"""`collect`: checking what is asked for, and logging it."""

from __future__ import annotations

import json
import reprlib
import warnings
from collections.abc import Mapping
from typing import Any

from partinfo_bench.arguments import AgentLike, entrant_of
from partinfo_bench.logs.choosing import LoggedEnv, chooser_for, states_its_chance
from partinfo_bench.logs.log import Log
from partinfo_bench.logs.recording import Recorder
from partinfo_bench.logs.records import Origin, assembled
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.library_state import one_thread
from partinfo_bench.runs.scenario import MAX_SEED, Scenario
from partinfo_bench.runs.settings import as_setting, draws_new_markets
from partinfo_bench.suite.scenarios import SuiteLoader
from partinfo_gym import checks
from partinfo_gym.game.rules import Game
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
    agent: AgentLike, rounds: int, *, seed: int = 0, explore: float = 0.1, **settings: object
) -> Log:
    """Log an agent's rounds at posted prices, with the true chance of each action.

    Args:
        agent: Any that `compare` takes, except one that steps the env itself, as a
            Stable-Baselines3 model does while it trains. It learns from the actions taken.
        rounds: The number of rounds, which must be a multiple of `horizon`. A log may have 10
            million rounds, and take 2 GiB of memory.
        seed: It picks the market, the offers and every coin, as a seed of `compare` does.
        explore: The chance that a fair coin acts in the agent's place.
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
    with _scenario(settings, rounds, seed).fresh(seed) as scenario:
        log = _logged(entrant, scenario, rounds, seed, explore)
    if not log.has_support:
        _warn_of_no_support(log)
    return log


def _logged(entrant: Entrant, scenario: Scenario, rounds: int, seed: int, explore: float) -> Log:
    market = scenario.market(seed)
    env = LoggedEnv(seed, rounds, **scenario.env_arguments(market))
    for game in env.game.examples():
        _check_game(game, scenario, rounds)
    recorder = Recorder(env, rounds, seed, explore)
    template = scenario.env(market)
    env.spec = template.spec
    entrant.check(template)
    entrant.check_markets(scenario, [seed])

    with one_thread(), entrant.fresh(seed) as make:
        for episode in range(rounds // env.horizon):
            env.begin_episode()
            _check_game(env.game, scenario, rounds)
            if episode == 0 or env.game.source.varies:
                player = make(env, env.seed_for_agent(None))
            with chooser_for(player, env) as chooser:
                recorder.play_episode(episode, chooser)

    origin = Origin(
        env_arguments=_env_arguments(scenario, seed),
        agent=entrant.label,
        seed=seed,
        explore=explore,
        given_draws=entrant.is_users or not states_its_chance(player),
    )
    return assembled(Log, recorder.arrays, env.game.setting, origin)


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
