"""`auto` against its nearest rivals on the scenarios of suite v2, with 20 other seeds.

Usage: python measure.py DIR

DIR is a results folder, so the same command resumes.
"""

import dataclasses
import sys
from pathlib import Path

from partinfo_bench.dispatch.progress import exit_if_failed
from partinfo_bench.dispatch.resume import complete
from partinfo_bench.dispatch.workers import available_cores
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.score import best_peer, points, points_and_share
from partinfo_bench.runs.store import Store
from partinfo_bench.suite import reference
from partinfo_bench.suite.scores import OVERALL, select, standings
from partinfo_bench.suite.v2 import V2

#: `random` sets the scale. The others are those that come first or second anywhere on the suite.
PLAYERS = {
    "random": tuple(V2.tracks),
    "auto": tuple(V2.tracks),
    "geometric": ("posted",),
    "logistic-x": ("posted",),
    "bits-greedy": ("posted",),
    "greedy": ("posted",),
    "paced": ("budget",),
    "bid-curve": ("bids",),
    "ridge-bids": ("bids",),
    "report-ridge": ("reports",),
    "report-pooled": ("reports",),
}
FRESH = dataclasses.replace(V2, seeds=list(range(100, 120)), players=PLAYERS)

if __name__ == "__main__":
    store = Store(Path(sys.argv[1]))
    runs = reference.planned_runs(FRESH, list(PLAYERS))
    exit_if_failed(complete(store, runs, available_cores()).failures)
    rows = standings(FRESH, store.results(), (), "auto")
    cells = []
    for own in select(rows, yours=True):
        if own["scenario"] != OVERALL:
            peer = best_peer(rows, own)
            lead = points(peer, "your_lead")
            cells.append([own["scenario"], peer["agent"], points_and_share(own), lead])
    header = ["scenario", "best other", "auto's score", "auto's lead"]
    print(Grid("By scenario", header, cells, name_columns=2).markdown())
    posted = select(rows, track="posted", scenario=OVERALL)
    cells = [[row["agent"], points_and_share(row), points(row, "your_lead")] for row in posted]
    print(Grid("Posted track", ["agent", "score", "auto's lead"], cells).markdown())
