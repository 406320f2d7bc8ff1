"""Cell means for a market that lasts one episode, from a sample in proportion to its horizon.

N points make the squared error about n·σ²/N over n masks, and that adds about T·n·σ²/2N to the
regret of T rounds at prices uniform on [0, 1]. So N grows with T·n.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from partinfo_gym.arrays import Floats, stream
from partinfo_gym.markets.items import Items
from partinfo_gym.markets.market import ORACLE_SEED, Market, MarketOfRows
from partinfo_gym.markets.oracle import CellMeans, CellSums

_POINTS_A_ROUND_AND_MASK = 5
#: With fewer rounds or masks a learner's regret falls too, so the sample must not shrink further.
#: A log needs that too, since an error in a mean counts in full in a policy's true value.
_MIN_ROUNDS = 200
_MIN_MASKS = 16
#: Cells with fewer points go to hit-and-run. It is slow, and few episodes meet such a cell.
_MIN_COUNT = 4
_BATCH = 2**13
_ROUGH_POINTS_A_MASK = 128
#: A larger sample is drawn again for each market. This many numbers take 32 MB.
_MAX_NUMBERS_KEPT = 2**22

#: Each market's oracles, by horizon. An oracle holds the market's parts, and never the market.
_KNOWN: WeakKeyDictionary[Market, dict[int, CellMeans]] = WeakKeyDictionary()


def short_oracle(market: Market, horizon: int) -> CellMeans:
    """The means for `horizon` rounds. For a long horizon, or a table, it is `market.oracle`."""
    if isinstance(market, MarketOfRows):
        return market.oracle
    known = _KNOWN.get(market)
    if known is None:
        known = _KNOWN[market] = {}
    if horizon not in known:
        known[horizon] = _cell_means(market, sample_size(market, horizon))
    return known[horizon]


def rough_means(market: Market) -> tuple[Floats, Floats]:
    """Means and their standard errors. They serve for training, as errors differ by market.

    A thin cell is not refined. Each error is the most that as many independent values could have.
    """
    if isinstance(market, MarketOfRows):
        return market.oracle.complete()
    wanted = _ROUGH_POINTS_A_MASK * max(market.n_masks, _MIN_MASKS)
    count = min(1 << (wanted - 1).bit_length(), market._oracle_plan().samples)
    population = market._cube
    top = market.max_value
    counts: Floats = np.zeros(market.n_masks)
    sums: Floats = np.zeros(market.n_masks)
    for x in _sample(population.items, count):
        masks = market._mask(x)
        counts += np.bincount(masks, minlength=market.n_masks)
        sums += np.bincount(masks, population.values(x), minlength=market.n_masks)
    if market.noise:
        counts = market.noise.spread(counts)
        sums = market.noise.spread(sums)
    means = np.full(market.n_masks, sums.sum() / counts.sum())
    np.divide(sums, counts, out=means, where=counts > 0)
    # With one more value at each end of [0, H], so that a few equal values do not look exact.
    centres = (sums + top) / (counts + 2)
    errors = np.sqrt(centres * (top - centres) / np.maximum(counts, 1))
    return np.minimum(means, top), errors


def sample_size(market: Market, horizon: int) -> int:
    """A power of two, as Sobol points need."""
    wanted = _POINTS_A_ROUND_AND_MASK * max(horizon, _MIN_ROUNDS) * max(market.n_masks, _MIN_MASKS)
    if not market._cube.items.transforms_uniform:
        wanted *= 2  # independent items are less even than Sobol points
    return 1 << (wanted - 1).bit_length()


def _cell_means(market: Market, count: int) -> CellMeans:
    plan = market._oracle_plan()
    if count >= plan.samples:
        return market.oracle
    population = market._cube
    sums = CellSums(market.n_masks)
    for x in _sample(population.items, count):
        sums.add_points(market._mask(x), population.values(x))
    refine = population.refiner(market._mask, plan, ORACLE_SEED)
    return market._as_shown(sums.cell_means(market.max_value, _MIN_COUNT, refine))


def _sample(items: Items, count: int) -> Iterable[Floats]:
    """The same batches for every market of these items."""
    if count * items.dim > _MAX_NUMBERS_KEPT:
        return _batches(items, count)
    try:
        hash(items)
    except TypeError:  # a user's sampler need not be hashable
        return _batches(items, count)
    return _kept_batches(items, count)


@lru_cache(maxsize=4)
def _kept_batches(items: Items, count: int) -> tuple[Floats, ...]:
    return tuple(_batches(items, count))


def _batches(items: Items, count: int) -> Iterator[Floats]:
    """At least `count` items, however many points a truncation rejects."""
    from scipy.stats import qmc

    rng = stream("short oracle", ORACLE_SEED)
    sobol = qmc.Sobol(items.dim, rng=rng)
    size = min(count, _BATCH)
    drawn = 0
    while drawn < count:
        if items.transforms_uniform:
            x = items.from_uniform(sobol.random(size))
        else:
            x = items.sample(rng, size)
        x = np.asfortranarray(x)  # products with long columns are quicker
        x.flags.writeable = False  # a user's mask or valuation must not alter the sample
        drawn += len(x)
        if len(x):
            yield x
