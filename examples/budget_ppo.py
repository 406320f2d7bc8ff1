"""PPO learns to pace a budget: python examples/budget_ppo.py [STEPS]

It needs the `rl` extra, and about two minutes.
"""

import sys

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from partinfo_agents import make_agent
from partinfo_gym.sb3 import AuctionVecEnv

ENV_ID = "PartiallyInformedAuction-Budget-v0"
STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 6_000_000
torch.set_num_threads(1)  # more threads only slow so small a network

# γ = 1, because money spent now is missed until the episode's last round.
envs = VecNormalize(AuctionVecEnv(256, ENV_ID, streams="shared"), gamma=1)
model = PPO(
    "MlpPolicy",
    envs,
    gamma=1,
    gae_lambda=0.9,
    n_steps=32,
    batch_size=512,
    n_epochs=2,
    learning_rate=lambda remaining: 3e-3 * max(remaining, 0),
    seed=0,
)
model.learn(STEPS)


def utility(decide):
    """The expected utility of 50 episodes that training has not seen."""
    test = AuctionVecEnv(50, ENV_ID, record_regret=True)
    test.seed(10_000)
    obs = test.reset()
    for _ in range(1000):
        obs, *_ = test.step(decide(obs))
    return np.subtract(test.get_attr("final_oracle_utility"), test.get_attr("final_regret")).sum()


oracle = make_agent("oracle", gym.make(ENV_ID))
learned = utility(lambda obs: model.predict(envs.normalize_obs(obs), deterministic=True)[0])
best = utility(lambda obs: oracle.predict(obs)[0])
print(f"share of the oracle's utility: {learned / best:.2f}")
