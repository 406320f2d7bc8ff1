import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from helpers import make, play, trained
from partinfo_agents import make_agent
from partinfo_agents.paper.separator import signed_units, widest_separator
from partinfo_gym import Market, SimHash


@given(st.integers(1, 5), st.integers(1, 300), st.integers(0, 1000))
def test_adding_rows_reaches_the_full_programs_margin(dim, count, seed):
    rng = np.random.default_rng(seed)
    x, mask = rng.random((count, dim)), SimHash(rng.standard_normal((1, dim)), 0.5)
    (signed,) = signed_units(x, mask(x), mask.centre, 1)
    bounds = [(-1, 1)] * dim + [(0, None)]
    full = linprog([0] * dim + [-1], np.c_[-signed, np.ones(count)], np.zeros(count), bounds=bounds)
    assert 0 < (signed @ widest_separator(signed)).min() == pytest.approx(-full.fun, abs=1e-7)


@pytest.mark.parametrize("mask", ["simhash", "simhash-uncentred"])
def test_it_explores_for_t_prime_rounds_and_learns_the_mask(mask):
    env = make(mask=mask, horizon=20_000)
    agent, market = make_agent("etc", env, 0), env.unwrapped.market
    t_prime = math.ceil(math.sqrt(4 * 20_000 * 10 * 4 * math.log(4 / 0.05)))
    _, actions = play(env, agent, env.reset(seed=0)[0], t_prime + 30)
    assert agent.exploration_rounds == t_prime and all(actions[:t_prime]) and not all(actions)
    x, masks, _ = market.draw(np.random.default_rng(1), 20_000)
    assert 0.97 < np.mean(agent.learned_mask(x) == masks) < 1
    common = np.bincount(masks).argmax()
    mean = market.expected_value(common)
    assert [agent.purchase_probability(common, mean + gap) for gap in (-0.01, 0.01)] == [1, 0]


@pytest.mark.slow
def test_every_queried_cell_is_as_accurate_as_the_theorem_needs():
    """In two dimensions a cell is a wedge of the square, which a fine grid values exactly."""
    side = (np.arange(2000) + 0.5) / 2000
    grid = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    market = Market.generate(2, 8, valuation=lambda x: 1.0 * (np.abs(x - 0.5).max(axis=1) > 0.35))
    errors = []
    for horizon in (10**4, 10**6):
        env = make(market=market, horizon=horizon)
        agent = make_agent("etc", env, 0)
        play(env, agent, env.reset(seed=0)[0], agent.exploration_rounds + 1)
        cells = agent.learned_mask(grid)
        queried = np.unique(cells)
        values = market.population.values(grid)
        truth = np.bincount(cells, values)[queried] / np.bincount(cells)[queried]
        errors.append(np.abs(agent._cells.means(queried) - truth))
        assert errors[-1].max() < math.sqrt(2 * 8 / horizon)
    assert errors[1].mean() < errors[0].mean() / 3


def test_a_constant_bit_and_an_empty_learned_cell():
    market = Market.generate(2, mask=SimHash([[1, 1], [1, -1]]), valuation=lambda x: x[:, 0])
    _, agent = trained("etc", market=market, horizon=3000)
    decisions = [agent.purchase_probability(3, price) for price in (0.65, 0.68)]
    assert decisions == [1, 0]  # E[x₀ | x₀ > x₁] = 2/3
    assert [agent.purchase_probability(0, price) for price in (0.49, 0.51)] == [1, 0]


@pytest.mark.slow
def test_twenty_bits_in_fifty_dimensions():
    """Its shared sample has under one point a cell, so this is hit-and-run on learned cells."""
    env = make(dim=50, bits=20, horizon=30_000)
    agent = make_agent("etc", env, 0)
    agent.exploration_rounds, agent._horizon = 300, 1000
    play(env, agent, env.reset(seed=0)[0], 300)
    market = env.unwrapped.market
    best = int(
        (market.mask.directions @ market.population.valuation.weights > 0) @ 2 ** np.arange(20)
    )
    worst = 2**20 - 1 - best  # every bit points against the valuation
    assert (agent.purchase_probability(best, 0.8), agent.purchase_probability(worst, 0.2)) == (1, 0)


def test_doubling_restarts_on_epochs_and_ignores_the_horizon():
    def actions(horizon):
        env = make(dim=2, bits=1, horizon=horizon)
        agent = make_agent("etc-doubling", env, 0, base_epoch=100)
        return play(env, agent, env.reset(seed=0)[0], 1400)[1]

    taken = actions(1400)
    assert taken == actions(10**6)
    for start, length in ((0, 200), (200, 400), (600, 800)):
        explored = start + math.ceil(math.sqrt(8 * length * math.log(20)))
        assert all(taken[start:explored]) and not all(taken[explored : explored + 15])
