"""The mean and the worst seed of a sweep.

Usage: python summarise.py DIR

A buyer that is locked out of a good mask keeps losing at a steady rate, which shows in its
regret over the last fifth of the run.
"""

import sys
from pathlib import Path

import numpy as np

from partinfo_bench.report.grid import Grid
from partinfo_bench.runs.store import Store
from partinfo_bench.statistics import figure, group_by

rows = []
for scenario, results in group_by(Store(Path(sys.argv[1])).results(), "scenario").items():
    for agent, runs in group_by(results, "agent").items():
        total = np.array([run["regret"] for run in runs])
        late = total - [run["curve"][-2] for run in runs]  # the checkpoint at 0.794 of the horizon
        figures = map(figure, (total.mean(), total.max(), late.mean(), late.max()))
        rows.append([scenario, agent, str(len(runs)), *figures])
header = ["scenario", "agent", "seeds", "mean", "worst", "last fifth, mean", "last fifth, worst"]
print(Grid("Regret", header, rows, name_columns=2).markdown())
