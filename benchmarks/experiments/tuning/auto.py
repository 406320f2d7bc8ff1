"""How the regret of `auto`'s values at a posted price changes with each of their constants.

Usage: python auto.py [SCENARIO ...]

A scenario is one of suite v2, or one of `OTHERS`. A cell is the geometric mean over market seeds
that no published result uses.
"""

import sys

from scipy.stats import gmean

import partinfo_bench
from partinfo_agents.ours.auto.close_calls import CloseCalls
from partinfo_agents.ours.auto.neglect import Neglect
from partinfo_agents.ours.auto.steady_market import SteadyMarket
from partinfo_agents.ours.auto.values import Values
from partinfo_bench.report.grid import Grid
from partinfo_bench.statistics import figure, group_by
from partinfo_gym import describe

SEEDS = range(1000, 1006)
#: Short runs are noisy and cheap, so they get more seeds.
MORE_SEEDS = range(1000, 1040)
SMALL_VALUES = {"name": "sigmoid", "steepness": 1, "shift": -5}
OTHERS = {
    "200 rounds": {"horizon": 200, "seeds": MORE_SEEDS},
    "2,000 rounds": {"horizon": 2000, "seeds": MORE_SEEDS},
    "small values": {"horizon": 10_000, "seeds": SEEDS, "bits": 6, "valuation": SMALL_VALUES},
    "near-mean": {"horizon": 10_000, "seeds": SEEDS, "bits": 6, "prices": "near-mean"},
    "by-mask": {"horizon": 10_000, "seeds": SEEDS, "bits": 6, "prices": "by-mask"},
    "hunter": {"horizon": 10_000, "seeds": SEEDS, "mask": "voronoi", "prices": "hunter"},
}
CHANGES = {
    "OPTIMISM": (1, 8),
    "WARM_UP": (0, 16),
    "LESSONS": (10, 200),
    "LASTING": (0, 0.2),
    "FAMINE": (32, 1024),
    "OWN_OPTIMISM": (0, 2),
    "OWN_LEVEL": (1, 9),
    "PAYBACK": (0, 4),
    "DEARTH": (1, 6),
    "HEADROOM": (1, 1e9),
    "FIRST_GUESS": (0.45, 0.65),
    "PROOF": (0, 1e9),
    "COVERAGE": (0, 2),
}
NEGLECT_CHANGES = {"PATIENCE": (1, 8), "DOUBT": (0, 0.1), "SETBACK": (2, 1e9)}
CLOSE_CHANGES = {"FEWEST": (4, 1e9), "ERRORS": (1, 4), "LEAN": (0, 1), "BALANCED": (0.1, 0.45)}
MARKET_CHANGES = {"MEMORY": (0, 0.9), "DISCOUNT": (0.3, 1), "FIRST_FEW": (0, 48)}


def variant(**constants):
    kind = type("Variant", (Values,), constants)
    return lambda env, seed: kind(describe(env), seed)


def variants():
    agents = {"auto": variant()}
    for constant, values in CHANGES.items():
        for value in values:
            agents[f"{constant}={value:g}"] = variant(**{constant: value})
    parts = [
        ("_market_type", SteadyMarket, MARKET_CHANGES),
        ("_neglect_type", Neglect, NEGLECT_CHANGES),
        ("_close_calls_type", CloseCalls, CLOSE_CHANGES),
    ]
    for attribute, kind, changes in parts:
        for constant, values in changes.items():
            for value in values:
                part = type("Variant", (kind,), {constant: value})
                agents[f"{constant}={value:g}"] = variant(**{attribute: part})
    return agents


def play(agents, name):
    if name in OTHERS:
        return partinfo_bench.compare(agents, **OTHERS[name])
    return partinfo_bench.compare(agents, name, suite="v2", seeds=SEEDS)


if __name__ == "__main__":
    names = sys.argv[1:] or [*OTHERS, "exploration", "drift", "rare values", "wide items"]
    agents = variants()
    cells = {label: [label] for label in agents}
    for name in names:
        for label, own in group_by(play(agents, name), "agent").items():
            cells[label].append(figure(gmean([run["regret"] for run in own])))
    print(Grid("Regret", ["agent", *names], list(cells.values())).markdown())
