"""How far a log's true value on new markets is from that of each market's full oracle.

Usage: python accuracy.py
"""

import gymnasium as gym
import numpy as np

from partinfo_bench import collect

MARKETS = 200
HORIZON = 200

log = collect("random", MARKETS * HORIZON, horizon=HORIZON, resample_market=True)
env = gym.make("PartiallyInformedAuction-v0", **log.env_arguments).unwrapped
full_means = []
for episode, masks in enumerate(log.mask.reshape(MARKETS, HORIZON)):
    env.reset(seed=None if episode else log.seed)
    full_means.append(env.market.expected_value(masks))
    for _ in masks:  # the next market is drawn after this one's offers
        env.step(0)
errors = log.truth.mean_value - np.concatenate(full_means)
print(f"one round's mean value is off by {np.sqrt(np.mean(errors**2)):.4f}")

policies = {
    "always": np.ones(len(log)),
    "the first bit": log.mask % 2,
    "the oracle": log.truth.oracle_action,
}
for name, chances in policies.items():
    by_market = (chances * errors).reshape(MARKETS, HORIZON).mean(axis=1)
    estimates = chances * log.reward / log.propensity
    noise = estimates - chances * (log.truth.mean_value - log.price)
    print(
        f"{name}: the true value is off by {np.sqrt(np.mean(by_market**2)):.5f} on one market, and "
        f"by {by_market.mean():+.5f} on all; an estimate on one market is off by "
        f"{noise.std() / np.sqrt(HORIZON):.3f}"
    )
