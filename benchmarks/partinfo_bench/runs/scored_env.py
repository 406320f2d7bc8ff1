"""The env that the runner hands to an agent. It scores every step, whoever takes it."""

from __future__ import annotations

import os
import time
from bisect import bisect_right
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from partinfo_agents.base import Agent
from partinfo_gym.arrays import Floats, stream
from partinfo_gym.envs.single import PartiallyInformedAuctionEnv
from partinfo_gym.game.account import Round
from partinfo_gym.game.offers import OfferStream
from partinfo_gym.game.setting import Observation
from partinfo_gym.progress import Progress
from partinfo_gym.regret.scorer import Scorer, why_no_regret

_CHECKPOINTS_A_DECADE = 10
_ROUNDS_A_BATCH = 1024
_SPEND_POINTS = 51


def checkpoints(horizon: int) -> list[int]:
    """Log-spaced rounds that end at the horizon and include every tenth of it."""
    steps = np.arange(_CHECKPOINTS_A_DECADE * np.log10(horizon) + 1e-9)
    return sorted({round(horizon * 10 ** (-step / _CHECKPOINTS_A_DECADE)) for step in steps})


class HorizonReached(BaseException):
    """Ends a library's training loop, past any `except Exception` on the way."""


class Tally:
    """What a run keeps of its rounds. Without regret, the "oracle's utility" is the buyer's own."""

    def __init__(self, env: ScoredEnv) -> None:
        game, self._episodes, self._rounds = env.game, env.episodes, env.total_rounds
        self._scorer, self._budget = None if why_no_regret(game) else Scorer(game), game.budget
        self.checkpoints, self._played = checkpoints(self._rounds), 0
        #: The totals at each checkpoint passed. They lag, and are complete once the run is.
        self.regrets: list[float] = []
        self.oracle_utilities: list[float] = []
        self.spend_rounds = np.unique(
            np.linspace(0, game.horizon, _SPEND_POINTS).round().astype(int)
        )
        #: The share of any budget spent by each of those rounds, as a mean over the episodes.
        self.spend = np.zeros(len(self.spend_rounds))
        #: Each mask's offers and total bid, over the last tenth of an auction's run.
        self.late_offers, self.late_bids = Counter[int](), defaultdict[int, float](float)
        self._has_bids = game.auction is not None
        #: Processor time spent here, which is not the agent's.
        self.seconds = 0.0
        self._totals, self._progress = np.zeros(2), Progress("rounds", self._rounds)

    def add(self, rounds: Round) -> None:
        """The rounds just played, as arrays. Under a budget they are one whole episode."""
        start, count = time.thread_time(), len(rounds.mask)
        if self._scorer:
            gains: Floats = self._scorer.score_batch(rounds)
        else:
            gains = np.array([np.zeros(count), rounds.value - rounds.paid])
        if self._budget:
            spent = np.append(0, np.cumsum(rounds.paid))[self.spend_rounds]
            self.spend += spent / self._budget / self._episodes
        if self._has_bids:
            late = self._rounds - self._played - 1 - np.arange(count) < self._rounds / 10
            for mask, bid in zip(
                rounds.mask[late].tolist(), rounds.bid[late].tolist(), strict=True
            ):
                self.late_offers[mask] += 1
                self.late_bids[mask] += bid
        # Added in order, so the totals equal `RecordRegret`'s to the last bit.
        totals = np.column_stack([self._totals, gains]).cumsum(axis=1)
        self._totals, self._played = totals[:, -1], self._played + count
        for due in self.checkpoints[
            len(self.regrets) : bisect_right(self.checkpoints, self._played)
        ]:
            regret, oracle_utility = totals[:, due - self._played - 1].tolist()
            self.regrets.append(regret)
            self.oracle_utilities.append(oracle_utility)
        self._progress.advance(count)
        self.seconds += time.thread_time() - start


class ScoredEnv(PartiallyInformedAuctionEnv):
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
        self.episodes, self.total_rounds, self._seed = episodes, episodes * horizon, seed
        self.rounds_left, self.extra_steps, self.stop_at_horizon = self.total_rounds, 0, False
        self.tally, self._unscored = Tally(self), list[Any]()
        self._batch_size = _ROUNDS_A_BATCH if self.game.budget is None else horizon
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
            return self.offer(), self._with_allowed(self.account.first_info())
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
        self._unscored.append(self.account.record)
        if not self.rounds_left % self._batch_size:
            (markets, *columns), self._unscored = zip(*self._unscored, strict=True), []
            self.tally.add(Round(markets[0], *map(np.array, columns)))
        return result

    @property
    def is_plain(self) -> bool:
        """One episode of the paper's game, against a seller that ignores the buyer."""
        game = self.game
        return self.episodes == 1 and not (game.auction or game.constraint or game.seller_reacts)

    def play_unobserved(self, agent: Agent, frozen: bool = False) -> None:
        """The whole run with no observations to make and decode, which halves the time of `run`.

        Only for our own agents, which do not hold the env, and only if `is_plain`.
        """
        offers = OfferStream(self.game, np.random.default_rng(self._seed))
        nothing = np.zeros(self.game.market.dim)
        while self.rounds_left:
            x, masks, values, prices = offers.next_block().between(0, self.rounds_left)
            decisions = []
            for slot, (mask, price) in enumerate(zip(masks.tolist(), prices.tolist(), strict=True)):
                if frozen:  # as a deterministic `predict`
                    decisions.append(agent.purchase_probability(mask, price) > 0.5)
                    continue
                decisions.append(buys := agent.buys(mask, price))
                value, item = (values.item(slot), x[slot]) if buys else (0.0, nothing)
                agent.update(mask, price, buys, value, item)
            self.rounds_left -= len(masks)
            bought = np.array(decisions)
            sales = masks, prices, bought, bought, prices * bought, values * bought
            self.tally.add(Round(offers.market, None, *sales, None))

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state["attributes"]["_process"] = None
        return state
