"""A Gaussian belief about one SimHash direction, by expectation propagation (Minka, 2001)."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
from scipy.special import erfcx

from partinfo_gym.arrays import Floats

_DAMPING = 0.5
_MAX_PASSES = 40
#: A point this many standard deviations on its right side says nothing more, and is dropped.
_SETTLED = 5.0


class HyperplanePosterior:
    """The prior is w ~ N(0, I), and each point s is the exact label s · w > 0."""

    def __init__(self, dim: int) -> None:
        self.mean: Floats = np.zeros(dim)
        self._covariance: Floats = np.eye(dim)
        self._points: Floats = np.empty((0, dim))
        # Each point's Gaussian stand-in: its precision, and precision times mean, along the point.
        self._sites: Floats = np.empty((2, 0))

    def add(self, signed: Floats) -> None:
        """Take in unit vectors, negated where the bit was 0."""
        points = np.vstack([self._points, signed])
        sites = np.hstack([self._sites, np.zeros((2, len(signed)))])
        centres, variances = self._marginals(points)
        keep = np.flatnonzero((centres < _SETTLED * np.sqrt(variances)) | (sites[0] > 1e-3))
        # A table repeats its rows, and a repeated label is no new evidence.
        keep = keep[np.unique(points[keep], axis=0, return_index=True)[1]]
        self._points = points[keep]
        self._sites = sites[:, keep]
        if not len(keep):
            return
        for _ in range(_MAX_PASSES):
            if self._pass() < 0.02:
                break

    def add_unless_contradicted(self, signed: Floats) -> None:
        """Labels that no hyperplane fits shrink the belief to nothing. Those are all left out."""
        before = vars(self).copy()
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            self.add(signed)
            if np.isfinite(self.mean).all() and np.linalg.cholesky(self._covariance).max() > 1e-3:
                return
        vars(self).update(before)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        noise = rng.standard_normal((count, len(self.mean)))
        return np.asarray(self.mean + noise @ np.linalg.cholesky(self._covariance).T)

    def _marginals(self, points: Floats) -> tuple[Floats, Floats]:
        return points @ self.mean, ((points @ self._covariance) * points).sum(axis=1)

    def _pass(self) -> float:
        """Update all sites at once; return the largest move, in standard deviations."""
        centres, variances = self._marginals(self._points)
        # The belief without the point's own site, then its moments once cut off at zero.
        precision = np.maximum(1 / variances - self._sites[0], 1e-9)
        shift = centres / variances - self._sites[1]
        z = np.maximum(shift / np.sqrt(precision), -20)
        hazard = math.sqrt(2 / math.pi) / erfcx(-np.minimum(z, 20) / math.sqrt(2))
        cut_precision = precision / (1 - hazard * (z + hazard))
        cut_mean = (z + hazard) / np.sqrt(precision)
        target = np.array([cut_precision - precision, cut_precision * cut_mean - shift])
        self._sites += _DAMPING * (target - self._sites)
        joint = np.eye(len(self.mean)) + (self._points.T * self._sites[0]) @ self._points
        root = np.linalg.inv(np.linalg.cholesky(joint))
        self._covariance = root.T @ root
        self.mean = self._covariance @ (self._sites[1] @ self._points)
        return float(np.max(np.abs(self._points @ self.mean - centres) / np.sqrt(variances)))
