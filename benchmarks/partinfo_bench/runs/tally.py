"""What a run keeps of its rounds: curves, spending, and where its regret came from."""

from __future__ import annotations

import time
from bisect import bisect_right
from collections import Counter, defaultdict

import numpy as np

from partinfo_bench.runs.diagnosis import Diagnosis
from partinfo_gym.game.account import Round
from partinfo_gym.game.rules import Game
from partinfo_gym.regret.scorer import Scorer, why_no_regret

_CHECKPOINTS_A_DECADE = 10
_SPEND_POINTS = 51


def checkpoints(horizon: int) -> list[int]:
    """Log-spaced rounds that end at the horizon and include every tenth of it."""
    steps = np.arange(_CHECKPOINTS_A_DECADE * np.log10(horizon) + 1e-9)
    return sorted({round(horizon * 10 ** (-step / _CHECKPOINTS_A_DECADE)) for step in steps})


class Tally:
    """Without regret, the "oracle's utility" is the buyer's own."""

    def __init__(self, game: Game, episodes: int) -> None:
        self._episodes, self._rounds = episodes, episodes * game.horizon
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
        self._totals, self.diagnosis = np.zeros(2), Diagnosis(game, self._rounds)

    def add(self, rounds: Round) -> None:
        """The rounds just played, as arrays. Under a budget they are one whole episode."""
        start, count = time.thread_time(), len(rounds.mask)
        if self._scorer:
            gains = self._scorer.score_batch(rounds)
            self.diagnosis.add(rounds, gains[0], *self._scorer.best_limits(rounds))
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
        self.seconds += time.thread_time() - start
