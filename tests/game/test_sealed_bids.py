import json
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import FIRST_ID, FIXTURES, SECOND_ID, assert_same, make, rollout
from partinfo_gym import ObserveLastRound

BOTH = pytest.mark.parametrize("env_id", [SECOND_ID, FIRST_ID], ids=["second", "first"])


@pytest.mark.parametrize(
    "case",
    json.loads((FIXTURES / "rollouts_sealed_v0.json").read_text()),
    ids=lambda case: str(case["env"]),
)
def test_stored_rollouts_pin_v0(case):
    steps = rollout(make(**case["env"]), case["bids"] * 276, seed=7)[1:]
    seen = [[*obs, reward, info["paid"], *info["x"]] for obs, reward, _, _, info in steps]
    np.testing.assert_allclose(seen[:8] + seen[-4:], case["rounds"], atol=1e-7)


@BOTH
@given(
    bids=st.lists(st.floats(-0.5, 1.5), min_size=1, max_size=10),
    reserve=st.sampled_from([0, 0.25]),
    budget=st.sampled_from([None, 0, 0.7, 2.0]),
    feedback=st.sampled_from(["win", "always", "never"]),
    seed=st.integers(0, 1000),
)
def test_a_round_follows_the_rules(env_id, bids, reserve, budget, feedback, seed):
    """With one seed, the paper's env shows the rival's bids as prices, and reveals every item."""
    env = make(env_id, reserve=reserve, budget=budget, feedback=feedback, horizon=len(bids))
    posted = rollout(make(horizon=len(bids)), [1] * len(bids), seed)
    obs, left = env.reset(seed=seed)[0], Fraction(9 if budget is None else budget)
    for played, bid in enumerate(bids, 1):
        (*mask, rival), item = posted[played - 1][0].tolist(), posted[played][4]
        assert obs[:4].tolist() == mask and len(obs) == (4 if budget is None else 6)
        obs, reward, terminated, truncated, info = env.step(bid)
        bid = min(max(bid, 0), 1, left)
        won = bid >= max(rival, reserve)
        paid = won * float(bid if env_id == FIRST_ID else max(rival, reserve))
        left -= Fraction(float(info["paid"]))
        assert info["purchased"] == won and info["paid"] == pytest.approx(paid) and left >= 0
        assert reward == won * item["value"] - info["paid"] and (info["x"] == won * item["x"]).all()
        shown = {"win": won * rival, "always": rival, "never": None}[feedback]
        assert info.get("rival_bid") == shown and obs in env.observation_space
        ended = played == len(bids)
        assert (terminated, truncated) == (ended and budget is not None, ended and budget is None)


@BOTH
@pytest.mark.parametrize("render_mode", ["ansi", "rgb_array"])
def test_a_loser_sees_nothing_of_the_rivals_bid(env_id, render_mode):
    one, other = (
        ObserveLastRound(make(env_id, render_mode=render_mode, **settings))
        for settings in (
            {"prices": {"name": "uniform", "low": 0.2}},
            {"rivals": lambda x, values, bids, rng: 0.2 + values},
        )
    )
    steps = rollout(one, [0.1] * 30)
    assert_same(steps, rollout(other, [0.1] * 30)), assert_same(one.render(), other.render())
    assert all(step[0].base is None for step in rollout(one.env, [0.1] * 3))


def test_rendering_shows_the_bid_and_the_payment():
    env = make(SECOND_ID, render_mode="ansi")
    paid = float(rollout(env, [0.99])[1][4]["paid"])
    assert f"bid 0.99  won: paid {paid:.3g}" in env.render() and "price" not in env.render()


@BOTH
def test_discrete_bids_are_evenly_spaced(env_id):
    levels, amounts = make(env_id, bid_levels=5, max_value=8), make(env_id, max_value=8)
    assert levels.action_space == gym.spaces.Discrete(5)
    assert_same(rollout(levels, [0, 4, np.int64(2), 3.0]), rollout(amounts, [0, 8, 4, 6]))
    for bad in (5, -1, 0.5):
        with pytest.raises(ValueError, match="action must be a level from 0 to 4"):
            levels.step(bad)


@pytest.mark.parametrize("streams", ["separate", "shared"])
@pytest.mark.parametrize("prices", ["uniform", "drift"])
def test_the_informed_rival_bids_near_the_value_in_its_share_of_rounds(streams, prices):
    rivals = {"name": "informed", "share": 0.3, "low": 0.5, "high": 0.5}
    envs = gym.make_vec(SECOND_ID, 200, rivals=rivals, prices=prices, streams=streams, horizon=30)
    infos = [step[4] for step in rollout(envs, [np.ones((200, 1))] * 30)[1:]]
    informed = [info["rival_bid"] == np.float32(info["value"] / 2) for info in infos]
    assert np.mean(informed) == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reserve": 2}, "reserve must be a finite number"),
        ({"feedback": "lose"}, "feedback must be one of win, always, never"),
        ({"bid_levels": 1}, "bid_levels must be an integer from 2"),
        ({"rivals": "informd"}, "did you mean 'informed'"),
        ({"rivals": {"name": "informed", "share": 2}}, "rivals share must be"),
        ({"rivals": "informed", "prices": "adaptive"}, "needs prices that do not react"),
        ({"rivals": lambda x, values, bids, rng: -values}, "rivals returned -0"),
        ({"rivals": lambda x, values, bids, rng: 1.0}, "rivals must return numbers of shape"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(FIRST_ID, **arguments).reset(seed=0)
