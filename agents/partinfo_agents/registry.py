"""Agents by name. This is the one place that reads an agent's knowledge off an env."""

from __future__ import annotations

import inspect
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias, cast

import gymnasium as gym

from partinfo_agents import catalogue
from partinfo_agents.base import Agent, SettingError, SettingWarning
from partinfo_agents.baselines.bidders import BestBids
from partinfo_agents.baselines.budget_oracle import BudgetOracle
from partinfo_agents.bidding import Truthful
from partinfo_agents.catalogue import AGENTS, Entry
from partinfo_agents.ours.auto import part_for
from partinfo_agents.ours.paced import Paced, PacedBidder
from partinfo_gym import SimHash, checks, describe
from partinfo_gym.arrays import stream
from partinfo_gym.envs.base import OneBuyerEnv, single_env_of
from partinfo_gym.envs.many_buyers import AuctionHouse
from partinfo_gym.envs.seat import SeatEnv
from partinfo_gym.game.setting import Setting
from partinfo_gym.markets.buyers import for_each_buyer
from partinfo_gym.regret.bid_oracle import why_no_bid_oracle
from partinfo_gym.sellers import has_fixed_law

#: Under revision 1, the runs of a user's agent could inherit state from one another.
_USERS_REVISION = 2
_USUAL_VALUES = "geometric"
#: Makes the named agent from its options.
Build: TypeAlias = Callable[..., Agent]


def _entries(name: str, options: Mapping[str, Any]) -> list[Entry]:
    """Those of a built-in agent, and of the learner whose values it paces."""
    if name == "auto":
        return [AGENTS[one] for one in (name, "geometric", "paced", "bid-curve", "report-pooled")]
    paces = name in catalogue.named(catalogue.PACES)
    names = [name, str(options.get("values", _USUAL_VALUES))] if paces else [name]
    return [AGENTS[one] for one in names if one in AGENTS]


def revisions(name: str, options: Mapping[str, Any]) -> list[int]:
    if name not in AGENTS:  # a user's agent may build on any of ours
        return [_USERS_REVISION + sum(entry.revision - 1 for entry in AGENTS.values())]
    return [entry.revision for entry in _entries(name, options)]


def knows_the_distribution(name: str, options: Mapping[str, Any]) -> bool:
    return any(entry.knows_distribution for entry in _entries(name, options))


def make_agent(name: str, env: gym.Env[Any, Any], seed: int | None = None, **options: Any) -> Agent:
    """Make a built-in agent. It gets only the facts that its setting allows.

    Args:
        name: One of `AGENT_NAMES`, or "vw". The recommended agent is "auto", and the paper's are
            "etc" (Explore-then-Commit) and "exp4vc".
        env: The env that it will play: a single env or a seat, with any wrappers.
        seed: The seed of the agent's own random choices.
        **options: The agent's options, such as `optimism` or `delta`.

    Returns:
        An `Agent`, with `act`, `learn` and `predict`.

    Raises:
        SettingError: The agent cannot play this env.
        ValueError: The name or an option is unknown.

    Example:
        >>> env = gym.make("PartiallyInformedAuction-v0")
        >>> agent = make_agent("etc", env, seed=0)
        >>> obs, info = env.reset(seed=0)
        >>> action = agent.act(obs)  # it explores first, and so buys
        >>> next_obs, reward, terminated, truncated, info = env.step(action)
        >>> agent.learn(obs, action, reward, info)
        >>> action
        1
    """
    if isinstance(name, str) and name in catalogue.named(catalogue.MODEL):
        raise ValueError(
            f"agent {name!r} steps the env itself, and has no `act`; call "
            f"partinfo_agents.make_sb3_model({name!r}, env, seed).learn(rounds)"
        )
    if isinstance(name, str) and ":" in name:
        raise ValueError(f"agent {name!r} is your own; import it, and call it with (env, seed=...)")
    entry = AGENTS[checks.choice("agent", name, [n for n in AGENTS if AGENTS[n].make])]
    inner = single_env_of(env)
    game, setting = inner.game, describe(env)
    seed = inner.seed_for_agent(seed)
    if name == "auto":
        if options:
            raise ValueError(f"agent 'auto' takes no options, got {options}")
        name, options = part_for(setting)
        entry = AGENTS[name]
    if setting.reports and entry.role == catalogue.PACES:
        options.setdefault("values", "report-pooled")
    build = partial(_build, inner, setting, seed)
    if entry.role == catalogue.BIDS:
        return build(name, options)
    if setting.auction:
        return _bidder(name, inner, build, seed, options)
    if entry.role == catalogue.PACES:
        return _pacer(name, build, options)
    agent = build(name, options)
    if name != "oracle" or setting.budget is None:
        return agent
    if has_fixed_law(game.seller):
        assert callable(game.seller)
        return BudgetOracle(setting, inner.market, game.seller)
    _warn("oracle cannot plan against this seller, so it paces the true values, and is no floor")
    return Paced(setting, agent, seed)


def make_buyers(
    names: str | Sequence[str], env: Any, seed: int | None = None, **options: Any
) -> dict[str, Agent]:
    """Make a built-in agent for every seat of a many-buyer env.

    Args:
        names: One agent's name for all the seats, or a list with a name for each.
        env: An env from `partinfo_gym.multiagent.parallel_env`.
        seed: Each agent's own seed is drawn from it.
        **options: Options for every one of the agents.

    Returns:
        A dict from each buyer's name to its agent.

    Example:
        >>> list(make_buyers(["auto", "greedy"], parallel_env(n_buyers=2), seed=0))
        ['buyer_0', 'buyer_1']
    """
    house = getattr(env, "unwrapped", env)
    if not isinstance(house, AuctionHouse):
        raise ValueError(f"env must come from partinfo_gym.multiagent.parallel_env, got {env!r}")
    seats = house.possible_agents
    chosen, seeds = for_each_buyer("names", names, len(seats)), seat_seeds(seed, len(seats))
    return {
        seat: make_agent(name, SeatEnv(house, seat), own_seed, **options)
        for seat, name, own_seed in zip(seats, chosen, seeds, strict=True)
    }


def seat_seeds(seed: int | None, count: int) -> list[int]:
    """Buyers with one seed would toss the same coins."""
    rng = stream("seats", None if seed is None else checks.integer("seed", seed, 0))
    return [int(own) for own in rng.integers(2**32, size=count)]


def _bidder(
    name: str, env: OneBuyerEnv, build: Build, seed: int | None, options: dict[str, Any]
) -> Agent:
    """A buyer of posted prices, in a sealed auction."""
    if AGENTS[name].role == catalogue.POSTED_ONLY or name == "dual-descent":
        raise SettingError(f"{name} needs a posted price; bid-curve plays any sealed auction")
    game, plain = env.game, env.game.is_threshold_game
    values = build(_learner_name(options) if name == "paced" else name, options)
    setting = values.setting
    if name == "oracle" and (setting.budget is not None or not plain):
        if not (reason := why_no_bid_oracle(game)):
            return BestBids(setting, game, env.market)
        if not plain and not isinstance(env, SeatEnv):  # where it knows only its values
            raise SettingError(f"oracle has no best bid here: {reason}; compare utilities instead")
    if not plain and name not in ("random", "always", "never"):
        _warn(
            f"{name} bids its value, which is right only at second price, and only if no rival "
            "sees the item; bid-curve needs neither"
        )
    if name in ("paced", "oracle") and setting.budget is not None:
        return PacedBidder(setting, values, seed)
    return Truthful(setting, values, seed, round_down=plain)


def _learner_name(options: dict[str, Any]) -> str:
    learners = catalogue.named(catalogue.VALUES)
    return checks.choice("values", options.pop("values", _USUAL_VALUES), learners)


def _pacer(name: str, build: Build, options: dict[str, Any]) -> Agent:
    """Options that the pacer does not name go to the learner of its `values`."""
    learner, takes = _learner_name(options), inspect.signature(AGENTS[name].make or Agent)
    own = {key: options.pop(key) for key in takes.parameters if key in options}
    values = build(learner, options)
    return values if values.setting.budget is None else build(name, own, values=values)


def _build(
    env: OneBuyerEnv,
    setting: Setting,
    seed: int | None,
    name: str,
    options: dict[str, Any],
    **more: Any,
) -> Agent:
    entry, game, market = AGENTS[name], env.game, env.market
    needs_values = entry.kind != catalogue.FIXED and entry.role != catalogue.PACES
    if setting.reports and needs_values and not entry.takes_reports:
        raise SettingError(
            f"{name} needs the value of each purchase, which private reports hide; "
            "report-pooled and report-ratio learn from the reports"
        )
    if "centre" in entry.knows and not isinstance(market.mask, SimHash):
        raise SettingError(
            f"{name} needs a SimHash mask, and this market's mask is not one; "
            "geometric, pooled, optimistic, exp4vc and lipschitz take any mask"
        )
    if "centre" in entry.knows and market.noise:
        _warn(
            f"{name} trusts the mask's bits as exact labels, but epsilon={market.epsilon:g} makes "
            f"{market.noise.chance:.2%} of masks random; geometric and pooled allow for that"
        )
    if name == "exp4vc" and not getattr(game.seller, "stochastic", False):
        _warn("exp4vc assumes stochastic prices; it has no guarantee against this seller")
    if game.resample_market and entry.knows_distribution:
        _warn(f"{name} knows one episode's market only; make a new agent after every reset")
    facts: dict[str, Callable[[], Any]] = {
        "horizon": lambda: env.horizon * getattr(env, "episodes", 1),  # the runner's has episodes
        "population": lambda: market.population,
        "centre": lambda: cast(SimHash, market.mask).centre.copy(),
        "market": lambda: market,
    }
    given = {fact: facts[fact]() for fact in entry.knows} | more
    given |= {"setting": setting, "env": setting}  # a `Buyer` takes a setting in place of an env
    given["seed"] = None if seed is None else checks.integer("seed", seed, 0)
    assert entry.make is not None
    agent: Agent = checks.call_with_options(f"agent {name!r}", entry.make, options, **given)
    return agent


def _warn(message: str) -> None:
    """The warning points at whoever called `make_agent`."""
    depth = sum(frame.filename == __file__ for frame in traceback.extract_stack())
    warnings.warn(message, SettingWarning, stacklevel=depth + 1)
