"""The tables and plot of docs/budget.md.

Usage: python summarise.py DIR PICTURE

DIR is a finished sweep of experiment.toml.
"""

import sys
from pathlib import Path

from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.styles import BLACK, BLUE, GREEN, RED, styles_for
from partinfo_bench.runs.store import Store
from partinfo_bench.statistics import (
    figure,
    group_by,
    interval_of,
    mean_of,
    panels,
    ranked,
    seeds_text,
)

PLOTTED = {"oracle": BLACK, "paced": GREEN, "dual-descent": RED, "pooled": BLUE}

folder, picture = sys.argv[1:]
results = Store(Path(folder)).results()
scenarios = {name: panels(runs) for name, runs in group_by(results, "scenario").items()}
for place in (-1, 0):  # the most seeds, then all agents
    columns = [ranked(own[place]) for own in scenarios.values()]
    rows = [
        [agent, *(interval_of(column[agent], "regret") for column in columns)]
        for agent in columns[0]
    ]
    best = [figure(mean_of(column["oracle"], "oracle_utility")) for column in columns]
    rows.append(["knapsack", *best])
    print(Grid(seeds_text(columns[0]["oracle"]), ["agent", *scenarios], rows).markdown())
shown = [run for run in scenarios["default"][0] if run["agent"] in PLOTTED]
styles = {name: own | {"color": PLOTTED[name]} for name, own in styles_for(PLOTTED).items()}
title = f"100 default episodes, {seeds_text(shown)}"
plots.save(plots.regret_curves(shown, title, styles), picture, dpi=100)
