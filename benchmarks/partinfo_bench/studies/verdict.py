"""Choosing a mask: safely above the floor, and with no more disclosure than the evidence backs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

from scipy.special import ndtri

from partinfo_bench.statistics import Interval
from partinfo_bench.studies.disclosure import NO_MASK, NO_PRIVACY, Level
from partinfo_gym.arrays import Indices
from partinfo_gym.tables.table import Table

Row: TypeAlias = dict[str, Any]

EPSILON_COVERS = (
    "ε covers one showing of the mask. It does not cover fitting the mask, showing it again, or "
    "the winner of an item, who sees the whole row"
)


@dataclass(frozen=True)
class Floor:
    min_k: int | None = None
    max_epsilon: float | None = None

    def allows(self, level: Level, row: Row) -> bool:
        if level.family in (NO_MASK, NO_PRIVACY):
            return level.family == NO_MASK
        epsilon = math.inf if level.epsilon is None else level.epsilon
        is_noisy_enough = self.max_epsilon is None or epsilon <= self.max_epsilon
        return is_noisy_enough and level.guarantee(row["smallest_cohort"]) >= (self.min_k or 1)

    def words(self, table: Table | None) -> str:
        limits = [] if self.max_epsilon is None else [f"ε at most {self.max_epsilon:g}"]
        if self.min_k:
            unit = "people" if table and table.people is not None else "rows, not people,"
            limits.insert(0, f"at least {self.min_k:,} {unit} in every cohort")
        return "With " + " and ".join(limits) if limits else "With no privacy floor"


class Findings(list[Row]):
    """A study's rows, which `pandas.DataFrame` takes, with its conclusions as attributes.

    Attributes:
        verdict: The conclusion, in one sentence.
        notes: Further sentences, such as which columns carry the gain.
        warnings: All that was doubtful in the table or the runs.
        cohorts: The chosen mask's cohort for each row of the table, and −1 for a row that was
            left out. It is None without a table.
    """

    verdict: str
    notes: list[str]
    warnings: list[str]
    cohorts: Indices | None = None
    #: For the reports.
    table: Table | None = None
    floor: Floor
    failures: list[str]
    method: list[str]


def choose(
    allowed: Iterable[tuple[Level, Row]], lead: Callable[[Level, Level], Interval], slack: float = 0
) -> Level:
    """The least revealing level that is within noise of the best. The first shows nothing.

    `lead` gives how much more one level earns than another. A lead below `slack` is none.
    """
    (nothing, _), *others = allowed

    def beats(one: Level, other: Level, widening: float = 1) -> bool:
        mean, reach = lead(one, other)
        return mean > max(slack, 0 if math.isnan(reach) else widening * reach)

    # Of many useless masks, one would pass a plain 95% test by luck (Bonferroni).
    widening = ndtri(1 - 0.025 / max(len(others), 1)) / ndtri(0.975)
    if not any(beats(level, nothing, widening) for level, _ in others):
        return nothing
    useful = [level for level, row in sorted(others, key=_disclosure) if beats(level, nothing)]
    best = max(useful, key=lambda level: lead(level, nothing).mean)
    return next(level for level in useful if not beats(best, level))


def _disclosure(pair: tuple[Level, Row]) -> tuple[float, float]:
    """The most that a mask can tell of a person, in nats; and then the number of cohorts."""
    level, count = pair[0], pair[1]["cohorts"]
    return min(math.log(count), math.inf if level.epsilon is None else level.epsilon), count
