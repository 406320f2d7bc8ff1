"""An agent to copy and improve: partinfo-gym score examples/my_agent.py:MyAgent"""

from collections import defaultdict

import gymnasium as gym


class MyAgent:
    """Values a mask at the mean of what it has bought there, starting from one top value.

    It plays all three tracks. To leave one out, raise `partinfo_agents.SettingError` here.
    """

    def __init__(self, env, seed):
        self.bids = isinstance(env.action_space, gym.spaces.Box)
        self.has_budget = env.budget is not None
        # An observation is the mask, then any price, then any shares of budget and rounds left.
        self.width = env.observation_space.shape[0] - (not self.bids) - 2 * self.has_budget
        top = (env.action_space if self.bids else env.observation_space).high
        top = float(top[0 if self.bids else self.width])
        self.seen = defaultdict(lambda: [top, 1])
        self.share = 0.5 if self.bids and env.auction.first_price else 1.0

    def act(self, obs):
        total, count = self.seen[obs[: self.width].tobytes()]
        limit = self.share * total / count
        if self.has_budget:  # pay less when the money is running out sooner than the rounds
            limit *= min(obs[-2] / obs[-1], 2) / 2
        return limit if self.bids else int(obs[self.width] < limit)

    def learn(self, obs, action, reward, info):
        if info["purchased"]:
            record = self.seen[obs[: self.width].tobytes()]
            record[0] += float(info["value"])
            record[1] += 1
