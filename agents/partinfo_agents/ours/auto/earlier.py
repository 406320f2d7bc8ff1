"""The bonuses of `auto`'s earlier revisions. Only saved agents have them, so they never change."""

from __future__ import annotations

from math import inf, log1p

from partinfo_agents.bidding import AuctionResult
from partinfo_agents.ours.auto.estimates import Estimates, _QuickPurchases, _TrustingPrior
from partinfo_agents.ours.auto.second_opinion import SecondOpinion
from partinfo_agents.ours.pooled import _Record, wilson_bound
from partinfo_gym.arrays import Floats

#: Saved agents look for all of these here.
__all__ = ["Appraiser", "ItemValues", "_QuickPurchases", "_TrustingPrior"]


class Appraiser(SecondOpinion):
    """Revision 2."""

    LESSONS = 100
    LASTING = 0.05
    NEGLECT = 64
    PAYBACK = 0.5

    def _level(self, record: _Record, starvation: float) -> float:
        """Early purchases teach about every mask, and later ones only about a neglected mask."""
        shared = self.LASTING + 1 / (1 + (self._purchases / self.LESSONS) ** 2)
        own = log1p((record.skips / (record.purchases + 1) / self.NEGLECT) ** 2) / 2
        rounds = self._skips + self._purchases
        horizon = self.setting.horizon
        # It expects the rest of this episode, and as many more episodes as it has played.
        left = horizon - rounds % horizon + rounds // horizon * horizon
        payback = left / (left + self.PAYBACK * self._purchases)
        return (shared * super()._level(record, starvation) + own) * payback


class ItemValues(Estimates, Appraiser):
    """Revision 3."""

    LESSONS = 50
    LASTING = 0.02
    NEGLECT = 128
    WARM_UP = 4
    DEARTH = 3.0
    BARGAINS = 0.3
    HEADROOM = 1.25

    _bargains: int
    _dearth: float
    _total: float
    _squares: float
    _cheapest_skips: dict[int, float]

    def threshold(self, mask: int, halvings: int = 20, chance: float = 0.5) -> float:
        """The highest price that it would pay, which is the mean and its bonus."""
        record, mean, strength = self._estimate(mask)
        mean = min(max(mean, 0), 1)
        scale = self._scale(mask, record, mean)
        caution, sureness = self._caution(record, strength, scale)
        bound = scale * wilson_bound(mean / scale, caution / sureness)
        return min(bound, 1) * self.setting.max_value

    def purchase_probability(self, mask: int, price: float) -> float:
        return float(price <= self.threshold(mask))

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        if bought:
            self._note_price(mask, price)
            share = value / self.setting.max_value
            self._total += share
            self._squares += share * share
        else:
            share = price / self.setting.max_value
            if share < self._cheapest_skips.get(mask, inf):
                self._cheapest_skips[mask] = share
        super().observe(mask, price, bought, value, x)

    def record(self, result: AuctionResult) -> None:
        assert result.x is not None
        self.observe(result.mask, result.price, result.won, result.value, result.x)

    def _note_price(self, mask: int, price: float) -> None:
        if self._purchases > 400:
            return
        if price < self.mean(mask) / 2:
            self._bargains += 1
        share = (self._bargains + self.BARGAINS) / (self._purchases + 2)
        self._dearth = 1 + (self.DEARTH - 1) * max(1 - share / self.BARGAINS, 0)

    def _scale(self, mask: int, record: _Record, mean: float) -> float:
        """How large a value it allows for. That takes the place of H in the bonus."""
        if not self._squares:  # zeros say nothing of how large a rare value is
            return 1.0
        # With a mean of m, values have the variance m · (size − m). For values of 0 or H it is H.
        size = self._squares / self._total
        # A mask that is always dear can be tried only at its own prices.
        price = self._cheapest_skips[mask] if record.skips >= 64 else self._cheapest
        # The room grows while it buys nothing, so that small values never lock a market out.
        room = self.HEADROOM + self._skips / (self._purchases + 1) / self.NEGLECT
        return min(max(room * size, room * price, mean), 1)

    def _level(self, record: _Record, starvation: float) -> float:
        lessons = self._purchases + 0.5
        level = self._dearth * super()._level(record, starvation)
        return level * lessons / (lessons + self.WARM_UP)
