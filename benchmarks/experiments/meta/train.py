"""Train the network of `pretrained` on the seen families of meta-v1. It needs the `rl` extra.

Usage: python train.py WEIGHTS.npz [--iterations N] [--markets N] [--seed N]

Each iteration plays new markets with the current network, and then improves two things:

- The network learns to give the mean value of each offer's mask, by maximum likelihood.
- The bonus for exploring has four weights. Each market plays with a random change to them, and
  they move towards the changes that earned more.
"""

import argparse
import time

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import partinfo_gym
from partinfo_agents.ours.pretrained import network
from partinfo_agents.ours.pretrained.memory import BONUS_INPUTS, INPUTS, Memory
from partinfo_bench.suite.meta_v1 import META_V1
from partinfo_gym.regret.formulas import score_rounds

#: It names a sequence of markets. The suite's markets are those of `market_seed=0`.
TRAINING_MARKET_SEED = 1000
WIDTH = 96
BATCH_SIZE = 512
LEARNING_RATE = 3e-3
#: Neighbouring rounds are alike, so the network learns from only this share of them.
SHARE_OF_ROUNDS = 0.3
#: The items drawn from each market to find its masks' mean values.
ITEMS_FOR_TARGETS = 4096
BONUS_NOISE = 0.3
BONUS_LEARNING_RATE = 1.0


class Network(nn.Module):
    """Two layers for each bit, their mean over the bits, and two more layers for the offer."""

    def __init__(self):
        super().__init__()
        self.bit_1 = nn.Linear(INPUTS, WIDTH)
        self.bit_2 = nn.Linear(WIDTH, WIDTH)
        self.offer_1 = nn.Linear(WIDTH, WIDTH)
        self.offer_2 = nn.Linear(WIDTH, WIDTH)
        self.output = nn.Linear(WIDTH, 2)
        self.output.bias.data = torch.tensor([0.5, -1.5])

    def forward(self, inputs):
        each_bit = self.bit_2(self.bit_1(inputs).relu()).relu()
        offer = each_bit.mean(dim=1)
        outputs = self.output(self.offer_2(self.offer_1(offer).relu()).relu())
        return outputs[:, 0], outputs[:, 1].exp()


def training_envs(count):
    """A vector env of `count` markets for each seen family."""
    families = []
    for name in META_V1.on(["seen"]):
        settings = META_V1.settings_of(name)
        del settings["episodes"]
        settings["market_seed"] = TRAINING_MARKET_SEED
        families.append(gym.make_vec("PartiallyInformedAuction-Meta-v0", count, **settings))
    return families


def mean_values(market, rng):
    """Each mask's mean value, from a sample. A mask that the sample misses gets 0."""
    _, masks, values = market.draw(rng, ITEMS_FOR_TARGETS)
    counts = np.bincount(masks, minlength=market.n_masks)
    return np.bincount(masks, values, market.n_masks) / np.maximum(counts, 1)


def play(envs, weights, rng):
    """One episode of new markets. It gives inputs, their targets, and each market's regret."""
    setting = partinfo_gym.describe(envs)
    count = envs.num_envs
    obs, _ = envs.reset(seed=rng.integers(2**62, size=count).tolist())
    means = np.array([mean_values(market, rng) for market in envs.unwrapped.markets])
    memory = Memory(count, setting.bits, setting.dim)
    all_inputs = []
    all_targets = []
    regrets = np.zeros(count)
    for _ in range(setting.horizon):
        bits = obs[:, :-1].astype(int)
        prices = obs[:, -1]
        inputs = memory.inputs(bits)
        buys = prices <= network.limits(weights, inputs, memory.bonus_inputs(setting.horizon))
        obs, _, _, _, info = envs.step(buys)
        memory.add(bits, prices, info["purchased"], info["value"], info["x"])

        targets = means[np.arange(count), bits @ 2 ** np.arange(setting.bits)]
        regrets += score_rounds(targets, prices, buys)[0]
        kept = rng.random(count) < SHARE_OF_ROUNDS
        all_inputs.append(inputs[kept])
        all_targets.append(targets[kept])
    return np.concatenate(all_inputs), np.concatenate(all_targets), regrets


def fit(model, optimizer, inputs, targets):
    """One pass over the rounds."""
    inputs = torch.as_tensor(inputs)
    targets = torch.as_tensor(targets, dtype=torch.float32)
    for batch in torch.randperm(len(inputs)).split(BATCH_SIZE):
        means, deviations = model(inputs[batch])
        surprise = ((means - targets[batch]) / deviations).square() / 2 + deviations.log()
        # With these weights the means learn by squared error, which is what regret grows with.
        loss = (deviations.detach().square() * surprise).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()


def weights_of(model, bonus):
    weights = {name: tensor.numpy().copy() for name, tensor in model.state_dict().items()}
    return weights | {"bonus": bonus}


def train(iterations, markets, seed):
    """The weights, after playing `markets` of each family in each iteration."""
    torch.set_num_threads(1)  # so that the sums are made in one order
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    families = training_envs(markets)
    model = Network()
    optimizer = torch.optim.Adam(model.parameters())
    bonus = np.zeros(BONUS_INPUTS)
    start = time.process_time()

    for iteration in range(iterations):
        share_left = 1 - iteration / iterations
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * share_left
        changes = rng.standard_normal((markets, BONUS_INPUTS))
        weights = weights_of(model, bonus + BONUS_NOISE * changes)
        episodes = [play(envs, weights, rng) for envs in families]
        inputs, targets, regrets = zip(*episodes, strict=True)
        fit(model, optimizer, np.concatenate(inputs), np.concatenate(targets))

        # A score is the logarithm of regret, so each family counts relative to its own mean.
        excess = np.mean([own / own.mean() - 1 for own in regrets], axis=0)
        gradient = excess @ changes / (markets * BONUS_NOISE)
        bonus -= BONUS_LEARNING_RATE * share_left * gradient
        print(
            f"iteration {iteration + 1}, {time.process_time() - start:.0f} s: "
            f"regret {np.mean(regrets, axis=1).round(2)}, bonus {bonus.round(2)}",
            flush=True,
        )
    return weights_of(model, bonus)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", help="the .npz file to write")
    parser.add_argument("--iterations", type=int, default=120)
    parser.add_argument("--markets", type=int, default=256, help="of each family, an iteration")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    np.savez(arguments.out, **train(arguments.iterations, arguments.markets, arguments.seed))
