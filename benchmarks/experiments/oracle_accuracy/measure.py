"""The oracle's real error and hit-and-run's coverage."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from partinfo_bench.report.grid import Grid
from partinfo_gym import Market
from partinfo_gym.markets.hit_and_run import polytope_mean
from partinfo_gym.markets.items import ITEMS

BATCH = 2**12
BATCHES = 2**12
REPEATS = 100


def measured_error(market: Market) -> float:
    """Against 2^24 plain Monte Carlo items, less that sample's own noise."""
    rng = np.random.default_rng(0)
    counts, sums, squares = np.zeros((3, market.n_masks))
    for _ in range(BATCHES):
        _, masks, values = market.draw(rng, BATCH)
        np.add.at(counts, masks, 1.0)
        np.add.at(sums, masks, values)
        np.add.at(squares, masks, values**2)
    # Valuing every thin cell would take hours, so they count at their error limit of 0.03.
    cells = np.flatnonzero((counts > 1) & (market.oracle.probabilities > 1e-6))
    share = counts[cells] / counts.sum()
    means = sums[cells] / counts[cells]
    noise = (squares[cells] / counts[cells] - means**2) / (counts[cells] - 1)
    excess = (market.expected_value(cells) - means) ** 2 - noise
    return float(np.sqrt(max(share @ excess + (1 - share.sum()) * 0.03**2, 0)))


def each_cell(market: Market) -> list[str]:
    """The reported errors of single cells, where there are few enough to value them all."""
    if market.n_masks > 256:
        return ["", ""]
    occurring = np.flatnonzero(market.oracle.probabilities)
    errors = np.array([market.standard_error(index) for index in occurring])
    return [f"{np.mean(errors > 0.002):.0%}", f"{errors.max():.4f}"]


def errors() -> Grid:
    rows = []
    for dim, bits in ((10, 4), (10, 8), (10, 12), (20, 16)):
        market = Market.generate(dim, bits)
        start = time.process_time()
        reported = market.oracle_error
        seconds = time.process_time() - start
        measured = measured_error(market)
        cells = [f"{reported:.4f}", f"{measured:.4f}", *each_cell(market), f"{seconds:.1f}"]
        rows.append([str(dim), str(bits), *cells])
    header = ["d", "bits", "reported", "measured", "cells above 0.002", "worst cell", "seconds"]
    return Grid("Weighted error", header, rows, name_columns=0)


def average(x):
    return x.mean(axis=1)


def coverage() -> Grid:
    """Sorting coordinates keeps their average. For the Gaussian, so does x₀ ≥ x₅, by reversal."""
    rows = []
    for name, make_items in ITEMS.items():
        items = make_items(6)
        axes = np.eye(6)
        normals = axes[:1] - axes[5:] if name == "gaussian" else np.diff(axes, axis=0)
        offsets = np.zeros(len(normals))
        runs = [
            polytope_mean(items, average, normals, offsets, np.random.default_rng(seed), 0.03)
            for seed in range(REPEATS)
        ]
        covered = [abs(mean - items.moments[0][0]) <= 1.96 * error for mean, error in runs]
        rows.append([name, f"{np.mean(covered):.0%}"])
    return Grid(f"Coverage of 95% intervals, {REPEATS} runs each", ["items", "covered"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        print(errors().markdown())
        print(coverage().markdown())
