"""The base of `ItemValues`. It is ours, and it has no proof.

Agents that earlier releases saved are of this class, so its numbers must not change.
"""

from __future__ import annotations

from math import log1p

from partinfo_agents.baselines.bandits import BitsGreedy
from partinfo_agents.ours.geometric import Geometric
from partinfo_agents.ours.pooled import _Record
from partinfo_gym.arrays import Floats
from partinfo_gym.game.setting import Setting


class Appraiser(Geometric):
    """`geometric`, with a second opinion on each mean, and a bonus only while a lesson can pay.

    Amounts are in units of H.
    """

    #: `geometric`'s bonus is at half strength after this many purchases, and then fades fast.
    LESSONS = 100
    #: The share of that bonus that never fades.
    LASTING = 0.05
    #: A mask gets a bonus of its own from about this many skips for each purchase.
    NEGLECT = 64
    #: The bonus is halved when only this many rounds remain for each purchase so far.
    PAYBACK = 0.5

    #: The second opinion, which is a regression on the bits.
    _line: BitsGreedy | None = None
    #: Over the purchases, with gap = line − mean: Σ gap², and Σ gap · (value − mean).
    _gap_squares = 0.0
    _gap_products = 0.0
    _cheapest = 1.0

    def __init__(self, setting: Setting, seed: int | None = None) -> None:
        super().__init__(setting, seed)
        if setting.bits:
            self._line = BitsGreedy(setting, 0)

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        self._cheapest = min(self._cheapest, price / self.setting.max_value)
        if bought and self._line:
            _, mean, _ = super()._estimate(mask)
            gap = self._gap(self._line, mask, mean)
            self._gap_squares += gap * gap
            self._gap_products += gap * (value / self.setting.max_value - mean)
            self._line.observe(mask, price, bought, value, x)
        super().observe(mask, price, bought, value, x)

    def _estimate(self, mask: int) -> tuple[_Record, float, float]:
        """The mean moves towards the line by as much as would have predicted the values best."""
        record, mean, strength = super()._estimate(mask)
        # Purchases have tested the line only on masks that are sometimes a bargain.
        weight = self._line_weight()
        if self._line and weight > 0 and mean > self._cheapest:
            mean += min(weight, 1) * self._gap(self._line, mask, mean)
        return record, mean, strength

    def _line_weight(self) -> float:
        return self._gap_products / (self._gap_squares + self._prior.within / 4)

    def _gap(self, line: BitsGreedy, mask: int, mean: float) -> float:
        limit = line.limit(self.setting.offer(mask, 0.0)) / self.setting.max_value
        return min(max(limit, 0), 1) - mean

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
