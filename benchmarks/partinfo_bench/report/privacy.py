"""The rows of a privacy study as a table and a figure. The first and last are the extremes."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.statistics import Interval, figure, group_by
from partinfo_gym.tables.cohorts import COHORTS

Row: TypeAlias = dict[str, Any]
_SHARE = "oracle's share of a fully\ninformed buyer's utility"


def as_grid(title: str, rows: list[Row]) -> Grid:
    cells = [
        [
            row["mask"],
            row["level"],
            f"{row['cohorts']:,.0f}",
            f"{row['smallest_cohort']:,}",
            _share(row, "utility"),
            _share(row, "held_out"),
            figure(row["revenue"]),
            str(Interval(row["regret"], _reach(row, "regret"))) if "regret" in row else "",
        ]
        for row in rows
    ]
    header = ["mask", "level", "cohorts", "smallest", "utility", "held out", "revenue", "regret"]
    return Grid(title, header, cells, name_columns=2)


def _reach(row: Row, name: str) -> float:
    half_width = row.get(f"{name}_half_width")
    return np.nan if half_width is None else half_width


def _share(row: Row, name: str) -> str:
    if (share := row.get(f"{name}_share")) is None:
        return ""
    reach = _reach(row, f"{name}_share")
    return f"{share:.1%}" + ("" if np.isnan(reach) else f" ± {100 * reach:.1f}")


def as_figure(rows: list[Row], learner: str, unit: str) -> Figure:
    drawing = Figure(figsize=(10, 6.5), layout="constrained")
    by_k, by_count, revenue, regret = drawing.subplots(2, 2).flat
    lines = {}
    for family, own in group_by(rows[1:-1], "mask").items():
        place = list(COHORTS).index(family)
        style: dict[str, Any] = {"color": plots.PALETTE[place], "marker": "osD^v"[place]}
        hollow = {"linestyle": "--", "markerfacecolor": "white", **style}
        _draw(by_k, own, "smallest_cohort", "held_out_share", hollow, bars=True)
        _draw(by_count, own, "cohorts", "held_out_share", hollow)
        lines[family] = _draw(by_count, own, "cohorts", "utility_share", style)
        _draw(revenue, own, "cohorts", "revenue", style)
        _draw(regret, own, "cohorts", "regret", style)
    (lines[f"held-out {unit}"],) = by_count.plot([], [], "k--o", mfc="white")
    for axes, key in ((by_k, "held_out_share"), (by_count, "utility_share"), (revenue, "revenue")):
        lines[rows[0]["mask"]] = axes.axhline(rows[0][key], color="grey", ls=":")
    plots.tidy(by_k, f"k: {unit} in the smallest cohort", _SHARE, f"held-out {unit}, ± 95%")
    plots.tidy(by_count, "cohorts", _SHARE)
    plots.tidy(revenue, "cohorts", "seller's revenue a round")
    plots.tidy(regret, "cohorts", "learner's regret", learner)
    for axes in drawing.axes:
        axes.set_xscale("log")
    plots.add_legend(drawing, lines)
    return drawing


def _draw(
    axes: Axes, rows: list[Row], x: str, y: str, style: dict[str, Any], bars: bool = False
) -> Any:
    points = [row for row in rows if y in row]
    reach = [_reach(row, y) for row in points] if bars else None
    xs, ys = ([row[key] for row in points] for key in (x, y))
    return axes.errorbar(xs, ys, reach, elinewidth=0.8, **style).lines[0]
