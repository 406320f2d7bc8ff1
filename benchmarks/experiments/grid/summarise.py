"""`auto` against the best other agent in each cell of the grid: a picture and two tables.

Usage: python summarise.py DIR PICTURE

DIR is a finished folder of measure.py.
"""

import math
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.runs.store import Store
from partinfo_bench.statistics import (
    Interval,
    figure,
    group_by,
    loss,
    mean_of,
    paired_difference,
    ranking_measure,
    seeds_text,
    seller_reacts,
)

#: Regret per round falls if the second half's is at most this share of the first half's.
FALL = 0.75
#: A loss beyond this ratio is drawn darker.
LARGE = 1.3
MARKS = {"regret": "", "policy_regret": " P", "utility": " U"}
CURVES = {"regret": "curve", "policy_regret": "policy_curve"}


class Shade(NamedTuple):
    meaning: str
    fill: str
    ink: str


FAR_AHEAD = Shade(meaning=f"auto wins, below 1/{LARGE}", fill="#b5d8ee", ink="black")
AHEAD = Shade(meaning="auto wins or ties", fill="#e8f3fa", ink="black")
BEHIND = Shade(meaning="auto loses", fill="#fbc17a", ink="black")
FAR_BEHIND = Shade(meaning=f"auto loses, above {LARGE}", fill="#b23a00", ink="white")


class Cell(NamedTuple):
    name: str
    #: Each agent's runs.
    agents: dict
    reacts: bool
    measure: str
    rival: str
    #: The means of the measure, for `auto` and for the rival.
    own: float
    theirs: float
    #: What `auto` loses beyond the rival, paired by seed.
    excess: Interval

    @property
    def is_lost(self):
        return self.excess.mean > 0

    @property
    def ratio(self):
        """Above 1 where `auto` loses. If a mean is not positive, it is ∞ or 0."""
        if self.own > 0 and self.theirs > 0:
            ratio = self.own / self.theirs
            return 1 / ratio if self.measure == "utility" else ratio
        if self.excess.mean == 0:
            return 1.0
        return math.inf if self.is_lost else 0.0

    @property
    def ratio_text(self):
        if self.ratio == math.inf:
            return "lost"
        if self.ratio == 0:
            return "won"
        return f"{self.ratio:.2f}" if self.ratio < 10 else f"{self.ratio:,.0f}"

    @property
    def shade(self):
        if self.is_lost:
            return FAR_BEHIND if self.ratio > LARGE else BEHIND
        return FAR_AHEAD if self.ratio < 1 / LARGE else AHEAD


def cell_of(name, runs):
    agents = group_by(runs, "agent")
    others = [agent for agent in agents if agent != "auto"]
    rival = min(others, key=lambda agent: sum(map(loss, agents[agent])))
    measure = ranking_measure(runs)
    return Cell(
        name=name,
        agents=agents,
        reacts=seller_reacts(runs[0]),
        measure=measure,
        rival=rival,
        own=mean_of(agents["auto"], measure),
        theirs=mean_of(agents[rival], measure),
        excess=paired_difference(agents["auto"], agents[rival]),
    )


def losses(cells):
    rows = []
    for cell in sorted(cells, key=lambda cell: (cell.reacts, -cell.ratio)):
        if cell.is_lost:
            names = [cell.name, cell.measure.replace("_", " "), cell.rival]
            means = [figure(cell.own), figure(cell.theirs)]
            rows.append([*names, *means, cell.ratio_text, str(cell.excess)])
    header = ["cell", "measure", "best other", "auto's", "the other's", "ratio", "auto's loss"]
    title = f"auto loses {len(rows)} of {len(cells)} cells"
    return Grid(title, header, rows, name_columns=3)


def largest_ratios(cells):
    for measure in ("regret", "utility"):
        steady = [cell for cell in cells if cell.measure == measure and not cell.reacts]
        if steady:
            worst = max(steady, key=lambda cell: cell.ratio)
            large = sum(cell.ratio > LARGE for cell in steady)
            yield (
                f"Where the seller does not react, the largest ratio by {measure} is "
                f"{worst.ratio_text} ({worst.name}, against {worst.rival}). "
                f"It is above {LARGE} in {large} of {len(steady)} cells."
            )


class Halves(NamedTuple):
    """The mean regret per 1,000 rounds."""

    first: float
    second: float

    @property
    def falls(self):
        return self.first > 0 and self.second <= FALL * self.first

    def __str__(self):
        return f"{figure(self.first)}, then {figure(self.second)}"


def halves(runs, measure):
    """They meet at the checkpoint that is nearest to the middle."""
    rounds = np.array(runs[0]["rounds"])
    curve = 1000 * np.mean([run[CURVES[measure]] for run in runs], axis=0)
    middle = np.abs(rounds - rounds[-1] / 2).argmin()
    return Halves(
        first=curve[middle] / rounds[middle],
        second=(curve[-1] - curve[middle]) / (rounds[-1] - rounds[middle]),
    )


def stalls(cells):
    """Of the agents whose regret falls, it names the one that ends lowest."""
    rows = []
    for cell in cells:
        if cell.measure not in CURVES:
            continue
        rates = {agent: halves(runs, cell.measure) for agent, runs in cell.agents.items()}
        falling = [agent for agent in rates if rates[agent].falls]
        if falling and "auto" not in falling:
            other = min(falling, key=lambda agent: rates[agent].second)
            rows.append([cell.name, other, str(rates["auto"]), str(rates[other])])
    title = (
        f"In {len(rows)} cells, another agent's regret per 1,000 rounds falls by at least "
        f"{1 - FALL:.0%} from the first half to the second, and auto's does not"
    )
    return Grid(title, ["cell", "other", "auto's", "the other's"], rows, name_columns=2)


def draw_cell(axes, cell, x, y):
    shade = cell.shade
    edge = "black" if cell.is_lost else "none"
    axes.add_patch(Rectangle((x - 0.48, y - 0.46), 0.96, 0.92, fc=shade.fill, ec=edge))
    centred = {"ha": "center", "va": "center", "color": shade.ink}
    weight = "bold" if cell.is_lost else "normal"
    axes.text(x, y - 0.24, cell.ratio_text + MARKS[cell.measure], size=11, weight=weight, **centred)
    axes.text(x, y + 0.18, cell.rival.replace(" ", "\n"), size=8.5, linespacing=1, **centred)


def picture(cells, seeds):
    places = [cell.name.split(": ") for cell in cells]
    rows = list(dict.fromkeys(row for row, _ in places))
    columns = list(dict.fromkeys(column for _, column in places))
    columns.sort(key=lambda column: column == "adaptive")  # the seller that reacts comes last
    page = Figure(figsize=(9, 1.7 + 0.64 * len(rows)), layout="constrained")
    axes = page.subplots()
    for cell, (row, column) in zip(cells, places, strict=True):
        draw_cell(axes, cell, columns.index(column), rows.index(row))
    for place, row in enumerate(rows):
        if place and "," not in row:  # a new mechanism
            axes.axhline(place - 0.5, xmin=-0.15, color="#555555", linewidth=0.8, clip_on=False)
    axes.set_xticks(range(len(columns)), columns)
    axes.set_yticks(range(len(rows)), [row.replace(", ", ",\n", 1) for row in rows])
    axes.set(xlim=(-0.5, len(columns) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    axes.set_xlabel(
        "P: policy regret.  U: the other's utility over auto's, where regret cannot rank them.\n"
        "“won” and “lost” stand where a mean is not positive, so that there is no ratio.",
        size=9,
    )
    page.suptitle(f"auto's mean regret over that of the best other agent, {seeds}")
    shades = (FAR_AHEAD, AHEAD, BEHIND, FAR_BEHIND)
    keys = [Patch(color=shade.fill, label=shade.meaning) for shade in shades]
    page.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return page


if __name__ == "__main__":
    folder, target = sys.argv[1:]
    store = Store(Path(folder))
    results = store.results()
    if len(results) < len(store.listed()):  # a missing rival would flatter `auto`
        sys.exit(f"{folder} lacks some runs; run measure.py again to finish them")
    grid = [cell_of(name, runs) for name, runs in group_by(results, "scenario").items()]
    print(losses(grid).markdown())
    print("\n".join(largest_ratios(grid)), end="\n\n")
    print(stalls(grid).markdown())
    plots.save(picture(grid, seeds_text(results)), target, dpi=110)
