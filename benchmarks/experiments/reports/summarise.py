"""The plot of docs/reports.md, and the paired gains that its text sums up.

Usage: python summarise.py DIR PICTURE

DIR is a finished sweep of experiment.toml.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.styles import PALETTE
from partinfo_bench.runs.store import Store
from partinfo_bench.statistics import group_by, t_band, t_interval

runs = Store(Path(sys.argv[1])).results()
for run in runs:
    settings = run["configuration"]["settings"]
    run.update(bits=settings["bits"], epsilon=settings["reports"]["epsilon"])

# One yardstick for every mask: what the oracle earns with the finest.
pooled = group_by(runs, "bits")
best = {run["seed"]: run["oracle_utility"] for run in pooled[8]}


def percent_lost(own):
    """With a row for each seed, and a column for each ε."""
    by_epsilon = [
        [100 * (1 - run["utility"] / best[run["seed"]]) for run in seeds]
        for seeds in group_by(own, "epsilon").values()
    ]
    return np.array(by_epsilon).T


losses = {bits: percent_lost(own) for bits, own in pooled.items()}
epsilons = [str(epsilon).replace("none", "no noise") for epsilon in group_by(runs, "epsilon")]
rows = []
for bits in (4, 6, 8):
    gains = losses[bits - 2] - losses[bits]
    cells = [str(t_interval(by_seed)) for by_seed in gains.T]
    rows.append([f"{bits - 2} to {bits} bits", *cells])
print(Grid("Points of utility gained by a finer mask", ["ε", *epsilons], rows).markdown())

figure = Figure(figsize=(7.5, 4), layout="constrained")
axes = figure.subplots()
lines = {}
for (bits, loss), colour in zip(losses.items(), PALETTE, strict=False):
    means, reach = t_band(loss)
    (lines[f"{bits} bits"],) = axes.plot(epsilons, means, "o-", color=colour)
    axes.fill_between(
        epsilons, (means - reach).clip(0), means + reach, color=colour, alpha=0.12, lw=0
    )
axes.set_ylim(bottom=0)
plots.tidy(axes, "ε of the reports", "% of the 8-bit oracle's utility lost")
plots.add_legend(figure, lines)
plots.save(figure, sys.argv[2], dpi=110)
