import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from helpers import recorded, regret
from partinfo_agents import make_agent
from partinfo_agents.base import Shown
from partinfo_agents.ours.models.confidence import _BET_TERMS, Evidence
from partinfo_agents.ours.optimistic import Optimistic
from partinfo_gym import Market, SimHash


def proved_bound(n_masks, horizon, delta):
    level = math.log(max(2 * n_masks / delta, horizon)) + 1 + math.log(horizon) / 2
    return n_masks + 2 * math.sqrt(2 * n_masks * horizon * level)


def fed(values, delta=0.05):
    agent = Optimistic(Shown(1, None, 1.0), delta)
    for value in values:
        agent.update(0, 0.0, True, value, None)
    return agent


@pytest.mark.parametrize("valuation", ["sigmoid", lambda x: 1.0 * (x[:, 1] < x[:, 0])])
@pytest.mark.slow
def test_coverage_against_the_adaptive_seller(valuation):
    """δ is large so that failures can be counted. A run fails if a bound is ever below μ."""
    delta, horizon, seeds = 0.2, 2000, 40
    market = Market.generate(2, mask=SimHash([[1, 0]], 0.5), valuation=valuation)
    means = market.expected_value(np.arange(2)).tolist()
    failures = 0
    for seed in range(seeds):
        env = recorded(market=market, prices="adaptive", horizon=horizon)
        agent = make_agent("optimistic", env, seed, delta=delta)
        obs, covered = env.reset(seed=seed)[0], True
        for _ in range(horizon):
            covered &= agent.purchase_probability(int(obs[0]), means[int(obs[0])]) == 1
            action = agent.act(obs)
            next_obs, reward, _, _, info = env.step(action)
            agent.learn(obs, action, reward, info)
            obs = next_obs
        failures += not covered
    assert failures <= delta * seeds


def test_the_regret_bound_where_a_coin_breaks_it():
    market = Market.generate(2, mask=SimHash([[1, 0]], 0.5), valuation=lambda x: x[:, 0] ** 4)
    settings, bound = {"market": market, "horizon": 40_000}, proved_bound(2, 40_000, 0.05)
    assert regret("optimistic", **settings) < bound < regret("random", **settings)


def test_delta_covers_all_masks_together():
    """With each mask's bound at level δ alone, some one of 200 would fail in nearly every run."""
    rng, failures = np.random.default_rng(0), 0
    for run in (rng.random((20, 200, 30)) < 0.5).tolist():
        agent, covered = Optimistic(Shown(200, None, 1.0), delta=0.25), True
        for mask, flips in enumerate(run):
            for flip in flips:
                agent.update(mask, 0.0, True, float(flip), None)
                covered &= agent.purchase_probability(mask, 0.5) == 1
        failures += not covered
    assert failures <= 0.25 * 20


@given(st.lists(st.floats(0, 1), max_size=50))
def test_it_buys_at_its_upper_bound_and_not_above(values):
    agent = fed(values)
    bound = agent.upper_bound(0)
    assert agent.purchase_probability(0, bound) == 1
    assert bound > 1 - 1e-9 or agent.purchase_probability(0, bound + 1e-9) == 0


def test_coverage_on_coin_flips_is_neither_broken_nor_vacuous():
    rng, failures = np.random.default_rng(0), 0
    for flips in (rng.random((400, 300)) < 0.3).tolist():
        agent = fed([], delta=0.5)
        for flip in flips:
            agent.update(0, 0.0, True, float(flip), None)
            if not agent.purchase_probability(0, 0.3):
                failures += 1
                break
    assert 0.01 < failures / 400 <= 0.5


@given(st.lists(st.floats(0, 1), min_size=1, max_size=200))
def test_the_bound_is_no_wider_than_the_proof_says(values):
    count, mean = len(values), np.mean(values)
    radius = math.sqrt((math.log(2 / 0.05) + 1 + math.log(count) / 2) / (2 * count))
    assert mean - 1e-9 <= fed(values).upper_bound(0) <= mean + radius


def test_the_mixture_equals_its_integral():
    record, candidate = Evidence(purchases=9, total=2.6), 0.7

    def ratio(q):
        return (q / candidate) ** 2.6 * ((1 - q) / (1 - candidate)) ** 6.4 / math.pi

    level = math.log(integrate.quad(ratio, 0, 1, weight="alg", wvar=(-0.5, -0.5))[0])
    assert record.kl_allows(candidate, level + 1e-6)
    assert not record.kl_allows(candidate, level - 1e-6)


def test_the_bets_share_at_most_all_of_delta():
    assert sum(math.exp(-share) for *_, share in _BET_TERMS) <= 1


def test_steady_values_give_a_tighter_bound_than_coin_flips():
    steady, flips = fed([0.5] * 1000).upper_bound(0), fed([0, 1] * 500).upper_bound(0)
    assert 0 < steady - 0.5 < (flips - 0.5) / 5
