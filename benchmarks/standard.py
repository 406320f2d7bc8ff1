"""The tables and plot of docs/results.md: python benchmarks/standard.py DIR PICTURE

DIR is a finished sweep of standard.toml.
"""

import sys
from pathlib import Path

from partinfo_agents import AGENT_NAMES
from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.statistics import (
    figure,
    group_by,
    interval_of,
    mean_of,
    paired_difference,
    panels,
    ranked,
    seeds_text,
    seller_reacts,
)
from partinfo_bench.report.styles import styles_for
from partinfo_bench.report.tables import headline
from partinfo_bench.store import Store

DEFAULT_MARKETS = ("4 bits", "8 bits", "12 bits")
OURS = ("adaptive-simhash", "geometric", "pooled", "optimistic")
SIMPLE = ("greedy", "bits-greedy", "thompson")
GREEDIER = "pooled optimism=0.5"
#: `always` and `never` lie on `random`, and the others would crowd the plot.
NOT_PLOTTED = (
    "always",
    "never",
    "blind",
    "etc-doubling",
    "a2c",
    "dqn",
    "dqn-tuned",
    "thompson",
    GREEDIER,
)


def regret(runs):
    return mean_of(runs, "regret")


def is_baseline(runs):
    name = runs[0]["configuration"]["agent"]
    return name in SIMPLE or name not in AGENT_NAMES


def seeds_of(agents):
    return seeds_text(next(iter(agents.values())))


def by_agent(scenarios, names, cell):
    """A row an agent, in their order in the first scenario, and a column a scenario."""
    labels = dict.fromkeys(label for name in names for label in scenarios[name])
    return [
        [label, *(cell(scenarios[s][label]) if label in scenarios[s] else "" for s in names)]
        for label in labels
        if label != "oracle"
    ]


def default_market(scenarios):
    first = scenarios[DEFAULT_MARKETS[0]]
    rows = [
        [*row, figure(mean_of(first[row[0]], "final_regret_per_round"))]
        for row in by_agent(scenarios, DEFAULT_MARKETS, lambda runs: interval_of(runs, "regret"))
    ]
    header = ["agent", *DEFAULT_MARKETS, "final regret a round, 4 bits"]
    return Grid(f"The default market, {seeds_of(first)}", header, rows)


def against_etc(scenarios):
    markets = [scenarios[name] for name in DEFAULT_MARKETS]
    rows = [[a, *(figure(regret(m["etc"]) / regret(m[a])) for m in markets)] for a in OURS]
    return Grid("Against etc", ["times lower than etc", *DEFAULT_MARKETS], rows)


def reacts(agents):
    return seller_reacts(next(iter(agents.values()))[0])


def other_scenarios(scenarios):
    names = [s for s in scenarios if s not in DEFAULT_MARKETS and not reacts(scenarios[s])]
    rows = by_agent(scenarios, names, headline)
    return Grid("Other sellers, masks and data", ["agent", *names], rows)


def reacting_seller(name, agents):
    keys = ("policy_regret", "utility", "regret")
    rows = [[label, *(interval_of(runs, key) for key in keys)] for label, runs in agents.items()]
    header = ["agent", "policy regret", "utility", "paper's regret"]
    return Grid(f"{name}, {seeds_of(agents)}", header, rows)


def against_best_baseline(scenarios):
    rows = []
    for name, agents in scenarios.items():
        best = next((label for label, runs in agents.items() if is_baseline(runs)), None)
        if best and not reacts(agents):
            theirs, ours = agents[best], [agents["geometric"], agents["pooled"]]
            means = [figure(regret(theirs)), figure(regret(ours[0]))]
            ratios = [f"{regret(runs) / regret(theirs):.2f}" for runs in ours]
            rows.append([name, best, *means, str(paired_difference(theirs, ours[0])), *ratios])
    header = ["scenario", "best baseline", "its regret", "geometric", "difference", "ratio"]
    return Grid("Against the best baseline", [*header, "pooled's ratio"], rows, 2)


def main(folder, picture):
    store = Store(Path(folder))
    results = store.results()
    if len(results) < len(store.listed()):
        sys.exit(f"only {len(results)} of {len(store.listed())} runs in {folder} have finished")
    compared = {name: panels(runs) for name, runs in group_by(results, "scenario").items()}
    everyone, most_seeds = ({s: ranked(own[i]) for s, own in compared.items()} for i in (0, -1))
    tables = [default_market(most_seeds), against_etc(most_seeds), other_scenarios(most_seeds)]
    tables += [
        against_best_baseline(most_seeds),
        default_market(everyone),
        other_scenarios(everyone),
    ]
    tables += [against_best_baseline(everyone)]
    tables += [reacting_seller(s, agents) for s, agents in everyone.items() if reacts(agents)]
    tables += [reacting_seller(s, agents) for s, agents in most_seeds.items() if reacts(agents)]
    for table in tables:
        print(table.markdown())
    shown = [run for run in compared[DEFAULT_MARKETS[0]][0] if run["agent"] not in NOT_PLOTTED]
    styles = styles_for(run["agent"] for run in results)
    title = f"The default market: d = 10, 4 bits, uniform prices, {seeds_text(shown)}"
    plots.save(plots.regret_curves(shown, title, styles), picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
