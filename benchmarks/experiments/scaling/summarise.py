"""Plot and tabulate a sweep of experiment.toml.

Usage: python summarise.py DIR PICTURE
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.styles import styles_for
from partinfo_bench.runs.store import Store
from partinfo_bench.statistics import figure, group_by, growth_across, mean_of

PANELS = {
    "T": ("horizon", "rounds, T"),
    "bits": ("bits", "bits in a mask, ℓ"),
    "d": ("dim", "features of an item, d"),
}
PLOTTED = ("exp4vc", "etc", "auto")


def by_setting(results, setting):
    """For each agent, its runs at each value of the setting."""
    keyed = [{**run, "at": run["configuration"]["settings"][setting]} for run in results]
    return {agent: group_by(runs, "at") for agent, runs in group_by(keyed, "agent").items()}


def means(groups):
    return [mean_of(runs, "regret") for runs in groups.values()]


def print_table(title, curves):
    rows = [
        [agent, *map(figure, means(groups)), str(growth_across(groups))]
        for agent, groups in curves.items()
    ]
    columns = [f"{at:,}" for at in next(iter(curves.values()))]
    print(Grid(title, ["agent", *columns, "exponent"], rows).markdown())


def main(folder, picture):
    results = Store(Path(folder)).results()
    styles = styles_for(run["agent"] for run in results)
    drawing = Figure(figsize=(10.5, 3.4), layout="constrained")
    lines = {}
    for axes, name in zip(drawing.subplots(1, 3, sharey=True), PANELS, strict=True):
        setting, label = PANELS[name]
        runs = [run for run in results if run["scenario"].split()[0] == name]
        curves = by_setting(runs, setting)
        print_table(label, curves)
        for agent in PLOTTED:
            curve = curves[agent]
            (lines[agent],) = axes.plot(list(curve), means(curve), **styles[agent])
        axes.set(xscale="linear" if name == "bits" else "log", yscale="log")
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.set_xticks(list(curve), [f"{at // 1000}k" if name == "T" else at for at in curve])
        axes.set_xticks([], minor=True)
        plots.tidy(axes, label, "regret" if name == "T" else "")
    plots.add_legend(drawing, lines)
    plots.save(drawing, picture, dpi=110)
    for seller in ("near-mean", "switch", "drift", "adaptive"):
        against = [run for run in results if run["configuration"]["settings"]["prices"] == seller]
        print_table(seller, by_setting(against, "horizon"))


if __name__ == "__main__":
    main(*sys.argv[1:])
