"""Confidence bounds on a mask's mean value that hold at all times, in units of H.

docs/optimistic.md proves them, and uses the names below.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import lgamma, log, log1p, pi, sqrt

_BETS = [0.75 * 0.5**j for j in range(24)]
#: For the j-th bet λ: λ, ψ(λ) = −ln(1 − λ) − λ, and −ln of its share of δ, 6/((j+6)(j+7)).
_BET_TERMS = [(bet, -log1p(-bet) - bet, log((j + 6) * (j + 7) / 6)) for j, bet in enumerate(_BETS)]


@dataclass(slots=True)
class Evidence:
    """One mask's history."""

    offers: int = 0
    purchases: int = 0
    total: float = 0.0
    #: Σ (value − mean of the earlier values)²; the first is compared with 1/2.
    spread: float = 0.0
    mean: float = 0.5

    def add(self, value: float) -> None:
        self.spread += (value - self.mean) ** 2
        self.purchases += 1
        self.total += value
        self.mean = self.total / self.purchases

    def kl_allows(self, candidate: float, level: float) -> bool:
        """Whether ln M(candidate) ≤ level, where M is the Jeffreys mixture of likelihood ratios."""
        if candidate >= 1:
            return False
        wins = self.total
        losses = self.purchases - self.total
        mixture = lgamma(wins + 0.5) + lgamma(losses + 0.5) - lgamma(self.purchases + 1) - log(pi)
        return mixture - wins * log(candidate) - losses * log1p(-candidate) <= level

    def radius(self, level: float) -> float:
        """No candidate that `kl_allows` is further than this from the mean."""
        return sqrt((level + 1 + log(self.purchases) / 2) / (2 * self.purchases))

    def bernstein_bound(self, level: float) -> float:
        """mean + (level + share + ψ(λ)·spread) / (λ·k), at the first λ that beats the next."""
        best = float("inf")
        for bet, psi, share in _BET_TERMS:
            slack = (level + share + psi * self.spread) / bet
            if slack >= best:
                break
            best = slack
        return self.mean + best / self.purchases
