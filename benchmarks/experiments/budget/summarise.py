"""The plot of docs/budget.md.

Usage: python summarise.py DIR PICTURE

DIR is a finished sweep of experiment.toml.
"""

import sys
from pathlib import Path

from partinfo_bench.report import plots
from partinfo_bench.report.styles import BLACK, BLUE, GREEN, RED, styles_for
from partinfo_bench.runs.store import Store
from partinfo_bench.statistics import seeds_text

COLOURS = {"oracle": BLACK, "paced": GREEN, "dual-descent": RED, "pooled": BLUE}

folder, picture = sys.argv[1:]
results = Store(Path(folder)).results()
styles = {name: own | {"color": COLOURS[name]} for name, own in styles_for(COLOURS).items()}
title = f"100 default episodes, {seeds_text(results)}"
plots.save(plots.regret_curves(results, title, styles), picture, dpi=100)
