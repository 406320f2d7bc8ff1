"""`geometric`'s means, each moved towards a regression on the bits that has predicted better."""

from __future__ import annotations

from partinfo_agents.baselines.bandits import BitsGreedy
from partinfo_agents.ours.geometric import Geometric
from partinfo_agents.ours.pooled import _Record
from partinfo_gym.arrays import Floats
from partinfo_gym.game.setting import Setting


def clipped(share: float) -> float:
    """To lie from 0 to 1. In every round, `min` and `max` would take a tenth of the time."""
    if share < 0:
        return 0.0
    return share if share < 1 else 1.0


class SecondOpinion(Geometric):
    """Amounts are in units of H."""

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
        if price / self.setting.max_value < self._cheapest:
            self._cheapest = price / self.setting.max_value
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
        return clipped(line.limit_for(mask) / self.setting.max_value) - mean
