"""What `auto` would pay for a mask, when purchases show the item: its estimate and a bonus."""

from __future__ import annotations

from math import log1p, sqrt

from partinfo_agents.bidding import AuctionResult
from partinfo_agents.ours.auto.close_calls import CloseCalls
from partinfo_agents.ours.auto.estimates import Estimates
from partinfo_agents.ours.auto.neglect import Neglect
from partinfo_agents.ours.auto.second_opinion import clipped
from partinfo_agents.ours.pooled import wilson_bound
from partinfo_gym.arrays import Floats
from partinfo_gym.game.setting import Setting

#: After this many purchases, the share of them that are bargains is known well enough.
_ENOUGH_PURCHASES = 400


class Values(Estimates):
    """Amounts are in units of H, except those that its public methods take and return.

    benchmarks/experiments/tuning/auto.py varies the constants.
    """

    #: The weight of the bonus that every mask shares.
    OPTIMISM = 3.0
    #: That bonus is at half strength after this many purchases, and then fades fast.
    LESSONS = 50
    #: The share of it that never fades.
    LASTING = 0.02
    #: It is at about half strength after this many purchases too, since a guess needs none.
    WARM_UP = 4
    #: It is halved when only this many rounds remain for each purchase so far.
    PAYBACK = 0.5
    #: Offers at under half their mean teach for free. The bonus's weight is this many times as
    #: large if no purchase was such a bargain, and as usual once the second share of them were.
    DEARTH = 3.0
    BARGAINS = 0.3
    #: It allows for values this many times as large as the values and prices that it has met.
    HEADROOM = 1.25
    #: The weight of a mask's own level, which sets in at about this many skips for each purchase.
    OWN_OPTIMISM = 0.6
    SELDOM = 16
    #: From about this many skips for each purchase, it doubts all that its purchases have shown.
    FAMINE = 128
    #: The squared standard errors by which a neglected mask may exceed its own purchases' mean.
    OWN_LEVEL = 4.0

    _neglect_type = Neglect
    _close_calls_type = CloseCalls
    #: Saved agents of revision 4 have none.
    _close_calls: CloseCalls | None = None

    def __init__(self, setting: Setting, seed: int | None = None) -> None:
        super().__init__(setting, seed)
        self._neglect = self._neglect_type(setting.horizon)
        self._close_calls = self._close_calls_type.for_game(setting)
        self._bargains = 0
        self._dearth = 1.0
        self._total = 0.0
        self._squares = 0.0

    def _limits(self, mask: int) -> tuple[float, float]:
        """The whole bonus. It gives the limit without the last part, and with it."""
        record, mean, strength = self._estimate(mask)
        mean = clipped(mean)
        purchases = self._purchases
        hunger = self._skips / (purchases + 1)

        # The first part is shared, since early purchases teach about every mask. Its level is
        # in squared standard errors. It grows with the skips, and fades with the purchases.
        own_hunger = record.skips / (record.purchases + 1)
        level = self.OPTIMISM * self._dearth * log1p(max(hunger, own_hunger) / 8)
        level *= self.LASTING + 1 / (1 + (purchases / self.LESSONS) ** 2)
        level *= (purchases + 0.5) / (purchases + 0.5 + self.WARM_UP)
        left = self._neglect.rounds_left()
        level *= left / (left + self.PAYBACK * purchases)
        # What other masks taught never fades the level of one that is seldom bought.
        if own_hunger > self.SELDOM / 4:  # below that, the term is next to nothing
            own_level = self.OWN_OPTIMISM * log1p((own_hunger / self.SELDOM) ** 4)
            level += own_level * self._neglect.payback()

        # It keeps to the size of the values and prices so far. Zeros say nothing of that size.
        scale = 1.0
        if self._squares:
            size = max(self._squares / self._total, self._cheapest)
            scale = clipped(max((self.HEADROOM + hunger / self.FAMINE) * size, mean))

        # If it hardly buys at all, it falls back on the widest spread and on the mask's own count.
        doubt = hunger**2 / (hunger**2 + (self.FAMINE / 2) ** 2)
        spread = doubt + (1 - doubt) * clipped(self._prior.within / scale)
        doubt = hunger**2 / (hunger**2 + (2 * self.FAMINE) ** 2)
        variance = spread * ((1 - doubt) / strength + doubt / min(strength, record.purchases + 4))
        shared = clipped(scale * wilson_bound(mean / scale, level * variance))

        # The second part varies the limit of a mask whose prices are close to its mean.
        close_calls = self._close_calls
        if close_calls and close_calls.is_close(mask, mean, record.purchases):
            # One more value of H/2 keeps a run of zeros from passing for a sure mean.
            smoothed = (mean * record.purchases + 0.5) / (record.purchases + 1)
            error = sqrt(self._prior.within * smoothed * (1 - smoothed) / strength)
            offers = record.skips + record.purchases
            shift = close_calls.shift(mask, mean, error, record.purchases, offers)
            shared = clipped(shared + shift)

        # The third part takes a neglected mask up to what its own purchases allow, with no model.
        neglect = self._neglect.of(mask)
        if not neglect:
            return shared, shared
        highest = 1.0
        if record.purchases:
            own_mean = min(record.total / record.purchases, 1)
            highest = min(wilson_bound(own_mean, self.OWN_LEVEL / record.purchases), 1)
        return shared, shared + neglect * max(highest - shared, 0)

    def threshold(self, mask: int, halvings: int = 20, chance: float = 0.5) -> float:
        """The highest price that it would pay, which is the mean and its bonus."""
        return self._limits(mask)[1] * self.setting.max_value

    def purchase_probability(self, mask: int, price: float) -> float:
        return float(price <= self.threshold(mask))

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        self._note_round(mask, price, bought, value, bid=None)
        super().observe(mask, price, bought, value, x)

    def record(self, result: AuctionResult) -> None:
        """As `observe`, for a buyer whose bid may have been far below its `threshold`."""
        assert result.x is not None
        self._note_round(result.mask, result.price, result.won, result.value, result.bid)
        super().observe(result.mask, result.price, result.won, result.value, result.x)

    def _note_round(
        self, mask: int, price: float, bought: bool, value: float, bid: float | None
    ) -> None:
        unit = self.setting.max_value
        if not bought:
            self._neglect.note_skip(mask, self._rough_mean(mask) if bid is None else bid / unit)
            return
        if self._purchases <= _ENOUGH_PURCHASES:
            self._note_bargain(mask, price)
        self._total += value / unit
        self._squares += (value / unit) ** 2
        self._note_purchase(mask, price / unit, value / unit, None if bid is None else bid / unit)
        if self._close_calls:
            self._close_calls.note_purchase(mask, price / unit, self._rough_mean(mask))

    def _note_purchase(self, mask: int, price: float, value: float, bid: float | None) -> None:
        """It is a probe if the price is above what it would have offered with no neglect."""
        if self._neglect.of(mask):
            shared, limit = self._limits(mask)
            # A bid below the limit shows how much dearer money is, as under a budget.
            shading = 1.0 if bid is None or bid >= limit else bid / limit
            if limit > shared and price > shading * shared:
                self._neglect.note_probe(mask, price, shading * value)
                return
        self._neglect.note_purchase(mask, price)

    def _note_bargain(self, mask: int, price: float) -> None:
        if price < self.mean(mask) / 2:
            self._bargains += 1
        share = (self._bargains + self.BARGAINS) / (self._purchases + 2)
        self._dearth = 1 + (self.DEARTH - 1) * max(1 - share / self.BARGAINS, 0)
