"""Choosing a mask: safely above the floor, and with no more disclosure than the evidence backs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypedDict

from scipy.special import ndtri

from partinfo_bench.statistics import Interval
from partinfo_bench.studies.disclosure import NO_MASK, NO_PRIVACY, Level
from partinfo_bench.studies.rows import Figures
from partinfo_bench.studies.rows import Row as Row
from partinfo_gym.arrays import Indices
from partinfo_gym.tables.blocks import is_constant_within, repeat_beyond_chance
from partinfo_gym.tables.table import Table

#: Showing nothing counts as cheap if it forgoes at most this share of what is earned.
SMALL_COST = 0.05
_EPSILON_COVERS = (
    "ε covers one showing of the mask. It does not cover fitting the mask, showing it again, or "
    "the winner of an item, who sees the whole row."
)


class Cohorts(TypedDict):
    """All that `choose` reads of a level's figures."""

    cohorts: float


@dataclass(frozen=True)
class Floor:
    min_k: int | None = None
    max_epsilon: float | None = None

    def allows(self, level: Level, smallest_cohort: int | None) -> bool:
        if level.family == NO_MASK:
            return True
        if level.family == NO_PRIVACY:
            return False
        is_noisy_enough = self.max_epsilon is None or _epsilon_of(level) <= self.max_epsilon
        return is_noisy_enough and level.guarantee(smallest_cohort) >= (self.min_k or 1)

    def words(self, table: Table | None) -> str:
        limits = []
        if self.min_k:
            unit = "people" if table and table.people is not None else "rows, not people,"
            limits.append(f"at least {self.min_k:,} {unit} in every cohort")
        if self.max_epsilon is not None:
            limits.append(f"ε at most {self.max_epsilon:g}")
        if not limits:
            return "With no privacy floor"
        return "With " + " and ".join(limits)


class Findings(list[Row]):
    """A study's rows, which `pandas.DataFrame` takes, with its conclusions as attributes.

    Attributes:
        verdict: The conclusion, and any doubts about it.
        notes: Further sentences, such as which columns carry the gain.
        warnings: All that was doubtful in the table or the runs.
        cohorts: The chosen mask's cohort for each row of the table, and −1 for a row that was
            left out. It is None without a table. These are the true cohorts, with no noise: if
            the mask has an ε, show them only through the randomised response in the verdict.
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


def doubts(table: Table | None, shows: bool) -> str:
    """What a verdict must add where a leak cannot be ruled out, or was ruled out at a price."""
    if table is None:
        return ""
    sentences = []
    if table.ids is not None:
        sentences.append(
            f"Rows that share {table.ids.name!r} may be one person, so they were held out "
            "together, but a cohort may hold far fewer people than rows."
        )
    elif table.holding_out.rows_repeat and repeat_beyond_chance(table.compact()[0]):
        sentences.append(
            "Most rows have the same features as a few others, so they were held out together. If "
            "they are one person, a cohort holds far fewer people than rows."
        )
    if dates := table.holding_out.leaky_dates:
        names = " and ".join(map(repr, dates))
        sentences.append(f"This leaves out {names}, since a date would predict its own day's luck.")
    if shows and table.cohorts is not None:
        days = [one.codes for one in table.days if one.name in dates]
        if any(is_constant_within(codes, table.cohorts) for codes in days):
            sentences.append("The cohort column goes by the day, so its gain may be that luck.")
    if shows and table.cohorts_varied:
        sentences.append("A person's label in the cohort column may come from their later rows.")
    if shows and table.time_column is None and table.differs_within_people():
        sentences.append(
            "This assumes that each person's first row is the earliest, which no date confirms."
        )
    return "".join(f" {sentence}" for sentence in sentences)


def epsilon_note(levels: Iterable[Level]) -> list[str]:
    if all(level.epsilon is None for level in levels):
        return []
    return [_EPSILON_COVERS]


def choose(
    allowed: Iterable[tuple[Level, Figures | Cohorts]],
    lead: Callable[[Level, Level], Interval],
    slack: float = 0,
    least: float = 0,
) -> Level:
    """The least revealing level that is within noise of the best. The first shows nothing.

    `lead` gives how much more one level earns than another. A lead below `slack` is none, and
    nor is a lead below `least` over showing nothing.
    """
    figures = dict(allowed)
    nothing, *others = figures

    def beats(one: Level, other: Level, widening: float = 1) -> bool:
        mean, reach = lead(one, other)
        noise = 0 if math.isnan(reach) else widening * reach
        return mean > max(slack, noise, least if other == nothing else 0)

    # Of many useless masks, one would pass a plain 95% test by luck (Bonferroni).
    widening = ndtri(1 - 0.025 / max(len(others), 1)) / ndtri(0.975)
    if not any(beats(level, nothing, widening) for level in others):
        return nothing
    others.sort(key=lambda level: _disclosure(level, figures[level]))
    useful = [level for level in others if beats(level, nothing)]
    best = max(useful, key=lambda level: lead(level, nothing).mean)
    return next(level for level in useful if not beats(best, level))


def _disclosure(level: Level, figures: Figures | Cohorts) -> tuple[float, float]:
    """The most that a mask can tell of a person, in nats; and then the number of cohorts."""
    cohorts = figures["cohorts"]
    assert cohorts is not None  # no floor allows full information
    return min(math.log(cohorts), _epsilon_of(level)), cohorts


def _epsilon_of(level: Level) -> float:
    return math.inf if level.epsilon is None else level.epsilon
