"""The rows of a privacy study as a table and a figure. The first and last are the extremes."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.styles import PALETTE
from partinfo_bench.statistics import Interval, figure, group_by, half_width
from partinfo_gym.tables.cohorts import COHORTS

Row: TypeAlias = dict[str, Any]
_SHARE = "oracle's share of a fully\ninformed buyer's utility"


def as_grid(title: str, rows: list[Row]) -> Grid:
    noisy = any(row["epsilon"] is not None for row in rows)
    cells = [
        [
            row["mask"],
            row["level"],
            *([epsilon_text(row)] if noisy else []),
            f"{row['cohorts']:,.0f}",
            f"{row['smallest_cohort']:,}",
            _share(row, "utility"),
            _share(row, "held_out"),
            figure(row["revenue"]),
            str(Interval(row["regret"], half_width(row, "regret"))) if "regret" in row else "",
        ]
        for row in rows
    ]
    header = ["cohorts", "smallest", "utility", "held out", "revenue", "regret"]
    return Grid(title, ["mask", "level", *["ε"] * noisy, *header], cells, name_columns=2)


def epsilon_text(row: Row) -> str:
    return "" if row["epsilon"] is None else f"{row['epsilon']:g}"


def _share(row: Row, name: str) -> str:
    if (share := row.get(f"{name}_share")) is None:
        return ""
    reach = half_width(row, f"{name}_share")
    return f"{share:.1%}" + ("" if np.isnan(reach) else f" ± {100 * reach:.1f}")


def as_figure(rows: list[Row], learner: str, unit: str) -> Figure:
    noisy = [row for row in rows if row["epsilon"] is not None]
    drawing = Figure(figsize=(10, 9.5 if noisy else 6.5), layout="constrained")
    by_k, by_count, revenue, regret, *by_noise = drawing.subplots(3 if noisy else 2, 2).flat
    lines = {}
    for family, own in group_by([r for r in rows[1:-1] if r["epsilon"] is None], "mask").items():
        style = _style(family)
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
    for axes in (by_k, by_count, revenue, regret):
        axes.set_xscale("log")
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:,g}")
        axes.xaxis.set_minor_formatter("")
    if noisy:
        _draw_noise(by_noise, noisy, rows[0], f"held-out {unit}", learner)
    plots.add_legend(drawing, lines)
    return drawing


def _style(family: str) -> dict[str, Any]:
    place = list(COHORTS).index(family)
    return {"color": PALETTE[place], "marker": "osD^v"[place]}


def _draw_noise(
    panels: list[Axes], rows: list[Row], unmasked: Row, held_out: str, learner: str
) -> None:
    """Under each ε, each family's most useful level."""
    for family, own in group_by(rows, "mask").items():
        by_epsilon = group_by(own, "epsilon").values()
        best = [max(same, key=lambda row: row["held_out_share"]) for same in by_epsilon]
        hollow = {"linestyle": "--", "markerfacecolor": "white", **_style(family)}
        _draw(panels[0], best, "epsilon", "held_out_share", hollow, bars=True)
        _draw(panels[1], best, "epsilon", "regret", _style(family))
    panels[0].axhline(unmasked["held_out_share"], color="grey", ls=":")
    plots.tidy(panels[0], "ε", _SHARE, f"{held_out} (each family's best level)")
    plots.tidy(panels[1], "ε", "learner's regret", f"{learner}, at those levels")


def _draw(
    axes: Axes, rows: list[Row], x: str, y: str, style: dict[str, Any], bars: bool = False
) -> Any:
    points = [row for row in rows if y in row]
    reach = [half_width(row, y) for row in points] if bars else None
    xs, ys = ([row[key] for row in points] for key in (x, y))
    return axes.errorbar(xs, ys, reach, elinewidth=0.8, **style).lines[0]
