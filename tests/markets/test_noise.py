import json
import math
import pickle

import gymnasium as gym
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import ENV_ID, make, outcome, regret
from partinfo_agents import SettingWarning, make_agent
from partinfo_gym import IndexMask, Market, SimHash
from partinfo_gym.markets.noise import RandomisedResponse

FRAME = pl.DataFrame({"f": [0, 0, 0, 1, 2, 2], "v": [0, 1, 2, 9, 4, 5]})
MARKETS = {
    "simhash": lambda: Market.generate(bits=3, epsilon=1.5),
    "uneven cells": lambda: Market.generate(3, 5, 1, mask="simhash-uncentred", epsilon=4),
    "index": lambda: Market.generate(bits=2, mask="voronoi", valuation="bumps", epsilon=0.5),
    "conversion": lambda: Market.generate(bits=2, valuation="conversion", epsilon=2),
    "table with empty cohorts": lambda: Market.from_table(FRAME, "v", bits=3, epsilon=2),
}


@pytest.mark.parametrize("name", MARKETS)
def test_the_oracle_matches_a_simulation(name):
    market = MARKETS[name]()
    _, masks, values = market.draw(np.random.default_rng(0), count := 400_000)
    counts = np.bincount(masks)
    cells = np.arange(market.n_masks)
    errors = values.std() / np.sqrt(counts)
    gaps = np.bincount(masks, values) / counts - market.expected_value(cells)
    assert np.abs(gaps / errors).max() < 4 < np.ptp(market.expected_value(cells)) / errors.min()
    expected = count * np.array([market.probability(cell) for cell in cells])
    assert np.abs((counts - expected) / np.sqrt(expected)).max() < 4
    assert (market.oracle_error == 0) == name.startswith("table")


def test_a_cell_too_thin_for_the_sample_follows_the_closed_form():
    """The first hyperplane cuts off 1e-4 of the items, where the value is 1 and not 0."""
    parts = {"mask": SimHash([[-1.0]], 1e-4), "valuation": lambda x: 1.0 * (x[:, 0] < 1e-4)}
    market = Market.generate(1, epsilon=math.log(1 + 9999), **parts)
    assert np.isnan(market.oracle.known()[0][1])
    assert market.expected_value(1) == pytest.approx(0.5, abs=0.01)
    assert 0.005 < market.standard_error(1) < 0.05


@pytest.mark.parametrize("epsilon", [0, 1, 2.5])
@pytest.mark.parametrize("streams", ["separate", "shared"])
def test_the_likelihood_ratio_of_shown_masks_is_e_to_the_epsilon(epsilon, streams):
    mask = IndexMask(lambda x: (4 * x[:, 0]).astype(int), 4)
    env = gym.make_vec(ENV_ID, 256, dim=1, mask=mask, epsilon=epsilon, streams=streams)
    obs = env.reset(seed=0)[0]
    counts = np.zeros((4, 4))
    for _ in range(600):
        shown = obs[:, :4].argmax(axis=1)
        obs, *_, info = env.step(np.ones(256, dtype=int))
        np.add.at(counts, (mask(info["x"]), shown), 1)
    chances = counts / counts.sum(axis=1, keepdims=True)
    ratios = chances.max(axis=0) / chances.min(axis=0)
    assert ratios == pytest.approx(np.full(4, math.exp(epsilon)), rel=0.06)


@given(st.floats(0, 20), st.integers(2, 50))
def test_the_chance_of_noise_gives_exactly_epsilon(epsilon, n_masks):
    channel = RandomisedResponse(epsilon, n_masks).spread(np.eye(n_masks))
    assert math.log(channel.max() / channel.min()) == pytest.approx(epsilon, abs=1e-6)
    assert channel.sum(axis=0) == pytest.approx(1)


def test_the_topics_api():
    assert RandomisedResponse(math.log(1 + 469 * 0.95 / 0.05), 469).chance == pytest.approx(0.05)


def test_a_seller_prices_the_shown_mask():
    env = make(bits=1, epsilon=0.5, prices=lambda masks, rounds, view: masks / 2)
    rows = [env.reset(seed=0)[0], *(env.step(0)[0] for _ in range(50))]
    assert {tuple(row) for row in rows} == {(0, 0), (1, 0.5)}


def test_epsilon_goes_with_any_market_and_is_stored():
    plain = Market.generate(2, 2)
    noisy = make(market=plain, epsilon=1).unwrapped.market
    assert (plain.epsilon, noisy.epsilon) == (None, 1) and "epsilon" not in plain.to_json()
    twins = Market.from_json(json.dumps(noisy.to_json())), pickle.loads(pickle.dumps(noisy))
    assert {twin.expected_value(0) for twin in twins} == {noisy.expected_value(0)}
    assert abs(noisy.expected_value(0) - 0.5) < abs(plain.expected_value(0) - 0.5)
    env = make(epsilon=1, resample_market=True)
    assert env.reset(seed=0) and env.unwrapped.market.epsilon == 1
    with pytest.raises(ValueError, match="epsilon=2 cannot be added to a market that has"):
        make(market=noisy, epsilon=2)
    assert outcome("blind", epsilon=0, horizon=200, dim=2)["regret"] < 1e-3


@pytest.mark.parametrize("epsilon", [-1, 21, math.nan, "1", True])
def test_a_bad_epsilon(epsilon):
    with pytest.raises(ValueError, match=r"epsilon must be a finite number in \[0, 20\]"):
        make(epsilon=epsilon)


@pytest.mark.parametrize("name", ["etc", "etc-doubling", "adaptive-simhash"])
@pytest.mark.parametrize("epsilon", [1, 6])
def test_agents_that_trust_the_bits_warn_and_still_play(name, epsilon):
    with pytest.warns(SettingWarning, match="trusts the mask's bits"):
        assert regret(name, epsilon=epsilon, horizon=2500) < regret("random", horizon=2500) * 1.2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("epsilon", [2, 4, 7])
def test_geometric_copes(epsilon):
    make_agent("geometric", make(epsilon=epsilon))
    own, pooled = (regret(one, epsilon=epsilon, horizon=5000) for one in ("geometric", "pooled"))
    assert own < 1.3 * pooled
