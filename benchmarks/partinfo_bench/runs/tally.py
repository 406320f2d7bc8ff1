"""What a run keeps of its rounds: curves, spending, and where its regret came from."""

from __future__ import annotations

import time
from bisect import bisect_right
from collections import Counter, defaultdict

import numpy as np

from partinfo_bench.runs.diagnosis import Diagnosis
from partinfo_bench.runs.records import Purchases
from partinfo_gym.arrays import Floats
from partinfo_gym.game.account import History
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
        self.game = game
        self.episodes = episodes
        self.rounds = episodes * game.horizon
        self._scorer = None if why_no_regret(game) else Scorer(game)
        self._played = 0
        #: The regret and the oracle's utility so far.
        self._totals = np.zeros(2)
        self.checkpoints = checkpoints(self.rounds)
        #: The totals at each checkpoint passed. They lag, and are complete once the run is.
        self.regrets: list[float] = []
        self.oracle_utilities: list[float] = []
        evenly_spaced = np.linspace(0, game.horizon, _SPEND_POINTS)
        self.spend_rounds = np.unique(evenly_spaced.round().astype(int))
        #: The share of any budget spent by each of those rounds, as a mean over the episodes.
        self.spend = np.zeros(len(self.spend_rounds))
        #: Each mask's offers and total bid, over the last tenth of an auction's run.
        self.late_offers: Counter[int] = Counter()
        self.late_bids: defaultdict[int, float] = defaultdict(float)
        self.bought: Purchases = {"wins": 0, "conversions": 0, "value": 0.0, "spend": 0.0}
        self.diagnosis = Diagnosis(game, self.rounds)
        #: Processor time spent here, which is not the agent's.
        self.seconds = 0.0

    def add(self, history: History) -> None:
        """The rounds just played. Under a budget they are one whole episode."""
        start = time.thread_time()
        if self._scorer:
            scores = self._scorer.score_history(history)
            best_limits, unspent = self._scorer.best_limits(history)
            self.diagnosis.add(history, scores[0], best_limits, unspent)
        else:
            scores = np.array([np.zeros(len(history.mask)), history.value - history.paid])
        if self.game.budget:
            spent = np.append(0, np.cumsum(history.paid))[self.spend_rounds]
            self.spend += spent / self.game.budget / self.episodes
        if self.game.auction:
            self._add_late_bids(history)
        self.bought["wins"] += int(np.count_nonzero(history.bought))
        self.bought["conversions"] += int(np.count_nonzero(history.value))
        self.bought["value"] += float(history.value.sum())
        self.bought["spend"] += float(history.paid.sum())
        self._add_scores(scores)
        self.seconds += time.thread_time() - start

    def _add_late_bids(self, history: History) -> None:
        later_rounds = self.rounds - self._played - 1 - np.arange(len(history.mask))
        late = later_rounds < self.rounds / 10
        for mask, bid in zip(history.mask[late].tolist(), history.bid[late].tolist(), strict=True):
            self.late_offers[mask] += 1
            self.late_bids[mask] += bid

    def _add_scores(self, scores: Floats) -> None:
        """They are added in order, so the totals equal `RecordRegret`'s to the last bit."""
        totals = np.column_stack([self._totals, scores]).cumsum(axis=1)
        before = self._played
        self._played += scores.shape[1]
        self._totals = totals[:, -1]
        passed = bisect_right(self.checkpoints, self._played)
        for checkpoint in self.checkpoints[len(self.regrets) : passed]:
            regret, oracle_utility = totals[:, checkpoint - before].tolist()
            self.regrets.append(regret)
            self.oracle_utilities.append(oracle_utility)
