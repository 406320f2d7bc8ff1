"""Regret as pure functions of the rounds played. They take numbers or arrays alike.

Under a budget B the benchmark is the fractional knapsack on the episode's offers, with gains
μ − p and weights p. If λ is its shadow price and b says what was bought, then by duality

    knapsack − Σ b·(μ − p) = Σ |μ − (1+λ)p| · [b ≠ (μ > (1+λ)p)] + λ·(B − Σ b·p).

With no budget λ is 0, and this is the paper's regret.
"""

from __future__ import annotations

import numpy as np

from partinfo_gym.arrays import Flags, Floats, Numeric, Truth


def score_rounds(
    means: Numeric, prices: Numeric, bought: Truth, shadow: Numeric = 0.0
) -> tuple[Numeric, Numeric]:
    """Each round's regret, and that plus the buyer's expected utility in it."""
    surplus = means - (1 + shadow) * prices
    is_mistake = bought != (surplus > 0)
    # Two branches, since NumPy's function is slow on a plain number.
    size = abs(surplus) if isinstance(surplus, float) else np.abs(surplus)
    regret = size * is_mistake
    return regret, regret + bought * (means - prices)


def shadow_price(means: Floats, prices: Floats, budget: float) -> float:
    """μ/p − 1 of the first offer that does not fit, taking the best for their price first."""
    useful = (means > prices) & (prices > 0)
    prices = prices[useful]
    ratios = means[useful] / prices
    order = np.argsort(-ratios)
    fitting = np.searchsorted(prices[order].cumsum(), budget, side="right")
    return float(ratios[order[fitting]] - 1) if fitting < len(order) else 0.0


def score_episode(means: Floats, prices: Floats, bought: Flags, budget: float) -> Floats:
    """`score_rounds` against the knapsack. The last round also pays for money left unspent."""
    shadow = shadow_price(means, prices, budget)
    scores = np.array(score_rounds(means, prices, bought, shadow))
    scores[:, -1] += shadow * max(budget - prices[bought].sum(), 0)
    return scores
