import json
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import BUDGET_ID, FIXTURES, assert_same, make, rollout
from partinfo_gym import Market, best_threshold_rule
from partinfo_gym.game.constraints import Budget


def test_defaults_are_the_documented_ones():
    env = make(BUDGET_ID).unwrapped
    assert (env.horizon, env.budget, env.observation_space.shape) == (1000, 31.25, (7,))
    rare = Market.generate(2, valuation="conversion")
    assert make(BUDGET_ID, market=rare, horizon=64).unwrapped.budget == 2 * rare.price_scale


@pytest.mark.parametrize(
    "case",
    json.loads((FIXTURES / "rollouts_budget_v0.json").read_text()),
    ids=lambda case: str(case["env"]),
)
def test_stored_rollouts_pin_v0(case):
    """The first rounds, some from after the money ran out, and the last."""
    steps = rollout(make(BUDGET_ID, **case["env"]), [1, 0, 0] * 333 + [1], seed=7)[1:]
    seen = [[*obs, reward, *info["x"]] for obs, reward, _, _, info in steps]
    np.testing.assert_allclose(seen[:4] + seen[600:602] + seen[-2:], case["rounds"], atol=1e-7)


@given(st.floats(0, 3), st.lists(st.booleans(), min_size=1, max_size=12), st.integers(0, 2**32))
def test_a_round_follows_the_rules(budget, actions, seed):
    env = make(BUDGET_ID, budget=budget, horizon=len(actions))
    (obs, info), left = env.reset(seed=seed), Fraction(budget)
    for played, action in enumerate(actions, 1):
        price = Fraction(float(obs[4]))
        assert list(info["action_mask"]) == list(env.unwrapped.action_masks()) == [1, price <= left]
        bought = action and price <= left
        obs, reward, terminated, truncated, info = env.step(action)
        left -= price * bought
        assert info["purchased"] == bought == info["x"].any()
        assert reward == float(info["value"]) - float(price) * bought
        assert terminated is (played == len(actions)) and truncated is False
        shares = [float(left) / (budget or 1), 1 - played / len(actions)]
        assert obs[5:] == pytest.approx(shares, abs=1e-6) and obs in env.observation_space
    with pytest.raises(gym.error.ResetNeeded):
        env.step(1)
    assert env.unwrapped.budget_left == pytest.approx(float(left))


@given(st.floats(0, 1e12), st.lists(st.floats(0, 1, width=32), max_size=30))
def test_not_even_rounding_overspends(budget, prices):
    spend, one, many, paid = Budget(budget).spend, budget, np.array([budget]), Fraction(0)
    for price in prices:
        if price <= one:
            one, many = spend(one, True, price), spend(many, True, np.array([price]))
            paid += Fraction(price)
        assert 0 <= one == many[0] and Fraction(one) <= Fraction(budget) - paid


def test_the_last_coin_can_be_spent_and_what_is_free_is_always_affordable():
    prices = np.array([0.5, 0.25, 0.5, 0.25, 2**-30, 0.0])
    env = make(BUDGET_ID, budget=1, horizon=6, prices=lambda masks, rounds, view: prices[rounds])
    assert [step[4]["purchased"] for step in rollout(env, [1] * 6)[1:]] == [1, 1, 0, 1, 0, 1]


def test_with_money_to_spare_it_is_the_papers_game():
    actions = np.random.default_rng(0).integers(2, size=700)
    rich, plain = rollout(make(BUDGET_ID, budget=1e6), actions), rollout(make(), actions)
    for (obs, *others), (expected, *theirs) in zip(rich, plain, strict=True):
        others[-1].pop("action_mask")
        assert_same((obs[:-2], others), (expected, theirs))


def test_a_reacting_seller_sees_a_purchase_that_failed_as_a_skip():
    broke = rollout(make(BUDGET_ID, budget=0, prices="adaptive"), [1] * 60)
    skipping = rollout(make(prices="adaptive"), [0] * 60)
    assert [step[0][4] for step in broke] == [step[0][4] for step in skipping]


def test_shared_streams_keep_each_budget_apart():
    envs = gym.make_vec(BUDGET_ID, 64, horizon=20, budget=2, streams="shared")
    obs, spent = envs.reset(seed=0)[0], np.zeros(64)
    for _ in range(20):
        prices, (obs, _, terminated, _, info) = obs[:, 4], envs.step(np.ones(64))
        spent += prices * info["purchased"]
    assert terminated.all() and 1 < spent.min() < spent.max() <= 2
    assert envs.budget_left == pytest.approx(2 - spent)
    assert (envs.step(np.ones(64))[0][:, 5:] == 1).all()


def test_rendering_shows_the_budget():
    text, picture = (make(BUDGET_ID, render_mode=mode) for mode in ("ansi", "rgb_array"))
    price = rollout(text, [1])[0][0][4]
    assert f"budget: {31.25 - price:.4g} left of 31.25" in text.render()
    bars = [(rollout(picture, [1] * count), picture.render())[1][272:] for count in (1, 30)]
    assert bars[0].shape == (48, 480, 3) and (bars[0] != bars[1]).any()


@pytest.mark.parametrize("budget", [-1, np.nan, np.inf, "5", True])
def test_a_bad_budget(budget):
    with pytest.raises(ValueError, match="budget must be a finite number"):
        make(BUDGET_ID, budget=budget)


def test_what_a_budget_rules_out():
    with pytest.raises(ValueError, match=r"horizon, under a budget, must be .* 10,000,000"):
        make(BUDGET_ID, horizon=10**8)
    with pytest.raises(ValueError, match="env must have no budget"):
        best_threshold_rule(make(BUDGET_ID), 0)
