"""The tables and the figure of docs/meta-results.md, from the shipped reference runs.

Usage: python summarise.py FIGURE
"""

import sys

from matplotlib.figure import Figure

from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.score import name_with_dagger, regret_text
from partinfo_bench.report.styles import styles_for
from partinfo_bench.suite import SUITES, reference
from partinfo_bench.suite.scores import OVERALL, select, standings
from partinfo_bench.suite.trial import knowing_references

SUITE_NAMES = ("meta-v2", "meta-v1")
#: `score` ranks an agent among the other reference runs too.
SHOWN = (
    "in-context",
    "pretrained",
    "ridge-prior",
    "auto",
    "report-ridge",
    "blind",
    "etc",
    "exp4vc",
)


def regrets(suite_name):
    """The agents are in the order of the seen track, and the least regret is in bold."""
    suite = SUITES[suite_name]
    rows = standings(suite, reference.load(suite), knowing_references(suite))
    ranking = [row for row in select(rows, scenario=OVERALL, track="seen") if row["agent"] in SHOWN]
    cells = []
    best = set()
    for place, overall in enumerate(ranking):
        own = [select(rows, agent=overall["agent"], scenario=name)[0] for name in suite.scenarios]
        cells.append([name_with_dagger(overall), *map(regret_text, own)])
        for column, row in enumerate(own, 1):
            learners = select(rows, scenario=row["scenario"], knows_distribution=False)
            if row is min(learners, key=lambda one: one["regret"]):
                best.add((place, column))
    return Grid(suite_name, ["agent", *suite.scenarios], cells, marked=best)


def curves(scenario, agents):
    shipped = reference.curves_on(SUITES["meta-v2"], scenario)
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    axes = figure.subplots()
    chosen = {agent: shipped[agent] for agent in agents}
    lines = plots.draw_bands(axes, chosen, "curve", styles_for(agents), per_round=True)
    plots.tidy(axes, "round", "regret per round", scenario)
    plots.add_legend(axes, lines, is_falling=True)
    return figure


if __name__ == "__main__":
    plots.save(
        curves("smooth values", ["exp4vc", "ridge-prior", "auto", "in-context"]),
        sys.argv[1],
        dpi=110,
    )
    for name in SUITE_NAMES:
        print(regrets(name).markdown())
