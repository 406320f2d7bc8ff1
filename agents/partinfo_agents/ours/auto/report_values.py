"""What `auto` would pay for a mask, under private reports."""

from __future__ import annotations

from math import sqrt

from partinfo_agents.bidding import AuctionResult
from partinfo_agents.buyer import AnyEnv, Outcome, exact_chance
from partinfo_agents.ours.auto.close_calls import CloseCalls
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
    """It adds the second and the third part of the bonus that `Values` has."""

    #: The standard errors by which a neglected mask may exceed the mean of its own reports.
    OWN_ERRORS = 1.5

    #: Saved agents of revision 4 have none.
    _close_calls: CloseCalls | None = None

    def __init__(self, env: AnyEnv | Setting, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._neglect = Neglect(self.setting.horizon)
        self._close_calls = CloseCalls.for_game(self.setting)

    @exact_chance
    def limit(self, offer: Offer) -> float:
        mask = offer.mask
        unit = self.setting.max_value
        limit = super().limit(offer)

        close_calls = self._close_calls
        mean = self._means.item(mask)
        purchases = self._purchases[mask]
        if close_calls and close_calls.is_close(mask, mean, purchases):
            error = sqrt(self._variances.item(mask))
            shift = close_calls.shift(mask, mean, error, purchases, self._offers[mask])
            limit = max(limit + shift * unit, 0.0)

        neglect = self._neglect.of(mask)
        if not neglect:
            return limit
        highest = 1.0
        if precision := self._precisions.item(mask):
            own_mean = self._sums.item(mask) / precision
            highest = min(own_mean + self.OWN_ERRORS / sqrt(precision), 1)
        return limit + neglect * max(highest * unit - limit, 0)

    def update(self, offer: Offer, outcome: Outcome) -> None:
        mask = offer.mask
        mean = self._means.item(mask)
        if outcome.bought:
            price = outcome.paid / self.setting.max_value
            self._neglect.note_purchase(mask, price)
            if self._close_calls:
                self._close_calls.note_purchase(mask, price, mean)
        else:
            self._neglect.note_skip(mask, mean)
        super().update(offer, outcome)

    def learn_from_bid(self, offer: Offer, outcome: Outcome, result: AuctionResult | None) -> None:
        if outcome.bought:
            self.update(offer, outcome)
            return
        if result is not None:
            self._neglect.note_skip(offer.mask, result.bid / self.setting.max_value)
        super().update(offer, outcome)
