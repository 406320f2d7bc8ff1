"""Agents by name. This is the one place that reads an agent's knowledge off an env."""

from __future__ import annotations

import inspect
import math
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium as gym

from partinfo_agents.base import Agent, SettingError, SettingWarning, Shown
from partinfo_agents.baselines.bandits import BitsGreedy, Greedy, Thompson
from partinfo_agents.baselines.bidders import BestBids, Shading, UCBid
from partinfo_agents.baselines.dual_descent import DualDescent
from partinfo_agents.baselines.fixed import Blind, Coin, Oracle
from partinfo_agents.baselines.planned import Planned
from partinfo_agents.baselines.stable_baselines import SETTINGS as SB3_SETTINGS
from partinfo_agents.baselines.vowpal_wabbit import VowpalWabbit
from partinfo_agents.bidding import Truthful
from partinfo_agents.ours.adaptive_simhash import AdaptiveSimHash
from partinfo_agents.ours.bid_curve import BidCurve
from partinfo_agents.ours.geometric import Geometric
from partinfo_agents.ours.optimistic import Optimistic
from partinfo_agents.ours.paced import Paced
from partinfo_agents.ours.paced_bidder import PacedBidder
from partinfo_agents.ours.pooled import Pooled
from partinfo_agents.paper.exp4vc import Exp4VC
from partinfo_agents.paper.explore_then_commit import DoublingExploreThenCommit, ExploreThenCommit
from partinfo_agents.paper.lipschitz import LipschitzGrid
from partinfo_gym import SimHash, checks
from partinfo_gym.arrays import stream
from partinfo_gym.envs.bid_oracle import has_bid_oracle, hides_a_posted_price, why_no_regret
from partinfo_gym.envs.many_buyers import AuctionHouse
from partinfo_gym.envs.posted_price import auction_of
from partinfo_gym.envs.seat import SeatEnv
from partinfo_gym.markets.buyers import for_each_buyer
from partinfo_gym.sellers import has_fixed_law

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
    "paced": Paced,
    "dual-descent": DualDescent,
    "bid-curve": BidCurve,
    "ucbid": UCBid,
    "shading": Shading,
}
#: Made for sealed bids, though they play a posted price too.
BIDDERS = ("bid-curve", "ucbid", "shading")
#: What they learn depends on the price, or on a rule for buying that no bid expresses.
_NEED_A_POSTED_PRICE = ("exp4vc", "lipschitz", "vw", "dual-descent")
#: They shade the values of another agent. With no budget there is nothing to shade.
PACERS = ("paced", "dual-descent")
_VALUE_LEARNERS = (
    *("geometric", "pooled", "optimistic", "adaptive-simhash"),
    *("greedy", "bits-greedy", "thompson", "oracle"),
)
#: Those that need no extra.
AGENT_NAMES = tuple(AGENTS)
_WITH_EXTRAS = AGENTS | {"vw": VowpalWabbit}


#: Raise an agent's revision, from 1, with any change to its seeded numbers, also one in code that
#: it shares. Stored runs of the earlier revision are then no longer reused.
REVISIONS: dict[str, int] = {}
#: Under revision 1, the runs of a user's agent could inherit state from one another.
_USERS_REVISION = 2


def _parts(name: str, options: Mapping[str, Any]) -> list[str]:
    """The agent, and the learner whose values it paces."""
    return [name, str(options.get("values", "geometric"))] if name in PACERS else [name]


def revisions(name: str, options: Mapping[str, Any]) -> list[int]:
    if ":" in name:  # a user's agent may build on any of ours
        return [_USERS_REVISION + sum(revision - 1 for revision in REVISIONS.values())]
    return [REVISIONS.get(part, 1) for part in _parts(name, options)]


def knows_the_distribution(name: str, options: Mapping[str, Any]) -> bool:
    factories = [AGENTS[part] for part in _parts(name, options) if part in AGENTS]
    needs = {fact for one in factories for fact in inspect.signature(one).parameters}
    return not needs.isdisjoint({"market", "population"})


def make_agent(name: str, env: gym.Env[Any, Any], seed: int | None = None, **options: Any) -> Agent:
    """The named agent, given only the facts that its constructor names."""
    if isinstance(name, str) and name in SB3_SETTINGS:
        raise ValueError(
            f"agent {name!r} steps the env itself, and has no `act`; call "
            f"partinfo_agents.make_sb3_model({name!r}, env, seed).learn(rounds)"
        )
    if isinstance(name, str) and ":" in name:
        raise ValueError(f"agent {name!r} is your own; import it, and call it with (env, seed=...)")
    checks.choice("agent", name, _WITH_EXTRAS)
    shown, seller = shown_by(env), auction_of(env).rules.seller
    if shown.auction is None:
        _require_unscaled_prices(env, shown)
    if name in BIDDERS:
        return _build(name, env, seed, options)
    if shown.auction:
        return _bidder(name, env, seed, options)
    if name in PACERS:
        return _pacer(name, env, seed, options)
    agent = _build(name, env, seed, options)
    if name != "oracle" or shown.budget is None:
        return agent
    if has_fixed_law(seller):
        assert callable(seller)
        return Planned(shown, auction_of(env).market, seller)
    _warn("oracle cannot plan against this seller, so it paces the true values, and is no floor")
    return Paced(shown, agent, seed)


def make_buyers(
    names: str | Sequence[str], env: Any, seed: int | None = None, **options: Any
) -> dict[str, Agent]:
    """An agent for every seat of a many-buyer env, from one name or a list of one a seat."""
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


def _bidder(name: str, env: gym.Env[Any, Any], seed: int | None, options: dict[str, Any]) -> Agent:
    """A buyer of posted prices, in a sealed auction."""
    if name in _NEED_A_POSTED_PRICE:
        raise SettingError(f"{name} needs a posted price; bid-curve plays any sealed auction")
    shown, auction = shown_by(env), auction_of(env)
    rules = auction.rules
    learner = _learner_name(options) if name == "paced" else name
    values = _build(learner, env, seed, options)
    plain = hides_a_posted_price(rules)
    if name == "oracle" and (shown.budget is not None or not plain):
        if has_bid_oracle(rules):
            return BestBids(shown, rules, auction.market)
        if not plain and not isinstance(auction, SeatEnv):  # where it knows only its values
            raise SettingError(f"oracle has no best bid here: {why_no_regret(rules)}")
    if not plain and name not in ("random", "always", "never"):
        _warn(
            f"{name} bids its value, which is right only at second price, and only if no rival "
            "sees the item; bid-curve needs neither"
        )
    if name in ("paced", "oracle") and shown.budget is not None:
        return PacedBidder(shown, values, seed)
    return Truthful(shown, values, seed, round_down=plain)


def _learner_name(options: dict[str, Any]) -> str:
    return checks.choice("values", options.pop("values", "geometric"), _VALUE_LEARNERS)


def _pacer(name: str, env: gym.Env[Any, Any], seed: int | None, options: dict[str, Any]) -> Agent:
    """Options that the pacer does not name go to the learner of its `values`."""
    learner = _learner_name(options)
    own = {
        key: options.pop(key)
        for key in inspect.signature(AGENTS[name]).parameters
        if key in options
    }
    shown, values = shown_by(env), _build(learner, env, seed, options)
    if shown.budget is None:
        return values
    facts = {"shown": shown, "values": values, "seed": seed}
    return checks.call_with_options(f"agent {name!r}", AGENTS[name], own, **facts)


def _build(name: str, env: gym.Env[Any, Any], seed: int | None, options: dict[str, Any]) -> Agent:
    factory, auction = _WITH_EXTRAS[name], auction_of(env)
    market, needs = auction.market, inspect.signature(factory).parameters
    if "centre" in needs and not isinstance(market.mask, SimHash):
        raise SettingError(
            f"{name} needs a SimHash mask, and this market's mask is not one; "
            "geometric, pooled, optimistic, exp4vc and lipschitz take any mask"
        )
    if "centre" in needs and market.noise:
        _warn(
            f"{name} trusts the mask's bits as exact labels, but epsilon={market.epsilon:g} makes "
            f"{market.noise.chance:.2%} of masks random; geometric and pooled allow for that"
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
        horizon=auction.horizon * getattr(auction, "episodes", 1),  # the runner's env has it
        population=market.population,
        centre=market.mask.centre.copy() if isinstance(market.mask, SimHash) else None,
        market=market,
    )


def shown_by(env: gym.Env[Any, Any]) -> Shown:
    auction = auction_of(env)
    market, budget = auction.market, auction.rules.budget
    rounds = None if budget is None else auction.horizon
    return Shown(
        market.n_masks, market.mask.bits, market.max_value, budget, rounds, auction.rules.auction
    )


def _require_unscaled_prices(env: gym.Env[Any, Any], shown: Shown) -> None:
    """A rescaled mask shows in any observation, but a rescaled price only in the space."""
    space: Any = env.observation_space
    prices = space.get("price") if isinstance(space, gym.spaces.Dict) else space
    if isinstance(prices, gym.spaces.Box):
        place = -3 if shown.budget is not None and prices is space else -1
        low, high = float(prices.low.flat[place]), float(prices.high.flat[place])
        max_value = shown.max_value
        if math.isfinite(high - low) and (low or not math.isclose(high, max_value, rel_tol=1e-3)):
            raise ValueError(
                f"env's observations must hold the price, in [0, {max_value:g}], but hold "
                f"[{low:g}, {high:g}]; remove its observation wrapper"
            )


def _warn(message: str) -> None:
    """The warning points at whoever called `make_agent`."""
    depth = sum(frame.filename == __file__ for frame in traceback.extract_stack())
    warnings.warn(message, SettingWarning, stacklevel=depth + 1)
