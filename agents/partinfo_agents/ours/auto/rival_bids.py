"""What it costs `auto` to win a sealed auction, and the bid that earns most.

A bid on rung k wins with the chance F(k), and costs C(k) on average. What it wins is worth
value · F(k) + R(k), where R corrects for the winner's curse. The best bid maximises that worth
minus markup · C(k). Amounts are in units of H.
"""

from __future__ import annotations

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from partinfo_agents.bidding import MARKUPS
from partinfo_agents.ours.auto.curse import Curse
from partinfo_agents.ours.auto.history import MaskValues, Rounds
from partinfo_agents.ours.auto.win_chances import ChanceModel, WinChances
from partinfo_agents.ours.models.bid_tally import Ladder
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.game.mechanisms import Auction

#: The steps are finer at the foot, so that the ladder suits values of any scale.
_BIDS = np.linspace(0, 1, 161) ** 2.25
_MOST_ROWS = 128
#: The spend is worked out at these markups, and interpolated between them.
_FEW_MARKUPS = np.append(MARKUPS[:96:5], MARKUPS[99::20])


class _Rows(NamedTuple):
    """A row for each of the commonest masks, by rising value. Others join the nearest in value."""

    #: The row of each mask in `MaskValues`.
    of_masks: Indices
    means: Floats
    limits: Floats
    #: Each row's share of the offers.
    shares: Floats

    @classmethod
    def of(cls, values: MaskValues) -> _Rows:
        common = np.argsort(-values.offers, kind="stable")[:_MOST_ROWS]
        common = common[np.argsort(values.means[common], kind="stable")]
        means = values.means[common]
        rows = np.searchsorted((means[1:] + means[:-1]) / 2, values.means)
        rows[common] = np.arange(len(common))
        offers = np.bincount(rows, values.offers)
        return cls(
            of_masks=rows,
            means=means,
            limits=np.bincount(rows, values.offers * values.limits) / offers,
            shares=offers / offers.sum(),
        )


class RivalBids:
    """benchmarks/experiments/tuning/auto_bids.py varies the constants."""

    #: The bonuses, in standard errors: on the chance that a higher first-price bid wins, and on
    #: the correction for the winner's curse.
    CHANCE_OPTIMISM = 0.3
    CURSE_OPTIMISM = 0.8

    def __init__(self, auction: Auction, max_value: float = 1.0) -> None:
        self._auction = auction
        self._ladder = Ladder(auction, max_value, _BIDS)
        self._rungs: list[float] = self._ladder.rungs.tolist()
        self._model = ChanceModel(auction, self._ladder.rungs, self._ladder.shares)
        self.curse = Curse()
        self._row_of: dict[int, int] = {}
        half = np.array([0.5])
        self._rows = _Rows(of_masks=np.zeros(0, int), means=half, limits=half, shares=np.ones(1))
        self._plan(self._model.first_guess(), markup=1.0)

    def limit(self, mask: int, value: float, markup: float, phase: int) -> float:
        row = self._row_of.get(mask)
        if row is None:
            row = min(bisect_left(self._rows.limits, value), len(self._rows.limits) - 1)
        curves = self._curves[phase % len(self._curves), row]
        rung = int(np.array((value, 1.0, -markup)).dot(curves).argmax())
        if self._auction.first_price or self._auction.levels:
            return self._rungs[rung]
        # At second price the best bid is what the last win is worth, which lies between rungs.
        bid: float = (value + self._shifts.item(row, rung)) / markup
        below = self._rungs[max(rung - 1, 0)]
        above = self._rungs[min(rung + 1, len(self._rungs) - 1)]
        return min(max(bid, below), above)

    def refit(self, rounds: Rounds, values: MaskValues, markup: float) -> None:
        """`markup` is the usual one. It decides which bids are worth a try."""
        rows = _Rows.of(values)
        self._rows = rows
        self._row_of = dict(zip(values.masks.tolist(), rows.of_masks.tolist(), strict=True))
        chances = self._model.fit(rounds, rows.of_masks[values.places(rounds.masks)], rows.means)
        # A rival who sees the item bids differently on different masks.
        self.curse.refit(values, is_likely=chances.depend_on_the_mask)
        self._plan(chances, markup)

    def spends(self) -> Floats:
        """The payment a round at each of `MARKUPS`, in one row or in a row for each phase."""
        weights = np.broadcast_arrays(self._rows.limits[:, None], 1.0, -_FEW_MARKUPS)
        rungs = (np.stack(weights, axis=-1) @ self._curves).argmax(axis=-1)
        costs = np.take_along_axis(self._curves[:, :, 2], rungs, axis=-1)
        spends = np.minimum.accumulate(self._rows.shares @ costs, axis=-1)
        return np.array([np.interp(np.log(MARKUPS), np.log(_FEW_MARKUPS), row) for row in spends])

    def _plan(self, chances: WinChances, markup: float) -> None:
        """Work out F, R with the bonuses, and C, for each phase and row."""
        wins = chances.wins
        on_rungs = np.diff(wins, prepend=0)
        if self._model.sees_prices:
            self._shifts = self._hoped_shifts(self._ladder.middles)
            corrections = (on_rungs * self._shifts).cumsum(axis=-1)
        else:  # the curse then knows only the bid, so a shift is that of all the bid's wins
            self._shifts = self._hoped_shifts(self._ladder.rungs)
            corrections = wins * self._shifts

        if self._auction.first_price:
            costs = wins * self._ladder.rungs
            gains = self._rows.limits[:, None] * wins + corrections - markup * costs
            corrections = corrections + self._bonuses(chances, gains, markup)
        else:
            costs = (on_rungs * self._ladder.middles).cumsum(axis=-1)
        self._curves = np.stack(np.broadcast_arrays(wins, corrections, costs), axis=-2)

    def _hoped_shifts(self, prices: Floats) -> Floats:
        shifts, errors = self.curse.shifts(self._rows.means, prices)
        return shifts + self.CURSE_OPTIMISM * errors

    def _bonuses(self, chances: WinChances, gains: Floats, markup: float) -> Floats | float:
        """What a first-price bid may earn beyond its estimate."""
        if self._auction.feedback == "always":  # every bid teaches the same
            return 0.0
        variances = chances.variances
        if self._model.sees_prices:
            # The best bid tests all lower ones, so only what a higher one adds is worth a try.
            is_higher = np.arange(len(self._rungs)) > gains.argmax(axis=-1)[..., None]
            variances = (variances * is_higher).cumsum(axis=-1)
        profits = self._rows.limits[:, None] + self._shifts - markup * self._ladder.rungs
        return np.asarray(self.CHANCE_OPTIMISM * np.maximum(profits, 0) * np.sqrt(variances))
