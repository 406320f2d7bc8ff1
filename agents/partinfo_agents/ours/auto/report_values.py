"""What `auto` would pay for a mask, under private reports."""

from __future__ import annotations

from math import sqrt

from partinfo_agents.bidding import AuctionResult
from partinfo_agents.buyer import AnyEnv, Outcome, exact_chance
from partinfo_agents.ours.auto.neglect import Neglect
from partinfo_agents.ours.report_pooled import ReportPooled
from partinfo_gym import Offer, Setting


class ReportEstimates(ReportPooled):
    """Amounts are in units of H, except those that its public methods take and return."""

    def mean(self, mask: int) -> float:
        """The mask's mean value in money, with no bonus."""
        mean: float = self._means.item(mask)
        return mean * self.setting.max_value

    def threshold(self, mask: int, halvings: int = 20, chance: float = 0.5) -> float:
        """Its limit, which needs no search."""
        return min(self.limit(self.setting.offer(mask, None)), self.setting.max_value)

    def learn_from_bid(self, offer: Offer, outcome: Outcome, result: AuctionResult | None) -> None:
        """As `update`, for a buyer whose bid may have been far below its `threshold`."""
        self.update(offer, outcome)


#: Saved agents of revision 3 have this class, under this name.
ReportValues = ReportEstimates


class ValuesFromReports(ReportEstimates):
    """It takes a neglected mask up to what that mask's own reports allow, with no model."""

    #: The standard errors by which it may exceed the mean of those reports.
    OWN_ERRORS = 1.5

    def __init__(self, env: AnyEnv | Setting, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._neglect = Neglect(self.setting.horizon)

    @exact_chance
    def limit(self, offer: Offer) -> float:
        limit = super().limit(offer)
        neglect = self._neglect.of(offer.mask)
        if not neglect:
            return limit
        highest = 1.0
        if precision := self._precisions.item(offer.mask):
            own_mean = self._sums.item(offer.mask) / precision
            highest = min(own_mean + self.OWN_ERRORS / sqrt(precision), 1)
        return limit + neglect * max(highest * self.setting.max_value - limit, 0)

    def update(self, offer: Offer, outcome: Outcome) -> None:
        if outcome.bought:
            self._neglect.note_purchase(offer.mask, outcome.paid / self.setting.max_value)
        else:
            self._neglect.note_skip(offer.mask, self._means.item(offer.mask))
        super().update(offer, outcome)

    def learn_from_bid(self, offer: Offer, outcome: Outcome, result: AuctionResult | None) -> None:
        if outcome.bought:
            self._neglect.note_purchase(offer.mask, outcome.paid / self.setting.max_value)
        elif result is not None:
            self._neglect.note_skip(offer.mask, result.bid / self.setting.max_value)
        super().update(offer, outcome)
