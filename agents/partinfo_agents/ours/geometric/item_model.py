"""The items' distribution as a Gaussian copula, fitted to weighted items.

Means, spreads and shapes shrink towards those of the other features, and correlations towards 0,
by as much as noise explains (James and Stein). So features that are alike are learned together.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from partinfo_gym.arrays import Floats, stream

_CHUNK = 2**12
_BLOCK = 2**16
#: A shape is a feature's standardised quantiles, at normal scores in steps of 1/16.
_STEPS = 16
_REACH = 4
_EDGES = np.linspace(-_REACH, _REACH, 2 * _REACH * _STEPS + 1)
_SCORES = (_EDGES[1:] + _EDGES[:-1]) / 2
_MASSES = np.diff(ndtr(_EDGES))
_BIN_EDGES = np.linspace(-8, 8, 16 * _STEPS + 1)


class ItemModel:
    def __init__(self, dim: int) -> None:
        self._quantiles: Floats = np.tile(_SCORES, (dim, 1))
        self._root: Floats = np.eye(dim)

    def batches(self, count: int, size: int, rng: np.random.Generator) -> Iterator[Floats]:
        """`count` evenly spread items, each after a 1. Both sizes are powers of two."""
        dim = len(self._root)
        size = min(size, _CHUNK)
        normals = _normal_points(dim)
        table = self._quantiles.ravel()
        starts = np.arange(dim)[:, None] * len(_SCORES)
        for done in range(0, count, size):
            start = done % _BLOCK
            if start == 0:  # a rotation makes the same points new
                rotation = np.linalg.qr(rng.standard_normal((dim, dim)))[0]
                mixing = (_STEPS * self._root @ rotation).astype(np.float32)
            steps = mixing @ normals[:, start : start + size] + _REACH * _STEPS
            items = np.ones((dim + 1, size))
            places = steps.clip(0, len(_SCORES) - 1).astype(np.intp) + starts
            table.take(places, out=items[1:])
            yield items.T

    def fit(self, z: Floats, weights: Floats, evidence: float) -> None:
        """`weights` sum to 1 and may be negative. The fit is as noisy as `evidence` items."""
        noise = 1 / evidence
        means = weights @ z
        centred = z - means
        covariance = (centred.T * weights) @ centred
        spreads = np.sqrt(np.maximum(np.diag(covariance), 1e-12))
        shapes = _shrunk_shapes(centred / spreads, weights, noise)
        self._root = _copula_root(covariance / np.outer(spreads, spreads), shapes, noise)

        logs = np.log(spreads)
        kurtosis = float(np.mean(shapes**4 @ _MASSES))
        spreads = np.exp(logs.mean() + _shrunk(logs - logs.mean(), noise * (kurtosis - 1) / 4))
        means = means.mean() + _shrunk(means - means.mean(), noise * spreads**2)
        self._quantiles = means[:, None] + spreads[:, None] * shapes


def _shrunk_shapes(standardised: Floats, weights: Floats, noise: float) -> Floats:
    """A row for each feature, with mean 0 and variance 1."""
    shapes = np.array([_shape(feature, weights) for feature in standardised.T])
    common = shapes.mean(axis=0)
    distances = np.square(shapes - common) @ _MASSES
    shapes = common + _kept(distances, 3 * noise)[:, None] * (shapes - common)
    shapes -= (shapes @ _MASSES)[:, None]
    shapes /= np.sqrt(np.square(shapes) @ _MASSES + 1e-12)[:, None]
    return np.asarray(shapes)


def _copula_root(observed: Floats, shapes: Floats, noise: float) -> Floats:
    """A square root of the normal scores' correlations, given the features' `observed` ones."""
    # Bending normal scores into a shape weakens their correlations by about this much.
    weakening = np.maximum(shapes @ (_SCORES * _MASSES), 0.7)
    upper = np.triu_indices(len(observed), 1)
    correlations = np.eye(len(observed))
    correlations[upper] = _shrunk(observed[upper], noise)
    correlations[upper] /= np.outer(weakening, weakening)[upper]
    sizes, directions = np.linalg.eigh(correlations, "U")
    root = directions * np.sqrt(np.maximum(sizes, 1e-6))
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))


def _shape(standardised: Floats, weights: Floats) -> Floats:
    bins = ((standardised - _BIN_EDGES[0]) * _STEPS).clip(0, len(_BIN_EDGES) - 2).astype(np.intp)
    below = np.append(0, np.bincount(bins, weights, len(_BIN_EDGES) - 1).cumsum())
    return np.asarray(np.interp(ndtr(_SCORES), np.maximum.accumulate(below), _BIN_EDGES))


def _shrunk(deviations: Floats, noise: Floats | float) -> Floats:
    """Each keeps what the group shows to be signal, or more if it stands out by itself."""
    if not len(deviations):
        return deviations
    squares = np.square(deviations)
    together = _kept(squares.mean(), 1.5 * float(np.mean(noise)))
    return np.asarray(deviations * np.maximum(together, _kept(squares, 9 * noise)))


def _kept(squares: Floats, noise: Floats | float) -> Floats:
    return np.asarray(1 - noise / np.maximum(squares, noise + 1e-300))


@lru_cache(maxsize=1)
def _normal_points(dim: int) -> Floats:
    from scipy.stats import qmc

    uniform = qmc.Sobol(dim, rng=stream("item model", 0)).random(_BLOCK)
    return np.ascontiguousarray(ndtri(uniform + 2.0**-31).T, dtype=np.float32)
