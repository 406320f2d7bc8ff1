"""How often the privacy study's verdict is false, on tables whose truth is known.

Usage: python measure.py [--tables N] [--first-seed N]
"""

import argparse
import contextlib
import io
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from partinfo_bench import privacy_study
from partinfo_bench.report.grid import Grid
from partinfo_gym.arrays import stream


class Known(NamedTuple):
    frame: pl.DataFrame
    #: Each row's true mean value, given all that a buyer could know of it in advance.
    means: np.ndarray
    options: dict


def noise_columns(rng, rows):
    return {
        "age": rng.integers(18, 80, rows),
        "score": rng.random(rows),
        "region": rng.choice(list("abcde"), rows),
    }


def luck(rng, size, spread):
    """Factors whose mean is 1."""
    return rng.lognormal(-(spread**2) / 2, spread, size)


def noise(rng):
    rows = rng.choice([300, 1000, 3000, 6000])
    values = luck(rng, rows, 1.0) * (rng.random(rows) < rng.choice([0.2, 1.0]))
    return Known(pl.DataFrame(noise_columns(rng, rows) | {"v": values}), np.ones(rows), {})


def weak_signal(rng):
    """Of 600 people, 7% of one half convert, and 1% of the other."""
    columns = noise_columns(rng, 600)
    means = np.where(columns["score"] > 0.5, 0.07, 0.01)
    values = luck(rng, 600, 0.5) * (rng.random(600) < means)
    return Known(pl.DataFrame(columns | {"v": values}), means, {})


def rich_segment(rng):
    """One person in a hundred spends 50 times as much."""
    rows = rng.choice([2000, 6000])
    is_rich = rng.random(rows) < 0.01
    means = np.where(is_rich, 50.0, 1.0)
    columns = noise_columns(rng, rows) | {"vip": is_rich, "v": means * luck(rng, rows, 0.7)}
    return Known(pl.DataFrame(columns), means, {"min_k": 10})


def lagged_history(rng):
    """Outcomes are independent, and a feature counts the person's earlier orders."""
    people = rng.choice([300, 1500])
    ordered = rng.random((people, 4)) < 0.3
    columns = {
        "customer": np.arange(people).repeat(4),
        "age": rng.integers(18, 80, people).repeat(4),
        "orders_before": (ordered.cumsum(axis=1) - ordered).ravel(),
        "v": ordered.ravel() * luck(rng, 4 * people, 0.6),
    }
    return Known(pl.DataFrame(columns), np.ones(4 * people), {"person": "customer"})


def daily_shocks(rng):
    """Each day has an effect that no other day predicts."""
    days = rng.choice([20, 60, 200])
    day = rng.integers(days, size=4000)
    values = luck(rng, days, 0.8)[day] * luck(rng, 4000, 0.5)
    columns = noise_columns(rng, 4000) | {"date": np.datetime64("2025-01-01") + day, "v": values}
    return Known(pl.DataFrame(columns), np.ones(4000), {})


def repeated_people(rng):
    """Each person has a mean that no feature predicts. Their id has an odd name, or is missing."""
    person = rng.integers(300, size=4000)
    traits = {"age": rng.integers(18, 80, 300), "income": rng.integers(10**4, 10**5, 300)}
    columns = {name: trait[person] for name, trait in traits.items()}
    if rng.random() < 0.5:
        columns["pages"] = rng.integers(1, 30, 4000)
    if rng.random() < 0.5:
        columns["ref"] = [f"r{one}" for one in person]
    columns["v"] = luck(rng, 300, 0.9)[person] * luck(rng, 4000, 0.5)
    return Known(pl.DataFrame(columns), np.ones(4000), {})


def strong_signal(rng):
    columns = noise_columns(rng, 2000)
    means = 0.5 * columns["score"] ** 2 + 0.2 * (columns["region"] == "a")
    return Known(pl.DataFrame(columns | {"v": 1.0 * (rng.random(2000) < means)}), means, {})


GENERATORS = {
    "noise": noise,
    "a weak signal in 600 rows": weak_signal,
    "a rare rich segment": rich_segment,
    "lagged history": lagged_history,
    "daily shocks": daily_shocks,
    "repeated people": repeated_people,
    "a strong signal": strong_signal,
}


def utility(means, top_price):
    """Of a buyer who knows these means, at prices that are uniform from 0 to `top_price`."""
    limits = np.minimum(means, top_price)
    return np.mean(means * limits - limits**2 / 2) / top_price


def judged(name, seed):
    """The kind of verdict on one table, whether it is false, and whether its bound holds."""
    frame, means, options = GENERATORS[name](stream(name, seed))
    with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        masks = ["by-value", "sorting-lsh"]
        found = privacy_study(frame, "v", masks=masks, agent=None, seeds=1, workers=0, **options)

    top_price = min(2 * frame["v"].mean(), frame["v"].max())
    blind = utility(means.mean(), top_price)
    informed = utility(means, top_price)
    gain = informed - blind if np.ptp(means) else 0.0
    covers = found[0]["cost_bound"] >= gain / informed
    conclusion = found[0]["conclusion"]
    is_false = conclusion == "nothing" and not covers
    if conclusion == "show":
        cohort_means = np.bincount(found.cohorts, means) / np.bincount(found.cohorts)
        kept = utility(cohort_means[found.cohorts], top_price) - blind
        is_false = gain == 0 or kept < gain / 20
    return Counter({conclusion: 1, "false": int(is_false), "bound holds": int(covers)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.tables)
    header = ["generator", "show", "nothing", "too few", "false", "bound holds"]
    cells = []
    with ProcessPoolExecutor() as pool:
        for name in GENERATORS:
            counts = sum(pool.map(partial(judged, name), seeds), Counter())
            cells.append([name, *(str(counts[key]) for key in header[1:])])
    print(Grid(f"Verdicts on {len(seeds)} tables", header, cells).markdown())
