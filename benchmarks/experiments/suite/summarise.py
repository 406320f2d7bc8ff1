"""The suite's tables in docs/results.md.

Usage: python summarise.py CHART

They come from the shipped reference runs.
"""

import sys

from partinfo_agents.catalogue import AGENTS, LIBRARY, OURS, PAPER, SIMPLE
from partinfo_bench.report import plots
from partinfo_bench.report.abilities import abilities
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.score import (
    SHARE,
    best_of_kind,
    best_peer,
    points,
    points_and_share,
    share_text,
)
from partinfo_bench.statistics import group_by
from partinfo_bench.suite import SUITES, reference
from partinfo_bench.suite.scores import OVERALL, select, standings
from partinfo_bench.suite.trial import knowing_references

SUITE = SUITES["v2"]
RECORDS = reference.load(SUITE)
KNOWING = knowing_references(SUITE)
ROWS = standings(SUITE, RECORDS, KNOWING)


def by_track(title, agents):
    overall = {(row["agent"], row["track"]): row for row in select(ROWS, scenario=OVERALL)}
    cells = []
    best = set()
    for place, agent in enumerate(agents):
        line = [agent, AGENTS[agent].kind]
        for track in SUITE.tracks:
            row = overall.get((agent, track))
            if row and row["rank"] == 1 and not row["knows_distribution"]:
                best.add((place, len(line)))
            line.append(points_and_share(row) if row else "")
        cells.append(line)
    header = ["agent", "kind", *SUITE.tracks.values()]
    return Grid(title, header, cells, name_columns=2, marked=best)


def is_shown(agent):
    """Whether it is ours or the paper's, or else the best of its kind on some track."""
    kind = AGENTS[agent].kind
    if kind in (PAPER, OURS):
        return True
    rankings = group_by(select(ROWS, scenario=OVERALL), "track").values()
    leaders = [best_of_kind(ranking, kind) for ranking in rankings]
    return agent in [row["agent"] for row in leaders if row]


def named_score(row):
    return f"{row['agent']} {row['score']:.2f}"


def by_scenario():
    cells = []
    for name in SUITE.scenarios:
        rows = select(standings(SUITE, RECORDS, KNOWING, "auto"), scenario=name)
        (auto,) = select(rows, agent="auto")
        rivals = [best_of_kind(rows, kind) for kind in (OURS, SIMPLE, LIBRARY)]
        named = [named_score(row) if row else "" for row in rivals]
        lead = points(best_peer(rows, auto), "your_lead")
        own = [f"{auto['score']:.2f}", share_text(auto), lead]
        cells.append([name, *named, *own])
    header = ["scenario", "best other of ours", "best simple baseline", "best library"]
    header += ["auto", SHARE, "auto's lead"]
    return Grid("By scenario", header, cells, name_columns=4)


if __name__ == "__main__":
    agents = list(group_by(select(ROWS, scenario=OVERALL), "agent"))
    learners = [name for name in agents if name not in KNOWING and is_shown(name)]
    print(by_track("Learners", learners).markdown())
    for row in select(ROWS, scenario=OVERALL, knows_distribution=True):
        print(f"{row['agent']} on {row['track']}: {points(row)}")
    print(by_scenario().markdown())
    plots.save(abilities(SUITE, ROWS), sys.argv[1], dpi=110)
