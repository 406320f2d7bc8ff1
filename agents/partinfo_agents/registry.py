"""Agents by name. This is the one place that reads an agent's knowledge off an env."""

from __future__ import annotations

import inspect
import traceback
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym

from partinfo_agents import catalogue
from partinfo_agents.base import Agent, SettingError, SettingWarning
from partinfo_agents.baselines.bidders import BestBids
from partinfo_agents.baselines.budget_oracle import BudgetOracle
from partinfo_agents.baselines.fixed import Oracle
from partinfo_agents.bidding import Truthful
from partinfo_agents.buyer import setting_for_agent
from partinfo_agents.catalogue import AGENTS, Entry
from partinfo_agents.ours.paced import Paced, PacedBidder
from partinfo_gym import SimHash, checks
from partinfo_gym.arrays import stream
from partinfo_gym.envs.base import OneBuyerEnv, single_env_of
from partinfo_gym.envs.many_buyers import AuctionHouse
from partinfo_gym.envs.seat import SeatEnv
from partinfo_gym.game.setting import Setting
from partinfo_gym.markets.buyers import for_each_buyer
from partinfo_gym.regret.bid_oracle import why_no_bid_oracle
from partinfo_gym.regret.scorer import scoring_oracle
from partinfo_gym.sellers import has_fixed_law

#: Under revision 1, the runs of a user's agent could inherit state from one another.
_USERS_REVISION = 2
#: Whose values a pacer shades if its options name nobody, without private reports and with them.
_USUAL_VALUES = "geometric"
_USUAL_VALUES_FROM_REPORTS = "report-pooled"


class _Request(NamedTuple):
    """What every agent that one call of `make_agent` constructs is made from."""

    #: The env beneath any wrappers. No agent gets it: this module reads facts off it.
    env: OneBuyerEnv
    setting: Setting
    seed: int | None


def make_agent(
    name: str, env: gym.Env[Any, Any], seed: int | None = None, **options: object
) -> Agent:
    """Make a built-in agent. It gets only the facts that its setting allows.

    Args:
        name: One of `AGENT_NAMES`, or "vw" if Vowpal Wabbit is installed. The recommended agent
            is "auto", and the paper's are "etc" (Explore-then-Commit) and "exp4vc".
        env: The env that it will play: a single env, or one buyer's seat in a many-buyer env.
            It may have wrappers.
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
    _check_name(name)
    _refuse_a_vector_env(name, env)
    inner = single_env_of(env)
    setting = setting_for_agent(env)
    seed = inner.seed_for_agent(seed)  # in a benchmark run, None means the run's seed
    request = _Request(env=inner, setting=setting, seed=seed)

    entry = AGENTS[name]
    if entry.assemble:
        if options:
            raise ValueError(f"agent {name!r} takes no options, got {options}")
        return entry.assemble(setting, _checked_seed(seed))
    if setting.auction and entry.needs_posted_price:
        raise SettingError(f"{name} needs a posted price; auto plays any sealed auction")

    # These two kinds are put together from other agents, in an auction too.
    if entry.is_oracle:
        return _make_oracle(name, options, request)
    if entry.role == catalogue.PACES:  # it spreads a budget over the episode
        return _make_pacer(name, options, request)
    agent = _construct(name, options, request)
    if setting.auction and entry.role != catalogue.BIDS:  # it knows only how to answer a price
        return _as_bidder(agent, name, request)
    return agent


def make_buyers(
    names: str | Sequence[str], env: object, seed: int | None = None, **options: object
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
    chosen = for_each_buyer("names", names, len(seats))
    seeds = seat_seeds(seed, len(seats))
    return {
        seat: make_agent(name, SeatEnv(house, seat), own_seed, **options)
        for seat, name, own_seed in zip(seats, chosen, seeds, strict=True)
    }


def seat_seeds(seed: int | None, count: int) -> list[int]:
    """Buyers with one seed would toss the same coins."""
    rng = stream("seats", _checked_seed(seed))
    return [int(own) for own in rng.integers(2**32, size=count)]


def revisions(name: str, options: Mapping[str, object]) -> list[int]:
    if name not in AGENTS:  # a user's agent may build on any of ours
        return [_USERS_REVISION + sum(entry.revision - 1 for entry in AGENTS.values())]
    return [entry.revision for entry in _entries(name, options)]


def knows_the_distribution(name: str, options: Mapping[str, object]) -> bool:
    return any(entry.knows_distribution for entry in _entries(name, options))


def _entries(name: str, options: Mapping[str, object]) -> list[Entry]:
    """Those of a built-in agent, of its parts, and of the learner whose values it paces."""
    if name not in AGENTS:
        return []
    entry = AGENTS[name]
    names = [name, *entry.parts]
    if entry.role == catalogue.PACES:
        names.append(str(options.get("values", _USUAL_VALUES)))
    return [AGENTS[one] for one in names if one in AGENTS]


def _check_name(name: object) -> None:
    if isinstance(name, str) and name in catalogue.named(catalogue.MODEL):
        raise ValueError(
            f"agent {name!r} steps the env itself, and has no `act`; call "
            f"partinfo_agents.make_sb3_model({name!r}, env, seed).learn(rounds)"
        )
    if isinstance(name, str) and ":" in name:
        raise ValueError(f"agent {name!r} is your own; import it, and call it with (env, seed=...)")
    checks.choice("agent", name, [known for known, entry in AGENTS.items() if entry.make])


def _refuse_a_vector_env(name: str, env: object) -> None:
    if hasattr(env, "num_envs"):  # Gymnasium's or Stable-Baselines3's
        raise ValueError(
            f"env must be a single PartiallyInformedAuction env, got the vector env {env!r}; "
            f"train make_agent({name!r}, gym.make(...)) on a single env with the same arguments, "
            "and its `predict` will take the vector env's batches. To learn from batches, "
            "subclass partinfo_agents.Buyer"
        )


def _checked_seed(seed: int | None) -> int | None:
    return None if seed is None else checks.integer("seed", seed, 0)


def _make_oracle(name: str, options: Mapping[str, object], request: _Request) -> Agent:
    """The paper's oracle, or under a budget or in an auction the best policy that we can find."""
    env, setting, seed = request
    true_values = _construct(name, options, request)
    if _is_one_of_a_runs_markets(env) and isinstance(true_values, Oracle):  # so it has no regret
        true_values.use_means(scoring_oracle(env.game, env.market))
    if setting.auction:
        return _make_bidding_oracle(true_values, name, request)
    if setting.budget is None:
        return true_values
    seller = env.game.seller
    if has_fixed_law(seller):
        assert callable(seller)
        return BudgetOracle(setting, env.market, seller)
    _warn(f"{name} cannot plan against this seller, so it paces the true values, and is no floor")
    return Paced(setting, true_values, seed)


def _make_bidding_oracle(true_values: Agent, name: str, request: _Request) -> Agent:
    env, setting, seed = request
    game = env.game
    if game.is_threshold_game and setting.budget is None:
        return _as_bidder(true_values, name, request)
    reason = why_no_bid_oracle(game)
    if not reason:
        return BestBids(setting, game, env.market)

    # With no best bids, it falls back on its values. At a seat they are all that it knows.
    if not game.is_threshold_game and not isinstance(env, SeatEnv):
        raise SettingError(f"{name} has no best bid here: {reason}; compare utilities instead")
    if setting.budget is None:
        return _as_bidder(true_values, name, request)
    _warn_if_values_are_poor_bids(name, env)
    return PacedBidder(setting, true_values, seed)


def _make_pacer(name: str, options: Mapping[str, object], request: _Request) -> Agent:
    """A learner of values, inside a pacer if there is a budget.

    The option `values` names the learner. It gets the options that the pacer does not take.
    """
    env, setting, seed = request
    entry = AGENTS[name]
    learner_options = dict(options)
    usual = _USUAL_VALUES_FROM_REPORTS if setting.reports else _USUAL_VALUES
    learners = catalogue.named(catalogue.VALUES)
    learner = checks.choice("values", learner_options.pop("values", usual), learners)

    if setting.auction:
        values = _construct(learner, learner_options, request)
        if setting.budget is None:
            return _as_bidder(values, name, request)
        _warn_if_values_are_poor_bids(name, env)
        assert entry.make_bidder is not None
        return entry.make_bidder(setting, values, seed)

    assert entry.make is not None
    parameters = inspect.signature(entry.make).parameters
    own_options = {key: learner_options.pop(key) for key in parameters if key in learner_options}
    values = _construct(learner, learner_options, request)
    if setting.budget is None:
        return values
    return _construct(name, own_options, request, values=values)


def _as_bidder(agent: Agent, name: str, request: _Request) -> Agent:
    """A bidder who bids the highest posted price that `agent` would accept."""
    env, setting, seed = request
    _warn_if_values_are_poor_bids(name, env)
    return Truthful(setting, agent, seed, round_down=env.game.is_threshold_game)


def _construct(
    name: str, options: Mapping[str, object], request: _Request, values: Agent | None = None
) -> Agent:
    """Call an entry's `make` with the options, and with the facts that it may know."""
    env, setting, seed = request
    entry = AGENTS[name]
    _check_assumptions(name, request)
    given = {fact: _read_fact(fact, env) for fact in entry.knows}
    given["setting"] = setting
    given["env"] = setting  # a `Buyer` takes a setting in place of an env
    given["seed"] = _checked_seed(seed)
    if values is not None:
        given["values"] = values
    assert entry.make is not None
    return checks.call_with_options(f"agent {name!r}", entry.make, options, **given)


def _read_fact(fact: str, env: OneBuyerEnv) -> object:
    """One of the facts that an entry `knows`."""
    if fact == "horizon":
        return env.horizon * getattr(env, "episodes", 1)  # the runner's env has episodes
    if fact == "population":
        return env.market.population
    if fact == "centre":
        mask = env.market.mask
        assert isinstance(mask, SimHash)
        return mask.centre.copy()
    assert fact == "market", fact
    return env.market


def _check_assumptions(name: str, request: _Request) -> None:
    """Refuse a game that the agent cannot play, and warn of one that voids its guarantee."""
    entry = AGENTS[name]
    game = request.env.game
    market = request.env.market
    if request.setting.reports and entry.needs_each_value:
        raise SettingError(
            f"{name} needs the value of each purchase, which private reports hide; "
            "auto, report-pooled, report-ridge and report-ratio learn from the reports"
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
    if entry.assumes_stochastic_prices and not getattr(game.seller, "stochastic", False):
        _warn(f"{name} assumes stochastic prices; it has no guarantee against this seller")
    if entry.doubt and (reason := entry.doubt(request.setting)):
        _warn(f"{name} {reason}")
    may_be_kept = game.source.varies and not _is_one_of_a_runs_markets(request.env)
    if may_be_kept and entry.knows_distribution:
        _warn(f"{name} knows one episode's market only; make a new agent after every reset")


def _is_one_of_a_runs_markets(env: OneBuyerEnv) -> bool:
    """The runner's env says how many episodes an agent will play. A user's own env does not."""
    return env.game.source.varies and getattr(env, "episodes", None) == 1


def _warn_if_values_are_poor_bids(name: str, env: OneBuyerEnv) -> None:
    if AGENTS[name].bids_its_value and not env.game.is_threshold_game:
        _warn(
            f"{name} bids its value, which is right only at second price, and only if no rival "
            "sees the item; auto and bid-curve need neither"
        )


def _warn(message: str) -> None:
    """The warning points at whoever called `make_agent`."""
    depth = sum(frame.filename == __file__ for frame in traceback.extract_stack())
    warnings.warn(message, SettingWarning, stacklevel=depth + 1)
