"""How `auto` paces: by the markup at which the rest of the episode would spend just what is left.

A markup is 1 + λ, where λ is the budget's shadow price. Amounts are in units of H.
"""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from partinfo_agents.bidding import MARKUPS
from partinfo_agents.ours.auto.history import PHASES, phase_of
from partinfo_gym.arrays import Floats

_MARKUPS: list[float] = MARKUPS.tolist()
#: The highest markup is left out, since it serves when no other is affordable.
_PLACES = range(len(MARKUPS) - 1)


class Pacer:
    def __init__(self, horizon: int) -> None:
        self._horizon = horizon
        #: The first round after each phase.
        self._ends = [-(-horizon * (phase + 1) // PHASES) for phase in range(PHASES)]
        self.expect(np.zeros((1, len(MARKUPS))))

    def expect(self, spends: Floats) -> None:
        """`spends` is the payment a round at each markup, in one row or in a row for each phase."""
        spends = np.broadcast_to(spends, (PHASES, len(MARKUPS)))
        totals = spends * np.diff(self._ends, prepend=0)[:, None]
        after = totals[::-1].cumsum(axis=0)[::-1] - totals
        self._spends: list[list[float]] = spends.tolist()
        self._after: list[list[float]] = after.tolist()

    def markup(self, money: float, rounds: int) -> float:
        """The lowest at which the last `rounds` of an episode would spend at most `money`."""
        if rounds <= 0:
            return 1.0
        phase = phase_of(rounds, self._horizon)
        in_phase = self._ends[phase] - (self._horizon - rounds)
        spends = self._spends[phase]
        after = self._after[phase]

        def is_affordable(index: int) -> bool:
            return in_phase * spends[index] + after[index] <= money

        return _MARKUPS[bisect_left(_PLACES, True, key=is_affordable)]
