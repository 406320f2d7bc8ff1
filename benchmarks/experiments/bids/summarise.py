"""The figures and the plot of docs/sealed-bids.md.

Usage: python summarise.py DIR PICTURE

DIR is a finished sweep of experiment.toml.
"""

import sys
from pathlib import Path

from partinfo_bench.report import plots
from partinfo_bench.report.styles import styles_for
from partinfo_bench.runs.store import Store
from partinfo_bench.statistics import group_by, interval_of, seeds_text

folder, picture = sys.argv[1:]
scenarios = group_by(Store(Path(folder)).results(), "scenario")
shown = scenarios.pop("curse")
for name, runs in scenarios.items():
    print(f"bid-curve's regret at {name}: {interval_of(runs, 'regret')}")

styles = styles_for(run["agent"] for run in shown)
title = f"Second price, informed rival, {seeds_text(shown)}"
plots.save(plots.regret_curves(shown, title, styles), picture, dpi=100)
