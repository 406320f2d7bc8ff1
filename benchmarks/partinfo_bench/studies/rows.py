"""The rows that both studies return, and print as JSON.

Beside a figure `x`, `x_half_width` is that of its 95% interval, or None where there is none.
"""

from __future__ import annotations

import math
from typing import Literal, TypeAlias, TypedDict

from partinfo_bench.statistics import Interval

Conclusion: TypeAlias = Literal["show", "nothing", "too few"]


def reach_of(interval: Interval) -> float | None:
    """The half-width as a row holds it, since JSON has no NaN."""
    return None if math.isnan(interval.half_width) else interval.half_width


class Labels(TypedDict):
    mask: str
    level: str
    epsilon: float | None


class RevealingCohort(TypedDict):
    cohort: int
    rows: int
    #: None for a column of numbers. Otherwise the means are this label's shares.
    label: str | None
    mean: float
    overall: float


class Risk(TypedDict, total=False):
    """The first needs a floor, the others a sensitive column, and the guesses one of labels."""

    below_floor: float
    leakage: float
    guessed_right: float
    guessed_right_blind: float
    most_revealing: RevealingCohort


class OptionalColumns(Risk, total=False):
    """Those that only some rows have."""

    # In a privacy study. The share of the gain is None if the features are worth no more than
    # noise, and under full information.
    share_of_gain: float | None
    share_of_gain_half_width: float | None
    utility_share: float
    utility_share_half_width: float | None
    held_out_share: float
    held_out_share_half_width: float | None
    ceiling_share: float
    ceiling_share_half_width: float | None
    gain_by_column: dict[str, float]
    #: Which of the three verdicts it is.
    conclusion: Conclusion
    #: The most that showing nothing may cost, as a share of what all the features would earn.
    cost_bound: float

    # In a privacy study with a learner.
    regret: float
    regret_half_width: float | None

    # In a revenue study. The gain is over the revenue with no mask; on a table, both are held out.
    buyers: int
    revenue_half_width: float | None
    utility: float
    utility_half_width: float | None
    welfare: float
    welfare_half_width: float | None
    gain: float
    gain_half_width: float | None

    # In a revenue study on a table.
    held_out_revenue: float
    held_out_revenue_half_width: float | None
    held_out_utility: float
    held_out_utility_half_width: float | None
    held_out_welfare: float
    held_out_welfare_half_width: float | None

    # In a revenue study with learners: over all rounds, and over the last quarter. The gap is the
    # late revenue, minus that of buyers who know their means.
    learning_revenue: float
    learning_revenue_half_width: float | None
    learning_utility: float
    learning_utility_half_width: float | None
    learning_welfare: float
    learning_welfare_half_width: float | None
    late_revenue: float
    late_revenue_half_width: float | None
    late_utility: float
    late_utility_half_width: float | None
    late_welfare: float
    late_welfare_half_width: float | None
    late_gap: float
    late_gap_half_width: float | None


class Figures(Labels, OptionalColumns):
    """What was measured at one level of disclosure."""

    #: A mean over seeds. None if each item is its own cohort, in a revenue study.
    cohorts: float | None
    #: None without a table.
    smallest_cohort: int | None
    revenue: float
    meets_floor: bool


class Row(Figures):
    """A level's figures, and what the study concluded from those of all levels."""

    best: bool
    verdict: str
    warnings: tuple[str, ...]
