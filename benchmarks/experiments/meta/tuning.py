"""Tuning a buyer on markets that training may use, and then playing it on a suite's."""

from functools import partial

import numpy as np

from partinfo_bench import compare
from partinfo_bench.statistics import t_interval

#: The suites' markets are those of `market_seed=0`.
TRAINING_MARKET_SEED = 2000
SIZES = {"horizon": 200, "episodes": 100}


def tuned(buyer, family, choices, sizes=SIZES):
    """It tries the choices of one option at a time, and starts from the first of each."""
    regrets = {}

    def regret(options):
        key = tuple(options.values())
        if key not in regrets:
            (run,) = compare(
                [partial(buyer, **options)],
                family=family,
                market_seed=TRAINING_MARKET_SEED,
                seeds=[1000],
                workers=0,
                **sizes,
            )
            regrets[key] = run["regret"]
        return regrets[key]

    best = {name: values[0] for name, values in choices.items()}
    for name, values in choices.items():
        best = min((best | {name: value} for value in values), key=regret)
    return best


def suite_regrets(agent, suite, scenario):
    """Its regret per market, with the 95% interval."""
    runs = compare([agent], scenario, suite=suite.name, seeds=suite.seeds, workers=0)
    return t_interval(np.array([run["regret"] for run in runs]))
