"""The claims about meta-v2, and the example that trains on it."""

import runpy
import subprocess
import sys
from itertools import islice

import numpy as np
import pytest
from scipy import stats

from helpers import ROOT, make
from partinfo_agents import frozen
from partinfo_bench import score
from partinfo_bench.suite import SUITES, reference
from partinfo_bench.suite.meta_v2 import META_V2
from partinfo_bench.suite.scores import select, standings
from partinfo_bench.suite.trial import knowing_references
from partinfo_gym import ObserveLastRound, draw_episodes

EXAMPLE = ROOT / "examples" / "in_context.py"


@pytest.fixture(scope="module")
def example():
    pytest.importorskip("torch")
    return runpy.run_path(str(EXAMPLE))


def rows_of(suite):
    return standings(suite, reference.load(suite), knowing_references(suite))


@pytest.mark.parametrize("name", META_V2.on(["seen"]))
def test_every_agent_without_training_loses_over_twice_what_the_network_does(name):
    rows = {row["agent"]: row for row in select(rows_of(META_V2), scenario=name)}
    ours = np.array(rows.pop("in-context")["regret_by_market"])
    del rows["oracle"]
    assert len(ours) == 500 and "auto" in rows
    for agent, row in rows.items():
        test = stats.ttest_rel(row["regret_by_market"], 2 * ours, alternative="greater")
        assert test.pvalue < 0.01, agent


@pytest.mark.parametrize("suite", ["meta-v1", "meta-v2"])
def test_the_networks_runs_ship_with_three_training_seeds(suite):
    rows = select(rows_of(SUITES[suite]), agent="in-context")
    assert [row["training_seeds"] for row in rows] == [3] * 8


def test_your_agent_does_not_take_a_trained_references_name():
    never = frozen(lambda obs: np.zeros(len(obs)), batched=True)
    scores = score(never, name="in-context", suite="meta-v2", scenario="conversions", workers=0)
    assert {row["agent"] for row in scores if "in-context" in row["agent"]} == {
        "in-context",
        "in-context (yours)",
    }


def test_no_training_market_is_a_test_market(example):
    """Not even where a seed of training is one of the suite's."""
    env = make(family="meta-v2/smooth values", horizon=200)
    env.reset(seed=META_V2.seeds[0])
    tested = env.unwrapped.market.expected_value(np.arange(64)).astype(np.float32)

    def first_market(market_seed):
        settings = {"family": "meta-v2/smooth values", "horizon": 200, "market_seed": market_seed}
        return draw_episodes(1, seed=META_V2.seeds[0], **settings).mean_values[0]

    assert (first_market(0) == tested).all()
    assert (first_market(example["FIRST_MARKET_SEED"]) != tested).mean() > 0.9
    batches = [islice(example["training_episodes"]("meta-v2/seen", seed), 3) for seed in (0, 1)]
    means = np.vstack([batch.mean_values for own in batches for batch in own])
    assert len(np.unique(means, axis=0)) == len(means)


def test_the_example_trains_on_what_the_env_would_show_it(example):
    import torch

    torch.manual_seed(0)
    network = example["Network"](bits=6, dim=9)
    settings = {"family": "meta-v2/seen", "horizon": 30}
    drawn = draw_episodes(1, seed=5, **settings)
    observations = example["play"](network, drawn._make(map(torch.as_tensor, drawn)))[0]
    env = ObserveLastRound(make(**settings))
    obs, _ = env.reset(seed=5)
    state = 0
    for trained_on in observations.numpy():
        np.testing.assert_array_equal(trained_on, obs)
        with torch.no_grad():
            buys, state = network.predict(obs[None], state)
        obs, *_ = env.step(buys[0])
    assert 0 < observations[:, 14].sum() < 29


@pytest.mark.parametrize(("bits", "dim"), [(6, 9), (3, 30)])
def test_the_example_trains_on_the_memories_that_it_plays_with(example, bits, dim):
    import torch

    torch.manual_seed(0)
    network = example["Network"](bits=bits, dim=dim).requires_grad_(False)
    drawn = draw_episodes(4, seed=0, bits=bits, dim=dim, horizon=12, means=False)
    observations = example["play"](network, drawn._make(map(torch.as_tensor, drawn)))
    trained_on = network.remember(observations, so_far=torch.ones(12, 12).tril())
    memory = 0
    for t in range(12):
        _, memory = network.act(observations[:, t], memory)
        torch.testing.assert_close(trained_on[:, t], memory, rtol=1e-4, atol=1e-4)
    purchases = observations[..., 2 * bits + 2].sum(dim=1)
    assert purchases.sum() > 0 and torch.equal(memory[:, -2], purchases)


@pytest.mark.slow
def test_a_training_repeats_from_its_seed(example):
    import torch

    threads = torch.get_num_threads()
    first, again, other = (example["train"]("meta-v2/seen", seed, 1) for seed in (0, 0, 1))
    torch.set_num_threads(threads)
    assert all(map(torch.equal, first.parameters(), again.parameters()))
    assert not torch.equal(first.answer.weight, other.answer.weight)


@pytest.mark.slow
def test_a_short_training_beats_auto(example):
    printed = subprocess.check_output([sys.executable, EXAMPLE, "--iterations", "12"], text=True)
    regrets = dict(
        line.removeprefix("regret per market on ").split(": ") for line in printed.splitlines()
    )
    (auto,) = select(rows_of(META_V2), scenario="real people", agent="auto")
    assert regrets.keys() == META_V2.scenarios.keys()
    assert float(regrets["real people"]) < auto["regret"]
