"""Plot regret while PPO from Stable-Baselines3 trains. Needs the `rl` extra."""

import matplotlib.pyplot as plt
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

from partinfo_gym.sb3 import AuctionVecEnv, LogRegret

envs = AuctionVecEnv(num_envs=32, record_regret=True, horizon=500)
log = LogRegret()
# γ = 0, because a decision never changes the items to come.
model = PPO("MlpPolicy", envs, gamma=0, n_steps=16, batch_size=256, learning_rate=3e-3, seed=0)
model.learn(16_000, callback=log)

plt.plot(log.steps, log.total_regret)
plt.gca().set(xlabel="rounds", ylabel="regret", title="PPO while it trains")
plt.savefig("regret.png")

# One whole episode in each sub-env. Autoreset wipes `regret`, but not `final_regret`.
evaluate_policy(model, VecMonitor(envs), n_eval_episodes=32)
regret = sum(envs.get_attr("final_regret"))
best = sum(envs.get_attr("final_oracle_utility"))
print(f"share of the oracle's utility: {1 - regret / best:.2f}")
