"""Your own mask, seller and agent.

The agent also runs from the command line, in this folder:
partinfo-gym run --agents own_parts:Greedy,pooled
"""

from collections import defaultdict

import gymnasium as gym
import numpy as np

import partinfo_gym
from partinfo_agents import SettingError


def largest_feature(x):
    """A mask takes a batch of items, one a row, and returns an index for each."""
    return x.argmax(axis=1)


class Surge:
    """An adaptive seller: it asks more while its recent offers have been selling."""

    demand = 0.5

    def price(self, mask, round_index, view):
        return view.max_value * (self.demand + view.rng.random()) / 2

    def observe(self, mask, price, bought):
        self.demand += 0.05 * (bought - self.demand)


class Greedy:
    """Buys below the mean of what it has seen under the mask, starting from one top value.

    With chance `epsilon` it buys anyway.
    """

    def __init__(self, env, seed, epsilon=0.0):
        if env.unwrapped.budget is not None or env.action_space != gym.spaces.Discrete(2):
            raise SettingError("Greedy plays only a posted price, with no budget")
        # A child stream: `default_rng(seed)` itself would draw the numbers that make the items.
        self.rng = np.random.default_rng(seed).spawn(1)[0]
        self.epsilon = epsilon
        top = float(env.observation_space.high[-1])
        self.seen = defaultdict(lambda: [top, 1])

    def act(self, obs):
        total, count = self.seen[obs[:-1].tobytes()]
        return int(total / count > obs[-1] or self.rng.random() < self.epsilon)

    def learn(self, obs, action, reward, info):
        record = self.seen[obs[:-1].tobytes()]
        record[0] += float(info["value"])
        record[1] += action


if __name__ == "__main__":
    mask = partinfo_gym.IndexMask(largest_feature, n_masks=5)
    env = gym.make("PartiallyInformedAuction-v0", dim=5, mask=mask, prices=Surge())
    env = partinfo_gym.RecordRegret(env)
    agent = Greedy(env, seed=0)
    obs, info = env.reset(seed=0)
    truncated = False
    while not truncated:
        action = agent.act(obs)
        next_obs, reward, _, truncated, info = env.step(action)
        agent.learn(obs, action, reward, info)
        obs = next_obs
    print(f"share of the oracle's utility: {1 - env.regret / env.oracle_utility:.2f}")
