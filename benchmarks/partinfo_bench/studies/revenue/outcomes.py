"""Revenue and welfare when all buyers see one mask, and each bids its mean value at second price.

Both follow from each cohort's number of items and each buyer's total value for them. Arrays have
a row a cohort and, where they are values, a column a buyer.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.game.mechanisms import Auction
from partinfo_gym.markets.noise import RandomisedResponse

#: How many items' worth of weight a buyer may give to its overall mean.
_PRIOR_STRENGTHS = np.concatenate([[1e-9], np.geomspace(0.1, 1e6, 36), [1e30]])
#: An upper limit lies this many standard errors above its estimate.
_MARGIN = 2.0


class Cohorts(NamedTuple):
    counts: Floats
    sums: Floats

    @classmethod
    def of(cls, masks: Indices, values: Floats, n_masks: int) -> Cohorts:
        sums = np.column_stack([np.bincount(masks, own, n_masks) for own in values.T])
        counts = np.bincount(masks, minlength=n_masks)
        return cls(counts.astype(np.float64), sums.astype(np.float64))

    def plus(self, other: Cohorts) -> Cohorts:
        return Cohorts(self.counts + other.counts, self.sums + other.sums)

    def minus(self, other: Cohorts) -> Cohorts:
        return Cohorts(self.counts - other.counts, self.sums - other.sums)

    def shown(self, epsilon: float | None) -> Cohorts:
        if epsilon is None:
            return self
        noise = RandomisedResponse(epsilon, len(self.counts))
        return Cohorts(noise.spread(self.counts), noise.spread(self.sums))

    def means(self, strengths: Floats | float = _PRIOR_STRENGTHS[0]) -> Floats:
        """Drawn towards each buyer's overall mean, which an empty cohort gets."""
        overall = self.sums.sum(axis=0) / self.counts.sum()
        gaps = self.sums - self.counts[:, None] * overall
        return np.asarray(overall + gaps / (self.counts[:, None] + strengths))

    def careful_bids(self, strengths: Floats, epsilon: float | None) -> Floats:
        """For each shown mask, from shrunk means."""
        return self.bids(self.means(strengths), epsilon)

    def bids(self, means: Floats, epsilon: float | None) -> Floats:
        """For each shown mask, if these are the true cohorts' means."""
        if epsilon is None:
            return means
        return Cohorts(self.counts, self.counts[:, None] * means).shown(epsilon).means()


def sales(bids: Floats, sold: Cohorts, n_buyers: int, auction: Auction) -> Floats:
    """The total revenue and welfare of these items, among the first buyers. Ties share evenly."""
    bids = bids[:, :n_buyers]
    sums = sold.sums[:, :n_buyers]
    *_, runner_up, top = np.sort(bids, axis=1).T
    _, won, payment = auction.clear(top, runner_up, None)
    paid = won * payment
    leads = bids == top[:, None]
    winners_values = (leads * sums).sum(axis=1) / leads.sum(axis=1)
    return np.array([paid @ sold.counts, won @ winners_values])


def best_strengths(splits: list[tuple[Cohorts, Cohorts]]) -> Floats:
    """For each buyer, the shrinkage with which training rows best predict the held-out ones.

    Plain means of small cohorts are too far apart. Their noise would pass for revenue in a thick
    market, where the buyers who overrate a cohort set its price.
    """
    n_buyers = splits[0][0].sums.shape[1]
    errors = np.zeros((len(_PRIOR_STRENGTHS), n_buyers))
    for known, new in splits:
        for error, strength in zip(errors, _PRIOR_STRENGTHS, strict=True):
            means = known.means(strength)
            error += (means * (new.counts[:, None] * means - 2 * new.sums)).sum(axis=0)
    return np.asarray(_PRIOR_STRENGTHS[errors.argmin(axis=0)])


def widest_means(whole: Cohorts, folds: list[Cohorts]) -> Floats:
    """The cohorts' means, with each buyer's scaled to lie as far apart as the data allow.

    With few people the best shrinkage is total, so that a mask gains exactly nothing on held-out
    people, whatever it is worth. These means show what it may be worth.
    """
    overall = whole.sums.sum(axis=0) / whole.counts.sum()
    sizes = np.maximum(whole.counts, 1)[:, None]
    gaps = np.array([fold.sums - fold.counts[:, None] * overall for fold in folds])
    # These are sums of squares between cohorts. Products of two folds' gaps hold no noise.
    seen = (gaps.sum(axis=0) ** 2 / sizes).sum(axis=0)
    within_folds = (gaps**2 / sizes).sum(axis=(0, 1))
    signal = np.maximum(seen - within_folds, 0) * len(folds) / (len(folds) - 1)
    # If the truth is s, that estimate has a variance of 2u(within_folds + 2s), where u is one
    # cohort's noise. The limit is the s that lies the margin above the estimate.
    unit = _MARGIN**2 * within_folds / np.count_nonzero(whole.counts)
    limit = signal + 2 * unit + np.sqrt(2 * unit * (within_folds + 2 * signal + 2 * unit))
    scale = np.sqrt(np.divide(limit, seen, out=np.zeros_like(seen), where=seen > 0))
    return np.asarray(overall + scale * gaps.sum(axis=0) / sizes)
