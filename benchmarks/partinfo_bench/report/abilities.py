"""The chart of the suite's reference agents, for the docs."""

from __future__ import annotations

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from partinfo_agents import catalogue
from partinfo_bench.report import plots, styles
from partinfo_bench.report.score import best_of_kind
from partinfo_bench.runs.records import ScoreRow
from partinfo_bench.statistics import group_by
from partinfo_bench.suite.scenarios import Suite
from partinfo_bench.suite.scores import CAP, OVERALL, select

#: The chart picks out the best learner of each kind: its words, colour and marker.
_KINDS = {
    catalogue.OURS: ("best of ours", styles.BLUE, "o"),
    catalogue.SIMPLE: ("best simple baseline", styles.GREEN, "s"),
    catalogue.LIBRARY: ("best RL library", styles.ORANGE, "^"),
    catalogue.PAPER: ("best of the paper", styles.PINK, "v"),
}


def abilities(suite: Suite, rows: list[ScoreRow]) -> Figure:
    """A line a scenario. Of the other agents it shows those that know nothing in advance."""
    scenarios = group_by([row for row in rows if row["scenario"] != OVERALL], "scenario")
    drawing = Figure(figsize=(10, 1.1 + 0.42 * len(scenarios)), layout="constrained")
    axes = drawing.subplots()
    lines: dict[str, Artist] = {}
    for height, own in enumerate(scenarios.values()):
        for kind, (words, colour, marker) in _KINDS.items():
            if best := best_of_kind(own, kind):
                (lines[words],) = axes.plot(
                    best["score"],
                    height,
                    color=colour,
                    marker=marker,
                    ls="",
                    clip_on=False,
                    zorder=2,
                )
        scores = [row["score"] for row in select(own, knows_distribution=False, yours=False)]
        (ticks,) = axes.plot(scores, [height] * len(scores), "|", color="#aaaaaa", ms=9, zorder=1)
    lines["every other learner"] = ticks
    labels = [f"{name}\n{suite.scenarios[name].ability}" for name in scenarios]
    axes.set_yticks(range(len(scenarios)), labels, fontsize=8.5)
    axes.set(xlim=(-0.05, CAP), ylim=(len(scenarios) - 0.4, -0.6), xticks=range(CAP + 1))
    plots.tidy(axes, "score: orders of magnitude below a random policy's regret", "")
    plots.add_legend(drawing, lines)
    return drawing
