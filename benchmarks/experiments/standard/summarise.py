"""The long-horizon table and plot of docs/results.md.

Usage: python summarise.py DIR PICTURE

DIR is a finished sweep of experiment.toml.
"""

import sys
from pathlib import Path

from partinfo_bench.report import plots
from partinfo_bench.report.styles import styles_for
from partinfo_bench.report.tables import overview
from partinfo_bench.runs.store import Store
from partinfo_bench.statistics import group_by, ranked, seeds_text

#: They would crowd the plot.
NOT_PLOTTED = ("blind", "etc-doubling", "thompson")


def main(folder, picture):
    store = Store(Path(folder))
    results = store.results()
    if len(results) < len(store.listed()):
        sys.exit(f"only {len(results)} of {len(store.listed())} runs in {folder} have finished")
    name, first = next(iter(group_by(results, "scenario").items()))
    order = list(ranked(first))
    print(overview(sorted(results, key=lambda run: order.index(run["agent"]))).markdown())
    shown = [run for run in first if run["agent"] not in NOT_PLOTTED]
    title = f"The default market: {name}, uniform prices, {seeds_text(shown)}"
    plots.save(plots.regret_curves(shown, title, styles_for(order)), picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
