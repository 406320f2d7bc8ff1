"""The chance that each bid wins, learned from rounds in which losing hides the rival's bid.

The chances may depend on the mask or on the phase of the episode, whichever explains more, if
either does. Amounts are in units of H.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partinfo_agents.ours.auto.history import PHASES, Rounds
from partinfo_agents.ours.auto.rates import Counts, Rates, Step, kernel, nearness
from partinfo_gym.arrays import Flags, Floats, Indices
from partinfo_gym.game.mechanisms import Auction

_POOLED_STEPS = [Step(width=48), Step(width=16), Step(width=5), Step(width=0)]
_PHASE_STEPS = [Step(width=12, kinship=nearness(PHASES, 1.0)), Step(width=4), Step(width=0)]
#: The log likelihood that a step must gain, over all rounds and when it tells groups apart.
_LEAST_GAIN = 2.0
_LEAST_GAIN_APART = 6.0
#: Where prices stay hidden, bids that are this many rungs apart test much the same thing.
_NEARBY_RUNGS = 5


class WinChances(NamedTuple):
    """The axes are the phase, the mask's row and the rung. Either of the first two has length 1."""

    wins: Floats
    #: The variance of the chance that the price to beat is on the rung. Where prices stay hidden,
    #: it is that of `wins`.
    variances: Floats

    @property
    def depend_on_the_mask(self) -> bool:
        return len(self.wins[0]) > 1


class ChanceModel:
    """Its rates are hazards: the chance that the price to beat is on a rung, if it is not lower.

    Where prices stay hidden, a bid tests only its own rung, and the rates are chances of winning.
    """

    def __init__(self, auction: Auction, rungs: Floats, shares: Floats | None = None) -> None:
        """`shares` are the rungs as shares of the highest bid, if that is not H."""
        self.sees_prices = not (auction.first_price and auction.feedback == "never")
        self._sees_all_prices = auction.feedback == "always"
        self._rungs = rungs
        # The first guess gives weight to prices of every scale.
        wins = 0.01 + 0.98 * (rungs if shares is None else shares) ** 0.6
        lower = np.append(0, wins[:-1])
        rates = (wins - lower) / (1 - lower) if self.sees_prices else wins
        self._guess = Rates(rates=rates[None], trials=np.zeros((1, len(rungs))))

    def first_guess(self) -> WinChances:
        return self._as_chances(self._guess.rates[None], self._guess.trials[None])

    def fit(self, rounds: Rounds, rows: Indices, means: Floats) -> WinChances:
        """`rows` has the row of each round's mask, and `means` the value of each row."""
        by_row = self._count(rounds, rows, len(means))
        pooled = self._guess._replace(trials=by_row.pooled().trials)
        pooled = pooled.refined(by_row.pooled(), _POOLED_STEPS, _LEAST_GAIN)

        alike = kernel(means, 0.3 * means.std())
        row_steps = [
            Step(width=8, kinship=alike),
            Step(width=16),
            Step(width=3, kinship=alike),
            Step(width=4),
            Step(width=0),
        ]
        of_rows = pooled.refined(by_row, row_steps, _LEAST_GAIN_APART)
        by_phase = self._count(rounds, rounds.phases, PHASES)
        of_phases = pooled.refined(by_phase, _PHASE_STEPS, _LEAST_GAIN_APART)
        if of_phases.gain > of_rows.gain:
            return self._as_chances(of_phases.rates[:, None], of_phases.trials[:, None])
        return self._as_chances(of_rows.rates[None], of_rows.trials[None])

    def _count(self, rounds: Rounds, groups: Indices, count: int) -> Counts:
        size = len(self._rungs)

        def by_cell(rungs: Indices, kept: Flags | None = None) -> Floats:
            cells = np.bincount(groups * size + rungs, kept, minlength=count * size)
            return cells.reshape(count, size).astype(np.float64)

        reached = np.searchsorted(self._rungs, rounds.bids, side="right") - 1
        if not self.sees_prices:
            return Counts(events=by_cell(reached, rounds.won), trials=by_cell(reached))
        if self._sees_all_prices:
            reached = np.full_like(reached, size - 1)
        # A price between the last rung reached and the bid is seen only by luck, so it is left out.
        found = np.searchsorted(self._rungs, rounds.prices)
        last_tested = np.minimum(found, reached)
        trials = by_cell(last_tested)[:, ::-1].cumsum(axis=1)[:, ::-1]
        return Counts(events=by_cell(last_tested, found <= reached), trials=trials)

    def _as_chances(self, rates: Floats, trials: Floats) -> WinChances:
        if not self.sees_prices:
            wins = np.maximum.accumulate(rates, axis=-1)
            nearby = trials @ nearness(len(self._rungs), _NEARBY_RUNGS) + 1
            return WinChances(wins=wins, variances=(wins * (1 - wins) + 1 / nearby) / nearby)
        # No rung is ruled out, so that the best bid is never a tie.
        hazards = rates.clip(1e-7, 1 - 1e-3)
        losses = np.cumprod(1 - hazards, axis=-1)
        not_lower = losses / (1 - hazards)
        doubts = (hazards + self._guess.rates / (trials + 1)) / (trials + 1)
        return WinChances(wins=1 - losses, variances=not_lower**2 * doubts)
