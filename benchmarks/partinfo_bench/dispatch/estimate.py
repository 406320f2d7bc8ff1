"""A rough idea of how long runs will take, so that a wait of hours is no surprise."""

from __future__ import annotations

from partinfo_agents.catalogue import AGENTS, Entry
from partinfo_agents.paper.explore_then_commit import (
    DoublingExploreThenCommit,
    ExploreThenCommit,
    sampling_plan_for,
)
from partinfo_bench.runs.runner import Run
from partinfo_bench.runs.scenario import Scenario
from partinfo_gym import Market
from partinfo_gym.markets.cost import LONG_WAIT_SECONDS, sample_seconds, thin_cell_seconds
from partinfo_gym.markets.market import MarketOfRows
from partinfo_gym.markets.short_oracle import sample_size
from partinfo_gym.progress import duration

_NEW_MARKET_SECONDS = 0.002
_BEST_BIDS_SECONDS = 0.8


def long_wait_notice(runs: list[Run], workers: int) -> str | None:
    """A user's own agent counts as a quick one, since nothing is known of it."""
    # The oracle is shared by the runs of one market and one stream of items.
    oracles = {(run.market_key, run.seed): run for run in runs if not run.scenario.resamples}
    seconds = sum(map(_agent_seconds, runs)) + sum(map(_oracle_seconds, oracles.values()))
    seconds += sum(_new_markets_seconds(run.scenario) for run in runs if run.scenario.resamples)
    seconds /= max(min(workers, len(runs)), 1)
    if seconds < LONG_WAIT_SECONDS:
        return None
    return (
        f"warning: this may take {duration(seconds)} with {workers} worker(s), give or take a "
        "factor of three; a shorter horizon, fewer bits or fewer seeds is quicker"
    )


def _oracle_seconds(run: Run) -> float:
    return run.scenario.first_market.oracle_seconds(run.scenario.rounds)


def _new_markets_seconds(scenario: Scenario) -> float:
    """Each run makes its own markets, and their oracles."""
    market = scenario.first_market
    settings = scenario.settings
    horizon = settings["horizon"]
    oracle = market.oracle_seconds(horizon)
    if settings.get("auction") == "first-price" or "rivals" in settings:
        oracle += _BEST_BIDS_SECONDS
    elif not isinstance(market, MarketOfRows):
        oracle = min(oracle, sample_seconds(market.dim, sample_size(market, horizon)))
    return scenario.episodes * (_NEW_MARKET_SECONDS + oracle)


def _agent_seconds(run: Run) -> float:
    entry = AGENTS.get(run.entrant.agent)
    per_round = entry.seconds_per_round if entry else Entry.seconds_per_round
    seconds = run.scenario.rounds * per_round
    is_etc = entry is not None and entry.make in (ExploreThenCommit, DoublingExploreThenCommit)
    if is_etc and not isinstance(run.scenario.first_market, MarketOfRows):
        agents = run.scenario.episodes if run.scenario.resamples else 1
        rounds = run.scenario.rounds // agents
        seconds += agents * _sampling_seconds(run.scenario.first_market, rounds)
    return seconds


def _sampling_seconds(market: Market, horizon: int) -> float:
    """Explore-then-Commit grows its sample to about the size that costs least."""
    plan = sampling_plan_for(market.dim, market.mask.bits or 1, horizon)
    sizes = (plan.samples * 2**power for power in range(16))
    return min(
        sample_seconds(market.dim, size)
        + thin_cell_seconds(market.dim, market.mask.bits, size, plan, horizon)
        for size in sizes
    )
