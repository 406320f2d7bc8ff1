"""Buy when an upper confidence bound on the mask's value reaches the price.

This agent is ours, not the paper's. docs/optimistic.md proves its regret bound, and uses the
names below. Values and prices are in units of H.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import lgamma, log, log1p, pi

from partinfo_agents.base import Agent
from partinfo_gym import checks
from partinfo_gym.arrays import Floats
from partinfo_gym.game.setting import Setting

_BETS = [0.75 * 0.5**j for j in range(24)]
#: For the j-th bet λ: λ, ψ(λ) = −ln(1 − λ) − λ, and −ln of its share of δ, 6/((j+6)(j+7)).
_BET_TERMS = [(bet, -log1p(-bet) - bet, log((j + 6) * (j + 7) / 6)) for j, bet in enumerate(_BETS)]


@dataclass(slots=True)
class _Record:
    """One mask's history."""

    offers: int = 0
    purchases: int = 0
    total: float = 0.0
    #: Σ (value − mean of the earlier values)²; the first is compared with 1/2.
    spread: float = 0.0
    mean: float = 0.5


class Optimistic(Agent):
    """Knows only the number of masks and H."""

    def __init__(self, setting: Setting, delta: float = 0.05) -> None:
        super().__init__(setting, 0)
        self._min_odds = 2 * setting.n_masks / checks.number("delta", delta, 0, 1, exclusive=True)
        self._records: dict[int, _Record] = {}

    def purchase_probability(self, mask: int, price: float) -> float:
        record = self._records.get(mask)
        if record is None or not record.purchases:
            return 1.0
        price /= self.setting.max_value
        if price <= record.mean:
            return 1.0
        # The level rises under a mask that is hardly ever bought, so no mask is lost for good.
        level = log(max(self._min_odds, record.offers / record.purchases))
        return float(_kl_allows(record, price, level) and price <= _bernstein_bound(record, level))

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        record = self._records.get(mask)
        if record is None:
            record = _Record()
            self._records[mask] = record
        record.offers += 1
        if bought:
            value = min(value / self.setting.max_value, 1.0)
            record.spread += (value - record.mean) ** 2
            record.purchases += 1
            record.total += value
            record.mean = record.total / record.purchases

    def upper_bound(self, mask: int) -> float:
        """The highest price at which the agent would buy under this mask, by bisection."""
        return self.threshold(mask, 50)


def _kl_allows(record: _Record, candidate: float, level: float) -> bool:
    """Whether ln M(candidate) ≤ level, where M is the Jeffreys mixture of likelihood ratios."""
    if candidate >= 1:
        return False
    wins = record.total
    losses = record.purchases - record.total
    mixture = lgamma(wins + 0.5) + lgamma(losses + 0.5) - lgamma(record.purchases + 1) - log(pi)
    return mixture - wins * log(candidate) - losses * log1p(-candidate) <= level


def _bernstein_bound(record: _Record, level: float) -> float:
    """mean + (level + share + ψ(λ)·spread) / (λ·k), at the first λ that the next does not beat."""
    best = float("inf")
    for bet, psi, share in _BET_TERMS:
        slack = (level + share + psi * record.spread) / bet
        if slack >= best:
            break
        best = slack
    return record.mean + best / record.purchases
