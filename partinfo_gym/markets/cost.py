"""Rough times for valuing a SimHash's cells, on one core of a recent server."""

from __future__ import annotations

import math

from partinfo_gym.markets.population import SamplingPlan

LONG_WAIT_SECONDS = 3600


def sample_seconds(dim: int, samples: int) -> float:
    return samples * (5e-8 + 4e-9 * dim)


def thin_cell_seconds(
    dim: int, bits: int | None, samples: int, plan: SamplingPlan, queries: int
) -> float:
    """For the cells that `queries` items fall in, and that a shared sample leaves thin."""
    if bits is None:
        return 0.0
    # Hyperplanes through one point make this many cells (Cover, 1965).
    cells = 2 * sum(math.comb(bits - 1, rank) for rank in range(dim))
    thin_share = min(0.15 * cells * plan.min_count / samples, 1)
    thin_cells = min(queries * thin_share, cells * min(3 * math.sqrt(thin_share), 1))
    return float(thin_cells * 4.5e-5 * (dim + 5) ** 2 * max(1, (0.02 / plan.thin_error) ** 2))
