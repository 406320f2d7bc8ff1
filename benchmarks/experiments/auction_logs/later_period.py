"""What bidders earn in a log's later period, if they are fitted on the earlier one or learn there.

Usage: python later_period.py [--ipinyou FILE] [--masks N]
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
from partinfo_gym.tables.paths import locate

ENV_ID = "PartiallyInformedAuction-SecondPrice-v0"
MAX_BID = 300
READING = {"price": "payprice", "split": 0.7}
WINDOWS = 10
#: The campaign's cost per click in its training log, in the unit of payprice.
CLICK_VALUE = 14_205.68
FIXED = "one fixed bid"


def fixed_bids(market: Market, n_masks: int) -> type[Buyer]:
    """The best bids on the earlier rows. A market of one cohort gives all masks the same."""
    bids, _ = best_bids(gym.make(ENV_ID, market=market.earlier, max_bid=MAX_BID))
    bids = np.broadcast_to(bids, n_masks).tolist()

    class FixedBids(Buyer):
        def limit(self, offer: Offer) -> float:
            return bids[offer.mask]

    return FixedBids


def fitted_auto(market: Market) -> object:
    """It is shown every earlier row, as the fixed bids are."""
    rows = len(market.earlier.cohorts)
    env = gym.make(ENV_ID, market=market.earlier, order="file", horizon=rows, max_bid=MAX_BID)
    agent = make_agent("auto", env, seed=0)
    obs, _ = env.reset(seed=0)
    for _ in range(rows):
        next_obs, reward, _, _, info = env.step(MAX_BID)
        agent.learn(obs, MAX_BID, reward, info)
        obs = next_obs
    return frozen(agent)


def utilities(market: Market, blind: Market) -> dict[str, list[float]]:
    """In each window. A learner plays them all in one run, and so has only their mean."""
    fitted = {
        FIXED: fixed_bids(blind, market.n_masks),
        "a fixed bid for each cohort": fixed_bids(market, market.n_masks),
        "auto, fitted and frozen": fitted_auto(market),
    }
    game = {"market": market.later, "auction": "second-price", "order": "file", "max_bid": MAX_BID}
    horizon = len(market.later.cohorts) // WINDOWS
    found: dict[str, list[float]] = {}
    for run in compare(fitted, horizon=horizon, seeds=WINDOWS, workers=0, **game):
        found.setdefault(run["agent"], []).append(run["utility"])
    for run in compare(
        ["auto", "bid-curve"], horizon=horizon * WINDOWS, seeds=1, workers=0, **game
    ):
        found[f"{run['agent']}, learning"] = [run["utility"] / WINDOWS]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ipinyou", metavar="FILE", help="as ipinyou.py takes it")
    parser.add_argument("--masks", type=int, default=5, help="random masking functions to try")
    arguments = parser.parse_args()
    if arguments.ipinyou is None:
        log = pl.read_csv(locate("partinfo_gym:tables/auctions.csv.gz"))
        cohorts = {"bits": 4}
    else:
        log = pl.read_csv(arguments.ipinyou)
        log = log.with_columns(value=pl.col("click") * CLICK_VALUE).drop("click")
        cohorts = {"mask": "kmeans", "bits": 3}  # pctr is the only feature
    everyone = {"name": "column", "column": "everyone"}
    blind = Market.from_table(log.with_columns(everyone=0), "value", **READING, mask=everyone)
    by_mask = [
        utilities(Market.from_table(log, "value", **READING, **cohorts, market_seed=seed), blind)
        for seed in range(arguments.masks)
    ]

    fixed = np.array(by_mask[0][FIXED])
    rows = []
    for label in by_mask[0]:
        own = np.array([found[label] for found in by_mask])  # a row a mask, a column a window
        leads = own.mean(axis=1) - fixed.mean()
        has_windows = own.shape[1] == WINDOWS
        lead = str(t_interval(own.mean(axis=0) - fixed)) if has_windows else figure(leads.mean())
        rows.append([label, figure(own.mean()), lead, figure(leads.min())])
    header = ["bidder", "utility", f"minus {FIXED}", "under the worst mask"]
    Grid(f"Utility in each of {WINDOWS} later windows", header, rows).print()


if __name__ == "__main__":
    main()
