"""The table and plot of docs/sealed-bids.md.

Usage: python summarise.py DIR PICTURE

DIR is a finished sweep of experiment.toml.
"""

import sys
from pathlib import Path

from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.styles import styles_for
from partinfo_bench.runs.store import Store
from partinfo_bench.statistics import (
    figure,
    group_by,
    interval_of,
    mean_of,
    seeds_text,
    utility_share,
)

folder, picture = sys.argv[1:]
results = Store(Path(folder)).results()
columns = {}
for name, runs in group_by(results, "scenario").items():
    feedback, _, market = name.rpartition(": ")
    for agent, own in group_by(runs, "agent").items():
        label = f"{agent}, feedback={feedback}" if feedback else agent
        columns.setdefault(market, {})[label] = own


def cell(runs):
    if not runs:
        return ""
    return f"{interval_of(runs, 'regret')} ({1 - utility_share(runs):.1%})"


labels = dict.fromkeys(label for column in columns.values() for label in column)
rows = [[label, *(cell(column.get(label)) for column in columns.values())] for label in labels]
best = (figure(mean_of(one["bid-curve"], "oracle_utility")) for one in columns.values())
rows.append(["oracle's utility", *best])
print(Grid(seeds_text(results), ["agent", *columns], rows).markdown())

shown = [run for run in results if run["scenario"] == "informed auction=second-price"]
shown = [run for run in shown if run["agent"] in ("bid-curve", "pooled")]
styles = styles_for(run["agent"] for run in results)
title = f"Second price, informed rival, {seeds_text(shown)}"
plots.save(plots.regret_curves(shown, title, styles), picture, dpi=100)
