"""Learn the payoff of every bid, and place the one that could best beat the best so far.

This agent is ours, and it has no proof. It makes no assumption that winning is independent of the
value, so it escapes the winner's curse. Amounts are in units of H.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import log

import numpy as np

from partinfo_agents.bidding import MARKUPS, AuctionResult, Bidder, affordable_markup
from partinfo_agents.ours.bid_curve.curve_model import CurveModel, MaskData
from partinfo_agents.ours.models.bid_tally import Ladder
from partinfo_agents.ours.models.value_prior import ValuePrior, largest_variance, within_dispersion
from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.game.setting import Setting

_MODEL_GROWTH, _MASK_GROWTH, _TRIAL_GROWTH = 1.3, 0.08, 0.3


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
        self._ladder = Ladder(self.auction)
        hidden = self.auction.first_price and self.auction.feedback == "never"
        self._model = CurveModel(self._ladder, sees_prices=not hidden)
        self._prior = ValuePrior.initial(setting.bits or 0)
        self._records: dict[int, _Record] = {}
        self._rounds, self._due, self._usual_value = 0, 1.0, 0.5
        self._markups = MARKUPS[: 1 if setting.budget is None else None]
        self._payments = self._ladder.middles
        #: The expected payment a round under each markup, and minus that as a rising list.
        self._spend, self._savings = np.zeros(len(self._markups)), [0.0]

    def bid(self, mask: int, allowance: float) -> float:
        record = self._records.get(mask)
        plan = record and record.plan
        plan = plan or self._plan(mask, self._ladder.new_tally())
        markup = affordable_markup(self._savings, allowance / self.setting.max_value)
        return self._ladder.bids[int(plan.rungs[min(markup, len(plan.rungs) - 1)])]

    def record(self, result: AuctionResult) -> None:
        record = self._records.get(result.mask)
        if record is None:
            record = self._records[result.mask] = _Record(self._ladder.new_tally())
        self._ladder.add(record.tally, result)
        record.offers += 1
        record.squares += (result.value / self.setting.max_value) ** 2
        self._rounds += 1
        if self._rounds >= self._due:
            self._refit()
        if record.offers >= record.due:
            record.plan = self._plan(result.mask, record.tally)
            # A bid that has hardly been tried may be costly, and is soon judged.
            rung = record.plan.rungs[self._usual_markup()]
            tried = record.tally[5, rung : None if self._model.sees_prices else rung + 1].sum()
            wait = min(_MASK_GROWTH * record.offers, _TRIAL_GROWTH * tried + 2)
            record.due = record.offers + wait
        if self.setting.budget is not None and record.plan:
            # A running mean that forgets the plans of long ago.
            self._spend += (record.plan.costs - self._spend) * max(4 / (self._rounds + 3), 1e-4)
            if self._rounds < 100 or not self._rounds % 16:
                self._savings = np.maximum.accumulate(-self._spend).tolist()

    def _refit(self) -> None:
        self._due = self._rounds * _MODEL_GROWTH
        masks = np.array(sorted(self._records, key=lambda mask: -self._records[mask].offers))
        records = [self._records[mask] for mask in masks.tolist()]
        counts, sums, squares = np.array(
            [(*r.tally[2:4].sum(axis=1), r.squares) for r in records]
        ).T
        if (won := counts > 0).any():
            within = within_dispersion(counts[won], sums[won], squares[won])
            self._prior = self._prior.refit(masks[won], counts[won], sums[won], within)
            self._usual_value = min(float(sums.sum() / counts.sum()), 0.5)
        self._model.refit(self._data(masks, [one.tally for one in records]))
        total = np.sum([one.tally for one in records], axis=0)
        self._payments = (total[4] + self._ladder.middles) / (total[1] + 1)
        for record in records:
            record.due = 0

    def _data(self, masks: Indices, tallies: list[Floats]) -> list[MaskData]:
        means, strengths = self._prior.for_masks(masks)
        # Low bids win poor items, which must not make a mask look surely poor.
        noises = self._prior.within * largest_variance(np.maximum(means, self._usual_value))
        return list(map(MaskData, tallies, means, noises / strengths, noises))

    def _plan(self, mask: int, tally: Floats) -> _Plan:
        (data,) = self._data(np.array([mask]), [tally])
        chances, chances_doubt, values, values_doubt = self._model.beliefs(data)
        up_to = np.tri(len(chances))
        paid = up_to * (self._ladder.rungs[:, None] if self.auction.first_price else self._payments)
        worth, cost = (chances * values).cumsum(), paid @ chances
        markup = MARKUPS[self._usual_markup()]
        slopes = [up_to * values - markup * paid, up_to * chances]  # of each bid's gain, in p and u
        if self._model.sees_prices:
            # The best bid tests all lower ones, so only what a higher one adds is worth a try.
            best = (worth - markup * cost).argmax()
            slopes = [(one - one[best]) * up_to[:, [best]] for one in slopes]
        variances = sum(
            np.einsum("ij,ij->i", one @ doubt, one)
            for one, doubt in zip(slopes, (chances_doubt, values_doubt), strict=True)
        )
        level = self._optimism * log(2 + tally[0].sum())
        hoped = worth + np.sqrt(level * np.maximum(variances, 0))
        rungs = (hoped - self._markups[:, None] * cost).argmax(axis=1)
        return _Plan(rungs, cost[rungs])

    def _usual_markup(self) -> int:
        """Its place in `MARKUPS`."""
        if self.setting.budget is None:
            return 0
        allowance = self.setting.budget / self.setting.horizon / self.setting.max_value
        return affordable_markup(self._savings, allowance)
