"""What it costs `auto` to win at a posted price: the price. Amounts are in units of H."""

from __future__ import annotations

import numpy as np

from partinfo_agents.bidding import MARKUPS
from partinfo_agents.ours.auto.history import PHASES, MaskValues, Rounds
from partinfo_gym.arrays import Floats

#: Phases are told apart once their prices differ by this many times what chance would explain.
_CLEAR_DIFFERENCE = 3.0


class PostedPrices:
    """It has the methods of `RivalBids`."""

    def limit(self, mask: int, value: float, markup: float, phase: int) -> float:
        return value / markup

    def refit(self, rounds: Rounds, values: MaskValues, markup: float) -> None:
        self._spends = _replayed_spends(rounds, values)

    def spends(self) -> Floats:
        return self._spends


def _replayed_spends(rounds: Rounds, values: MaskValues) -> Floats:
    """What the past offers would cost a round at each markup, with a row for each phase."""
    limits = values.limits[values.places(rounds.masks)]
    ratios = limits / np.maximum(rounds.prices, 1e-300)
    # An offer is bought at this many of the lowest markups.
    reach = np.searchsorted(MARKUPS, ratios, side="right")
    paid = np.zeros((PHASES, len(MARKUPS) + 1))
    np.add.at(paid, (rounds.phases, reach), rounds.prices)
    totals = paid[:, :0:-1].cumsum(axis=1)[:, ::-1]

    offers = np.bincount(rounds.phases, minlength=PHASES)
    usual = totals.sum(axis=0) / offers.sum()
    own = totals / np.maximum(offers, 1)[:, None]
    trust = np.where(offers > 0, _trust_in_phases(rounds), 0.0)
    return np.asarray(usual + trust[:, None] * (own - usual))


def _trust_in_phases(rounds: Rounds) -> float:
    """From 0 to 1, by an analysis of the variance of the prices."""
    offers = np.bincount(rounds.phases)
    seen = np.count_nonzero(offers)
    if seen < 2 or offers.sum() < 2 * seen:
        return 0.0
    means = np.bincount(rounds.phases, rounds.prices) / np.maximum(offers, 1)
    between = offers @ (means - rounds.prices.mean()) ** 2 / (seen - 1)
    within = np.square(rounds.prices - means[rounds.phases]).sum() / (offers.sum() - seen)
    if between <= _CLEAR_DIFFERENCE * within:
        return 0.0
    return float(1 - _CLEAR_DIFFERENCE * within / between)
