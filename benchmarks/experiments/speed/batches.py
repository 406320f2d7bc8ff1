"""The time to score a GRU of 64 units on one scenario of meta-v1, alone and in batches."""

import time

import torch
from torch import nn

from partinfo_agents import frozen
from partinfo_bench import score
from partinfo_gym import ObserveLastRound

REPEATS = 3


class Network(nn.Module):
    def __init__(self):
        super().__init__()
        self.memory = nn.GRUCell(22, 64)
        self.limit = nn.Linear(64, 1)

    def predict(self, obs, state=None):
        obs = torch.as_tensor(obs)
        state = self.memory(obs, state)
        return (self.limit(state).sigmoid()[..., 0] > obs[..., 4]).numpy(), state


def timed(network, batched):
    agent = frozen(network, wrappers=ObserveLastRound, batched=batched)
    start = time.process_time()
    scores = score(agent, suite="meta-v1", scenario="default family", workers=0)
    (regrets,) = (row["regret_by_seed"] for row in scores if row["yours"])
    return time.process_time() - start, regrets


if __name__ == "__main__":
    torch.manual_seed(0)
    network = Network()
    pairs = [(timed(network, False), timed(network, True)) for _ in range(REPEATS)]
    (alone, regrets), (together, batched_regrets) = map(min, zip(*pairs, strict=True))
    print(f"alone {alone:.2f} s, in batches {together:.2f} s: {alone / together:.1f}× as fast")
    print(f"the same regret on every seed: {regrets == batched_regrets}")
