"""Repeat the linear bidder's row for iPinYou's campaign 2997 in Cai and others (WSDM 2017).

Usage: python ipinyou.py FILE

FILE is the campaign's test log, with a header and the columns click, payprice and pctr.
"""

import argparse
import warnings

import gymnasium as gym
import numpy as np
import polars as pl

from partinfo_gym import Market

EPISODE = 1000
MAX_BID = 300
#: The click rate of the campaign's training log.
USUAL_RATE = 0.004436094316614229


def replay(market: Market, bids: list[float], budget: float) -> tuple[int, int, float]:
    """The impressions, the clicks and the cost of making one bid for each row."""
    impressions = 0
    clicks = 0
    cost = 0.0
    for start in range(0, len(bids), EPISODE):
        window = bids[start : start + EPISODE]  # the last one is shorter
        env = gym.make(
            "PartiallyInformedAuction-SecondPrice-v0",
            market=market,
            order="file",
            horizon=len(window),
            budget=budget,
            max_bid=MAX_BID,
        )
        env.reset(options={"start": start})
        for bid in window:
            info = env.step(bid)[-1]
            impressions += int(info["purchased"])
            clicks += int(info["value"])
            cost += float(info["paid"])
    return impressions, clicks, cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--budget", type=float, default=1969, help="for each episode")
    parser.add_argument("--base-bid", type=float, default=10, help="at the usual click rate")
    arguments = parser.parse_args()
    log = pl.read_csv(arguments.file)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about utility, and this only counts clicks
        market = Market.from_table(log, "click", price="payprice")
    bids = np.minimum(np.floor(arguments.base_bid * log["pctr"].to_numpy() / USUAL_RATE), MAX_BID)
    impressions, clicks, cost = replay(market, bids.tolist(), arguments.budget)
    print(f"{impressions:,} impressions, {clicks:,} clicks, and a cost of {cost:,.0f}")


if __name__ == "__main__":
    main()
