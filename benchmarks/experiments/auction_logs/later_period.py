"""What bidders earn in a log's later period: `auto`, and bids fitted on the earlier period.

Usage: python later_period.py [--ipinyou FILE]
"""

import argparse

import gymnasium as gym
import numpy as np
import polars as pl

from partinfo_agents import Buyer, frozen, make_agent
from partinfo_bench import compare
from partinfo_bench.report.grid import Grid
from partinfo_bench.statistics import figure, t_interval
from partinfo_gym import Market, Offer, best_bids
from partinfo_gym.tables.market import locate

ENV_ID = "PartiallyInformedAuction-SecondPrice-v0"
RULES = {"max_bid": 300}
SPLIT = 0.7
WINDOWS = 10
#: The campaign's cost per click in its training log, in the unit of payprice.
CLICK_VALUE = 14_205.68


def bidding(bids: list[float]) -> type[Buyer]:
    class FixedBids(Buyer):
        def limit(self, offer: Offer) -> float:
            return bids[offer.mask]

    return FixedBids


def fitted_bids(market: Market) -> list[float]:
    bids, _ = best_bids(gym.make(ENV_ID, market=market, **RULES))
    return bids.tolist()


def trained_auto(market: Market, rows: int) -> object:
    """It plays the earlier period once, in order."""
    env = gym.make(ENV_ID, market=market, order="file", horizon=rows, **RULES)
    agent = make_agent("auto", env, seed=0)
    obs, _ = env.reset(seed=0)
    for _ in range(rows):
        action = agent.act(obs)
        next_obs, reward, _, _, info = env.step(action)
        agent.learn(obs, action, reward, info)
        obs = next_obs
    return frozen(agent)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ipinyou", metavar="FILE", help="as ipinyou.py takes it")
    file = parser.parse_args().ipinyou
    if file is None:
        log = pl.read_csv(locate("partinfo_gym:tables/auctions.csv.gz"))
        cohorts = {"bits": 4}
    else:
        log = pl.read_csv(file).with_columns(value=pl.col("click") * CLICK_VALUE).drop("click")
        cohorts = {"mask": "kmeans", "bits": 3}  # pctr is the only feature
    reading = {"price": "payprice", "split": SPLIT}
    market = Market.from_table(log, "value", **reading, **cohorts)
    everyone = {"name": "column", "column": "everyone"}
    blind = Market.from_table(log.with_columns(everyone=0), "value", **reading, mask=everyone)

    agents = {
        "one fixed bid": bidding(fitted_bids(blind.earlier) * market.n_masks),
        "a fixed bid for each cohort": bidding(fitted_bids(market.earlier)),
        "auto, trained and frozen": trained_auto(market.earlier, len(market.earlier.cohorts)),
        "auto, new in each window": "auto",
    }
    game = {"market": market.later, "auction": "second-price", "order": "file", **RULES}
    horizon = len(market.later.cohorts) // WINDOWS
    runs = compare(agents, horizon=horizon, seeds=WINDOWS, **game)
    (whole,) = compare(["auto"], horizon=horizon * WINDOWS, seeds=1, **game)

    utilities = {
        label: np.array([run["utility"] for run in runs if run["agent"] == label])
        for label in agents
    }
    rows = [
        [label, str(t_interval(own)), str(t_interval(own - utilities["one fixed bid"]))]
        for label, own in utilities.items()
    ]
    mean = whole["utility"] / WINDOWS
    lead = mean - utilities["one fixed bid"].mean()
    rows.append(["auto, learning through all windows", figure(mean), figure(lead)])
    title = f"Utility in each of {WINDOWS} windows of {horizon:,} later rows"
    Grid(title, ["bidder", "utility", "minus one fixed bid"], rows).print()


if __name__ == "__main__":
    main()
