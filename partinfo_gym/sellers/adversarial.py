"""Sellers whose prices are not independent draws from one distribution."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Flags, Floats, Indices
from partinfo_gym.markets.market import Market
from partinfo_gym.sellers.base import ObliviousSeller, SellerView
from partinfo_gym.sellers.stochastic import delegate, describe_part


@dataclass(frozen=True)
class NearMean:
    """Asks `gap` above or below the mask's true mean, by the toss of a coin."""

    gap: float = 0.05

    def __post_init__(self) -> None:
        checks.number("prices gap", self.gap, 0, 1)

    def __call__(self, masks: Indices, rounds: Indices, view: SellerView) -> Floats:
        offsets = np.where(view.rng.random(len(masks)) < 0.5, -self.gap, self.gap) * view.scale
        return np.asarray(np.clip(view.expected_value(masks) + offsets, 0, view.max_value))


@dataclass(frozen=True)
class Switch:
    """parts[0] until the fraction `at` of the horizon has passed, then parts[1]."""

    parts: tuple[ObliviousSeller, ObliviousSeller]
    at: float

    def __post_init__(self) -> None:
        checks.number("prices at", self.at, 0, 1)

    def __call__(self, masks: Indices, rounds: Indices, view: SellerView) -> Floats:
        late = (rounds >= self.at * view.horizon).astype(np.int64)
        return delegate(self.parts, late, masks, rounds, view)

    def __repr__(self) -> str:
        early, late = map(describe_part, self.parts)
        return f"Switch(early={early}, late={late}, at={self.at})"


@dataclass(frozen=True)
class Drift:
    """Uniform in a band of `width` whose centre moves from `start` to `end` over the horizon."""

    start: float = 0.9
    end: float = 0.1
    width: float = 0.2

    def __post_init__(self) -> None:
        checks.number("prices start", self.start, 0, 1)
        checks.number("prices end", self.end, 0, 1)
        checks.number("prices width", self.width, 0, 1)

    def __call__(self, masks: Indices, rounds: Indices, view: SellerView) -> Floats:
        centre = self.start + (self.end - self.start) * rounds / view.horizon
        offsets = self.width * (view.rng.random(len(masks)) - 0.5)
        return view.scale * np.clip(centre + offsets, 0, 1)


class SteppingSeller:
    """Raises a mask's price by `step` after a purchase and lowers it after a skip.

    Its prices close in on the buyer's own threshold, where every error of estimation costs.
    """

    def __init__(self, opening: float = 0.5, step: float = 0.01) -> None:
        self.opening = checks.number("prices opening", opening, 0, 1)
        self.step = checks.number("prices step", step, 0, 1)
        self._asks: dict[int, float] = {}

    def price(self, mask: int, round_index: int, view: SellerView) -> float:
        return view.scale * self._asks.get(mask, self.opening)

    def observe(self, mask: int, price: float, bought: bool) -> None:
        ask = self._asks.get(mask, self.opening)
        if bought:
            self._asks[mask] = min(ask + self.step, 1.0)
        else:
            self._asks[mask] = max(ask - self.step, 0.0)

    def __repr__(self) -> str:
        return f"SteppingSeller(opening={self.opening}, step={self.step})"


class Hunter:
    """Knows the means, and prices each mask on the side of its mean where the buyer errs.

    It widens the gap a little after a mistake. Otherwise it narrows the gap and changes sides.
    """

    _WIDENING = 1.02
    _NARROWING = 0.9
    #: A narrower gap would take too long to widen again.
    _LEAST_GAP = 1e-4

    def __init__(self, gap: float = 0.1) -> None:
        self.gap = checks.number("prices gap", gap, self._LEAST_GAP, 1)
        #: A gap below zero makes a bargain.
        self._gaps: dict[int, float] = {}

    def price(self, mask: int, round_index: int, view: SellerView) -> float:
        asked = view.expected_value(mask) + view.scale * self._gaps.get(mask, self.gap)
        return min(max(asked, 0.0), view.max_value)

    def observe(self, mask: int, price: float, bought: bool) -> None:
        gap = self._gaps.get(mask, self.gap)
        is_a_mistake = bought == (gap > 0)
        gap *= self._WIDENING if is_a_mistake else -self._NARROWING
        self._gaps[mask] = math.copysign(min(max(abs(gap), self._LEAST_GAP), 1), gap)

    def __repr__(self) -> str:
        return f"Hunter(gap={self.gap})"


class SteppingSellers:
    """One `SteppingSeller` for each sub-env of a vector env, advanced together."""

    #: Sub-envs times masks; beyond this, the vector env keeps separate sellers.
    MAX_ASKS = 2**24

    def __init__(self, seller: SteppingSeller, num_envs: int, n_masks: int, scale: float) -> None:
        self._steps = np.full(num_envs, seller.step)
        self._openings = np.full(num_envs, seller.opening)
        #: The price scale of each sub-env's market.
        self._scales = np.full(num_envs, scale)
        self.asks = np.full((num_envs, n_masks), seller.opening)

    @classmethod
    def of(cls, seller: object, market: Market, num_envs: int) -> SteppingSellers | None:
        if type(seller) is SteppingSeller and num_envs * market.n_masks <= cls.MAX_ASKS:
            return cls(seller, num_envs, market.n_masks, market.price_scale)
        return None

    def assign(self, index: int, seller: SteppingSeller, scale: float) -> None:
        """Give one sub-env another seller, from its next `restart` on."""
        self._steps[index] = seller.step
        self._openings[index] = seller.opening
        self._scales[index] = scale

    def restart(self, indices: Indices) -> None:
        self.asks[indices] = self._openings[indices, None]

    def prices(self, indices: Indices, masks: Indices) -> Floats:
        return np.asarray(self._scales[indices] * self.asks.take(self._places(indices, masks)))

    def observe(self, indices: Indices, masks: Indices, bought: Flags) -> None:
        steps = self._steps[indices]
        places = self._places(indices, masks)
        moved = self.asks.take(places) + np.where(bought, steps, -steps)
        self.asks.put(places, moved.clip(0, 1))

    def _places(self, indices: Indices, masks: Indices) -> Indices:
        """In the flattened asks, which NumPy indexes much sooner."""
        return np.asarray(indices * self.asks.shape[1] + masks)

    def __repr__(self) -> str:
        return f"SteppingSellers(num_envs={len(self.asks)})"
