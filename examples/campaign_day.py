"""Steer a campaign through a day of 48 periods, with PPO and with a simple controller.

The action multiplies the bids for one period. Needs the `rl` and `tables` extras.
"""

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

from partinfo_gym import Market, describe

LOG = Market.from_table("partinfo_gym:tables/auctions.csv.gz", "value", price="payprice", split=0.7)
BASE_BIDS = LOG.earlier.expected_value(np.arange(LOG.n_masks))
PERIODS = 48
AUCTIONS = 20  # in each period
BUDGET = 8000
TARGET_COST = 300  # per conversion
MULTIPLIERS = np.geomspace(0.25, 2, 7)


class Day(gym.Env):
    observation_space = gym.spaces.Box(0, 2, (3,))
    action_space = gym.spaces.Discrete(len(MULTIPLIERS))

    def __init__(self, market):
        rules = {"order": "file", "horizon": PERIODS * AUCTIONS, "budget": BUDGET, "max_bid": 300}
        self.auctions = gym.make("PartiallyInformedAuction-SecondPrice-v0", market=market, **rules)
        self.read = describe(self.auctions).read

    def reset(self, *, seed=None, options=None):
        self.offer = self.read(self.auctions.reset(seed=seed, options=options)[0])
        self.spend = 0.0
        self.conversions = 0
        return self.observe(), {}

    def step(self, action):
        before = self.score()
        for _ in range(AUCTIONS):
            bid = float(MULTIPLIERS[action] * BASE_BIDS[self.offer.mask])
            obs, _, is_over, _, info = self.auctions.step(bid)
            self.offer = self.read(obs)
            self.spend += float(info["paid"])
            self.conversions += int(info["value"] > 0)
        return self.observe(), self.score() - before, is_over, False, {}

    def score(self):
        """The conversions, with a penalty if they cost more than the target."""
        overrun = self.spend / max(self.conversions, 1) / TARGET_COST
        return self.conversions / max(overrun, 1) ** 2

    def observe(self):
        """The shares of the day and of the budget that are gone, and the cost against target."""
        day_gone = 1 - self.offer.rounds_left / (PERIODS * AUCTIONS)
        cost = self.spend / (self.conversions + 1) / TARGET_COST
        return np.float32([day_gone, self.spend / BUDGET, min(cost, 2)])


def controller(obs):
    """It bids more when spending lags behind the day, and less when conversions cost too much."""
    day_gone, budget_gone, cost = obs
    return int(np.clip(round(3 + 20 * (day_gone - budget_gone) - 3 * max(cost - 1, 0)), 0, 6))


model = PPO("MlpPolicy", Day(LOG.earlier), gamma=1, n_steps=960, batch_size=240, seed=0)
model.learn(15_000)
policies = {"PPO": lambda obs: model.predict(obs, deterministic=True)[0], "controller": controller}
day = Day(LOG.later)
for name, policy in policies.items():
    scores = []
    for number in range(len(LOG.later.cohorts) // (PERIODS * AUCTIONS)):
        obs, _ = day.reset(options={"start": number * PERIODS * AUCTIONS})
        for _ in range(PERIODS):
            obs = day.step(policy(obs))[0]
        scores.append(day.score())
    print(f"{name}: mean score on {len(scores)} later days: {np.mean(scores):.1f}")
