"""`pretrained` against every agent that knows nothing, on the suite's 500 default markets.

Usage: python paired.py

The test pairs the agents by market. It needs the `rl` and `vw` extras.
"""

import numpy as np
from scipy import stats

from partinfo_agents import AGENT_NAMES
from partinfo_agents.registry import knows_the_distribution
from partinfo_bench.dispatch.progress import exit_if_failed, results_of
from partinfo_bench.dispatch.workers import available_cores
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.run_list import RunList
from partinfo_bench.statistics import group_by, t_interval
from partinfo_bench.suite.meta_v1 import META_V1

#: Of Stable-Baselines3's models, the two that are best at a posted price in suite v2.
LIBRARIES = ("vw", "dqn-shallow", "ppo-quick")

if __name__ == "__main__":
    names = [name for name in (*AGENT_NAMES, *LIBRARIES) if not knows_the_distribution(name, {})]
    (scenario,) = META_V1.load(["default family"])
    plan = RunList()
    plan.add(scenario, [(Entrant(name, name), META_V1.seeds) for name in names])
    print(*plan.skipped, sep="\n")
    results, failures = results_of(plan.runs, available_cores())
    exit_if_failed(failures)

    regrets = {}
    for name, runs in group_by(results, "agent").items():
        runs.sort(key=lambda run: run["seed"])
        regrets[name] = np.concatenate([run["regret_by_market"] for run in runs])
    ours = regrets.pop("pretrained")
    print(f"pretrained loses {t_interval(ours)} on {len(ours)} markets")
    for name in sorted(regrets, key=lambda name: regrets[name].mean()):
        theirs = regrets[name]
        print(
            f"{name}: {t_interval(theirs)}, more by {t_interval(theirs - ours)}, "
            f"p = {stats.ttest_rel(theirs, ours).pvalue:.0e}, "
            f"better on {np.mean(theirs < ours):.0%} of the markets"
        )
