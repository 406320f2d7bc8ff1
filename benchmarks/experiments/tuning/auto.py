"""How `auto`'s regret at a posted price changes with each of its constants.

Usage: python auto.py [SCENARIO ...]

A cell is the geometric mean over market seeds that no published result uses.
"""

import sys

from scipy.stats import gmean

import partinfo_bench
from partinfo_agents.ours.auto import Appraiser
from partinfo_bench.report.grid import Grid
from partinfo_bench.statistics import figure, group_by
from partinfo_gym import describe

SEEDS = range(1000, 1006)
CHANGES = {"LESSONS": (1, 300), "LASTING": (0, 1), "NEGLECT": (8, 1e9), "PAYBACK": (0, 4)}


def variant(**constants):
    def make(env, seed):
        agent = Appraiser(describe(env), seed)
        vars(agent).update(constants)
        return agent

    return make


if __name__ == "__main__":
    names = sys.argv[1:] or ["exploration", "drift", "rare values", "wide items"]
    agents = {"auto": variant()}
    for constant, values in CHANGES.items():
        for value in values:
            agents[f"{constant}={value:g}"] = variant(**{constant: value})
    cells = {label: [label] for label in agents}
    for name in names:
        runs = partinfo_bench.compare(agents, name, suite="v2", seeds=SEEDS)
        for label, own in group_by(runs, "agent").items():
            cells[label].append(figure(gmean([run["regret"] for run in own])))
    print(Grid("Regret", ["agent", *names], list(cells.values())).markdown())
