"""The rows of a revenue study as a table, a verdict and a figure."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.privacy import draw_choice, epsilon_text, filled_grid, number, risk_cells
from partinfo_bench.report.styles import PALETTE
from partinfo_bench.statistics import Interval, group_by, half_width
from partinfo_bench.studies.disclosure import NO_MASK, NO_PRIVACY
from partinfo_bench.studies.verdict import Findings, Row

_AMOUNTS = {"revenue": "seller's revenue", "utility": "buyers' utility", "welfare": "welfare"}
_COLUMNS = {
    "revenue": "revenue",
    "utility": "utility",
    "welfare": "welfare",
    "held_out_revenue": "held-out revenue",
    "learning_revenue": "learners' revenue",
    "late_gap": "late − known",
}
_MARKERS = "osD^v<>p"


class _Series(NamedTuple):
    #: Of a row's keys.
    prefix: str
    label: str
    linestyle: str
    #: These two are None for the usual marker of the number of buyers, filled in their colour.
    marker: str | None = None
    fill: str | None = None


_KNOWN_MEANS = _Series(prefix="", label="known means", linestyle="-")
_SERIES = (
    _KNOWN_MEANS,
    _Series(prefix="held_out_", label="held out", linestyle="--", fill="white"),
    _Series(prefix="late_", label="learners, last quarter", linestyle=":", marker="x"),
)


class _Strip(NamedTuple):
    """A row of panels, one for each amount."""

    xlabel: str
    #: "level" or "epsilon".
    along: str
    rows: list[Row]


def as_grid(title: str, rows: list[Row]) -> Grid:
    """Only the columns that the study has."""
    cells: dict[str, list[str]] = {
        "buyers": [str(row["buyers"]) for row in rows],
        "mask": [row["mask"] for row in rows],
        "level": [row["level"] for row in rows],
        "ε": [epsilon_text(row) for row in rows],
        **risk_cells(rows),
    }
    for key, heading in _COLUMNS.items():
        cells[heading] = [_amount(row, key, rows) for row in rows]
    return filled_grid(title, cells, rows, name_columns=3)


def _amount(row: Row, key: str, rows: list[Row]) -> str:
    """A column's amounts share their decimals, and the smallest keeps two significant digits."""
    if key not in row:
        return ""
    sizes = [abs(number(one, key)) for one in rows if key in one]
    largest = max(sizes)
    # An amount under a thousandth of the largest may round to zero.
    smallest = min((size for size in sizes if size >= largest / 1e3), default=math.inf)
    return Interval(number(row, key), half_width(row, key)).at_scale(min(largest, 10 * smallest))


def choice_chart(found: Findings) -> Figure:
    """For the most buyers."""
    drawing = Figure(figsize=(8.5, 4.4), layout="constrained")
    axes = drawing.subplots()
    count = found[-1]["buyers"]
    rows = [row for row in found if row["buyers"] == count]
    key = "held_out_revenue" if found.table else "revenue"
    lines = draw_choice(axes, found, rows, key)
    axes.set_ylabel(f"{_COLUMNS[key]} per round, {count} buyers")
    plots.add_legend(drawing, lines)
    return drawing


def as_figure(rows: list[Row]) -> Figure:
    """A row of panels for each family of masks, and one for ε."""
    strips = _strips(rows)
    drawing = Figure(figsize=(13, 0.6 + 3.1 * len(strips)), layout="constrained")
    grid = drawing.subplots(len(strips), len(_AMOUNTS), squeeze=False, sharey="col")
    lines: plots.Lines = {}
    for panels, strip in zip(grid, strips, strict=True):
        for axes, (key, words) in zip(panels, _AMOUNTS.items(), strict=True):
            lines |= _draw(axes, strip, key)
            plots.tidy(axes, strip.xlabel, f"{words} per round")
    drawn = [one for one in _SERIES if any(f"{one.prefix}revenue" in row for row in rows)]
    if len(drawn) > 1:
        for series in drawn:  # empty lines, for the legend
            lines[series.label] = _draw_series(grid[0, 0], [], series, "grey", "o")
    plots.add_legend(drawing, lines)
    return drawing


def _strips(rows: list[Row]) -> list[_Strip]:
    plain = [row for row in rows if row["epsilon"] is None]
    noisy = [row for row in rows if row["epsilon"] is not None]
    strips = []
    for family in group_by(plain, "mask"):
        if family not in (NO_MASK, NO_PRIVACY):
            own = [row for row in plain if row["mask"] in (NO_MASK, family, NO_PRIVACY)]
            strips.append(_Strip(xlabel=family, along="level", rows=own))
    if noisy:
        judged = "held_out_welfare" if "held_out_welfare" in noisy[0] else "welfare"
        useful = max(noisy, key=lambda row: number(row, judged))
        shown = [(NO_MASK, ""), (useful["mask"], useful["level"])]
        own = [row for row in rows if (row["mask"], row["level"]) in shown]
        xlabel = f"ε, on {useful['mask']} {useful['level']}"
        strips.append(_Strip(xlabel=xlabel, along="epsilon", rows=own))
    return strips


def _draw(axes: Axes, strip: _Strip, key: str) -> plots.Lines:
    """One amount, in a colour for each number of buyers."""
    lines: plots.Lines = {}
    for place, (count, own) in enumerate(group_by(strip.rows, "buyers").items()):
        colour = PALETTE[place % len(PALETTE)]
        marker = _MARKERS[place % len(_MARKERS)]
        for series in _SERIES:
            heights = [number(row, series.prefix + key) for row in own]
            line = _draw_series(axes, heights, series, colour, marker, size=5)
            if series is _KNOWN_MEANS:
                lines[f"{count} buyers"] = line
                reach = np.array([half_width(row, key) for row in own])
                places = np.arange(len(own))
                axes.fill_between(
                    places, heights - reach, heights + reach, color=colour, alpha=0.12, lw=0
                )
    ticks = [_tick(row, strip.along) for row in own]
    rotation = 30 if len(ticks) > 6 else 0
    names, literally = plots.literal(*ticks)
    axes.set_xticks(range(len(ticks)), names, fontsize=8, rotation=rotation, **literally)
    return lines


def _draw_series(
    axes: Axes,
    heights: list[float],
    series: _Series,
    colour: str,
    marker: str,
    size: int | None = None,
) -> Line2D:
    (line,) = axes.plot(
        heights,
        color=colour,
        linestyle=series.linestyle,
        marker=series.marker or marker,
        markerfacecolor=series.fill or colour,
        markersize=size,
    )
    return line


def _tick(row: Row, along: str) -> str:
    if row["mask"] == NO_MASK:
        return "nothing"
    if row["mask"] == NO_PRIVACY:
        return "the item"
    if along == "level":
        return str(row["level"])
    return epsilon_text(row) or "no noise"
