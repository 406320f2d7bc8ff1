import pickle
from functools import cache

import numpy as np
import pytest

from helpers import BUDGET_ID, make, play, recorded, regret
from partinfo_agents import AGENT_NAMES, SettingWarning, make_agent
from partinfo_agents.baselines import planned
from partinfo_agents.baselines.budget_oracle import OfferDistribution, solve
from partinfo_gym import IndexMask, Market

pytestmark = pytest.mark.filterwarnings("ignore:exp4vc")
SMALL = {"dim": 3, "bits": 2}


def episodes(name, count, options=None, **arguments):
    """Each episode's regret and knapsack."""
    env = recorded(BUDGET_ID, **arguments)
    agent, totals = make_agent(name, env, 0, **(options or {})), []
    for episode in range(count):
        play(env, agent, env.reset(seed=None if episode else 0)[0], env.unwrapped.horizon)
        totals.append((env.regret, env.oracle_utility))
    return np.array(totals)


def brute_force(offers):
    """Every sequence of offers and decisions."""

    @cache
    def value(rounds, money):
        return rounds and sum(
            chance * max(choices(rounds, money, mean, price)) for mean, price, chance in offers
        )

    def choices(rounds, money, mean, price):
        buying = mean - price + value(rounds - 1, money - price) if price <= money else -1
        return value(rounds - 1, money), buying

    return value, choices


def test_the_programme_matches_brute_force():
    means, prices = np.array([0.2, 0.55, 0.9]), np.array([0, 0.13, 0.4, 0.71, 0.95])
    chances = np.random.default_rng(0).dirichlet(np.ones(15)).reshape(3, 5)
    offers = [(m, p, chances[i, j]) for i, m in enumerate(means) for j, p in enumerate(prices)]
    value, _ = brute_force(offers)
    _, table = solve(OfferDistribution(means, prices, chances), 6, 1.17)
    assert table[:, -1] == pytest.approx([value(t, 1.17) for t in range(7)], abs=1e-12)


def test_the_oracle_decides_as_brute_force_does():
    prices = [0.125, 0.25, 0.625]
    seller = {"name": "empirical", "prices": prices}
    env = make(BUDGET_ID, dim=2, bits=1, prices=seller, horizon=5, budget=1)
    agent, means = make_agent("oracle", env), env.unwrapped.market.expected_value(np.arange(2))
    _, choices = brute_force([(mean, price, 1 / 6) for mean in means for price in prices])
    held_back = 0
    for rounds, eighths, mask, level in np.ndindex(5, 9, 2, 3):
        skip, buy = choices(rounds + 1, eighths / 8, means[mask], prices[level])
        if abs(skip - buy) > 2e-3:
            obs = np.float32([mask, prices[level], eighths / 8, (rounds + 1) / 5])
            assert agent.act(obs) == (buy > skip)
            held_back += -1 < buy < skip and means[mask] > prices[level]
    assert held_back > 10


@pytest.mark.parametrize(("horizon", "rate"), [(600, 1 / 32), (600, 1 / 16), (10**5, 1 / 50)])
def test_the_closed_form_of_a_long_episode(monkeypatch, horizon, rate):
    """With μ = 1/2 and uniform prices, the threshold is √(2ρ) and a round earns √(2ρ)/2 − ρ."""
    monkeypatch.setattr(planned, "MAX_PLANNED_ROUNDS", 600)
    mask = IndexMask(lambda x: np.zeros(len(x), dtype=int), 1)
    market = Market.generate(1, mask=mask, valuation=lambda x: np.full(len(x), 0.5))
    agent = make_agent(
        "oracle", make(BUDGET_ID, market=market, horizon=horizon, budget=rate * horizon)
    )
    threshold = (2 * rate) ** 0.5
    assert [agent.act(np.float32([1, threshold * k, 1, 1])) for k in (0.96, 1.04)] == [1, 0]
    grid, table = agent.plan
    assert 0.98 < np.interp(600 * rate, grid, table[-1]) / 600 / (threshold / 2 - rate) < 1


@pytest.mark.slow
def test_planning_pays():
    names = ("oracle", "paced", "dual-descent", "pooled")
    lost = {name: episodes(name, 12, horizon=500, **SMALL)[2:].sum(axis=0) for name in names}
    oracle, paced, descent, blind = (regret / best for regret, best in lost.values())
    assert oracle < 0.015 and paced < 1.6 * oracle and paced < descent < blind / 4


@pytest.mark.parametrize("values", ["pooled", "optimistic", "adaptive-simhash", "greedy", "oracle"])
def test_any_learner_supplies_the_values_and_keeps_them(values):
    totals = episodes("paced", 8, {"values": values}, horizon=400, **SMALL)
    assert totals[4:, 0].sum() < (0.2 if values == "optimistic" else 0.04) * totals[4:, 1].sum()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:pretrained was trained")
@pytest.mark.parametrize("name", AGENT_NAMES)
@pytest.mark.parametrize("budget", [0, 3])
def test_every_agent_plays_both_forms_alike(name, budget):
    flat, nested = (
        episodes(name, 2, horizon=60, budget=budget, obs_mode=form, **SMALL)
        for form in ("flat", "dict")
    )
    assert (flat == nested).all() and (flat >= 0).all()


def test_a_purchase_that_failed_teaches_no_value_of_zero():
    env = make(BUDGET_ID, budget=0)
    agent = make_agent("greedy", env, start=1)
    play(env, agent, env.reset(seed=0)[0], 200)
    assert min(map(agent.threshold, range(16))) > 0.999


@pytest.mark.parametrize("name", ["paced", "dual-descent", "oracle"])
@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
def test_pickling_and_predicting_leave_the_run_unchanged(name, obs_mode):
    env = make(BUDGET_ID, horizon=200, obs_mode=obs_mode, **SMALL)
    agent = make_agent(name, env, 0)
    obs, _ = play(env, agent, env.reset(seed=0)[0], 80)
    twin_env, twin = pickle.loads(pickle.dumps((env, agent)))
    batch = {k: v[None] for k, v in obs.items()} if obs_mode == "dict" else obs[None]
    assert twin.predict(batch, deterministic=True)[0].tolist() == [agent.act(obs)]
    assert play(env, agent, obs, 120)[1] == play(twin_env, twin, obs, 120)[1]


def test_dual_descent_follows_its_rule():
    env = make(BUDGET_ID, horizon=100, budget=5, bits=1)
    agent = make_agent("dual-descent", env, values="greedy", start=1, step=2)
    obs, info = np.float32([0, 0.25, 1, 1]), {"purchased": True, "value": 1.0, "x": None}
    agent.learn(obs, 1, 0.75, info)
    shadow = 2 * 10 / 5 * (0.25 - 0.05)
    assert [agent.act(np.float32([0, k / (1 + shadow), 1, 1])) for k in (0.99, 1.01)] == [1, 0]


def test_with_no_budget_a_pacer_is_its_learner():
    settings = {"horizon": 500, **SMALL}
    options = {"values": "pooled", "optimism": 1}
    assert regret("paced", options=options, **settings) == regret(
        "pooled", options={"optimism": 1}, **settings
    )


def test_the_oracle_says_when_it_cannot_plan():
    with pytest.warns(SettingWarning, match="cannot plan") as caught:
        totals = episodes("oracle", 2, prices="drift", horizon=300, **SMALL)
    assert caught[0].filename == __file__ and (totals[:, 0] < totals[:, 1]).all()
