"""Train a network to learn a new market within one episode, and score it. Needs torch.

Usage: python in_context.py [--suite meta-v2] [--seed 0] [--iterations 220] [--device cpu]

The network reads the raw rounds that `ObserveLastRound` shows. It embeds each one, and its memory
is the sum of those embeddings. From that it estimates every mask's mean value, and its own error.
It trains on its own play, and the true means are the targets.
"""

import argparse
import itertools

import torch
from torch import nn

from partinfo_agents import frozen
from partinfo_bench import score
from partinfo_gym import Episodes, ObserveLastRound, draw_episodes

HORIZON = 200
#: The suites' markets are those of `market_seed=0`, so training uses others.
FIRST_MARKET_SEED = 1000
ITERATIONS = 220
#: An iteration plays this many new markets for each of these lengths, and then trains on them.
#: Most regret comes early, and a short episode is cheap.
MARKETS = 256
LENGTHS = (HORIZON, HORIZON // 4, HORIZON // 4)
MINIBATCH = 64
EPOCHS = 3
ROUNDS_SAMPLED = 12
LEARNING_RATE = 6e-3
#: At first it pays up to its estimate plus this multiple of its error. That fades to nothing.
OPTIMISM = 0.5
PURCHASE_UNITS = 96
OFFER_UNITS = 8
HEAD_UNITS = 128


class Gated(nn.Module):
    """A layer that multiplies two projections, so it can relate a value to a feature."""

    def __init__(self, inputs, outputs):
        super().__init__()
        self.linear = nn.Linear(inputs, 2 * outputs)

    def forward(self, x):
        signal, gate = self.linear(x).chunk(2, dim=-1)
        return signal * nn.functional.silu(gate)


class Network(nn.Module):
    def __init__(self, bits, dim):
        super().__init__()
        self.bits = bits
        offer = bits + 1
        last_round = offer + 2 + dim
        self.offer = Gated(offer, OFFER_UNITS)
        self.purchase = Gated(last_round, PURCHASE_UNITS)
        self.deeper = Gated(PURCHASE_UNITS, PURCHASE_UNITS)
        self.read = nn.Linear(PURCHASE_UNITS + OFFER_UNITS + 2, HEAD_UNITS)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(HEAD_UNITS), Gated(HEAD_UNITS, HEAD_UNITS)) for _ in range(2)
        )
        self.answer = nn.Linear(HEAD_UNITS, 2 * 2**bits)

    def embed(self, obs):
        """What a round adds to the memory. The last two entries count purchases and rounds."""
        inputs = 3.5 * (obs - 0.5)
        offer = inputs[..., : self.bits + 1]
        last_round = inputs[..., self.bits + 1 :]
        bought = last_round[..., self.bits + 1] > 0
        hidden = self.purchase(last_round[bought])
        purchase = obs.new_zeros(*bought.shape, PURCHASE_UNITS)
        purchase[bought] = hidden + self.deeper(hidden)
        counts = torch.stack([bought, torch.ones_like(bought)], dim=-1)
        return torch.cat([purchase, self.offer(offer), counts], dim=-1)

    def estimate(self, memory):
        """Every mask's mean value, and how far off that is likely to be."""
        purchases, offers, counts = memory.split([PURCHASE_UNITS, OFFER_UNITS, 2], dim=-1)
        bought, rounds = counts.chunk(2, dim=-1)
        summary = [3 * purchases / (bought + 3), 3 * offers / rounds, counts.log1p() / 2 - 1]
        hidden = self.read(torch.cat(summary, dim=-1))
        for block in self.blocks:
            hidden = hidden + block(hidden)
        means, errors = self.answer(hidden).sigmoid().chunk(2, dim=-1)
        return means, 0.2 * errors

    def act(self, obs, memory):
        """Whether to buy in each market, and the new memory."""
        memory = memory + self.embed(obs)
        means, errors = self.estimate(memory)
        limits = means + OPTIMISM * (1 - memory[:, -1:] / HORIZON) * errors
        masks = obs[:, : self.bits] @ 2.0 ** torch.arange(self.bits, device=obs.device)
        limit = limits.gather(1, masks.long()[:, None])[:, 0]
        return limit > obs[:, self.bits], memory

    def predict(self, obs, state=0):
        buys, memory = self.act(torch.as_tensor(obs), state)
        return buys.numpy(), memory


@torch.no_grad()
def play(network, episodes):
    """The observations of the network's own play, with the axes (market, round)."""
    markets, length, dim = episodes.x.shape
    last_round = episodes.x.new_zeros(markets, network.bits + 3 + dim)
    memory = 0
    observations = []
    for t in range(length):
        offer = episodes.observation[:, t]
        observations.append(torch.cat([offer, last_round], dim=1))
        buys, memory = network.act(observations[-1], memory)
        shown = torch.column_stack([episodes.value[:, t], episodes.x[:, t]]) * buys[:, None]
        last_round = torch.column_stack([offer, buys, shown])
    return torch.stack(observations, dim=1)


def loss_on(network, observations, targets, shares):
    """Regret grows with the squared error of a mean, and with the mask's share of the offers."""
    length = observations.shape[1]
    levels = (torch.arange(ROUNDS_SAMPLED) + torch.rand(ROUNDS_SAMPLED)) / ROUNDS_SAMPLED
    so_far = torch.arange(length) <= length * levels[:, None] ** 1.5  # mostly early rounds
    means, errors = network.estimate(so_far.to(observations) @ network.embed(observations))
    misses = means - targets[:, None]
    losses = misses.square() + 0.2 * (errors - misses.detach().abs()).square()
    return (losses * shares[:, None]).sum(dim=-1).mean()


def training_episodes(family, seed):
    """Endlessly many batches, in which no market comes twice."""
    settings = {"family": family, "market_seed": FIRST_MARKET_SEED + seed}
    for number, length in enumerate(itertools.cycle(LENGTHS)):
        yield draw_episodes(MARKETS, seed=number * MARKETS, horizon=length, **settings)


def minibatches_of(network, drawn, device):
    episodes = Episodes(*(torch.as_tensor(array, device=device) for array in drawn))
    share_of_a_round = torch.full_like(episodes.price, 1 / episodes.price.shape[1])
    shares = torch.zeros_like(episodes.mean_values).scatter_add(1, episodes.mask, share_of_a_round)
    columns = play(network, episodes), episodes.mean_values, shares
    return list(zip(*(column.split(MINIBATCH) for column in columns), strict=True))


def train(family, seed, iterations=ITERATIONS, device="cpu"):
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # so that a seed gives the same network on any number of cores
    example = draw_episodes(1, seed=0, family=family, market_seed=FIRST_MARKET_SEED, horizon=1)
    network = Network(bits=example.observation.shape[-1] - 1, dim=example.x.shape[-1]).to(device)
    optimiser = torch.optim.Adam(network.parameters(), LEARNING_RATE, betas=(0.9, 0.98))
    updates = iterations * EPOCHS * len(LENGTHS) * MARKETS // MINIBATCH
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda update: min((update + 1) / 50, 1 - update / updates)
    )
    batches = training_episodes(family, seed)
    for _ in range(iterations):
        minibatches = []
        for _ in LENGTHS:
            minibatches += minibatches_of(network, next(batches), device)
        for _ in range(EPOCHS):
            for place in torch.randperm(len(minibatches)):
                optimiser.zero_grad()
                loss_on(network, *minibatches[place]).backward()
                nn.utils.clip_grad_norm_(network.parameters(), 0.05)
                optimiser.step()
                schedule.step()
    return network.cpu()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", default="meta-v2", choices=["meta-v1", "meta-v2"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--iterations", type=int, default=ITERATIONS)
    parser.add_argument("--device", default="cpu")
    arguments = parser.parse_args()
    network = train(
        f"{arguments.suite}/seen", arguments.seed, arguments.iterations, arguments.device
    )
    agent = frozen(network, wrappers=ObserveLastRound, batched=True)
    for row in score(agent, suite=arguments.suite, workers=0):
        if row["yours"] and row["regret"] is not None:
            print(f"regret per market on {row['scenario']}: {row['regret']:.3f}")
