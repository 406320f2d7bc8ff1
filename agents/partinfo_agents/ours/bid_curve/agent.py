"""Learn the payoff of every bid, and place the one that could best beat the best so far.

This agent is ours, and it has no proof. It makes no assumption that winning is independent of the
value, so it escapes the winner's curse. Amounts are in units of H.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import log

import numpy as np

from partinfo_agents.bidding import MARKUPS, AuctionResult, Bidder, affordable_markup, markups_for
from partinfo_agents.ours.bid_curve.curve_model import CurveModel, MaskData
from partinfo_agents.ours.models.bid_tally import (
    BIDS,
    PRICE_SUM,
    PRICES,
    TOP_TESTED,
    VALUE_SUM,
    WINS,
    Ladder,
)
from partinfo_agents.ours.models.value_prior import ValuePrior, largest_variance, within_dispersion
from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.game.setting import Setting

_MODEL_GROWTH = 1.3
_MASK_GROWTH = 0.08
_TRIAL_GROWTH = 0.3


@dataclass
class _Plan:
    """A rung and the expected payment, for each markup."""

    rungs: Indices
    costs: Floats


@dataclass
class _Record:
    tally: Floats
    offers: int = 0
    squares: float = 0.0
    due: float = 0.0
    plan: _Plan | None = None


class BidCurve(Bidder):
    """Knows the observation space, the auction's rules and its budget."""

    def __init__(self, setting: Setting, optimism: float = 0.3) -> None:
        super().__init__(setting, 0)
        self._optimism = checks.number("optimism", optimism, 0, 100)
        self._ladder = Ladder(self.auction, setting.max_value)
        hidden = self.auction.first_price and self.auction.feedback == "never"
        self._model = CurveModel(self._ladder, sees_prices=not hidden)
        self._prior = ValuePrior.initial(setting.bits or 0)
        self._records: dict[int, _Record] = {}
        self._rounds = 0
        self._due = 1.0
        self._usual_value = 0.5
        self._markups = markups_for(setting)
        self._payments = self._ladder.middles
        #: The expected payment a round under each markup, and minus that as a rising list.
        self._spend = np.zeros(len(self._markups))
        self._savings = [0.0]

    def bid(self, mask: int, allowance: float) -> float:
        record = self._records.get(mask)
        if record is None or record.plan is None:
            plan = self._plan(mask, self._ladder.new_tally())
        else:
            plan = record.plan
        markup = affordable_markup(self._savings, allowance / self.setting.max_value)
        rung = plan.rungs[min(markup, len(plan.rungs) - 1)]
        return self._ladder.bids[int(rung)]

    def record(self, result: AuctionResult) -> None:
        record = self._records.get(result.mask)
        if record is None:
            record = _Record(tally=self._ladder.new_tally())
            self._records[result.mask] = record
        self._ladder.add(record.tally, result)
        record.offers += 1
        record.squares += (result.value / self.setting.max_value) ** 2
        self._rounds += 1
        if self._rounds >= self._due:
            self._refit()
        if record.offers >= record.due:
            self._replan(result.mask, record)
        if self.setting.budget is not None and record.plan:
            self._track_spend(record.plan)

    def _replan(self, mask: int, record: _Record) -> None:
        record.plan = self._plan(mask, record.tally)
        # A bid that has hardly been tried may be costly, and is soon judged.
        rung = record.plan.rungs[self._usual_markup()]
        if self._model.sees_prices:  # higher bids have tried it too
            tried = record.tally[BIDS, rung:].sum()
        else:
            tried = record.tally[BIDS, rung]
        wait = min(_MASK_GROWTH * record.offers, _TRIAL_GROWTH * tried + 2)
        record.due = record.offers + wait

    def _track_spend(self, plan: _Plan) -> None:
        """A running mean that forgets the plans of long ago."""
        self._spend += (plan.costs - self._spend) * max(4 / (self._rounds + 3), 1e-4)
        if self._rounds < 100 or self._rounds % 16 == 0:
            self._savings = np.maximum.accumulate(-self._spend).tolist()

    def _refit(self) -> None:
        self._due = self._rounds * _MODEL_GROWTH
        masks = np.array(sorted(self._records, key=lambda mask: -self._records[mask].offers))
        records = [self._records[mask] for mask in masks.tolist()]
        tallies = [one.tally for one in records]
        counts = np.array([tally[WINS].sum() for tally in tallies])
        sums = np.array([tally[VALUE_SUM].sum() for tally in tallies])
        squares = np.array([one.squares for one in records])
        won = counts > 0
        if won.any():
            within = within_dispersion(counts[won], sums[won], squares[won])
            self._prior = self._prior.refit(masks[won], counts[won], sums[won], within)
            self._usual_value = min(float(sums.sum() / counts.sum()), 0.5)
        self._model.refit(self._data(masks, tallies))
        total = np.sum(tallies, axis=0)
        self._payments = (total[PRICE_SUM] + self._ladder.middles) / (total[PRICES] + 1)
        for record in records:
            record.due = 0

    def _data(self, masks: Indices, tallies: list[Floats]) -> list[MaskData]:
        means, strengths = self._prior.for_masks(masks)
        # Low bids win poor items, which must not make a mask look surely poor.
        noises = self._prior.within * largest_variance(np.maximum(means, self._usual_value))
        return [
            MaskData(tally=tally, mean=mean, mean_variance=noise / strength, noise=noise)
            for tally, mean, strength, noise in zip(tallies, means, strengths, noises, strict=True)
        ]

    def _plan(self, mask: int, tally: Floats) -> _Plan:
        (data,) = self._data(np.array([mask]), [tally])
        chances, chances_doubt, values, values_doubt = self._model.beliefs(data)
        # A row is a bid, and a column the rung of the price to beat.
        up_to = np.tri(len(chances))
        payments = self._ladder.rungs[:, None] if self.auction.first_price else self._payments
        paid = up_to * payments
        worth = (chances * values).cumsum()
        cost = paid @ chances

        # The slopes of each bid's gain, in the chances and in the values.
        markup = MARKUPS[self._usual_markup()]
        in_chances = up_to * values - markup * paid
        in_values = up_to * chances
        if self._model.sees_prices:
            # The best bid tests all lower ones, so only what a higher one adds is worth a try.
            best = (worth - markup * cost).argmax()
            from_best_up = up_to[:, [best]]
            in_chances = (in_chances - in_chances[best]) * from_best_up
            in_values = (in_values - in_values[best]) * from_best_up
        variances = _variances(in_chances, chances_doubt) + _variances(in_values, values_doubt)

        level = self._optimism * log(2 + tally[TOP_TESTED].sum())
        hoped = worth + np.sqrt(level * np.maximum(variances, 0))
        rungs = (hoped - self._markups[:, None] * cost).argmax(axis=1)
        return _Plan(rungs=rungs, costs=cost[rungs])

    def _usual_markup(self) -> int:
        """Its place in `MARKUPS`."""
        if self.setting.budget is None:
            return 0
        allowance = self.setting.budget / self.setting.horizon / self.setting.max_value
        return affordable_markup(self._savings, allowance)


def _variances(slopes: Floats, covariance: Floats) -> Floats:
    """Of each row of `slopes`, times a random vector that has this covariance."""
    return np.asarray(np.einsum("ij,ij->i", slopes @ covariance, slopes))
