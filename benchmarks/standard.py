"""The tables and plot of docs/results.md: python benchmarks/standard.py DIR PICTURE

DIR is a finished sweep of standard.toml.
"""

import sys
from pathlib import Path

from partinfo_agents import AGENT_NAMES
from partinfo_bench import plots
from partinfo_bench.grid import Grid
from partinfo_bench.statistics import (
    figure,
    group_by,
    mean_of,
    paired_difference,
    ranked,
    t_interval,
)
from partinfo_bench.store import Store

DEFAULT_MARKETS = ("4 bits", "8 bits", "12 bits")
OURS = ("adaptive-simhash", "pooled", "optimistic")
GREEDIER = "pooled optimism=0.5"
#: `always` and `never` lie on `random`, and the others would crowd the plot.
NOT_PLOTTED = ("always", "never", "etc-doubling", "a2c", "dqn", GREEDIER)


def regret(runs):
    return mean_of(runs, "regret")


def is_baseline(runs):
    return runs[0]["configuration"]["agent"] not in AGENT_NAMES


def with_interval(runs):
    return str(t_interval([run["regret"] for run in runs]))


def by_agent(scenarios, names, cell):
    """A row an agent, in their order at 4 bits, and a column a scenario."""
    rows = [
        [agent, *(cell(scenarios[s][agent]) if agent in scenarios[s] else "" for s in names)]
        for agent in scenarios[DEFAULT_MARKETS[0]]
    ]
    return [row for row in rows if any(row[1:])]


def default_market(scenarios):
    first = scenarios[DEFAULT_MARKETS[0]]
    rows = [
        [*row, figure(mean_of(first[row[0]], "final_regret_per_round"))]
        for row in by_agent(scenarios, DEFAULT_MARKETS, with_interval)
    ]
    header = ["agent", *DEFAULT_MARKETS, "final regret a round, 4 bits"]
    return Grid("The default market", header, rows)


def against_etc(scenarios):
    markets = [scenarios[name] for name in DEFAULT_MARKETS]
    rows = [[a, *(figure(regret(m["etc"]) / regret(m[a])) for m in markets)] for a in OURS]
    return Grid("Against etc", ["times lower than etc", *DEFAULT_MARKETS], rows)


def other_scenarios(scenarios):
    names = [name for name in scenarios if name not in DEFAULT_MARKETS]
    rows = by_agent(scenarios, names, lambda runs: figure(regret(runs)))
    return Grid("Other sellers, masks and data", ["agent", *names], rows)


def against_best_baseline(scenarios):
    """Markets differ in difficulty, so `pooled` counts only on the baseline's seeds."""
    rows = []
    for name, agents in scenarios.items():
        best = next(label for label, runs in agents.items() if is_baseline(runs))
        theirs = agents[best]
        seeds = {run["seed"] for run in theirs}
        ours = [[run for run in agents[a] if run["seed"] in seeds] for a in ("pooled", GREEDIER)]
        means = [figure(regret(theirs)), figure(regret(ours[0]))]
        ratios = [f"{regret(runs) / regret(theirs):.2f}" for runs in ours]
        rows.append([name, best, *means, str(paired_difference(theirs, ours[0])), *ratios])
    header = ["scenario", "best baseline", "its regret", "pooled", "difference", "ratio"]
    return Grid("Against the best baseline", [*header, "ratio at optimism=0.5"], rows, 2)


def main(folder, picture):
    store = Store(Path(folder))
    results = store.results()
    if len(results) < len(store.listed()):
        sys.exit(f"only {len(results)} of {len(store.listed())} runs in {folder} have finished")
    by_scenario = group_by((run for run in results if run["agent"] != "oracle"), "scenario")
    scenarios = {name: ranked(runs) for name, runs in by_scenario.items()}
    for table in (default_market, against_etc, other_scenarios, against_best_baseline):
        print(table(scenarios).markdown())
    shown = [run for run in by_scenario[DEFAULT_MARKETS[0]] if run["agent"] not in NOT_PLOTTED]
    styles = plots.styles_for(run["agent"] for run in results)
    title = "The default market: d = 10, 4 bits, uniform prices"
    plots.save(plots.regret_curves(shown, title, styles), picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
