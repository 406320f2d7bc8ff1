"""The linear program of Algorithm 1: a hyperplane that reproduces one bit of the mask."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import linprog

from partinfo_gym.arrays import Floats, Indices, unpack_bits

_SOLVER_TOLERANCE = 1e-9


def widest_separator(signed: Floats) -> Floats:
    """Maximise m subject to signed @ w ≥ m and −1 ≤ w ≤ 1.

    A row of `signed` is a unit vector, negated if its bit is 0. Only a few rows bind, so this
    solves a small LP and adds the most violated rows until none is left.
    """
    count, dim = signed.shape
    if not count:
        return np.ones(dim)
    active = np.zeros(count, dtype=bool)
    active[: 10 * dim] = True
    while True:
        rows = signed[active]
        solution = linprog(
            -np.eye(dim + 1)[dim],
            A_ub=np.column_stack([-rows, np.ones(len(rows))]),
            b_ub=np.zeros(len(rows)),
            bounds=[(-1, 1)] * dim + [(None, None)],
        )
        if not solution.success:
            raise RuntimeError(f"the separating LP failed: {solution.message}")
        direction: Floats = solution.x[:dim]
        margins = signed @ direction
        violated = np.flatnonzero((margins < solution.x[dim] - _SOLVER_TOLERANCE) & ~active)
        if not violated.size:
            return direction
        active[violated[np.argsort(margins[violated])[: 5 * dim]]] = True


def signed_units(
    items: Sequence[Floats] | Floats, masks: Sequence[int] | Indices, centre: Floats, bits: int
) -> Iterator[Floats]:
    """For each bit, the unit vectors from the centre to the items, negated where it is 0."""
    offsets = np.reshape(items, (-1, len(centre))) - centre
    lengths = np.linalg.norm(offsets, axis=1)
    usable = lengths > 1e-12  # an item at the centre lies on every hyperplane
    units = offsets[usable] / lengths[usable, None]
    for labels in unpack_bits(np.array(masks, dtype=np.int64), bits)[usable].T:
        yield units * (2.0 * labels[:, None] - 1)
