"""How a replay's time and memory grow with the log, and a round against that of a plain table.

Usage: python speed.py
"""

import time
import timeit
import tracemalloc
from functools import partial

import gymnasium as gym
import numpy as np
import polars as pl

from partinfo_bench.report.grid import Grid
from partinfo_gym import Market, best_bids

ENV_ID = "PartiallyInformedAuction-SecondPrice-v0"
ROUNDS = 20_000


def invented(count: int) -> pl.DataFrame:
    """Nearly every price is distinct, which is the worst case for the oracle."""
    rng = np.random.default_rng(0)
    features = {f"x{place}": rng.random(count) for place in range(5)}
    value = rng.random(count)
    return pl.DataFrame({**features, "value": value, "p": value * rng.uniform(0, 2, count)})


def play(env: gym.Env[object, object]) -> None:
    env.reset(seed=0)
    for _ in range(env.unwrapped.horizon):
        env.step(0.5)


def growth(count: int) -> list[str]:
    log = invented(count)
    start = time.process_time()
    market = Market.from_table(log, "value", price="p")
    play(gym.make(ENV_ID, market=market, order="file", horizon=count))
    best_bids(gym.make(ENV_ID, market=market))
    seconds = time.process_time() - start
    tracemalloc.start()
    best_bids(gym.make(ENV_ID, market=Market.from_table(log, "value", price="p")))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return [f"{count:,}", f"{seconds:.2f}", f"{peak / 1e6:.0f}"]


def main() -> None:
    growth(1000)  # it pays for the imports
    rows = [growth(count) for count in (100_000, 1_000_000)]
    Grid("Loading, one whole replay and the oracle", ["rows", "seconds", "MB"], rows).print()

    log = invented(1_000_000)
    priced = Market.from_table(log, "value", price="p")
    games = {
        "a table": {"market": Market.from_table(log, "value", drop="p")},
        "a log, at random": {"market": priced},
        "a log, in order": {"market": priced, "order": "file"},
    }
    tasks = [partial(play, gym.make(ENV_ID, horizon=ROUNDS, **game)) for game in games.values()]
    repeats = [
        [timeit.timeit(task, timer=time.process_time, number=1) for task in tasks] for _ in range(9)
    ]
    best = np.min(repeats, axis=0)
    rows = [[name, f"{own / best[0]:.2f}"] for name, own in zip(games, best, strict=True)]
    Grid("Time a round", ["market", "ratio"], rows).print()


if __name__ == "__main__":
    main()
