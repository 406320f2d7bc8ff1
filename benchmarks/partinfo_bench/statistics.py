"""Intervals and fits. The seed is the unit of replication throughout."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from partinfo_bench.store import Result
from partinfo_gym.arrays import Floats

_RESAMPLES = 2000


class Interval(NamedTuple):
    mean: float
    #: Of the 95% interval; NaN for a single observation.
    half_width: float

    def __str__(self) -> str:
        if math.isnan(self.half_width):
            return figure(self.mean)
        decimals = _decimals(max(abs(self.mean), self.half_width))
        if decimals > 6:
            return f"{self.mean:.2e} ± {self.half_width:.1e}"
        return f"{self.mean:,.{decimals}f} ± {self.half_width:,.{decimals}f}"


def _decimals(size: float) -> int:
    return max(0, 2 - math.floor(math.log10(size))) if size else 0


def figure(number: float | None) -> str:
    """At least three significant digits."""
    if number is None or math.isnan(number):
        return "n/a"
    decimals = _decimals(abs(number))
    return f"{number:.2e}" if decimals > 6 else f"{number:,.{decimals}f}"


def t_interval(samples: Sequence[float]) -> Interval:
    """Student's t, which stays honest with the few seeds at which a bootstrap is too narrow."""
    count, mean = len(samples), float(np.mean(samples))
    if count < 2:
        return Interval(mean, math.nan)
    return Interval(mean, float(stdtrit(count - 1, 0.975) * np.std(samples, ddof=1) / count**0.5))


def bootstrap_band(curves: Floats) -> tuple[Floats, Floats]:
    """Pointwise 95% percentile limits of the mean curve; `curves` has a row a seed."""
    count = len(curves)
    picks = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    low, high = np.percentile(picks @ curves / count, [2.5, 97.5], axis=0)
    return low, high


def paired_difference(results: list[Result], reference: list[Result]) -> Interval | None:
    """Regret minus the reference's, over the seeds that both played."""
    theirs = {result["seed"]: result["regret"] for result in reference}
    differences = [one["regret"] - theirs[one["seed"]] for one in results if one["seed"] in theirs]
    return t_interval(differences) if differences else None


def log_log_slope(sizes: Sequence[float], regrets: Sequence[float]) -> float | None:
    if len(set(sizes)) < 2 or min(regrets) <= 0:
        return None
    return float(np.polyfit(np.log(sizes), np.log(regrets), 1)[0])


def late_growth(results: list[Result]) -> float | None:
    """The exponent of the mean regret curve, from a tenth of the horizon to its end."""
    rounds = np.array(results[0]["rounds"])
    late = rounds >= rounds[-1] // 10
    mean_curve = np.mean([result["curve"] for result in results], axis=0)
    return log_log_slope(rounds[late].tolist(), mean_curve[late].tolist())


def mean_of(results: list[Result], key: str) -> float | None:
    values = [result[key] for result in results]
    return None if None in values else float(np.mean(values))


def utility_share(results: list[Result]) -> float | None:
    best = sum(result["oracle_utility"] for result in results)
    return 1 - sum(result["regret"] for result in results) / best if best else None


def group_by(results: Iterable[Result], key: str) -> dict[Any, list[Result]]:
    groups: dict[Any, list[Result]] = {}
    for result in results:
        groups.setdefault(result[key], []).append(result)
    return groups


def ranked(results: Iterable[Result]) -> dict[str, list[Result]]:
    """Each agent's runs, the lowest mean regret first."""
    groups = group_by(results, "agent").items()
    return dict(sorted(groups, key=lambda group: mean_of(group[1], "regret") or 0.0))
