import copy
import itertools
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from helpers import ENV_ID, FIRST_ID, FIXTURES, REPORTS_ID, assert_same, make, recorded, rollout
from partinfo_gym import CustomItems, Market, ObserveLastRound, ObserveVectorLastRound, SimHash
from tracing import trace

GAMES = [{}, {"budget": 3}, {"env_id": FIRST_ID, "budget": 9, "feedback": "always"}]


@given(
    every=st.integers(1, 12),
    delay=st.integers(0, 40),
    horizon=st.integers(1, 35),
    game=st.sampled_from(GAMES),
)
def test_exact_reports_are_sums_of_what_the_plain_game_shows(every, delay, horizon, game):
    game, reports = game | {"horizon": horizon, "bits": 2}, {"every": every, "delay": delay}
    actions = (np.random.default_rng(0).random(horizon) < 0.7).tolist()
    plain = rollout(recorded(**game), actions)
    private = rollout(recorded(reports=reports | {"epsilon": None}, **game), actions)[1:]
    bought = np.zeros((horizon, 4))
    for place, (before, after) in enumerate(itertools.pairwise(plain)):
        bought[place, int(before[0][:2] @ [1, 2])] = after[4]["value"]
    first = 0
    for played, (obs, *_, info) in enumerate(private, 1):
        assert_same((obs, info["regret"]), (plain[played][0], plain[played][4]["regret"]))
        end = horizon if played == horizon else first + every * (played == first + every + delay)
        assert info["report_rounds"].tolist() == ([first, end] if end > first else [0, 0])
        assert info["report"] == pytest.approx(bought[first:end].sum(axis=0))
        first = end
    assert sum(step[1] for step in private) == pytest.approx(sum(step[1] for step in plain[1:]))


def test_the_noise_is_laplace_on_every_mask_and_leaves_items_and_prices_alone():
    game = {"max_value": 3, "horizon": 2000}
    noisy, exact = (
        rollout(make(reports={"every": 4, "delay": 0, "epsilon": one}, **game), [1] * 2000)[1:]
        for one in (0.5, None)
    )
    assert_same([step[0] for step in noisy], [step[0] for step in exact])
    noise = np.array([a[4]["report"] - b[4]["report"] for a, b in zip(noisy, exact, strict=True)])
    assert noise[3::4].all() and stats.kstest(noise[3::4].ravel(), "laplace", (0, 6)).pvalue > 0.01
    assert stats.kstest(noise[3::4].ravel(), stats.norm(0, 6 * 2**0.5).cdf).pvalue < 1e-6


def test_a_noisy_return_is_unbiased_and_the_last_report_sums_its_periods_noise():
    returns, lasts = [], []
    for epsilon in (2, None):
        reports = {"every": 3, "delay": 6, "epsilon": epsilon}
        envs = gym.make_vec(ENV_ID, 2000, horizon=12, bits=2, reports=reports)
        envs.reset(seed=0)
        steps = [envs.step(np.ones(2000)) for _ in range(12)]
        returns.append(sum(step[1] for step in steps)), lasts.append(steps[-1][4]["report"])
    assert abs(stats.ttest_rel(*returns).statistic) < 3
    assert np.var(lasts[0] - lasts[1]) == pytest.approx(3 * 2 / 2**2, rel=0.06)


@pytest.mark.parametrize("render_mode", ["ansi", "rgb_array"])
@pytest.mark.parametrize("game", GAMES)
def test_nothing_depends_on_a_value_before_its_report_or_ever_on_the_item(game, render_mode):
    def world(flip, value_feature):
        def sampler(rng, count):
            x = rng.random((count, 3))
            x[:, 1:] = abs(np.array(flip) - x[:, 1:])
            return x

        items = CustomItems(3, sampler, lambda x: np.zeros(len(x)))
        market = Market(items, SimHash([[1, 0, 0]], 0.5), lambda x: x[:, value_feature])
        more = {"reports": {"every": 2, "delay": 3}, "render_mode": render_mode, "horizon": 12}
        env = ObserveLastRound(make(market=market, **more, **game))
        return [env.reset(seed=0), *((env.step(1), env.render()) for _ in range(12))]

    usual, other_values, other_items = world([0, 0], 1), world([1, 0], 1), world([0, 1], 1)
    assert_same(usual, other_items), assert_same(usual[:5], other_values[:5])
    assert usual[5][0][1] != other_values[5][0][1]
    assert not {"x", "value"} & (usual[0][1].keys() | usual[1][0][4].keys())


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("game", [*GAMES, {"obs_mode": "dict", "max_episode_steps": 6}])
def test_the_vector_env_and_its_wrapper_equal_single_ones(game, mode):
    game = {"env_id": ENV_ID, "horizon": 8, "reports": {"every": 2, "delay": 1}, **game}
    env_id = game.pop("env_id")
    native = ObserveVectorLastRound(gym.make_vec(env_id, 3, autoreset_mode=mode, **game))
    sync = SyncVectorEnv([lambda: ObserveLastRound(make(env_id, **game))] * 3, autoreset_mode=mode)
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    for step in range(30):
        actions = (
            sync.action_space.sample()
            if step
            else (sync.action_space.seed(0), sync.action_space.sample())[1]
        )
        assert_same(result := native.step(actions), sync.step(actions))
        assert result[0] in native.observation_space
        chosen = np.array([step == 3, False, False]) | (mode.name == "DISABLED") & (
            result[2] | result[3]
        )
        if chosen.any():
            assert_same(*(env.reset(options={"reset_mask": chosen}) for env in (native, sync)))


def test_a_policy_sees_the_latest_report_and_its_purchases_until_the_next():
    env = ObserveLastRound(make(bits=1, obs_mode="dict", reports={"every": 3, "delay": 1}))
    steps = rollout(env, [1, 1, 0, 1, 1, 1, 1])
    assert not steps[3][0]["last_report"].any()
    for obs, *_ in steps[4:7]:
        assert obs["last_report"] == pytest.approx(steps[4][4]["report"])
        assert obs["last_report_purchases"].sum() == 2
    assert steps[7][0]["last_report_purchases"].sum() == 3


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("streams", [None, "separate", "shared"])
def test_a_copy_keeps_what_is_not_yet_reported(duplicate, streams):
    game = {"horizon": 20, "reports": {"every": 3, "delay": 4}}
    env = gym.make_vec(ENV_ID, 2, streams=streams, **game) if streams else make(**game)
    env.reset(seed=0), trace(env, 8)
    assert_same(trace(duplicate(env), 30), trace(env, 30))


def test_shared_streams_give_each_episode_its_own_noise():
    envs = gym.make_vec(
        ENV_ID, 3, streams="shared", horizon=1, reports="default", autoreset_mode="SameStep"
    )
    envs.reset(seed=0)
    reports = [envs.step([0] * 3)[4]["final_info"]["report"][:, 0] for _ in range(3)]
    assert len(np.unique(reports)) == 9


def test_a_stored_rollout_pins_v0():
    steps = rollout(make(REPORTS_ID), [1, 1, 0] * 250, seed=7)
    seen = [[*steps[n][0], steps[n][1], *steps[n][4]["report"]] for n in (1, 500, 750)]
    stored = FIXTURES / "rollout_reports_v0.json"
    np.testing.assert_allclose(seen, json.loads(stored.read_text()), atol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reports": True}, "reports must be"),
        ({"reports": {"evry": 1}}, "did you mean 'every'"),
        ({"reports": {"every": 0}}, "reports every must be an integer from 1"),
        ({"reports": {"delay": -1}}, "reports delay must be an integer from 0"),
        ({"reports": {"epsilon": 0}}, "reports epsilon must be a finite number"),
        ({"bits": 13}, "at most 4,096 masks, got 8,192"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(REPORTS_ID, **arguments)
