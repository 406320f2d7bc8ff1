"""An upper bound on the signal that a model missed. A model that found nothing proves nothing."""

from __future__ import annotations

import math

import numpy as np

from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.tables.blocks import numbered
from partinfo_gym.tables.features import MAX_LABELS

#: Where a column of numbers is cut. The ends are finer, since a small segment may lie there.
_CUTS = (0.02, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 0.98)
#: The bound lies this many standard errors above the estimate.
_CAUTION = 2.33


def missed_variance(x: Floats, errors: Floats, groups: Indices) -> float:
    """At most how much of the variance of `errors` the columns of `x` explain, one at a time.

    The estimate is the squared mean error in each bin of each column. It multiplies only sums from
    different groups, so noise adds nothing to it, even if the rows of a group share their luck.
    """
    errors = errors - errors.mean()
    sums = np.hstack([_sums_by_bin(_bins(column), errors, groups) for column in x.T])
    products = sums @ sums.T
    noise = float(np.trace(products))
    if noise == 0:
        return 0.0
    np.fill_diagonal(products, 0)
    estimate = max(float(products.sum()), 0.0)
    variance_of_noise = 2 * float(np.square(products).sum())
    # A true signal s adds about slope · s to that variance. Solve for the s that lies
    # `_CAUTION` of its own standard errors above the estimate.
    slope = 2 * variance_of_noise / noise
    shift = _CAUTION**2 * slope / 2
    reach = math.sqrt(shift**2 + _CAUTION**2 * (variance_of_noise + slope * estimate))
    return (estimate + shift + reach) / len(errors)


def _bins(column: Floats) -> Indices:
    codes = numbered(column)
    if codes.max() <= MAX_LABELS:
        return codes
    return numbered(np.quantile(column, _CUTS).searchsorted(column))


def _sums_by_bin(bins: Indices, errors: Floats, groups: Indices) -> Floats:
    """For each group and bin, the errors beyond the bin's share of the group's, over √rows."""
    counts = np.bincount(bins)
    shape = (groups.max() + 1, len(counts))
    sums = np.bincount(groups * len(counts) + bins, errors, math.prod(shape)).reshape(shape)
    beyond = sums - sums.sum(axis=1, keepdims=True) * counts / len(bins)
    return np.asarray(beyond / np.sqrt(counts))
