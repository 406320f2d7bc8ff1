"""The floor of docs/scaling.md, for agents that assume no structure.

Usage: python measure.py

Under uniform prices, an error e in a mask's mean costs e²/2 an offer. After n purchases the error
has variance σ²/n, and a share μ of offers is bought. So a mask costs σ²/(2μ) · ln(purchases).
"""

import numpy as np

from partinfo_gym import Market

HORIZON = 100_000
SEEDS = range(10)
SAMPLES = 2**20


def floors(market):
    _, masks, values = market.draw(np.random.default_rng(0), SAMPLES)
    _, cells, counts = np.unique(masks, return_inverse=True, return_counts=True)
    means = np.bincount(cells, values) / counts
    variances = np.bincount(cells, values**2) / counts - means**2
    rates = variances / (2 * means)
    purchases = HORIZON * counts / SAMPLES * means
    return rates.sum() * np.log(HORIZON), rates @ np.log1p(purchases)


for bits in (4, 8):
    leading, finer = np.mean([floors(Market.generate(10, bits, seed)) for seed in SEEDS], axis=0)
    print(f"{bits} bits: {leading:.3g} with ln T, and {finer:.3g} with each mask's own purchases")
