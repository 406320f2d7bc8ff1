"""The table of docs/meta-results.md, from the shipped reference runs.

Usage: python summarise.py
"""

from partinfo_bench.report.grid import Grid
from partinfo_bench.report.score import name_with_dagger, regret_text
from partinfo_bench.statistics import group_by
from partinfo_bench.suite import reference
from partinfo_bench.suite.meta_v1 import META_V1
from partinfo_bench.suite.scores import OVERALL, select, standings
from partinfo_bench.suite.trial import knowing_references

ROWS = standings(META_V1, reference.load(META_V1), knowing_references(META_V1))


def regrets():
    """The agents are in the order of the seen track."""
    cells = []
    best = set()
    for place, agent in enumerate(group_by(select(ROWS, scenario=OVERALL), "agent")):
        own = [select(ROWS, agent=agent, scenario=name)[0] for name in META_V1.scenarios]
        cells.append([name_with_dagger(own[0]), *map(regret_text, own)])
        for column, row in enumerate(own, 1):
            if row["rank"] == 1 and not row["knows_distribution"]:
                best.add((place, column))
    return Grid("Regret per market", ["agent", *META_V1.scenarios], cells, marked=best)


if __name__ == "__main__":
    print(regrets().markdown())
