"""The suite's tables in docs/results.md and the README.

Usage: python summarise.py CHART

They come from the shipped reference runs.
"""

import sys

from partinfo_agents.catalogue import AGENTS, LIBRARY, OURS, PAPER, SIMPLE
from partinfo_bench.report import plots
from partinfo_bench.report.abilities import abilities
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.score import best_of_kind, points, regret_text
from partinfo_bench.statistics import group_by
from partinfo_bench.suite import SUITES, reference
from partinfo_bench.suite.scenarios import TRACK_NAMES
from partinfo_bench.suite.scores import OVERALL, select, standings
from partinfo_bench.suite.trial import knowing_references

SUITE = SUITES["v1"]
RECORDS, KNOWING = reference.load(SUITE), knowing_references(SUITE)
ROWS = standings(SUITE, RECORDS, KNOWING)


def by_track(title, agents):
    overall = {(row["agent"], row["track"]): row for row in select(ROWS, scenario=OVERALL)}
    places = [[overall.get((agent, track)) for track in SUITE.tracks] for agent in agents]
    cells = [
        [agent, AGENTS[agent].kind, *(points(row) if row else "" for row in own)]
        for agent, own in zip(agents, places, strict=True)
    ]
    best = {
        (r, c)
        for r, own in enumerate(places)
        for c, row in enumerate(own, 2)
        if row and row["rank"] == 1 and not row["knows_distribution"]
    }
    return Grid(title, ["agent", "kind", *map(TRACK_NAMES.get, SUITE.tracks)], cells, 2, best)


def by_scenario():
    cells = []
    for name in SUITE.scenarios:
        ours = best_of_kind(select(ROWS, scenario=name), OURS)
        rows = select(standings(SUITE, RECORDS, KNOWING, ours["agent"]), scenario=name)
        simple, library = best_of_kind(rows, SIMPLE), best_of_kind(rows, LIBRARY)
        best = [f"{row['agent']} {row['score']:.2f}" for row in (ours, simple, library)]
        (random,) = select(rows, agent="random")
        cells.append([name, *best, points(simple, "your_lead"), regret_text(random)])
    header = ["best of ours", "best simple baseline", "best library", "ours minus simple"]
    return Grid("By scenario", ["scenario", *header, "random's regret"], cells, 4)


def headline_agents():
    """Each kind's best on each track."""
    tracks = group_by(select(ROWS, scenario=OVERALL), "track").values()
    best = [best_of_kind(rows, kind) for kind in (OURS, SIMPLE, LIBRARY) for rows in tracks]
    paper = best_of_kind(next(iter(tracks)), PAPER)
    return list(dict.fromkeys(row["agent"] for row in (*best, paper)))


if __name__ == "__main__":
    agents = list(group_by(select(ROWS, scenario=OVERALL), "agent"))
    print(by_track("Learners", [name for name in agents if name not in KNOWING]).markdown())
    print(by_track("Those that know", [name for name in agents if name in KNOWING]).markdown())
    print(by_scenario().markdown())
    print(by_track("For the README", headline_agents()).markdown())
    plots.save(abilities(SUITE, ROWS), sys.argv[1], dpi=110)
