"""The rows of a privacy study as a table and a figure. The first and last are the extremes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, PercentFormatter

from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid, transposed
from partinfo_bench.report.styles import BLACK, BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY
from partinfo_bench.statistics import Interval, figure, group_by, half_width
from partinfo_bench.studies.disclosure import NO_MASK, NO_PRIVACY, describe
from partinfo_bench.studies.verdict import Findings, Row

#: A line of a table, read by column name: a study's row, or the ceiling, which has fewer columns.
_Columns: TypeAlias = Mapping[str, object]

#: Each family of masks has a colour and a marker.
_LOOKS = {
    "by-value": (BLUE, "o"),
    "sorting-lsh": (GREEN, "s"),
    "prefix-lsh": (PINK, "D"),
    "kmeans": (ORANGE, "^"),
    "simhash": (SKY, "v"),
    "column": (BLACK, "P"),
}
_OTHER_LOOK = (RED, "X")


def number(row: _Columns, column: str) -> float:
    """NaN where the row has none, which a plot leaves out."""
    found = row.get(column)
    return found if isinstance(found, int | float) else math.nan


def _features_gain(found: Findings) -> bool:
    """Whether all features together earn more than none, so that a share of that gain exists."""
    return found[0]["share_of_gain"] is not None


def _ceiling_row(found: Findings) -> _Columns:
    return {
        "mask": "all features",
        "level": "",
        "epsilon": None,
        "share_of_gain": 1.0 if _features_gain(found) else None,
        "held_out_share": found[0]["ceiling_share"],
        "held_out_share_half_width": found[0]["ceiling_share_half_width"],
    }


def as_grid(title: str, found: Findings) -> Grid:
    """Only the columns that the study has. The ceiling stands before the last row."""
    rows: list[_Columns] = [*found[:-1], _ceiling_row(found), found[-1]]
    cells = {
        "mask": [str(row["mask"]) for row in rows],
        "level": [str(row["level"]) for row in rows],
        "ε": [epsilon_text(row) for row in rows],
        "gain kept": [_share(row, "share_of_gain", decimals=0) for row in rows],
        "cohorts": [f"{row['cohorts']:,.0f}" if "cohorts" in row else "" for row in rows],
        **risk_cells(rows),
        "utility": [_share(row, "utility_share") for row in rows],
        "held out": [_share(row, "held_out_share") for row in rows],
        "revenue": [figure(number(row, "revenue")) if "revenue" in row else "" for row in rows],
        "regret": [_regret(row) for row in rows],
    }
    return filled_grid(title, cells, rows, name_columns=2)


def _regret(row: _Columns) -> str:
    if "regret" not in row:
        return ""
    return str(Interval(number(row, "regret"), half_width(row, "regret")))


def risk_cells(rows: Sequence[_Columns]) -> dict[str, list[str]]:
    sizes = [f"{row['smallest_cohort']:,}" if row.get("smallest_cohort") else "" for row in rows]
    return {
        "smallest": sizes,
        "below floor": [_share(row, "below_floor") for row in rows],
        "leakage": [_share(row, "leakage") for row in rows],
    }


def filled_grid(
    title: str, cells: dict[str, list[str]], rows: Sequence[_Columns], name_columns: int
) -> Grid:
    """Without its empty columns, and with the chosen rows marked."""
    cells = {name: column for name, column in cells.items() if any(column)}
    marked = {(r, c) for r, row in enumerate(rows) if row.get("best") for c in range(len(cells))}
    return Grid(
        title,
        header=list(cells),
        rows=transposed(cells.values()),
        name_columns=name_columns,
        marked=marked,
    )


def epsilon_text(row: _Columns) -> str:
    return "" if row["epsilon"] is None else f"{row['epsilon']:g}"


def _share(row: _Columns, name: str, decimals: int = 1) -> str:
    if row.get(name) is None:
        return ""
    text = f"{number(row, name):.{decimals}%}"
    reach = half_width(row, name)
    return f"{text} ± {100 * reach:.{decimals}f}" if reach > 0 else text


def as_figure(found: Findings) -> Figure:
    """Where the features gain nothing, it shows the held-out utility in place of the gain."""
    if _features_gain(found):
        key = "share_of_gain"
        ylabel = "share of the gain kept"
    else:
        key = "held_out_share"
        ylabel = "held-out utility, as a share of the most"
    drawing = Figure(figsize=(8.5, 4.4), layout="constrained")
    axes = drawing.subplots()
    lines = draw_choice(axes, found, list(found), key)
    lines["all features"] = axes.axhline(number(_ceiling_row(found), key), color=GREY, ls="--")
    axes.set_ylabel(ylabel)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -0.5))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    plots.add_legend(drawing, lines)
    return drawing


def unit_of(found: Findings) -> str:
    """What a cohort's size counts."""
    return "people" if found.table and found.table.people is not None else "rows"


def draw_choice(axes: Axes, found: Findings, rows: list[Row], key: str) -> plots.Lines:
    """Each family's levels against their cohort size, with the floor and the choice marked."""
    along = "smallest_cohort" if found.table else "cohorts"
    (chosen,) = (row for row in rows if row["best"])
    masked = [row for row in rows if row["mask"] not in (NO_MASK, NO_PRIVACY)]
    lines: plots.Lines = {}
    for family, own in group_by(masked, "mask").items():
        for epsilon, levels in group_by(own, "epsilon").items():
            if epsilon in (None, chosen["epsilon"], found.floor.max_epsilon):
                name = describe({"mask": family, "level": "", "epsilon": epsilon})
                lines[name] = _draw_levels(axes, levels, along, key)
    lines["no information"] = axes.axhline(number(rows[0], key), color=GREY, ls=":")
    mark = "no mask is recommended" if chosen["mask"] == NO_MASK else "the recommended mask"
    (lines[mark],) = axes.plot(
        number(chosen, along),
        number(chosen, key),
        "o",
        ms=16,
        mfc="none",
        mec="black",
        mew=1.6,
        zorder=5,
    )
    axes.set_xscale("log")
    if floor := found.floor.min_k:
        lines[f"the floor, k = {floor:,}"] = _draw_floor(axes, floor)
    _tick_sizes(axes)
    xlabel = f"k: {unit_of(found)} in the smallest cohort" if found.table else "cohorts"
    plots.tidy(axes, xlabel, "")
    return lines


def _draw_levels(axes: Axes, levels: list[Row], along: str, key: str) -> Line2D:
    """Of one family and one ε. Those with noise are dotted and hollow."""
    levels = sorted(levels, key=lambda row: number(row, along))
    colour, marker = _LOOKS.get(levels[0]["mask"], _OTHER_LOOK)
    is_noisy = levels[0]["epsilon"] is not None
    drawn = axes.errorbar(
        x=[number(row, along) for row in levels],
        y=[number(row, key) for row in levels],
        yerr=np.array([half_width(row, key) for row in levels]),
        color=colour,
        marker=marker,
        linestyle=":" if is_noisy else "-",
        markerfacecolor="white" if is_noisy else colour,
        elinewidth=0.6,
        capsize=3,  # so that intervals at one k can be told apart
    )
    return drawn.lines[0]


def _draw_floor(axes: Axes, floor: int) -> Line2D:
    line = axes.axvline(floor, color=RED, lw=4, alpha=0.3, zorder=1)
    left, _ = axes.get_xlim()
    axes.axvspan(left, floor, color=RED, alpha=0.06, lw=0)
    axes.set_xlim(left=left)  # the shading must not widen the axis
    return line


def _tick_sizes(axes: Axes) -> None:
    left, right = axes.get_xlim()
    is_narrow = right < 300 * left
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if is_narrow else (1,)))
    axes.xaxis.set_major_formatter("{x:,.7g}")
    axes.xaxis.set_minor_formatter("")
