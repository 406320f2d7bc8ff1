"""Draw the README's animation: python scripts/animate.py docs/figures/env.gif"""

import sys

import gymnasium as gym
from PIL import Image

import partinfo_gym  # noqa: F401
from partinfo_agents import make_agent

SHOWN = range(200, 216)

env = gym.make("PartiallyInformedAuction-v0", render_mode="rgb_array", horizon=1000)
agent, (obs, _), frames = make_agent("geometric", env, seed=0), env.reset(seed=0), []
for played in range(SHOWN.stop):
    action = agent.act(obs)
    next_obs, reward, _, _, info = env.step(action)
    agent.learn(obs, action, reward, info)
    obs = next_obs
    if played in SHOWN:
        frames.append(Image.fromarray(env.render()))
frames[0].save(sys.argv[1], save_all=True, append_images=frames[1:], duration=1400, loop=0)
