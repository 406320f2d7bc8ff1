"""`draw_episodes` gives the vector env's own episodes, and mean values with honest errors."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import ENV_ID
from partinfo_gym import Episodes, Market, RecordVectorRegret, draw_episodes
from partinfo_gym.game.sources import Source

TABLE = {"table": "partinfo_gym:tables/audience.csv.gz", "value": "games", "bits": 3}


def some_family(rng):
    return {"prices": {"name": "uniform", "high": rng.uniform(0.2, 1)}}


SOURCES = [
    {},
    {"resample_market": True},
    {"resample_market": True, "mask": "voronoi", "bits": 3},
    {"resample_market": True, "epsilon": 2, "items": "gaussian", "dim": 3},
    {"resample_market": True, "valuation": "bumps", "max_value": 7.3, "prices": "drift"},
    {"valuation": "conversion", "dim": 200, "prices": "lognormal"},
    {"family": "meta-v1/seen"},
    {"family": some_family},
    {"market": TABLE},
    {"market": TABLE, "order": "file"},
    {"resample_market": True, "auction": "second-price", "rivals": "informed", "max_bid": 9},
]


def played(count, seed, horizon, arguments):
    """By a buyer who wins everything, with the axes (episode, round)."""
    envs = gym.make_vec(ENV_ID, count, horizon=horizon, **arguments)
    obs, _ = envs.reset(seed=seed)
    rounds = []
    for _ in range(horizon):
        next_obs, _, _, _, info = envs.step(np.full(count, 9 if envs.auction else 1))
        last = envs.account.round
        assert info["purchased"].all()
        rounds.append((obs, last.mask, last.price, info["x"], info["value"]))
        obs = next_obs
    return [np.stack(column, axis=1) for column in zip(*rounds, strict=True)]


@pytest.mark.parametrize("arguments", SOURCES)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(
    count=st.sampled_from([1, 3, 66]),
    seed=st.integers(0, 2**40),
    horizon=st.sampled_from([1, 7, 39, 40, 41, 90]),
)
def test_they_are_the_vector_envs_episodes(arguments, count, seed, horizon):
    episodes = draw_episodes(count, seed=seed, means=False, horizon=horizon, **arguments)
    for ours, theirs in zip(episodes, played(count, seed, horizon, arguments), strict=False):
        np.testing.assert_array_equal(ours, theirs.astype(ours.dtype))
    assert all(np.isnan(column).all() for column in episodes[-3:])


def test_an_episode_of_several_blocks_is_whole():
    episodes = draw_episodes(2, seed=5, horizon=1100)
    for ours, theirs in zip(episodes, played(2, 5, 1100, {}), strict=False):
        np.testing.assert_array_equal(ours, theirs.astype(ours.dtype))


@pytest.mark.parametrize(
    "arguments",
    [
        {"family": "meta-v1/seen"},
        {"resample_market": True, "mask": "simhash-uncentred"},
        {"resample_market": True, "items": "beta", "dim": 3, "max_value": 50, "epsilon": 3},
    ],
    ids=str,
)
def test_rough_means_are_within_their_stated_error_of_the_oracles(arguments):
    episodes = draw_episodes(4, seed=0, horizon=30, **arguments)
    envs = gym.make_vec(ENV_ID, 4, **arguments)
    envs.reset(seed=0)
    gaps = []
    for market, means, errors in zip(envs.markets, *episodes[-2:], strict=True):
        masks = np.flatnonzero(market.probability(np.arange(16)) > 1e-3)
        gaps += list((means[masks] - market.expected_value(masks)) / errors[masks])
        assert np.average(errors, weights=market.oracle.probabilities) < 0.05 * market.max_value
    assert 0.1 < np.sqrt(np.mean(np.square(gaps))) < 1
    assert np.abs(gaps).max() < 3
    by_round = np.take_along_axis(episodes.mean_values, episodes.mask, axis=1)
    np.testing.assert_array_equal(episodes.mean_value, by_round)


def test_one_feature_has_the_means_of_the_closed_form():
    episodes = draw_episodes(3, seed=0, resample_market=True, dim=1, bits=1, valuation="linear")
    np.testing.assert_allclose(np.sort(episodes.mean_values), [[0.25, 0.75]] * 3, atol=1e-3)


@pytest.mark.parametrize("arguments", [{}, {"market": TABLE}], ids=str)
def test_on_one_market_a_line_of_arrays_gives_the_envs_regret(arguments):
    episodes = draw_episodes(3, seed=2, horizon=50, **arguments)
    limit = np.median(episodes.price)
    gains = episodes.mean_value - episodes.price
    regrets = (gains.clip(0) - gains * (episodes.price < limit)).sum(axis=1)
    envs = RecordVectorRegret(gym.make_vec(ENV_ID, 3, horizon=50, **arguments))
    obs, _ = envs.reset(seed=2)
    for _ in range(50):
        obs, *_ = envs.step(obs[:, -1] < limit)
    np.testing.assert_allclose(regrets, envs.final_regret, rtol=1e-4)


def test_masks_that_no_item_has_get_a_mean_too():
    market = Market.generate(dim=2, bits=4)
    episodes = draw_episodes(1, seed=0, horizon=5, market=market)
    assert isinstance(episodes, Episodes) and np.isfinite(episodes.mean_values).all()
    assert episodes.standard_errors.max() == 0.5


def test_no_seed_gives_other_episodes_each_time():
    first, second = (draw_episodes(2, horizon=9, means=False).x for _ in range(2))
    assert (first != second).all() and (first[0] != first[1]).all()


def sometimes_reacts(rng):
    return {"prices": "adaptive" if rng.random() < 0.05 else "uniform"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prices": "adaptive"}, "do not react"),
        ({"family": [{}, {"prices": "hunter"}]}, "do not react"),
        ({"family": sometimes_reacts, "count": 200, "horizon": 2}, "do not react"),
        ({"count": 10**6, "horizon": 200}, r"15\.0 GiB.*at most 266,305"),
        ({"count": 100, "horizon": 1, "bits": 24}, "GiB"),
        ({"count": 0}, "count must be an integer"),
        ({"seed": -1}, "seed must be"),
        ({"budget": 3}, "budget=3; the offers are the same"),
        ({"reports": "default"}, "reports='default'"),
        ({"horizn": 3}, "did you mean 'horizon'"),
        ({"source": Source()}, "pass means=False"),
    ],
)
def test_what_cannot_be_drawn_ahead_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        draw_episodes(**{"count": 2, "seed": 0, **arguments})
