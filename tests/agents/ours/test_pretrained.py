import importlib.util
import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

from helpers import ROOT, make, play
from partinfo_agents import SettingError, SettingWarning, make_agent
from partinfo_agents.ours.pretrained import network
from partinfo_agents.ours.pretrained.memory import INPUTS, Memory
from partinfo_bench.suite.meta_v1 import META_V1
from partinfo_gym import Market
from partinfo_gym.arrays import unpack_bits

META = "PartiallyInformedAuction-Meta-v0"


def purchases(count, market_seed=1):
    market = Market.generate(market_seed=market_seed)
    x, masks, values = market.draw(np.random.default_rng(market_seed), count)
    return x, unpack_bits(masks, 4), values


def memory_of(x, bits, values):
    memory = Memory(count=1, bits=4, dim=10)
    for item, own_bits, value in zip(x, bits, values, strict=True):
        memory.add(own_bits[None], np.zeros(1), np.array([True]), value[None], item[None])
    return memory


def estimate(memory, bits):
    mean, deviation = network.estimate(network.shipped_weights(), memory.inputs(bits[None]))
    return mean.item(), deviation.item()


def test_its_regressions_are_those_of_least_squares():
    x, bits, values = purchases(30)
    # Ridge regression is least squares with a row more for each coefficient.
    rows = np.vstack([np.column_stack([12**0.5 * (x - 0.5), np.ones(30)]), 0.5**0.5 * np.eye(11)])
    targets = np.column_stack([2 * bits - 1, special.logit(values) / 4])
    fits = np.linalg.lstsq(rows, np.vstack([targets, np.zeros((11, 5))]))[0][:-1]
    inputs = memory_of(x, bits, values).inputs(np.array([[1, 0, 0, 1]]))
    expected = [1, -1, -1, 1] * (fits[:, :4].T @ fits[:, 4])
    assert inputs[0, :, 1] == pytest.approx(expected, abs=1e-6)


def test_rotating_the_items_or_renaming_the_bits_changes_no_estimate():
    x, bits, values = purchases(25)
    rotated = 0.5 + (x - 0.5) @ stats.ortho_group.rvs(10, random_state=0)
    renamed = bits[:, [2, 0, 3, 1]] ^ [1, 0, 1, 1]
    plain = estimate(memory_of(x, bits, values), bits[0])
    assert estimate(memory_of(rotated, renamed, values), renamed[0]) == pytest.approx(plain, 1e-4)


def test_markets_side_by_side_share_nothing_and_a_skip_teaches_nothing():
    x, bits, values = purchases(40)
    bought = np.random.default_rng(0).random(40) < 0.5
    together = Memory(count=2, bits=4, dim=10)
    for pair in np.arange(40).reshape(20, 2):
        together.add(bits[pair], np.zeros(2), bought[pair], values[pair], x[pair])
    own = bought & (np.arange(40) % 2 == 1)
    alone = memory_of(x[own], bits[own], values[own])
    assert together.inputs(bits[:2])[1] == pytest.approx(alone.inputs(bits[1:2])[0], abs=1e-6)


@pytest.mark.slow
def test_its_errors_are_as_large_as_it_says():
    errors = []
    for market_seed in range(40):
        x, bits, values = purchases(30_000, market_seed)
        memory = memory_of(x[:30], bits[:30], values[:30])
        for offer in bits[30:34]:
            mean, deviation = estimate(memory, offer)
            truth = values[(bits == offer).all(axis=1)].mean()
            errors.append((mean - truth, deviation))
    error, deviation = np.transpose(errors)
    assert error.std() < 0.09
    assert 0.75 < (error / deviation).std() < 1.25


def test_it_makes_the_same_choices_in_any_unit_of_money():
    def choices(max_value):
        env = make(horizon=60, max_value=max_value)
        return play(env, make_agent("pretrained", env), env.reset(seed=0)[0], 60)[1]

    assert choices(1.0) == choices(64.0)
    assert 10 < sum(choices(1.0)) < 50


@pytest.mark.parametrize("settings", [{"bits": 5}, {"dim": 3}, {"horizon": 201}])
def test_it_warns_of_games_that_it_was_not_trained_for(settings):
    with pytest.warns(SettingWarning, match="trained on 4 bits, 10 features and 200 rounds"):
        make_agent("pretrained", make(**{"horizon": 200, **settings}))


def test_it_needs_bits():
    with pytest.raises(SettingError, match="needs a mask that has bits"):
        make_agent("pretrained", make(mask="voronoi"))


def test_the_weights_are_small_and_hold_no_pickle():
    assert network.WEIGHTS_FILE.stat().st_size < 1_000_000
    with np.load(network.WEIGHTS_FILE, allow_pickle=False) as arrays:
        assert {array.dtype.kind for array in arrays.values()} == {"f"}


@pytest.mark.slow
def test_it_plays_without_torch():
    program = (
        "import sys; sys.modules['torch'] = None\n"
        "import gymnasium as gym, partinfo_agents\n"
        f"env = gym.make({META!r}, horizon=200)\n"
        "print(partinfo_agents.make_agent('pretrained', env).act([0, 1, 1, 0, 0.01]))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "1"


@pytest.fixture(scope="module")
def script():
    pytest.importorskip("torch")
    path = ROOT / "benchmarks/experiments/meta/train.py"
    spec = importlib.util.spec_from_file_location("train", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.slow
def test_numpy_and_torch_give_the_same_estimates(script):
    torch = script.torch
    weights = network.shipped_weights()
    model = script.Network()
    model.load_state_dict({name: torch.tensor(weights[name]) for name in model.state_dict()})
    inputs = np.random.default_rng(0).normal(0, 0.3, (50, 4, INPUTS)).astype(np.float32)
    expected = torch.stack(model(torch.tensor(inputs))).detach().numpy()
    assert np.array(network.estimate(weights, inputs)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_a_short_training_repeats_from_its_seed(script):
    first, again, other = [script.train(iterations=1, markets=4, seed=seed) for seed in (0, 0, 1)]
    assert first.keys() == network.shipped_weights().keys()
    assert all(np.array_equal(first[name], again[name]) for name in first)
    assert not any(np.array_equal(first[name], other[name]) for name in first)


@pytest.mark.slow
def test_a_short_training_learns_to_use_the_mask(script):
    weights = script.train(iterations=3, markets=64, seed=0)
    default_family = script.training_envs(128)[0]
    _, _, regrets = script.play(default_family, weights, np.random.default_rng(1))
    assert regrets.mean() < 1.7  # the best fixed limit loses twice that


@pytest.mark.slow
def test_even_the_suites_own_seeds_give_other_markets_in_training(script):
    def seeds_of(markets):
        return {market.to_json()["market_seed"] for market in markets}

    families = script.training_envs(len(META_V1.seeds))
    for envs, scenario in zip(families, META_V1.load(META_V1.on(["seen"])), strict=True):
        envs.reset(seed=META_V1.seeds)
        env = scenario.env(scenario.first_market)
        tested = []
        for seed in META_V1.seeds:
            env.reset(seed=seed)
            tested.append(env.unwrapped.market)
        assert seeds_of(envs.markets).isdisjoint(seeds_of(tested))
