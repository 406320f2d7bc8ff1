"""Regret on three markets that invite a learner to give up a good mask.

Usage: python lock_outs.py
"""

import gymnasium as gym
import numpy as np
from games import gives_away

from partinfo_agents import make_agent
from partinfo_bench.report.grid import Grid
from partinfo_bench.statistics import figure
from partinfo_gym import IndexMask, Market, RecordRegret

ROUNDS = 100_000
SEEDS = range(50_000, 50_004)
AGENTS = ("auto", "optimistic", "pooled")


class CheapOnce:
    """Its good mask costs H for 300 rounds, is cheap once, and then costs 2/3 of its mean."""

    has_been_cheap = False

    def price(self, mask, round_index, view):
        if mask == 0:
            return 0.05 * view.rng.random()
        if round_index < 300:
            return 1.0
        if not self.has_been_cheap:
            self.has_been_cheap = True
            return 0.01
        return 0.85 * 2 / 3

    def observe(self, mask, price, bought):
        pass


def two_cohorts(seed):
    return {
        "dim": 1,
        "market_seed": seed,
        "mask": IndexMask(lambda x: (x[:, 0] > 0.5).astype(int), 2),
        "valuation": lambda x: np.where(x[:, 0] > 0.5, 0.85, 0.02),
        "prices": CheapOnce(),
    }


def given_away(**settings):
    def game(seed):
        market = Market.generate(market_seed=seed, **settings)
        return {"market": market, "prices": gives_away(market, None)}

    return game


GAMES = {
    "one feature and one bit": given_away(dim=1, bits=1),
    "voronoi": given_away(mask="voronoi"),
    "two cohorts": two_cohorts,
}


def regret(name, settings, seed):
    env = RecordRegret(gym.make("PartiallyInformedAuction-v0", horizon=ROUNDS, **settings))
    agent = make_agent(name, env, seed)
    obs, _ = env.reset(seed=seed)
    for _ in range(ROUNDS):
        action = agent.act(obs)
        next_obs, reward, _, _, info = env.step(action)
        agent.learn(obs, action, reward, info)
        obs = next_obs
    return env.regret


if __name__ == "__main__":
    rows = []
    for label, game in GAMES.items():
        worst = [max(regret(name, game(seed), seed) for seed in SEEDS) for name in AGENTS]
        rows.append([label, *map(figure, worst)])
    print(Grid("Regret on the worst seed", ["market", *AGENTS], rows).markdown())
