"""One ranking of the suite as a figure."""

from __future__ import annotations

from matplotlib.axes import Axes

from partinfo_bench.report import plots
from partinfo_bench.report.score import name_with_dagger, title_of
from partinfo_bench.report.styles import BLUE, GREY, OWN_PALETTE
from partinfo_bench.runs.records import ScoreRow


def draw_scores(axes: Axes, rows: list[ScoreRow]) -> None:
    """A dot and a 95% interval for each agent, in the rows' order from the top."""
    for place, row in enumerate(rows):
        axes.errorbar(
            row["score"],
            place,
            xerr=row["score_half_width"],
            color=_colour(row),
            marker="D" if row["yours"] else "o",
            markersize=8 if row["yours"] else 5,
        )
    names, literally = plots.literal(*map(name_with_dagger, rows))
    axes.set_yticks(range(len(rows)), names, fontsize=9, **literally)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    for name, row in zip(axes.get_yticklabels(), rows, strict=True):
        if row["yours"]:
            name.set(color=_colour(row), fontweight="bold")
    xlabel = "score, with its 95% interval"
    if any(row["knows_distribution"] for row in rows):
        xlabel += "; † knows the distribution"
    plots.tidy(axes, xlabel, "", "" if axes.get_title(loc="left") else title_of(rows[0]))


def _colour(row: ScoreRow) -> str:
    if row["yours"]:
        return OWN_PALETTE[0]
    return GREY if row["knows_distribution"] else BLUE
