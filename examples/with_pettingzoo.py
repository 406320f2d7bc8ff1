"""Four buyers share one PPO network, and learn to bid against each other, through SuperSuit."""

import numpy as np
import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

from partinfo_gym.multiagent import parallel_env

HORIZON = 1000


def named_buyers():
    """Each observation ends in its buyer's one-hot number, since the buyers' values differ."""
    return supersuit.agent_indicator_v0(parallel_env(4, horizon=HORIZON, bid_levels=11))


def totals_a_round(model):
    env = named_buyers()
    observations, _ = env.reset(seed=100)
    while env.agents:
        bids, _ = model.predict(np.array(list(observations.values())), deterministic=True)
        observations, *_ = env.step(dict(zip(env.agents, bids, strict=True)))
    totals = env.unwrapped.totals
    return {name: totals[name] / HORIZON for name in ("revenue", "welfare")}


if __name__ == "__main__":
    seats = supersuit.pettingzoo_env_to_vec_env_v1(named_buyers())
    copies = supersuit.concat_vec_envs_v1(seats, 4, base_class="stable_baselines3")
    # PPO(seed=0) fails on SuperSuit's env, so the two are seeded apart. Copy i gets seed + i.
    set_random_seed(0)
    copies.venv.reset(seed=0)
    # With gamma=0 it does no harm that SuperSuit reports a truncation as a true end.
    model = PPO(
        "MlpPolicy",
        copies,
        gamma=0,
        n_steps=64,
        batch_size=512,
        n_epochs=4,
        learning_rate=3e-3,
        device="cpu",
    )
    model.learn(60_000)
    totals = totals_a_round(model)
    print(f"revenue {totals['revenue']:.3f} a round; welfare {totals['welfare']:.3f}")
