"""The table and the figure of docs/paper.md.

Usage: python summarise.py DIR PICTURE

DIR is a finished sweep of experiment.toml.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from partinfo_bench.report import plots
from partinfo_bench.report.styles import BLACK, styles_for
from partinfo_bench.report.tables import overview
from partinfo_bench.runs.store import Store
from partinfo_bench.statistics import figure, group_by, ranked, seeds_text

PLOTTED = {
    "exp4vc": "Exp4.VC",
    "etc": "Explore-then-Commit",
    "ppo-tuned": "PPO, tuned",
    "dqn-shallow": "DQN, tuned",
    "auto": "auto (ours)",
}


def draw(runs, scenario):
    """A band is the range of the seeds, which unlike an interval cannot go below zero."""
    drawing = Figure(figsize=(8, 3.9), layout="constrained")
    axes = drawing.subplots()
    styles = styles_for(PLOTTED)

    def label(words, height, colour):
        place = {"xycoords": axes.get_yaxis_transform(), "textcoords": "offset points"}
        axes.annotate(words, (1, height), (6, 0), color=colour, va="center", **place)

    for agent, own in group_by(runs, "agent").items():
        if agent in PLOTTED:
            rounds = own[0]["rounds"]
            colour = styles[agent]["color"]
            curves = np.array([run["curve"] for run in own])
            means = curves.mean(axis=0)
            axes.plot(rounds, means, color=colour, lw=2)
            axes.fill_between(rounds, curves.min(0), curves.max(0), color=colour, alpha=0.15, lw=0)
            label(f"{PLOTTED[agent]}: {figure(means[-1])}", means[-1], colour)
    axes.axhline(0, color=BLACK, lw=2)
    label("oracle: 0", 0, BLACK)
    axes.set_yscale("symlog", linthresh=1, linscale=0.6)
    axes.set(xscale="log", xlim=(100, runs[0]["horizon"]), ylim=(-0.15, 2 * axes.dataLim.y1))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,.0f}")
    title = f"The paper's game at {scenario}: mean and range of {seeds_text(runs)}"
    plots.tidy(axes, "round", "total regret (lower is better)", title)
    return drawing


def main(folder, picture):
    store = Store(Path(folder))
    results = store.results()
    if len(results) < len(store.listed()):
        sys.exit(f"only {len(results)} of {len(store.listed())} runs in {folder} have finished")
    name, first = next(iter(group_by(results, "scenario").items()))
    order = list(ranked(first))
    print(overview(sorted(results, key=lambda run: order.index(run["agent"]))).markdown())
    plots.save(draw(first, name), picture, dpi=120)


if __name__ == "__main__":
    main(*sys.argv[1:])
