"""Agents by name. This is the one place that reads an agent's knowledge off an env."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from partinfo_agents.base import Agent, SettingError, SettingWarning, Shown
from partinfo_agents.baselines.bandits import BitsGreedy, Greedy, Thompson
from partinfo_agents.baselines.fixed import Blind, Coin, Oracle
from partinfo_agents.baselines.stable_baselines import SETTINGS as SB3_SETTINGS
from partinfo_agents.baselines.vowpal_wabbit import VowpalWabbit
from partinfo_agents.ours.adaptive_simhash import AdaptiveSimHash
from partinfo_agents.ours.geometric import Geometric
from partinfo_agents.ours.optimistic import Optimistic
from partinfo_agents.ours.pooled import Pooled
from partinfo_agents.paper.exp4vc import Exp4VC
from partinfo_agents.paper.explore_then_commit import DoublingExploreThenCommit, ExploreThenCommit
from partinfo_agents.paper.lipschitz import LipschitzGrid
from partinfo_gym import SimHash, checks
from partinfo_gym.envs.posted_price import auction_of

AGENTS: dict[str, Callable[..., Agent]] = {
    "oracle": Oracle,
    "random": lambda shown, seed: Coin(shown, 0.5, seed),
    "always": lambda shown: Coin(shown, 1.0, 0),
    "never": lambda shown: Coin(shown, 0.0, 0),
    "blind": lambda shown, population: Blind(shown, population.mean_value),
    "etc": ExploreThenCommit,
    "etc-doubling": DoublingExploreThenCommit,
    "exp4vc": Exp4VC,
    "lipschitz": LipschitzGrid,
    "optimistic": Optimistic,
    "pooled": Pooled,
    "adaptive-simhash": AdaptiveSimHash,
    "geometric": Geometric,
    "greedy": Greedy,
    "bits-greedy": BitsGreedy,
    "thompson": Thompson,
}
#: Those that need no extra.
AGENT_NAMES = tuple(AGENTS)
_WITH_EXTRAS = AGENTS | {"vw": VowpalWabbit}


def make_agent(name: str, env: gym.Env[Any, Any], seed: int | None = None, **options: Any) -> Agent:
    """The named agent, given only the facts that its constructor names."""
    if isinstance(name, str) and name in SB3_SETTINGS:
        raise ValueError(
            f"agent {name!r} steps the env itself, and has no `act`; call "
            f"partinfo_agents.make_sb3_model({name!r}, env, seed).learn(rounds)"
        )
    if isinstance(name, str) and ":" in name:
        raise ValueError(f"agent {name!r} is your own; import it, and call it with (env, seed=...)")
    factory = _WITH_EXTRAS[checks.choice("agent", name, _WITH_EXTRAS)]
    auction = auction_of(env)
    market = auction.market
    _require_unscaled_prices(env, market.max_value)
    needs = inspect.signature(factory).parameters
    if "centre" in needs and not isinstance(market.mask, SimHash):
        raise SettingError(
            f"{name} needs a SimHash mask, and this market's mask is not one; "
            "geometric, pooled, optimistic, exp4vc and lipschitz take any mask"
        )
    if name == "exp4vc" and not getattr(auction.rules.seller, "stochastic", False):
        _warn("exp4vc assumes stochastic prices; it has no guarantee against this seller")
    if auction.rules.resample_market and {"market", "population"} & set(needs):
        _warn(f"{name} knows one episode's market only; make a new agent after every reset")
    return checks.call_with_options(
        f"agent {name!r}",
        factory,
        options,
        shown=shown_by(env),
        seed=None if seed is None else checks.integer("seed", seed, 0),
        horizon=auction.horizon,
        population=market.population,
        centre=market.mask.centre.copy() if isinstance(market.mask, SimHash) else None,
        market=market,
    )


def shown_by(env: gym.Env[Any, Any]) -> Shown:
    market = auction_of(env).market
    return Shown(market.n_masks, market.mask.bits, market.max_value)


def _require_unscaled_prices(env: gym.Env[Any, Any], max_value: float) -> None:
    """A rescaled mask shows in any observation, but a rescaled price only in the space."""
    space: Any = env.observation_space
    prices = space.get("price") if isinstance(space, gym.spaces.Dict) else space
    if isinstance(prices, gym.spaces.Box):
        low, high = float(prices.low.flat[-1]), float(prices.high.flat[-1])
        if math.isfinite(high - low) and (low or not math.isclose(high, max_value, rel_tol=1e-3)):
            raise ValueError(
                f"env's observations must end in the price, in [0, {max_value:g}], but end in "
                f"[{low:g}, {high:g}]; remove its observation wrapper"
            )


def _warn(message: str) -> None:
    warnings.warn(message, SettingWarning, stacklevel=3)
