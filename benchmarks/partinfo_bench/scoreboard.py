"""The env that the runner hands to an agent. It scores every step, whoever takes it."""

from __future__ import annotations

import os
import time
from bisect import bisect_right
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from partinfo_agents.base import Agent
from partinfo_gym.arrays import Flags, Floats, Indices, stream
from partinfo_gym.envs.bid_oracle import BidOracle, hides_a_posted_price, why_no_regret
from partinfo_gym.envs.budget import BudgetEnv
from partinfo_gym.envs.episode import Episode
from partinfo_gym.envs.observations import Observation
from partinfo_gym.envs.posted_price import PartiallyInformedAuctionEnv
from partinfo_gym.envs.sealed_bid import SealedBidEnv
from partinfo_gym.progress import Progress
from partinfo_gym.wrappers.scoring import score_episode, score_rounds

_CHECKPOINTS_A_DECADE = 10
_ROUNDS_A_BATCH = 1024
_SPEND_POINTS = 51


def checkpoints(horizon: int) -> list[int]:
    """Log-spaced rounds that end at the horizon and include every tenth of it."""
    steps = np.arange(_CHECKPOINTS_A_DECADE * np.log10(horizon) + 1e-9)
    return sorted({round(horizon * 10 ** (-step / _CHECKPOINTS_A_DECADE)) for step in steps})


class HorizonReached(BaseException):
    """Ends a library's training loop, past any `except Exception` on the way."""


class Scoreboard(PartiallyInformedAuctionEnv):
    """Episodes that nobody can restart: until one ends, `reset` shows the current offer again.

    It is an env and not a wrapper, so that `env.unwrapped` is scored too.
    """

    def __init__(self, seed: int, episodes: int = 1, **arguments: Any) -> None:
        self._arguments = arguments
        self.begin(seed, arguments["horizon"], episodes)

    def begin(self, seed: int, horizon: int, episodes: int = 1) -> None:
        """Start a new scored run. An agent's wrappers stay around this same object."""
        super().__init__(**{**self._arguments, "horizon": horizon})
        super().reset(seed=seed)
        self.action_space.seed(int(stream("action space", seed).integers(2**62)))
        self.episodes, self.total_rounds = episodes, episodes * horizon
        self.rounds_left, self.extra_steps, self.stop_at_horizon = self.total_rounds, 0, False
        self._seed, self.checkpoints = seed, checkpoints(self.total_rounds)
        #: The totals at each checkpoint passed. They lag, and are complete once the run is.
        self.regrets: list[float] = []
        self.oracle_utilities: list[float] = []
        #: Processor time spent on scoring, which is not the agent's.
        self.scoring_seconds = 0.0
        self._unscored: list[Any] = []
        # A budget's episode is settled as a whole.
        self._rounds_a_batch = _ROUNDS_A_BATCH if self.budget is None else horizon
        self.spend_rounds = np.unique(np.linspace(0, horizon, _SPEND_POINTS).round().astype(int))
        #: The share of any budget spent by each of those rounds, as a mean over the episodes.
        self.spend = np.zeros(len(self.spend_rounds))
        self._totals, self._progress = np.zeros(2), Progress("rounds", self.total_rounds)
        self._process: int | None = os.getpid()

    def offer(self) -> Observation:
        """The current one, which after an episode's last round is the next episode's first."""
        if self.rounds_left and self.rounds_played == self.horizon:
            super().reset()
        return self._observe()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if self.rounds_left:
            return self.offer(), self._nothing_revealed()
        return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._process != os.getpid():
            raise RuntimeError(
                "a copy of env was stepped, which cannot be scored; use env itself, in this process"
            )
        if not self.rounds_left:
            if self.stop_at_horizon:
                raise HorizonReached
            self.extra_steps += 1
            return super().step(action)
        result = super().step(action)
        self.rounds_left -= 1
        self._unscored.append(self._round())
        if not self.rounds_left % self._rounds_a_batch:
            rounds, self._unscored = self._unscored, []
            self._score(*map(np.array, zip(*rounds, strict=True)))
        return result

    @property
    def is_plain(self) -> bool:
        """One episode, no budget, and a seller that ignores the buyer."""
        return self.episodes == 1 and self.rules.budget is None and not self.rules.adaptive

    def play_unobserved(self, agent: Agent, frozen: bool = False) -> None:
        """The whole run, without making observations for the agent to decode again.

        Only for our own agents, which do not hold the env, and only if `is_plain`.
        """
        episode = Episode(self.rules, np.random.default_rng(self._seed))
        buys, update, nothing = agent.buys, agent.update, np.zeros(self._dim)
        while self.rounds_left:
            x, masks, values, prices = episode.next_block()
            masks, prices = masks[: self.rounds_left], prices[: self.rounds_left]
            decisions = []
            for slot, (mask, price) in enumerate(zip(masks.tolist(), prices.tolist(), strict=True)):
                if frozen:  # as a deterministic `predict`
                    decisions.append(agent.purchase_probability(mask, price) > 0.5)
                    continue
                decisions.append(bought := buys(mask, price))
                if bought:
                    update(mask, price, True, values.item(slot), x[slot])
                else:
                    update(mask, price, False, 0.0, nothing)
            self.rounds_left -= len(masks)
            self._score(masks, prices, np.array(decisions))

    def _score(self, masks: Indices, prices: Floats, bought: Flags, *more: Floats) -> None:
        """The rounds just played."""
        start = time.thread_time()
        gains = self._gains(masks, prices, bought, *more)
        if self.budget:
            spent = np.append(0, np.cumsum(prices * bought))[self.spend_rounds]
            self.spend += spent / self.budget / self.episodes
        # Added in order, so the totals equal `RecordRegret`'s to the last bit.
        totals = np.column_stack([self._totals, gains]).cumsum(axis=1)
        played = self.total_rounds - self.rounds_left
        for due in self.checkpoints[len(self.regrets) : bisect_right(self.checkpoints, played)]:
            regret, oracle_utility = totals[:, due - played - 1].tolist()
            self.regrets.append(regret)
            self.oracle_utilities.append(oracle_utility)
        self._progress.advance(len(masks))
        self._totals = totals[:, -1]
        self.scoring_seconds += time.thread_time() - start

    def _round(self) -> tuple[Any, ...]:
        """What `_gains` needs of the round just played."""
        assert self.last_round is not None
        return self.last_round

    def _gains(self, masks: Indices, prices: Floats, bought: Flags, *more: Floats) -> Floats:
        means = self.market.oracle.means(masks)
        if self.budget is None:
            return score_rounds(means, prices, bought)
        return score_episode(means, prices, bought, self.budget)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_process": None}


class BudgetScoreboard(Scoreboard, BudgetEnv):
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        obs, info = super().reset(seed=seed, options=options)
        return obs, info | self._allowed()


class SealedScoreboard(Scoreboard, SealedBidEnv):
    """Where regret is not defined it scores none, and the "oracle's utility" is the reward."""

    def begin(self, seed: int, horizon: int, episodes: int = 1) -> None:
        super().begin(seed, horizon, episodes)
        #: Each mask's offers and total bid, over the last tenth of the run.
        self.late_offers: Counter[int] = Counter()
        self.late_bids: defaultdict[int, float] = defaultdict(float)

    def _round(self) -> tuple[Any, ...]:
        assert self.last_round is not None
        if self.rounds_left < self.total_rounds / 10:
            self.late_offers[self.last_round[0]] += 1
            self.late_bids[self.last_round[0]] += self.last_bid[0]
        return (*self.last_round, *self.last_bid)

    def _gains(self, masks: Indices, paid: Floats, won: Flags, *more: Floats) -> Floats:
        rewards, bids, hurdles = more
        if hides_a_posted_price(self.rules):
            return super()._gains(masks, hurdles, won)
        if why_no_regret(self.rules):
            return np.array([np.zeros(len(masks)), rewards])
        oracle = BidOracle.of(self.rules, self.market)
        gains = np.array(oracle.score(masks, bids))
        if oracle.shadow:
            gains[:, -1] += oracle.at_the_end(self.budget_left, self.horizon)
        return gains


def scoreboard_for(seed: int, episodes: int, arguments: dict[str, Any]) -> Scoreboard:
    plain = BudgetScoreboard if "budget" in arguments else Scoreboard
    return (SealedScoreboard if "auction" in arguments else plain)(seed, episodes, **arguments)
