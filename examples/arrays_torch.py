"""Train a GRU on episodes that are drawn ahead as arrays, and then play it in the real env.

Usage: python arrays_torch.py [--device cuda]
"""

import argparse

import numpy as np
import torch
from torch import nn

from partinfo_agents import frozen
from partinfo_bench import compare
from partinfo_gym import Episodes, ObserveLastRound, draw_episodes

#: Small markets, which a small network learns in seconds.
MARKETS = {"resample_market": True, "dim": 2, "bits": 1, "horizon": 20}
BATCH = 64
UPDATES = 200
#: An offer is a bit and a price. The last round adds a decision, a value and two features.
OFFER = 2
LAST_ROUND = OFFER + 4


class Network(nn.Module):
    def __init__(self):
        super().__init__()
        self.memory = nn.GRUCell(OFFER + LAST_ROUND, 32)
        self.head = nn.Linear(32, 1)

    def forward(self, obs, state):
        """Whether to buy, its estimate of the mask's mean value, and its new state."""
        state = self.memory(4 * obs - 2, state)
        estimate = self.head(state)[:, 0] + 0.5
        return estimate > obs[:, OFFER - 1], estimate, state

    def predict(self, obs, state=None):
        buys, _, state = self(torch.as_tensor(obs), state)
        return buys.numpy(), state


def loss_on(episodes, network):
    """The network plays, and its estimates are compared with the means, which it never sees."""
    last_round = episodes.price.new_zeros(BATCH, LAST_ROUND)
    state = None
    estimates = []
    for t in range(MARKETS["horizon"]):
        offer = episodes.observation[:, t]
        buys, estimate, state = network(torch.cat([offer, last_round], dim=1), state)
        estimates.append(estimate)
        # The game's one rule: only a purchase shows the value and the item.
        shown = torch.column_stack([episodes.value[:, t], episodes.x[:, t]]) * buys[:, None]
        last_round = torch.column_stack([offer, buys, shown])  # as ObserveLastRound orders it
    return (torch.stack(estimates, dim=1) - episodes.mean_value).square().mean()


def train(device):
    torch.manual_seed(0)
    network = Network().to(device)
    optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
    for update in range(UPDATES):
        drawn = draw_episodes(BATCH, seed=update * BATCH, market_seed=1000, **MARKETS)
        episodes = Episodes(*(torch.as_tensor(array, device=device) for array in drawn))
        optimiser.zero_grad()
        loss_on(episodes, network).backward()
        optimiser.step()
    return network.cpu()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    agent = frozen(train(parser.parse_args().device), wrappers=ObserveLastRound, batched=True)
    runs = compare([agent], episodes=256, workers=0, **MARKETS)
    utility = np.mean([run["utility"] for run in runs]) / MARKETS["horizon"]
    print(f"utility a round on new markets, against 0.125 without memory: {utility:.3f}")
