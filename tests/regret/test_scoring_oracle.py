import dataclasses
import gc
import pickle
import weakref

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

from helpers import ENV_ID, make, recorded, rollout
from partinfo_gym import CustomItems, Market, RecordVectorRegret, SimHash, best_threshold_rule
from partinfo_gym.markets import short_oracle
from partinfo_gym.regret.scorer import scoring_oracle

META = {"resample_market": True, "horizon": 200}


def started(seed=0, **arguments):
    env = make(**{**META, **arguments})
    env.reset(seed=seed)
    return env.unwrapped


def oracle_of(env):
    return scoring_oracle(env.game, env.market)


def has_full_oracle(market):
    return "oracle" in vars(market)


def offers_in(steps):
    """The masks and prices of a rollout's rounds."""
    shown = np.array([step[0] for step in steps[:-1]], dtype=float)
    masks = shown[:, :4] @ 2 ** np.arange(4)
    return masks.astype(int), shown[:, 4]


@dataclasses.dataclass
class UnhashableSampler:
    def __call__(self, rng, count):
        return rng.random((count, 3)) ** 2


@pytest.mark.parametrize(
    "family",
    [
        {},
        {"epsilon": 2},
        {"items": "beta", "dim": 3},
        {"items": {"name": "gaussian", "scale": 0.5}, "dim": 3},
        {"items": CustomItems(3, UnhashableSampler(), lambda x: np.zeros(len(x))), "bits": 2},
        {"mask": "voronoi"},
        {"valuation": {"name": "conversion", "rate": 0.2}, "max_value": 5},
    ],
    ids=["default", "noise", "beta", "truncated", "own", "voronoi", "conversion"],
)
def test_the_means_are_those_of_independent_draws(family):
    env = started(**family)
    oracle = oracle_of(env)
    _, masks, values = env.market.draw(np.random.default_rng(0), 100_000)
    for mask in np.flatnonzero(np.bincount(masks) > 500).tolist():
        own = values[masks == mask]
        error = np.hypot(own.std() / np.sqrt(len(own)), oracle.standard_error(mask))
        assert abs(oracle.mean(mask) - own.mean()) < 4 * error
    assert oracle.weighted_error < 0.012 * env.market.max_value
    assert not has_full_oracle(env.market)


@pytest.mark.parametrize("horizon", [200, 1000])
def test_the_error_adds_little_regret_at_any_horizon(horizon):
    """Each orthant's mean of a linear value is known exactly."""
    orthants = SimHash(np.eye(10)[:4], centre=0.5)
    centres = np.full((16, 10), 0.5)
    centres[:, :4] = 0.25 + 0.5 * ((np.arange(16)[:, None] >> np.arange(4)) & 1)
    env = started(mask=orthants, valuation="linear", horizon=horizon)
    oracle = oracle_of(env)
    errors = oracle.means(np.arange(16)) - env.market.population.valuation(centres)
    assert horizon * np.mean(errors**2) / 2 < 1e-4
    # Even independent items would add under a tenth of the value's variance.
    variance = np.sum(env.market.population.valuation.weights**2) / 12
    assert horizon * oracle.weighted_error**2 / 2 < variance / 10


def test_the_stated_error_is_that_of_independent_items():
    """Each half of the line has 2¹³ points, however short the horizon, and a width of 1/2."""
    oracle = oracle_of(started(dim=1, bits=1, valuation="linear", horizon=5))
    assert oracle.weighted_error == pytest.approx(0.5 / np.sqrt(12 * 2**13), rel=0.01)


def test_a_truncation_does_not_shrink_the_sample():
    assert oracle_of(started(items={"name": "gaussian", "scale": 0.5}, dim=3)).samples >= 2**14


def test_a_cell_that_the_sample_missed_gets_its_own_mean():
    corner = SimHash([[1, 1]], centre=0.9995)
    oracle = oracle_of(started(dim=2, mask=corner, valuation=lambda x: x[:, 0]))
    assert oracle.probabilities[1] == 0
    assert oracle.mean(1) > 0.999


@pytest.mark.parametrize(
    "game",
    [
        {"resample_market": False},
        {"horizon": 10_000},
        {"prices": "near-mean"},
        {"auction": "first-price"},
    ],
    ids=str,
)
def test_the_full_oracle_serves_where_a_short_one_would_save_little(game):
    env = started(dim=1, bits=1, **game)
    assert oracle_of(env) is env.market.oracle


def test_it_repeats_and_leaves_the_full_oracle_alone(monkeypatch):
    masks = np.arange(4)
    first = started(dim=3, bits=2)
    means = oracle_of(first).means(masks)
    assert oracle_of(first) is oracle_of(first)

    monkeypatch.setattr(short_oracle, "_MAX_NUMBERS_KEPT", 0)
    second = started(dim=3, bits=2)
    full = second.market.expected_value(masks)
    assert np.array_equal(oracle_of(second).means(masks), means)
    assert np.array_equal(first.market.expected_value(masks), full)
    assert not np.array_equal(means, full)


def test_old_markets_are_freed():
    env = recorded(**META)
    rollout(env, [1])
    market = weakref.ref(env.unwrapped.market)
    rollout(env, [1], seed=1)
    gc.collect()
    assert market() is None


def test_regret_and_policy_regret_use_it():
    env = recorded(**META)
    masks, prices = offers_in(rollout(env, [0] * 200))
    gains = oracle_of(env.unwrapped).means(masks) - prices
    assert env.regret == pytest.approx(gains.clip(0).sum(), rel=1e-9)
    assert best_threshold_rule(env, seed=0).utility == pytest.approx(env.regret, rel=1e-9)
    assert not has_full_oracle(env.unwrapped.market)


def test_the_best_rule_against_a_stepping_seller_uses_it(monkeypatch):
    monkeypatch.delattr(Market, "oracle")
    assert best_threshold_rule(make(prices="adaptive", **META), seed=0).utility > 0


def test_the_knapsack_uses_it():
    env = recorded(budget=5, **META)
    masks, prices = offers_in(rollout(env, [0] * 200))
    gains = oracle_of(env.unwrapped).means(masks) - prices
    best = linprog(-gains, A_ub=[prices], b_ub=[5], bounds=(0, 1))
    assert env.regret == pytest.approx(-best.fun, rel=1e-7)
    assert not has_full_oracle(env.unwrapped.market)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_sub_envs_score_as_single_envs_across_resets_and_a_pickle(mode):
    game = {"resample_market": True, "horizon": 6}
    envs = RecordVectorRegret(gym.make_vec(ENV_ID, 3, autoreset_mode=mode, **game))
    envs.reset(seed=0)
    for step in range(13):
        if step == 9:
            envs = pickle.loads(pickle.dumps(envs))
        envs.step(np.ones(3, dtype=int))
    for index in range(3):
        env = recorded(**game)
        rollout(env, [1] * 6, seed=index)
        rollout(env, [1] * 6, seed=None)
        assert envs.final_regret[index] == pytest.approx(env.regret, rel=1e-12)
        assert envs.final_oracle_utility[index] == pytest.approx(env.oracle_utility, rel=1e-12)


def test_a_resampled_market_is_the_one_that_its_json_describes():
    env = started(items={"name": "normal", "scale": 0.3}, valuation="bumps", epsilon=3)
    again = Market.from_json(env.market.to_json())
    ours = env.market.draw(np.random.default_rng(0), 50)
    theirs = again.draw(np.random.default_rng(0), 50)
    assert all(map(np.array_equal, ours, theirs))


def test_independent_items_get_twice_the_sample_of_sobol_points():
    """Five points for each of 200 rounds and 16 masks, rounded up to a power of two."""
    for items, points in ("uniform", 16_384), ("beta", 32_768):
        assert short_oracle.sample_size(Market.generate(items=items), 200) == points
