"""The best online policy under a budget, for prices that are independent draws given the mask.

With t rounds and money b left,

    V(t, b) = V(t−1, b) + E[max(μ − p − V(t−1, b) + V(t−1, b − p), 0) · 1(p ≤ b)].
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from partinfo_agents.base import BudgetedAgent, Info
from partinfo_gym import Market, SellerView
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.game.setting import ObservationLike, Setting
from partinfo_gym.sellers.base import ObliviousSeller

#: Further from the end, the best rule depends on little but the money for each round.
MAX_PLANNED_ROUNDS = 2000
_BUDGET_POINTS = 400
_PRICE_LEVELS = 128
_VALUE_LEVELS = 64
_SAMPLES = 2**20
_MOST_MASKS = 2**12


class OfferDistribution(NamedTuple):
    """The joint distribution of μ and the price, on ascending levels of each."""

    means: Floats
    prices: Floats
    #: A row a mean, and a column a price.
    chances: Floats

    @classmethod
    def sampled(cls, market: Market, seller: ObliviousSeller, horizon: int) -> OfferDistribution:
        # Fewer points where masks are many, since each rare one needs the oracle.
        count = _SAMPLES if market.n_masks <= _MOST_MASKS else _MOST_MASKS
        below = market.oracle.probabilities.cumsum()
        masks = below.searchsorted(below[-1] * (np.arange(count) + 0.5) / count)
        masks = masks.repeat(_SAMPLES // count)
        view = SellerView.of(market, stream("planning", 0), horizon)
        asked = np.asarray(seller(masks.copy(), np.zeros_like(masks), view), dtype=np.float32)
        means, rows = _levels(market.oracle.means(masks), np.linspace(0, 1, _VALUE_LEVELS + 1))
        # A budget buys cheap offers, so those get the finer levels.
        prices, columns = _levels(asked.astype(float), np.linspace(0, 1, _PRICE_LEVELS + 1) ** 2)
        counts = np.bincount(rows * len(prices) + columns, minlength=len(means) * len(prices))
        chances = counts.reshape(len(means), -1) / _SAMPLES
        return cls(means=means, prices=prices, chances=chances)


def _levels(sample: Floats, quantiles: Floats) -> tuple[Floats, Indices]:
    """The distinct numbers if they are few, or else the means between the quantiles."""
    levels, places = np.unique(sample, return_inverse=True)
    if len(levels) < len(quantiles):
        return levels, places
    between = np.searchsorted(np.quantile(sample, quantiles[1:-1]), levels)
    places = np.unique(between, return_inverse=True)[1][places]
    return np.bincount(places, sample) / np.bincount(places), places


def solve(distribution: OfferDistribution, rounds: int, budget: float) -> tuple[Floats, Floats]:
    """Amounts of money, and V at each of them for t = 0, ..., `rounds`."""
    means = distribution.means
    useful = distribution.prices < means[-1]
    prices = distribution.prices[useful]
    chances = distribution.chances[:, useful]

    # Where each amount of money (a row) lands on the grid, after paying each price (a column).
    grid = _amounts(budget, prices)
    after = grid[:, None] - prices
    position = np.interp(after, grid, np.arange(len(grid)))
    lower = position.astype(np.intp)
    fraction = position - lower
    barred = np.where(after < 0, np.inf, 0)

    above = _tail_sums(chances).ravel()
    worth = _tail_sums(chances * means[:, None]).ravel()
    table = np.zeros((rounds + 1, len(grid)))
    for left in range(rounds):
        values = table[left]
        slopes = np.append(np.diff(values), 0)
        # A purchase costs its price, and what that money would have earned later.
        costs = prices + values[:, None] - values.take(lower) - fraction * slopes.take(lower)
        lowest_bought = means.searchsorted(costs + barred)
        places = lowest_bought * len(prices) + np.arange(len(prices))
        table[left + 1] = values + (worth.take(places) - costs * above.take(places)).sum(axis=1)
    return grid, table


def _tail_sums(terms: Floats) -> Floats:
    """Row k sums the rows from the k-th on, and an extra last row sums none."""
    sums = terms[::-1].cumsum(axis=0)[::-1]
    return np.vstack([sums, np.zeros(terms.shape[1])])


def _amounts(budget: float, prices: Floats) -> Floats:
    """Every amount that can be left, if those are few; or else a grid that is finer near 0."""
    amounts = np.array([budget])
    while len(amounts) <= _BUDGET_POINTS:
        more = np.union1d(amounts, amounts[:, None] - prices)
        more = more[more >= 0]
        if len(more) == len(amounts):
            return amounts
        amounts = more
    return budget * np.linspace(0, 1, _BUDGET_POINTS) ** 2


class BudgetOracle(BudgetedAgent):
    """The oracle under a budget. It knows μ and the prices' distribution, but no later offer."""

    def __init__(self, setting: Setting, market: Market, seller: ObliviousSeller) -> None:
        super().__init__(setting, 0)
        self._market = market
        self._seller = seller

    @cached_property
    def plan(self) -> tuple[Floats, Floats]:
        distribution = OfferDistribution.sampled(self._market, self._seller, self._episode_rounds)
        rounds = min(self._episode_rounds, MAX_PLANNED_ROUNDS)
        share = min(4 * rounds / self._episode_rounds, 1)
        budget = min(share * self._budget, rounds * distribution.prices[-1])
        return solve(distribution, rounds, budget)

    def learn(
        self, obs: ObservationLike, action: ArrayLike, reward: SupportsFloat, info: Info
    ) -> None:
        """It has nothing to learn."""

    def wants(self, mask: int, price: float, money: float, later_rounds: int) -> float:
        surplus = self._market.oracle.mean(mask) - price
        if surplus <= 0 or not later_rounds or not price:
            return float(surplus > 0)
        grid, table = self.plan
        # Beyond the table, use the state within it that has the same money for each round.
        scale = min(1, (len(table) - 1) / later_rounds, grid[-1] / money)
        values = table[round(later_rounds * scale)]
        money *= scale
        now, after = np.interp([money, money - price], grid, values)
        return float(surplus > now - after)
