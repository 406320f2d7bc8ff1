"""The rate of an event on each rung of a ladder, smoothed by as much as the data ask for.

A table has a row for each group of rounds, and a column for each rung. An estimate is refined in
steps, from wide neighbourhoods to narrow ones. Each step multiplies a rate by

    (strength + the events nearby) / (strength + the events that were expected nearby),

with the strength that best predicts each event from all the others. A step that predicts no better
is left out, so a smooth law stays smooth, and an amount that the rivals repeat stands out.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from partinfo_gym.arrays import Floats

_STRENGTHS = np.array([0.25, 1.0, 4.0, 16.0, 64.0, 256.0])[:, None, None]


class Counts(NamedTuple):
    events: Floats
    trials: Floats

    def pooled(self) -> Counts:
        return Counts(self.events.sum(axis=0)[None], self.trials.sum(axis=0)[None])


class Step(NamedTuple):
    #: The neighbourhood along the ladder, in rungs.
    width: float
    #: How near each row counts as to each other one. None if a row stands alone.
    kinship: Floats | None = None


class Rates(NamedTuple):
    rates: Floats
    #: How many trials stand behind each rate.
    trials: Floats
    #: The log likelihood that the steps gained.
    gain: float = 0.0

    def refined(self, counts: Counts, steps: list[Step], least_gain: float) -> Rates:
        """After each of the `steps` that gains more than `least_gain`."""
        estimate = self._replace(gain=0.0)
        for step in steps:
            finer = estimate._after(counts, step)
            if finer.gain > estimate.gain + least_gain:
                estimate = finer
        return estimate

    def _after(self, counts: Counts, step: Step) -> Rates:
        expected = counts.trials * self.rates
        tables = np.array([counts.events, expected, counts.trials])
        if step.kinship is not None:
            tables = step.kinship @ tables
        events_near, expected_near = tables[:2] @ nearness(expected.shape[1], step.width)
        # The first axis is the strength.
        factors = (_STRENGTHS + events_near) / (_STRENGTHS + expected_near)

        # The Poisson log likelihood that they gain, where each event leaves its own trial out.
        has_events = counts.events > 0
        other_events = np.maximum(events_near - 1, 0)[has_events]
        other_expected = np.maximum(expected_near - self.rates, 0)[has_events]
        left_out = (_STRENGTHS[:, 0] + other_events) / (_STRENGTHS[:, 0] + other_expected)
        more_expected = np.tensordot(factors, expected) - expected.sum()
        gains = np.log(left_out) @ counts.events[has_events] - more_expected

        best = gains.argmax()
        return Rates(
            rates=np.minimum(self.rates * factors[best], 1),
            trials=tables[2],
            gain=self.gain + float(gains[best]),
        )


@lru_cache(maxsize=32)
def nearness(count: int, width: float) -> Floats:
    """Of `count` evenly spaced points to one another. At width 0, each is near only itself."""
    return kernel(np.arange(count, dtype=float), width)


def kernel(points: Floats, width: float) -> Floats:
    """A Gaussian one, for every pair of points."""
    distances = (points[:, None] - points) / max(width, 1e-9)
    # Cut off, since tiny numbers make a product of matrices slow.
    return np.asarray(np.exp(-np.minimum(distances**2, 60) / 2) * (np.abs(distances) < 5))
