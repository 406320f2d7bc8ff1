"""Train a network to learn a new market within one episode, and score it. Needs torch.

Usage: python in_context.py [--suite meta-v2] [--seed 0] [--iterations 140] [--device cpu]

The network reads the raw rounds that `ObserveLastRound` shows. It embeds each purchase, and its
memory is the sum of the embeddings' outer products, as in linear attention. Layers with learned
weights turn that matrix into an estimate of every mask's mean value, and of its own error.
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
ITERATIONS = 140
#: An iteration plays this many new markets for each of these lengths, and then trains on them.
#: Most regret comes early, and a short episode is cheap.
MARKETS = 256
LENGTHS = (HORIZON, 50, 50, 50, 50)
MINIBATCH = 32
EPOCHS = 3
ROUNDS_SAMPLED = 6
LEARNING_RATE = 4e-3
#: At first it pays up to its estimate plus this multiple of its error. That fades to nothing.
OPTIMISM = 0.4
#: The size of a purchase's embedding, and so the matrix's side. Keep it above bits + dim + 3.
WIDTH = 20
LAYERS = 5
PURCHASE_UNITS = 32
OFFER_UNITS = 8
HEAD_UNITS = 64


class Gated(nn.Module):
    """A layer that multiplies two projections, so it can relate a value to a feature."""

    def __init__(self, inputs, outputs):
        super().__init__()
        self.linear = nn.Linear(inputs, 2 * outputs)

    def forward(self, x):
        signal, gate = self.linear(x).chunk(2, dim=-1)
        return signal * nn.functional.silu(gate)


class Embedding(nn.Module):
    """Linear plus gated. It starts close to the identity, so that no input is lost at first."""

    def __init__(self, inputs):
        super().__init__()
        self.linear = nn.Linear(inputs, WIDTH)
        self.gated = nn.Sequential(Gated(inputs, PURCHASE_UNITS), nn.Linear(PURCHASE_UNITS, WIDTH))
        with torch.no_grad():
            nn.init.eye_(self.linear.weight[:inputs])
            self.linear.bias.zero_()
            self.gated[1].weight.mul_(0.1)
            self.gated[1].bias.zero_()

    def forward(self, x):
        return self.linear(x) + self.gated(x)


class SelfProduct(nn.Module):
    """A layer that adds to a matrix its product with a weighted copy of itself."""

    def __init__(self):
        super().__init__()
        self.base = nn.Parameter(0.03 * torch.randn(WIDTH, WIDTH))
        self.slope = nn.Parameter(0.03 * torch.randn(WIDTH, WIDTH))

    def forward(self, matrix, log_purchases):
        weights = self.base.addcmul(log_purchases[..., None], self.slope)
        change = (weights * matrix) @ matrix
        return matrix + change.clamp(-4, 4)  # or repeated squaring could overflow


class Network(nn.Module):
    def __init__(self, bits, dim):
        super().__init__()
        self.bits = bits
        offer = bits + 1
        last_round = offer + 2 + dim
        self.offer = Gated(offer, OFFER_UNITS)
        self.purchase = Embedding(last_round)
        self.layers = nn.ModuleList(SelfProduct() for _ in range(LAYERS))
        self.mix = nn.Parameter(0.1 * torch.randn(LAYERS + 1, WIDTH, WIDTH) + 1 / (LAYERS + 1))
        self.read = nn.Linear(WIDTH**2 + OFFER_UNITS + 2, HEAD_UNITS)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(HEAD_UNITS), Gated(HEAD_UNITS, HEAD_UNITS)) for _ in range(2)
        )
        self.answer = nn.Linear(HEAD_UNITS, 2 * 2**bits)

    def remember(self, obs, so_far):
        """Each market's memories: one for each row of `so_far`, of the rounds that it marks.

        `obs` has the axes (market, round). A memory's last two entries count purchases and rounds.
        """
        inputs = 3.5 * (obs - 0.5)
        offer = inputs[..., : self.bits + 1]
        last_round = inputs[..., self.bits + 1 :]
        bought = last_round[..., self.bits + 1, None] > 0
        purchase = bought * self.purchase(last_round)
        products = torch.einsum("sr,mri,mrj->msij", so_far, purchase, purchase)
        sums = so_far @ torch.cat([self.offer(offer), bought, torch.ones_like(bought)], dim=-1)
        return torch.cat([products.flatten(-2), sums], dim=-1)

    def estimate(self, memory):
        """Every mask's mean value, and how far off that is likely to be."""
        products, offers, counts = memory.split([WIDTH**2, OFFER_UNITS, 2], dim=-1)
        purchases, rounds = counts.chunk(2, dim=-1)
        log_counts = counts.log1p() / 2 - 1
        matrix = (products / (purchases + 3)).unflatten(-1, (WIDTH, WIDTH))
        mixed = self.mix[0] * matrix
        for layer, weights in zip(self.layers, self.mix[1:], strict=True):
            matrix = layer(matrix, log_counts[..., :1])
            mixed = mixed.addcmul(weights, matrix)
        hidden = self.read(torch.cat([mixed.flatten(-2), 3 * offers / rounds, log_counts], dim=-1))
        for block in self.blocks:
            hidden = hidden + block(hidden)
        means, errors = self.answer(hidden).sigmoid().chunk(2, dim=-1)
        return means, 0.2 * errors

    def act(self, obs, memory):
        """Whether to buy in each market, and the new memory."""
        memory = memory + self.remember(obs[:, None], so_far=obs.new_ones(1, 1))[:, 0]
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
    means, errors = network.estimate(network.remember(observations, so_far.to(observations)))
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
    optimiser = torch.optim.Adam(network.parameters(), LEARNING_RATE, betas=(0.9, 0.98), fused=True)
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
