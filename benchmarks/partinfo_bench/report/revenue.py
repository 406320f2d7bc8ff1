"""The rows of a revenue study as a table, a verdict and a figure."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.privacy import draw_choice, epsilon_text, filled_grid, risk_cells
from partinfo_bench.report.styles import PALETTE
from partinfo_bench.statistics import Interval, group_by, half_width
from partinfo_bench.studies.disclosure import NO_MASK, NO_PRIVACY
from partinfo_bench.studies.verdict import Findings, Row

_AMOUNTS = {"revenue": "seller's revenue", "utility": "buyers' utility", "welfare": "welfare"}
_COLUMNS = {
    **{name: name for name in _AMOUNTS},
    "held_out_revenue": "held-out revenue",
    "learning_revenue": "learners' revenue",
    "late_gap": "late − known",
}
#: The prefix of a row's keys, the legend's words, and the line.
_SERIES: list[tuple[str, str, dict[str, Any]]] = [
    ("", "known means", {"linestyle": "-"}),
    ("held_out_", "held out", {"linestyle": "--", "markerfacecolor": "white"}),
    ("late_", "learners, last quarter", {"linestyle": ":", "marker": "x"}),
]


def as_grid(title: str, rows: list[Row]) -> Grid:
    """Only the columns that the study has."""
    cells: dict[str, list[str]] = {
        "buyers": [str(row["buyers"]) for row in rows],
        "mask": [row["mask"] for row in rows],
        "level": [row["level"] for row in rows],
        "ε": [epsilon_text(row) for row in rows],
        **risk_cells(rows),
    }
    cells |= {name: [_amount(row, key, rows) for row in rows] for key, name in _COLUMNS.items()}
    return filled_grid(title, cells, rows, name_columns=3)


def _amount(row: Row, key: str, rows: list[Row]) -> str:
    """A column's amounts share their decimals, and the smallest keeps two significant digits."""
    if key not in row:
        return ""
    sizes = [abs(one[key]) for one in rows if key in one]
    size = min(max(sizes), 10 * min(one for one in (*sizes, math.inf) if one >= max(sizes) / 1e3))
    return Interval(row[key], half_width(row, key)).at_scale(size)


def choice_chart(found: Findings) -> Figure:
    """For the most buyers."""
    drawing = Figure(figsize=(8.5, 4.4), layout="constrained")
    axes, count = drawing.subplots(), found[-1]["buyers"]
    rows = [row for row in found if row["buyers"] == count]
    lines = draw_choice(axes, found, rows, "held_out_revenue" if found.table else "revenue")
    axes.set_ylabel(f"{'held-out ' * bool(found.table)}revenue per round, {count} buyers")
    plots.add_legend(drawing, lines)
    return drawing


def as_figure(rows: list[Row]) -> Figure:
    """A row of panels for each family of masks, and one for ε."""
    plain = [row for row in rows if row["epsilon"] is None]
    families = [name for name in group_by(plain, "mask") if name not in (NO_MASK, NO_PRIVACY)]
    strips = [
        (name, "level", [row for row in plain if row["mask"] in (NO_MASK, name, NO_PRIVACY)])
        for name in families
    ]
    if noisy := [row for row in rows if row["epsilon"] is not None]:
        judged = "held_out_welfare" if "held_out_welfare" in noisy[0] else "welfare"
        useful = max(noisy, key=lambda row: row[judged])
        names = (NO_MASK, ""), (useful["mask"], useful["level"])
        same_mask = [row for row in rows if (row["mask"], row["level"]) in names]
        strips.append((f"ε, on {useful['mask']} {useful['level']}", "epsilon", same_mask))
    drawing = Figure(figsize=(13, 0.6 + 3.1 * len(strips)), layout="constrained")
    grid = drawing.subplots(len(strips), len(_AMOUNTS), squeeze=False, sharey="col")
    lines: dict[str, Any] = {}
    for panels, (name, along, own) in zip(grid, strips, strict=True):
        for axes, (key, words) in zip(panels, _AMOUNTS.items(), strict=True):
            lines |= _draw(axes, own, key, along)
            plots.tidy(axes, name, f"{words} per round")
    drawn = [series for series in _SERIES if any(f"{series[0]}revenue" in r for r in rows)]
    for _, words, style in drawn if len(drawn) > 1 else []:
        (lines[words],) = grid[0, 0].plot([], [], **{"color": "grey", "marker": "o", **style})
    plots.add_legend(drawing, lines)
    return drawing


def _draw(axes: Axes, rows: list[Row], key: str, along: str) -> dict[str, Any]:
    lines = {}
    for place, (count, own) in enumerate(group_by(rows, "buyers").items()):
        colour, marker = PALETTE[place % 7], "osD^v<>p"[place % 8]
        for prefix, _, style in _SERIES:
            heights = [row.get(prefix + key, math.nan) for row in own]
            drawn = axes.plot(heights, **{"color": colour, "marker": marker, "ms": 5, **style})
            if not prefix:
                lines[f"{count} buyers"] = drawn[0]
                reach = np.array([half_width(row, key) for row in own])
                band = np.arange(len(own)), heights - reach, heights + reach
                axes.fill_between(*band, color=colour, alpha=0.12, lw=0)
    ticks = [_tick(row, along) for row in own]
    axes.set_xticks(
        range(len(own)), ticks, fontsize=8, rotation=30 * (len(own) > 6), parse_math=False
    )
    return lines


def _tick(row: Row, along: str) -> str:
    if row["mask"] in (NO_MASK, NO_PRIVACY):
        return "nothing" if row["mask"] == NO_MASK else "the item"
    return str(row["level"]) if along == "level" else epsilon_text(row) or "no noise"
