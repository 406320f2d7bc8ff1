"""The network against agents that saw no training market, on the seen families of meta-v2.

Usage: python paired.py [PLATFORM FOLDER]

With no arguments it reads the shipped runs. On another platform it trains three networks, whose
weights the folder keeps, and plays them beside all the suite's reference agents.
"""

import sys

import numpy as np
from scipy import stats
from tuning import SIZES

from partinfo_bench import compare
from partinfo_bench.statistics import group_by, t_interval
from partinfo_bench.suite import reference
from partinfo_bench.suite.meta_v2 import META_V2

LABEL = "in-context"
RIVALS = [name for name in META_V2.players if name != "oracle"]


def shipped(name):
    runs = [run for run in reference.load(META_V2) if run["scenario"] == name]
    return [run for run in runs if run["agent"] in (LABEL, *RIVALS)]


def played(name, platform, folder):
    import networks

    ours = networks.agent(f"meta-v2/seen@{platform}", folder)
    agents = {LABEL: ours} | {rival: rival for rival in RIVALS}
    return compare(agents, family=f"meta-v2/{name}@{platform}", seeds=META_V2.seeds, **SIZES)


def report(name, runs):
    """The test is of whether the best rival loses more than twice as much, paired by market."""
    regrets = {
        agent: np.concatenate([run["regret_by_market"] for run in own])
        for agent, own in group_by(sorted(runs, key=lambda run: run["seed"]), "agent").items()
    }
    ours = regrets.pop(LABEL)
    best = min(regrets, key=lambda agent: regrets[agent].mean())
    theirs = regrets[best]
    test = stats.ttest_rel(theirs, 2 * ours, alternative="greater")
    print(
        f"{name}, {len(ours)} markets: {LABEL} {t_interval(ours)}, {best} {t_interval(theirs)}, "
        f"ratio {ours.mean() / theirs.mean():.2f}, p = {test.pvalue:.0e} that it is above ½; "
        f"{best} loses less on {np.mean(theirs < ours):.0%} of the markets",
        flush=True,
    )


if __name__ == "__main__":
    for name in META_V2.on(["seen"]):
        report(name, played(name, *sys.argv[1:]) if sys.argv[1:] else shipped(name))
