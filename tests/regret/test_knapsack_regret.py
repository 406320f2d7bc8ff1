"""Regret under a budget, against an LP solver."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from helpers import BUDGET_ID, assert_same, make, recorded, rollout
from partinfo_gym import RecordRegret, RecordVectorRegret

SMALL = {"dim": 2, "bits": 2}
SELLERS = {
    "uniform": "uniform",
    "ties and zeros": {"name": "empirical", "prices": [0, 0.125, 0.25, 0.5]},
    "drift": "drift",
    "reacting": "adaptive",
}


def knapsack_and_utility(market, offers, bought, budget):
    offers = np.array(offers, dtype=float)
    prices = offers[:, 2]
    gains = market.expected_value((offers[:, :2] @ [1, 2]).astype(int)) - prices
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    best = linprog(-gains, [prices], [budget], bounds=(0, 1), options=options)
    return -best.fun, gains @ np.array(bought)


def check(env, steps, budget):
    offers, infos = [step[0] for step in steps[:-1]], [step[-1] for step in steps[1:]]
    bought = [info["purchased"] for info in infos]
    best, utility = knapsack_and_utility(env.unwrapped.market, offers, bought, budget)
    totals = [env.final_regret, sum(info["regret"] for info in infos), infos[-1]["episode_regret"]]
    assert totals == pytest.approx([best - utility] * 3, abs=1e-9 * best + 1e-15, rel=0)
    assert env.final_oracle_utility == pytest.approx(best, rel=1e-9, abs=1e-15)
    return [info["regret"] for info in infos]


@settings(max_examples=150)
@given(
    st.sampled_from(sorted(SELLERS)),
    st.sampled_from([0, 0.125, 0.3, 1, 2.7, 1000]),
    st.lists(st.booleans(), min_size=1, max_size=40),
    st.integers(0, 1000),
    st.sampled_from(["horizon", "max_episode_steps"]),
)
def test_regret_is_the_knapsack_minus_the_expected_utility(seller, budget, actions, seed, end):
    length = {"horizon": 50} | {end: len(actions)}
    env = recorded(BUDGET_ID, budget=budget, prices=SELLERS[seller], **length, **SMALL)
    assert min(check(env, rollout(env, actions, seed), budget)) >= 0


@pytest.mark.parametrize("seller", SELLERS)
def test_long_episodes_one_after_another(seller):
    env = recorded(BUDGET_ID, horizon=1300, budget=40, prices=SELLERS[seller], **SMALL)
    for seed in (3, None):
        regrets = check(env, rollout(env, [0, 0, 0, 1] * 325, seed), 40)
        assert min(regrets) >= 0 and any(regrets[:-1]) == (seller != "reacting")


def test_a_time_limit_that_the_wrapper_cannot_foresee_still_gives_the_total():
    class Cut(gym.Wrapper):
        def step(self, action):
            *first, _, info = self.env.step(action)
            return *first, self.unwrapped.rounds_played == 30, info

    env = RecordRegret(Cut(make(BUDGET_ID, horizon=200, budget=3, **SMALL)))
    check(env, rollout(env, [1, 0] * 15), 3)


def test_wrapping_in_mid_episode_starts_from_the_money_left():
    inner = make(BUDGET_ID, horizon=60, budget=5, **SMALL)
    first = rollout(inner, [1] * 4 + [0] * 6)[-1]
    env, left = RecordRegret(inner), inner.unwrapped.budget_left
    assert min(check(env, [first, *(env.step(k % 2) for k in range(50))], left)) >= 0


@pytest.mark.parametrize("seller", SELLERS)
def test_a_budget_that_never_binds_gives_the_papers_regret(seller):
    settings = {"horizon": 700, "prices": SELLERS[seller], **SMALL}
    rich, plain = recorded(BUDGET_ID, budget=700, **settings), recorded(**settings)
    for seed in (1, None):
        for env in (rich, plain):
            rollout(env, [0, 1] * 350, seed)
        assert (rich.regret, rich.oracle_utility) == (plain.regret, plain.oracle_utility)


def test_drawing_ahead_changes_no_offer():
    bare, watched = make(BUDGET_ID), recorded(BUDGET_ID)
    for seed, rounds in ((0, 5), (None, 1000), (None, 3)):
        runs = (rollout(env, [0] * rounds, seed) for env in (bare, watched))
        assert_same(*([step[0] for step in steps] for steps in runs))


def test_shared_streams_are_settled_at_the_end():
    envs = gym.make_vec(BUDGET_ID, 4, horizon=30, budget=2, streams="shared", **SMALL)
    envs = RecordVectorRegret(envs)
    steps = rollout(envs, [np.array([1, 0, k % 2, k % 3 == 0]) for k in range(30)])
    for lane in range(4):
        offers = [step[0][lane] for step in steps[:-1]]
        bought = [step[-1]["purchased"][lane] for step in steps[1:]]
        best, utility = knapsack_and_utility(envs.unwrapped.market, offers, bought, 2)
        assert envs.final_regret[lane] == pytest.approx(best - utility, abs=1e-9)
