"""What the oracle of a resampled market adds to `auto`'s regret.

The same purchases are scored with that oracle and with the full one. Their difference is noisy,
as it holds a term of first order whose mean is zero. The bias is the rest: what the full oracle's
own purchases lose when the short one scores them. It includes the full oracle's error.
"""

import argparse

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

from partinfo_agents import make_agent
from partinfo_bench.report.grid import Grid
from partinfo_gym.regret.formulas import score_rounds
from partinfo_gym.regret.scorer import scoring_oracle
from partinfo_gym.sellers.base import SellerView

REPEATS = 500
META_ID = "PartiallyInformedAuction-Meta-v0"
FAMILIES = {
    "default": {},
    "dear prices": {"prices": {"name": "uniform", "low": 0.6, "high": 0.7}},
    "rare values": {
        "valuation": {"name": "sigmoid", "steepness": 6, "shift": -5},
        "prices": {"name": "uniform", "high": 0.4},
    },
    "bumps": {"valuation": "bumps"},
    "8 bits": {"bits": 8},
    "1 bit": {"bits": 1},
    "noise": {"epsilon": 2},
    "beta items": {"items": "beta"},
    "voronoi": {"mask": "voronoi"},
    "conversion": {"valuation": "conversion"},
    "adaptive seller": {"prices": "adaptive"},
}


def one_market(env, seed):
    """`auto`'s regret by the full oracle, what the short one adds to it, and the bias."""
    obs, _ = env.reset(seed=seed)
    inner = env.unwrapped
    agent = make_agent("auto", env, seed)
    rounds = []
    for _ in range(inner.horizon):
        action = agent.act(obs)
        next_obs, reward, _, _, info = env.step(action)
        agent.learn(obs, action, reward, info)
        obs = next_obs
        rounds.append(inner.account.round)
    masks = np.array([last.mask for last in rounds])
    prices = np.array([last.price for last in rounds])
    bought = np.array([last.bought for last in rounds])
    market = inner.market
    full, _ = score_rounds(market.expected_value(masks), prices, bought)
    short, _ = score_rounds(scoring_oracle(inner.game, market).means(masks), prices, bought)
    return full.sum(), short.sum() - full.sum(), bias(inner.game, market, masks, prices)


def bias(game, market, masks, prices):
    """Many new prices for the episode's masks make it sharper, unless the seller reacts."""
    if not game.seller_reacts:
        masks = np.tile(masks, REPEATS)
        view = SellerView.of(market, np.random.default_rng(0), game.horizon)
        prices = game.seller(masks, np.zeros_like(masks), view)
    bought = market.expected_value(masks) > prices
    regrets, _ = score_rounds(scoring_oracle(game, market).means(masks), prices, bought)
    return game.horizon * regrets.mean()


def row(family, horizon, markets):
    env = gym.make(META_ID, horizon=horizon, **FAMILIES[family])
    results = np.array([one_market(env, seed) for seed in range(markets)])
    regret, added, mean_bias = results.mean(axis=0)
    _, added_error, bias_error = results.std(axis=0, ddof=1) / np.sqrt(markets)
    return [
        family,
        str(horizon),
        f"{regret:.3g}",
        f"{added / regret:.2%} ± {added_error / regret:.2%}",
        f"{mean_bias / regret:.2%} ± {bias_error / regret:.2%}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=30)
    parser.add_argument("--horizons", type=int, nargs="+", default=[200, 1000])
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    arguments = parser.parse_args()
    rows = []
    for family in arguments.families:
        for horizon in arguments.horizons:
            rows.append(row(family, horizon, arguments.markets))
    header = ["family", "T", "regret", "added", "bias"]
    title = f"Means and standard errors over {arguments.markets} markets"
    print(Grid(title, header, rows).markdown())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
