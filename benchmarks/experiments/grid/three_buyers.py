"""What three `auto` buyers earn together at second price, and what three `geometric` ones do.

Usage: python three_buyers.py
"""

import numpy as np

from partinfo_agents import make_buyers
from partinfo_bench.statistics import t_interval
from partinfo_gym.multiagent import parallel_env

SEEDS = range(200, 208)
ROUNDS = 5000


def earnings(name, seed):
    env = parallel_env(n_buyers=3, auction="second-price", horizon=ROUNDS, market_seed=seed)
    agents = make_buyers(name, env, seed=seed)
    observations, _ = env.reset(seed=seed)
    earned = 0.0
    while env.agents:
        bids = {seat: agents[seat].act(observations[seat]) for seat in env.agents}
        later, rewards, _, _, infos = env.step(bids)
        for seat, agent in agents.items():
            agent.learn(observations[seat], bids[seat], rewards[seat], infos[seat])
        earned += sum(rewards.values())
        observations = later
    return earned


if __name__ == "__main__":
    auto = np.array([earnings("auto", seed) for seed in SEEDS])
    geometric = np.array([earnings("geometric", seed) for seed in SEEDS])
    print(f"auto: {t_interval(auto)}")
    print(f"geometric: {t_interval(geometric)}")
    print(f"auto's lead, paired by seed: {t_interval(auto - geometric)}")
