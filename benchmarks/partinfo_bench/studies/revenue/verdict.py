"""A revenue study's three verdicts: show a mask, show nothing, or there is too little to tell."""

from __future__ import annotations

import math

from partinfo_bench.statistics import Interval, figure, half_width
from partinfo_bench.studies.disclosure import describe
from partinfo_bench.studies.rows import Figures
from partinfo_bench.studies.verdict import SMALL_COST


def show_mask(row: Figures) -> str:
    gain = Interval(row["gain"], half_width(row, "gain"))
    earned = f"{figure(_revenue(row))} per round"
    return f"show {describe(row)}: it earns {earned}, which is {gain} more than showing nothing."


def show_nothing(row: Figures, bounds: list[float], sample: str) -> str:
    """`bounds` has the most that each allowed mask may gain, or NaN where that is unknown.

    `sample` names what the intervals are over, such as "people".
    """
    earned = f"{figure(_revenue(row))} per round"
    if not bounds:
        return (
            f"show nothing: that earns {earned}, but no mask that was tried is allowed and has "
            "more than one cohort."
        )
    too_few = f"there are too few {sample} to tell: showing nothing earns {earned}"
    if any(math.isnan(bound) for bound in bounds):
        return f"{too_few}, and a mask's gain has no bound."
    bound = max(0.0, *bounds)
    if bound > SMALL_COST * _revenue(row):
        return f"{too_few}, and a mask that was tried may earn up to {figure(bound)} beyond it."
    more = f"more than {figure(bound)} beyond it" if bound else "more"
    return f"show nothing: that earns {earned}, and no such mask that was tried earns {more}."


def _revenue(row: Figures) -> float:
    return row.get("held_out_revenue", row["revenue"])
