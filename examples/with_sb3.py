"""PPO from Stable-Baselines3 on the native vector env. Needs the `rl` extra."""

from stable_baselines3 import PPO

from partinfo_gym.sb3 import AuctionVecEnv

envs = AuctionVecEnv(num_envs=32, record_regret=True)
# γ = 0, because a decision never changes the items to come.
model = PPO("MlpPolicy", envs, gamma=0, n_steps=16, batch_size=256, learning_rate=3e-3, seed=0)
model.learn(16_000)

regret, best = sum(envs.get_attr("regret")), sum(envs.get_attr("oracle_utility"))
print(f"share of the oracle's utility: {1 - regret / best:.2f}")
