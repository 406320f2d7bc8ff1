"""The rows of a privacy study as a table and a figure. The first and last are the extremes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter

from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.styles import GREY, PALETTE, RED
from partinfo_bench.statistics import Interval, figure, group_by, half_width
from partinfo_bench.studies.disclosure import NO_MASK, NO_PRIVACY, describe
from partinfo_bench.studies.verdict import Findings, Row

_LOOKS = {"by-value": (0, "o"), "sorting-lsh": (2, "s"), "prefix-lsh": (3, "D"), "kmeans": (4, "^")}
_LOOKS |= {"simhash": (5, "v"), "column": (6, "P")}


def as_grid(title: str, found: Findings) -> Grid:
    """Only the columns that the study has. The ceiling stands before the last row."""
    first, real = found[0], found[0]["share_of_gain"] is not None
    ceiling = {"mask": "all features", "level": "", "epsilon": None, "share_of_gain": real or None}
    ceiling |= {f"held_out_share{end}": first[f"ceiling_share{end}"] for end in ("", "_half_width")}
    rows = [*found[:-1], ceiling, found[-1]]
    cells = {
        "mask": [row["mask"] for row in rows],
        "level": [row["level"] for row in rows],
        "ε": [epsilon_text(row) for row in rows],
        "gain kept": [_share(row, "share_of_gain", 0) for row in rows],
        "cohorts": [f"{row['cohorts']:,.0f}" if "cohorts" in row else "" for row in rows],
        **risk_cells(rows),
        "utility": [_share(row, "utility_share") for row in rows],
        "held out": [_share(row, "held_out_share") for row in rows],
        "revenue": [figure(row["revenue"]) if "revenue" in row else "" for row in rows],
        "regret": [
            str(Interval(row["regret"], half_width(row, "regret"))) if "regret" in row else ""
            for row in rows
        ],
    }
    return filled_grid(title, cells, rows, name_columns=2)


def risk_cells(rows: list[Row]) -> dict[str, list[str]]:
    sizes = [f"{row['smallest_cohort']:,}" if row.get("smallest_cohort") else "" for row in rows]
    shares = {
        key.replace("_", " "): [_share(row, key) for row in rows]
        for key in ("below_floor", "leakage")
    }
    return {"smallest": sizes, **shares}


def filled_grid(
    title: str, cells: dict[str, list[str]], rows: list[Row], name_columns: int
) -> Grid:
    """Without its empty columns, and with the chosen rows marked."""
    cells = {name: column for name, column in cells.items() if any(column)}
    marked = {(r, c) for r, row in enumerate(rows) if row.get("best") for c in range(len(cells))}
    return Grid(
        title, list(cells), [*map(list, zip(*cells.values(), strict=True))], name_columns, marked
    )


def epsilon_text(row: Row) -> str:
    return "" if row["epsilon"] is None else f"{row['epsilon']:g}"


def _share(row: Row, name: str, decimals: int = 1) -> str:
    if (share := row.get(name)) is None:
        return ""
    reach = half_width(row, name)
    return f"{share:.{decimals}%}" + (f" ± {100 * reach:.{decimals}f}" if reach > 0 else "")


def as_figure(found: Findings) -> Figure:
    """Where the features gain nothing, it shows the held-out utility in place of the gain."""
    drawing = Figure(figsize=(8.5, 4.4), layout="constrained")
    axes, real = drawing.subplots(), found[0]["share_of_gain"] is not None
    lines = draw_choice(axes, found, list(found), "share_of_gain" if real else "held_out_share")
    lines["all features"] = axes.axhline(
        1 if real else found[0]["ceiling_share"], color=GREY, ls="--"
    )
    axes.set_ylabel("share of the gain kept" if real else "share of a foreseeing buyer's utility")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -0.5))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    plots.add_legend(drawing, lines)
    return drawing


def draw_choice(axes: Axes, found: Findings, rows: list[Row], key: str) -> dict[str, Any]:
    """Each family's levels against their cohort size, with the floor and the choice marked."""
    along, lines = "smallest_cohort" if found.table else "cohorts", {}
    (chosen,) = (row for row in rows if row["best"])
    masked = [row for row in rows if row["mask"] not in (NO_MASK, NO_PRIVACY)]
    for family, own in group_by(masked, "mask").items():
        colour, marker = _LOOKS.get(family, (1, "X"))
        for epsilon, levels in group_by(own, "epsilon").items():
            if epsilon in (None, chosen["epsilon"], found.floor.max_epsilon):
                levels = sorted(levels, key=lambda row: row[along])
                xs, ys = ([row[name] for row in levels] for name in (along, key))
                look: dict[str, Any] = {
                    "color": PALETTE[colour],
                    "marker": marker,
                    "elinewidth": 0.6,
                    "capsize": 3,  # so that intervals at one k can be told apart
                }
                look |= {} if epsilon is None else {"ls": ":", "mfc": "white"}
                reach = np.array([half_width(row, key) for row in levels])
                name = describe({"mask": family, "level": "", "epsilon": epsilon})
                lines[name] = axes.errorbar(xs, ys, reach, **look).lines[0]
    lines["no information"] = axes.axhline(rows[0][key], color=GREY, ls=":")
    circle: dict[str, Any] = {"ms": 16, "mfc": "none", "mec": "black", "mew": 1.6, "zorder": 5}
    (lines["the choice"],) = axes.plot(chosen[along], chosen[key], "o", **circle)
    axes.set_xscale("log")
    if floor := found.floor.min_k:
        lines[f"the floor, k = {floor:,}"] = axes.axvline(
            floor, color=RED, lw=4, alpha=0.3, zorder=1
        )
        axes.axvspan(left := axes.get_xlim()[0], floor, color=RED, alpha=0.06, lw=0)
        axes.set_xlim(left=left)
    narrow = axes.get_xlim()[1] < 300 * axes.get_xlim()[0]
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 3) if narrow else (1,)), major_formatter="{x:,.7g}"
    )
    axes.xaxis.set_minor_formatter("")
    unit = "people" if found.table and found.table.people is not None else "rows"
    plots.tidy(axes, f"k: {unit} in the smallest cohort" if found.table else "cohorts", "")
    return lines
