"""Record a Minari data set that holds each bought item. Needs the `ecosystem` group.

It goes to Minari's folder, which MINARI_DATASETS_PATH sets.
"""

import gymnasium as gym
import minari

from partinfo_agents import make_agent

env = minari.DataCollector(gym.make("PartiallyInformedAuction-v0", horizon=500), record_infos=True)
agent = make_agent("pooled", env, seed=0)
for seed in range(2):
    obs, info = env.reset(seed=seed)
    truncated = False
    while not truncated:
        action = agent.act(obs)
        next_obs, reward, _, truncated, info = env.step(action)
        agent.learn(obs, action, reward, info)
        obs = next_obs
dataset = env.create_dataset("partinfo/pooled-v0", algorithm_name="pooled")

episode = dataset[1]
# Entry 0 of `infos` comes from reset, so entry t + 1 belongs to action t.
items = episode.infos["x"][1:][episode.actions == 1]
print(f"bought items of shape {items.shape}; utility a round: {episode.rewards.mean():.2f}")
