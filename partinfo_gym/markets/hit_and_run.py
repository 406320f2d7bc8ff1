"""The mean of a function over a polytope under a log-concave density, by hit-and-run.

This is the Lovász–Vempala step of Algorithm 1. docs/oracle.md lists how it differs from theirs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from partinfo_gym.arrays import Floats
from partinfo_gym.markets.items import Items, Uniform

_CHAINS = 64
_WARM_UP_SWEEPS = 6  # with 3, a skewed density keeps a bias of a quarter of the error
_FIRST_SWEEPS = 4
_MAX_SWEEPS = 4096
_MIN_RADIUS = 1e-9
_MAX_SHRINKS = 16


class Estimate(NamedTuple):
    mean: float
    standard_error: float


def polytope_mean(
    items: Items,
    function: Callable[[Floats], Floats],
    normals: Floats,
    offsets: Floats,
    rng: np.random.Generator,
    tolerance: float,
) -> Estimate | None:
    """E[function(x) | normals @ x ≥ offsets], or None if that part of the cube has no mass.

    The chains run until they have mixed and the standard error is at most `tolerance`. The error
    comes from the spread of the chains' own means, so it includes their autocorrelation.
    """
    lengths = np.linalg.norm(normals, axis=1)
    lengths[lengths == 0] = 1
    identity = np.eye(items.dim)
    normals = np.vstack([identity, -identity, normals / lengths[:, None]])
    offsets = np.concatenate([np.zeros(items.dim), -np.ones(items.dim), offsets / lengths])
    start = _interior_point(normals, offsets)
    if start is None:
        return None
    chains = _Chains(items, normals, offsets, start, rng)
    points = chains.run(_WARM_UP_SWEEPS)
    sweeps = _FIRST_SWEEPS
    while True:
        # Everything before this run counts as warm-up, so the rounding may depend on it.
        chains.round_to(points)
        in_support = chains.revive()
        points = chains.run(sweeps)
        if in_support:
            values = function(points.reshape(-1, items.dim)).reshape(-1, _CHAINS)
            between = values.mean(axis=0).var(ddof=1)
            estimate = Estimate(
                mean=float(values.mean()), standard_error=float(np.sqrt(between / _CHAINS))
            )
            # A chain that is worth k independent draws has between ≈ total variance / k.
            mixed = between <= 0.4 * values.var() + (1e-9 * tolerance) ** 2
            if (mixed and estimate.standard_error <= tolerance) or sweeps >= _MAX_SWEEPS:
                return estimate
        elif sweeps >= 64:
            return None
        sweeps *= 2


def _interior_point(normals: Floats, offsets: Floats) -> Floats | None:
    """The analytic centre, by damped Newton steps from the centre of the largest ball inside."""
    from scipy.optimize import linprog

    dim = normals.shape[1]
    ball = linprog(
        -np.eye(dim + 1)[dim],
        A_ub=np.column_stack([-normals, np.ones(len(normals))]),
        b_ub=-offsets,
        bounds=(None, None),
    )
    if not ball.success or (normals @ ball.x[:dim] - offsets).min() < _MIN_RADIUS:
        return None
    point: Floats = ball.x[:dim]
    for _ in range(100):
        scaled = normals / (normals @ point - offsets)[:, None]
        step = np.linalg.lstsq(scaled, np.ones(len(scaled)))[0]
        decrement = np.linalg.norm(scaled @ step)
        if decrement < 0.3:
            break
        point = point + step / (1 + decrement)
    return point


class _Chains:
    """Chains that advance together. A column of `_slack` is one chain's distance to each face."""

    def __init__(
        self,
        items: Items,
        normals: Floats,
        offsets: Floats,
        start: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._items = items
        self._normals = normals
        self._rng = rng
        self._flat = isinstance(items, Uniform)
        slack = normals @ start - offsets
        self._slack = np.repeat(slack[:, None], _CHAINS, axis=1)
        self._heights = items.log_density(self._points()).copy()
        # The Dikin ellipsoid follows the cell's shape before there is any sample of it.
        self._from_dikin = np.linalg.qr(normals / slack[:, None])[1]
        self._to_dikin = np.linalg.inv(self._from_dikin)
        self._rounding = self._to_dikin

    def _points(self) -> Floats:
        return self._slack[: self._items.dim].T  # the first faces are x ≥ 0

    def round_to(self, points: Floats) -> None:
        """Draw directions from the sample's covariance, blended with the Dikin ellipsoid."""
        dim = self._items.dim
        whitened = points.reshape(-1, dim) @ self._from_dikin.T
        covariance = np.atleast_2d(np.cov(whitened, rowvar=False))
        covariance += (0.1 * np.trace(covariance) / dim + 1e-12) * np.eye(dim)
        self._rounding = self._to_dikin @ np.linalg.cholesky(covariance)

    def revive(self) -> bool:
        """Move chains at zero density onto others; False if all are at zero density."""
        lost = np.isneginf(self._heights)
        if lost.any() and not lost.all():
            donors = self._rng.choice(np.flatnonzero(~lost), lost.sum())
            self._slack[:, lost] = self._slack[:, donors]
            self._heights[lost] = self._heights[donors]
        return not lost.all()

    def run(self, sweeps: int) -> Floats:
        """Points of shape (2 · sweeps, chains, dim).

        A sweep moves along each axis, which suits the cube's faces, then along each direction of
        a random frame of the rounded cell, which suits thin cells.
        """
        dim = self._items.dim
        visited = []
        for _ in range(sweeps):
            frame = np.linalg.qr(self._rng.standard_normal((dim, dim)))[0]
            for rates in (self._normals, self._normals @ (self._rounding @ frame)):
                for rate, uniform in zip(rates.T, self._rng.random((dim, _CHAINS)), strict=True):
                    self._step(rate[:, None], uniform)
                np.maximum(self._slack, 1e-300, out=self._slack)
                visited.append(np.minimum(self._points(), 1))
        return np.array(visited)

    def _step(self, rate: Floats, uniform: Floats) -> None:
        ratios = rate / self._slack
        low = -1 / ratios.max(axis=0)
        high = -1 / ratios.min(axis=0)
        move = low + uniform * (high - low)
        if not self._flat:
            move = self._slice(rate[: self._items.dim].T, move, low, high)
        self._slack += rate * move

    def _slice(self, direction: Floats, trial: Floats, low: Floats, high: Floats) -> Floats:
        """Slice sampling on the chord. A chain that finds no point stays put, which is valid."""
        points = self._points()
        level = self._heights - self._rng.standard_exponential(_CHAINS)
        move = np.zeros(_CHAINS)
        waiting = np.ones(_CHAINS, dtype=bool)
        for _ in range(_MAX_SHRINKS):
            heights = self._items.log_density(points + trial[:, None] * direction)
            accepted = waiting & (heights >= level)
            np.copyto(move, trial, where=accepted)
            np.copyto(self._heights, heights, where=accepted)
            waiting ^= accepted
            if np.count_nonzero(waiting) <= _CHAINS // 4:
                break
            low = np.where(trial < 0, trial, low)
            high = np.where(trial < 0, high, trial)
            trial = low + self._rng.random(_CHAINS) * (high - low)
        return move
