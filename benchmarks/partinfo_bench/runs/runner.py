"""One run: one agent, one scenario, one seed."""

from __future__ import annotations

import bdb
import hashlib
import json
import platform
import time
import traceback
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import metadata
from typing import TypeAlias, TypeGuard

import partinfo_gym
from partinfo_agents import SettingError
from partinfo_agents.base import Agent
from partinfo_agents.bidding import Bidder
from partinfo_agents.forms import has_a_policy
from partinfo_agents.freezing.player import Player
from partinfo_agents.registry import revisions
from partinfo_bench.runs.batches import suits_batches
from partinfo_bench.runs.entrants import Entrant, Maker
from partinfo_bench.runs.library_state import one_thread
from partinfo_bench.runs.new_markets import NewMarkets
from partinfo_bench.runs.oracle_cache import OracleCache
from partinfo_bench.runs.playing import play, play_final_policy, why_no_final_policy
from partinfo_bench.runs.quick import needs_no_observations
from partinfo_bench.runs.records import Configuration, Failure, Skip, Totals
from partinfo_bench.runs.records import Measures as Measures
from partinfo_bench.runs.scenario import MAX_SEED as MAX_SEED
from partinfo_bench.runs.scenario import Scenario
from partinfo_bench.runs.scored_env import ScoredEnv
from partinfo_bench.runs.totals import totals_of
from partinfo_bench.runs.trainings import mean_over_trainings
from partinfo_bench.runs.watch import Watch
from partinfo_gym import Market
from partinfo_gym.copying.modules import PROCESS_STATE
from partinfo_gym.legacy.results import keyed_part
from partinfo_gym.markets.oracle import CellMeans
from partinfo_gym.regret.bid_oracle import BidOracle
from partinfo_gym.sellers import has_fixed_law
from partinfo_gym.tables.cohorts import family_of
from partinfo_gym.tables.market import TableMarket

RunOutcome: TypeAlias = Measures | Failure | Skip
#: It gets the outcome that stands if the process dies in the final evaluation.
Keep: TypeAlias = Callable[[Measures], object]

#: Raise this with any change to the numbers of the oracle, the envs or the scoring.
SCORING_REVISION = 1
#: The same, for a change that only shows against rivals who repeat their bids.
_ATOMS_REVISION = 2
#: The same, for a change to the cohorts of `by-value`.
_BY_VALUE_REVISION = 3
#: The same, for a change to how a frozen policy plays.
_FROZEN_REVISION = 4
DEBUGGER_HINT = "a debugger needs the runs in your own process; pass --workers 0, or workers=0\n"
_EVALUATION_ROUNDS = 5000
_LIBRARIES = ("gymnasium", "numpy", "scipy", "stable-baselines3", "torch", "vowpalwabbit")


@dataclass(frozen=True, eq=False)
class Run:
    """`seed` picks the market, the stream of items and prices, and the agent's own coin."""

    scenario: Scenario
    entrant: Entrant
    seed: int
    #: Whether to play the final policy afterwards too, which a score does not need.
    evaluates: bool = True

    @property
    def configuration(self) -> Configuration:
        revision = [SCORING_REVISION, *revisions(self.entrant.agent, self.entrant.options)]
        if self.entrant.is_frozen:
            revision.append(_FROZEN_REVISION)
        if _atoms_matter(self.scenario):
            revision.append(_ATOMS_REVISION)
        if family_of(self.scenario.settings.get("mask")) == "by-value":
            revision.append(_BY_VALUE_REVISION)
        return {
            "release": partinfo_gym.__version__,
            "revision": revision,
            "env": self.scenario.env_id,
            "settings": self.scenario.settings,
            "agent": self.entrant.agent,
            "options": self.entrant.options,
            "source": self.entrant.source,
            "seed": self.seed,
        }

    @cached_property
    def key(self) -> str:
        return key_of(self.configuration)

    @property
    def market_key(self) -> str:
        return self.scenario.market_key(self.seed)

    @property
    def oracle_key(self) -> str:
        """A shipped oracle may differ in its last digits from one that this processor computes."""
        origin = "shipped" if self.market_key in self.scenario.oracles else "computed"
        return f"{origin} {self.market_key}"

    def without_data(self) -> Run:
        return replace(self, scenario=self.scenario.without_data())

    def __str__(self) -> str:
        return f"{self.entrant.label} on {self.scenario.name}, seed {self.seed}"


def _atoms_matter(scenario: Scenario) -> bool:
    """Whether the rivals may repeat a bid, where that decides a purchase or the oracle's bid."""
    if scenario.seller is None:  # a log's oracle is exact
        return False
    auction = scenario.settings.get("auction")
    prices = scenario.settings.get("prices")
    rivals = scenario.settings.get("rivals")
    if auction == "first-price" or rivals:
        # Log-normal prices have one atom, at H, which the oracle's grid always holds.
        smooth = prices in ("uniform", "lognormal") and rivals in (None, "informed")
        return has_fixed_law(scenario.seller) and not smooth
    return auction is not None and prices != "uniform"


def key_of(configuration: Mapping[str, object]) -> str:
    return content_hash(keyed_part(configuration))


def content_hash(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Prepared:
    """A pickled market leaves its oracle behind, so the oracle travels beside it."""

    #: None if it holds the user's own parts, since each run then makes it anew.
    market: Market | None
    #: None under `resample_market`, where each run draws its own markets.
    oracle: CellMeans | None

    def unpack(self) -> Market | None:
        if self.market is not None and self.oracle is not None:
            self.market.oracle = self.oracle
        return self.market

    def execute(self, run: Run, keep_meanwhile: Keep = lambda outcome: None) -> RunOutcome:
        if self.market is None and self.oracle is not None:
            scenario = replace(run.scenario, oracles={run.market_key: self.oracle})
            run = replace(run, scenario=scenario)
        return execute(run, self.unpack(), keep_meanwhile)


def prepare_market(run: Run, cache: OracleCache | None = None) -> Prepared:
    with PROCESS_STATE, one_thread():
        if run.scenario.has_own_market:
            return Prepared(market=None, oracle=_oracle_of_own_market(run))
        market = run.scenario.market(run.seed)
        if run.scenario.resamples:
            return Prepared(market, oracle=None)
        if cache is not None:
            cache.restore(run.oracle_key, market)
        return Prepared(market, market.oracle)


def _oracle_of_own_market(run: Run) -> CellMeans | None:
    """Without the user's code. A table's is not worth sending, and a noisy one cannot resume."""
    if run.scenario.resamples:
        return None
    with run.scenario.fresh(run.seed) as scenario:
        market = scenario.market(run.seed)
        if isinstance(market, TableMarket) or market.noise:
            return None
        return market.oracle.resumed(refine=None)


def execute(
    run: Run, market: Market | None, keep_meanwhile: Keep = lambda outcome: None
) -> RunOutcome:
    """With no `market`, the run makes its own."""
    if run.entrant.trainings:
        return _execute_trainings(run, market)
    with PROCESS_STATE, one_thread(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        try:
            with run.scenario.fresh(run.seed) as scenario:
                fresh = replace(run, scenario=scenario)
                market = market or scenario.market(run.seed)
                return _play_and_measure(fresh, market, caught, keep_meanwhile)
        except SettingError as error:
            return Skip(skipped=str(error))
        except (Exception, SystemExit) as error:
            return Failure(error=run.entrant.failure_hint + _traceback(error))


def _execute_trainings(run: Run, market: Market | None) -> RunOutcome:
    finished = []
    for place, entrant in enumerate(run.entrant.trainings):
        outcome = execute(replace(run, entrant=entrant), market)
        if "error" in outcome:
            return Failure(error=f"It was policy {place} that failed. {outcome['error']}")
        if "skipped" in outcome:
            return outcome
        finished.append(outcome)
    return mean_over_trainings(finished)


def _play_and_measure(
    run: Run,
    market: Market,
    caught: list[warnings.WarningMessage],
    keep_meanwhile: Keep,
) -> Measures:
    """`caught` grows with each warning that the run raises."""
    label = run.entrant.label
    is_users = run.entrant.is_users
    caveats = market.table.caveats if isinstance(market, TableMarket) else ()
    imported: dict[str, str] = {}

    def completed(totals: Totals, *more_warnings: str) -> Measures:
        totals = totals.copy()
        if is_users:
            totals["computed_imports"] = imported
        raised = {str(one.message) for one in caught if issubclass(one.category, UserWarning)}
        notes = sorted(raised.union(caveats, more_warnings))
        return {**totals, "warnings": notes, "versions": _versions()}

    if run.scenario.resamples:
        return completed(_play_new_markets(run, imported))
    env = ScoredEnv(run.seed, run.scenario.episodes, **run.scenario.env_arguments(market))
    env.spec = run.scenario.env(market).spec
    if stored := run.scenario.bid_oracles.get(run.scenario.game_key(run.seed)):
        BidOracle.restore(env.game, market, stored)
    watching = env.watch.over(market) if is_users else nullcontext()
    with run.entrant.fresh(run.seed, imported) as make, watching:
        agent, seconds = _learn(run, make, env)
        with env.watch.paused():
            totals = totals_of(env.tally, run.seed, seconds)
        if run.evaluates and has_a_policy(agent) and totals["regret"] is not None:
            death = f"{label} has no final regret: its process died in predict"
            keep_meanwhile({**completed(totals, death), "is_cut_short": True})
            totals["final_regret_per_round"] = _final_regret_per_round(agent, run, env)
    _note_any_peek(totals, label, env.watch)
    return completed(totals)


def _play_new_markets(run: Run, imported: dict[str, str]) -> Totals:
    label = run.entrant.label
    watch = Watch()

    def play_one(make: Maker, env: ScoredEnv) -> Totals:
        _, seconds = _learn(run, make, env)
        with watch.paused():
            return totals_of(env.tally, run.seed, seconds)

    if not run.entrant.can_be_copied:
        warnings.warn(
            f"{label} cannot be copied, so what it keeps outside an agent carries over from one "
            "market to the next",
            stacklevel=1,
        )
    totals = NewMarkets(run.scenario, run.entrant, run.seed, watch).play(play_one, imported)
    _note_any_peek(totals, label, watch)
    return totals


def _note_any_peek(totals: Totals, label: str, watch: Watch) -> None:
    if watch.peek:
        totals["knows_distribution"] = True
        warnings.warn(
            f"{label} read {watch.peek} through env, so it counts as "
            "knowing the distribution; describe(env) has all that a buyer may know",
            stacklevel=1,
        )


def _traceback(error: BaseException) -> str:
    """From the first frame that is not the runner's own, if there is one."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__package__") == __package__:
        frames = frames.tb_next
    text = "".join(traceback.format_exception(type(error), error, frames or error.__traceback__))
    if isinstance(error, bdb.BdbQuit):
        return text + DEBUGGER_HINT
    return text


def _learn(run: Run, make: Maker, env: ScoredEnv) -> tuple[object, float]:
    """The agent after its rounds, and its processor time from its constructor on."""
    agent: object = None
    label = run.entrant.label
    start = time.thread_time()
    try:
        agent = make(env, env.seed_for_agent(None))
        if not run.entrant.is_users:  # a built-in's constructor only imports its library
            start = time.thread_time()
        if _plays_in_blocks(agent, run, env):
            env.play_in_blocks(agent)
        elif needs_no_observations(agent, env):
            env.play_unobserved(agent)
        elif run.entrant.plays_in_batches and suits_batches(env.episodes, env.horizon):
            assert isinstance(agent, Player)
            env.play_in_batches(agent)
        play(agent, env)  # whatever rounds are left
    except (Exception, SystemExit) as error:
        if len(env.tally.regrets) < len(env.tally.checkpoints):
            raise
        warnings.warn(f"{label} failed after its last round, with {error!r}", stacklevel=1)
    if env.extra_steps:
        warnings.warn(
            f"{label} took {env.extra_steps:,} steps beyond the horizon; they add no regret, "
            "but its final policy may have learned from them",
            stacklevel=1,
        )
    return agent, time.thread_time() - start - env.tally.seconds


def _plays_in_blocks(agent: object, run: Run, env: ScoredEnv) -> TypeGuard[Agent]:
    buys = isinstance(agent, Agent) and not isinstance(agent, Bidder)
    return not run.entrant.is_users and buys and env.is_plain


def _final_regret_per_round(agent: object, run: Run, env: ScoredEnv) -> float | None:
    """The frozen policy on a short run of new items. A budget's episodes keep their length."""
    if reason := why_no_final_policy(agent, env):
        warnings.warn(f"{run.entrant.label} has no final regret: {reason}", stacklevel=1)
        return None
    horizon = min(env.horizon, _EVALUATION_ROUNDS) if env.game.budget is None else env.horizon
    episodes = min(max(_EVALUATION_ROUNDS // horizon, 1), env.episodes)
    with env.watch.paused():
        env.begin(MAX_SEED + 1 + run.seed, horizon, episodes)
    try:
        if _plays_in_blocks(agent, run, env):
            env.play_in_blocks(agent, frozen=True)
        else:
            play_final_policy(agent, env)
    except (Exception, SystemExit) as error:
        message = f"{run.entrant.label} has no final regret: predict failed with {error!r}"
        warnings.warn(message, stacklevel=1)
        return None
    return env.tally.regrets[-1] / env.total_rounds


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "partinfo-gym": partinfo_gym.__version__}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    return versions
