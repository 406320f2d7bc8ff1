"""PPO in one file of plain torch, in the manner of CleanRL. It needs the `rl` extra.

Train it alone:  python examples/ppo.py
Rank it:         partinfo-gym score examples/ppo.py:train --suite v2
"""

import argparse

import gymnasium as gym
import numpy as np
import torch
from gymnasium.wrappers.utils import RunningMeanStd
from torch import nn
from torch.distributions import Categorical

import partinfo_gym

BID_LEVELS = 11


def network(inputs, outputs, last_gain):
    layers = [nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh()]
    layers.append(nn.Linear(64, outputs))
    for layer, gain in zip(layers[::2], [2**0.5, 2**0.5, last_gain], strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(*layers)


class Agent(nn.Module):
    """It chooses among a few actions: skip or buy, or else evenly spaced bids."""

    def __init__(self, env):
        super().__init__()
        space = env.action_space
        if isinstance(space, gym.spaces.Discrete):
            self.actions = np.arange(space.n)
        else:
            self.actions = np.linspace(space.low, space.high, BID_LEVELS)
        (inputs,) = env.observation_space.shape
        self.seen = RunningMeanStd(shape=(inputs,))
        self.actor = network(inputs, len(self.actions), last_gain=0.01)
        self.critic = network(inputs, 1, last_gain=0.01)

    def features(self, obs):
        scaled = (obs - self.seen.mean) / np.sqrt(self.seen.var + 1e-2)
        return torch.as_tensor(scaled, dtype=torch.float32)

    @torch.no_grad()
    def predict(self, obs):
        """The likeliest action. With this method, `frozen` takes the trained agent."""
        return self.actions[self.actor(self.features(obs)).argmax().item()]


class CreditPurchases(gym.Wrapper):
    """Private reports pay far too late to learn from. This pays the mask's reported mean now."""

    def __init__(self, env):
        super().__init__(env)
        self.setting = partinfo_gym.describe(env)
        self.totals = np.zeros(self.setting.n_masks)
        self.counts = np.zeros(self.setting.n_masks)

    def reset(self, **arguments):
        obs, info = self.env.reset(**arguments)
        self.offer = self.setting.read(obs)
        self.rounds = []
        return obs, info

    def step(self, action):
        obs, _, terminated, truncated, info = self.env.step(action)
        mask = self.offer.mask
        self.rounds.append((mask, bool(info["purchased"])))
        first, end = info["report_rounds"]
        if end:
            self.totals += info["report"]
            for earlier_mask, bought in self.rounds[first:end]:
                self.counts[earlier_mask] += bought
        # Reports are noisy, so each mask starts with 10 imaginary purchases at half the top value.
        value = (self.totals[mask] + 5 * self.setting.max_value) / (self.counts[mask] + 10)
        paid = info.get("paid", self.offer.price)
        reward = value - paid if info["purchased"] else 0.0
        self.offer = self.setting.read(obs)
        return obs, reward, terminated, truncated, info


def train(
    env,
    seed,
    total_steps=None,
    learning_rate=3e-3,
    num_steps=128,
    update_epochs=4,
    clip_coef=0.2,
    ent_coef=0.02,
    gae_lambda=0.5,
    max_grad_norm=0.5,
):
    # A scored run says how long it is, over all its episodes.
    total_steps = total_steps or env.unwrapped.total_rounds
    setting = partinfo_gym.describe(env)
    gamma = 0.99 if setting.budget else 0.0  # only a budget ties a round to the later ones
    if setting.reports:
        env = CreditPurchases(env)

    torch.manual_seed(seed)
    agent = Agent(env)
    optimizer = torch.optim.Adam(agent.parameters(), lr=learning_rate, eps=1e-5)
    obs, _ = env.reset(seed=seed)
    agent.seen.mean = obs.astype(float)

    for start in range(0, total_steps, num_steps):
        # The last rollout may be shorter, so that the loop takes exactly `total_steps` steps.
        length = min(num_steps, total_steps - start)
        observations = np.zeros((length + 1, len(obs)), dtype=np.float32)
        choices = torch.zeros(length, dtype=torch.long)
        rewards = torch.zeros(length)
        goes_on = torch.ones(length)
        for step in range(length):
            observations[step] = obs
            with torch.no_grad():
                chances = agent.actor(agent.features(obs)).softmax(-1)
            choice = torch.multinomial(chances, 1).item()
            obs, reward, terminated, truncated, _ = env.step(agent.actions[choice])
            choices[step] = choice
            rewards[step] = reward / setting.max_value
            if terminated or truncated:
                goes_on[step] = 0  # an episode is truncated only where gamma is 0
                obs, _ = env.reset()
        observations[length] = obs

        # Generalised advantage estimation.
        features = agent.features(observations)
        with torch.no_grad():
            values = agent.critic(features).squeeze(-1)
            old_log_probs = Categorical(logits=agent.actor(features[:-1])).log_prob(choices)
        advantages = rewards + gamma * goes_on * values[1:] - values[:-1]
        for step in reversed(range(length - 1)):
            advantages[step] += gamma * gae_lambda * goes_on[step] * advantages[step + 1]
        returns = advantages + values[:-1]
        advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-8)

        # The clipped update, at a rate that falls to zero.
        optimizer.param_groups[0]["lr"] = learning_rate * (1 - start / total_steps)
        for _ in range(update_epochs):
            policy = Categorical(logits=agent.actor(features[:-1]))
            ratio = (policy.log_prob(choices) - old_log_probs).exp()
            clipped = ratio.clamp(1 - clip_coef, 1 + clip_coef)
            policy_loss = -torch.min(ratio * advantages, clipped * advantages).mean()
            value_loss = (agent.critic(features[:-1]).squeeze(-1) - returns).square().mean()
            loss = policy_loss + value_loss / 2 - ent_coef * policy.entropy().mean()
            optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(agent.parameters(), max_grad_norm)
            optimizer.step()
        agent.seen.update(observations[:-1])
    return agent


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train PPO, and print how well it did.")
    parser.add_argument("--env-id", default="PartiallyInformedAuction-v0")
    parser.add_argument("--total-steps", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=1000)
    args = parser.parse_args()

    torch.set_num_threads(1)  # more only slow so small a network
    env = gym.make(args.env_id, horizon=1000)
    env = partinfo_gym.RecordRegret(env)
    train(env, args.seed, args.total_steps)
    share = 1 - env.final_regret / env.final_oracle_utility
    print(f"the last episode's share of the oracle's utility: {share:.2f}")
