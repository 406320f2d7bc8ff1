"""How `auto`'s regret in sealed auctions changes with its two bonuses.

Usage: python auto_bids.py

A cell is the geometric mean over market seeds that no published result uses.
"""

from scipy.stats import gmean

import partinfo_bench
from partinfo_agents import make_agent
from partinfo_bench.report.grid import Grid
from partinfo_bench.statistics import figure, group_by

SEEDS = range(1000, 1003)
CHANGES = {"CHANCE_OPTIMISM": (0, 1), "CURSE_OPTIMISM": (0, 2)}
GAMES = {
    "first price": {"auction": "first-price", "prices": "lognormal"},
    "first price, by mask": {"auction": "first-price", "prices": "by-mask"},
    "second price": {"auction": "second-price"},
    "winner's curse": {"auction": "second-price", "rivals": "informed"},
}


def variant(**constants):
    def make(env, seed):
        agent = make_agent("auto", env, seed)
        vars(agent._costs).update(constants)
        return agent

    return make


if __name__ == "__main__":
    agents = {"auto": variant()}
    for constant, values in CHANGES.items():
        for value in values:
            agents[f"{constant}={value:g}"] = variant(**{constant: value})
    cells = {label: [label] for label in agents}
    for settings in GAMES.values():
        runs = partinfo_bench.compare(agents, seeds=SEEDS, bits=6, horizon=5000, **settings)
        for label, own in group_by(runs, "agent").items():
            cells[label].append(figure(gmean([run["regret"] for run in own])))
    print(Grid("Regret", ["agent", *GAMES], list(cells.values())).markdown())
