"""The parts of `auto` that say what a mask is worth."""

import pickle

import numpy as np
import pytest
from scipy.special import expit, logit

from helpers import REPORTS_ID, make, play, recorded
from partinfo_agents.ours.auto import first_values
from partinfo_agents.ours.auto.earlier import Appraiser
from partinfo_agents.ours.auto.first_values import QuickValueModel, first_mean, fit_logits
from partinfo_agents.ours.auto.report_values import ValuesFromReports
from partinfo_agents.ours.auto.steady_market import SteadyMarket
from partinfo_agents.ours.auto.values import Values
from partinfo_agents.ours.geometric.value_model import ValueModel
from partinfo_gym import describe

SMALL_VALUES = {"name": "sigmoid", "steepness": 1, "shift": -5}
NO_ITEM = np.zeros(3)


def played(kind, rounds, **settings):
    env = recorded(horizon=rounds, market_seed=1000, **settings)
    agent = kind(describe(env), 0)
    play(env, agent, env.reset(seed=0)[0], rounds)
    return env, agent


def after_small_values(bits=2):
    """It has bought mask 0 cheaply, and found it worth about 0.01."""
    agent = Values(describe(make(dim=3, bits=bits, horizon=10**5)), 0)
    rng = np.random.default_rng(0)
    for _ in range(12):
        agent.observe(0, 0.001, True, rng.uniform(0.005, 0.015), rng.random(3))
    return agent


def skips_until_it_buys(agent, masks, price):
    for count, mask in enumerate(masks):
        if agent.purchase_probability(mask, price):
            return count
        agent.observe(mask, price, False, 0.0, NO_ITEM)
    return np.inf


@pytest.mark.slow
def test_it_loses_little_where_values_are_far_below_the_prices():
    new, _ = played(Values, 3000, bits=3, valuation=SMALL_VALUES)
    old, _ = played(Appraiser, 3000, bits=3, valuation=SMALL_VALUES)
    assert new.regret < 0.6 * old.regret


def test_the_shared_bonus_keeps_to_the_scale_of_small_values():
    agent = after_small_values()
    for price in np.linspace(0.02, 1, 500).tolist():
        agent.observe(0, price, False, 0.0, NO_ITEM)
    shared, with_neglect = agent._limits(0)
    assert agent.mean(0) < shared < 0.03
    assert with_neglect < 0.3  # which twelve small values still allow


def test_a_mask_that_is_always_dear_is_tried_at_its_own_price():
    assert skips_until_it_buys(after_small_values(), [3] * 1000, 0.6) < 1000


def test_small_values_do_not_lock_out_masks_that_never_repeat():
    agent = after_small_values(bits=16)
    for _ in range(200_000):
        agent.observe(0, 1.0, False, 0.0, NO_ITEM)
    assert agent.threshold(12345) > 0.5


def test_zeros_do_not_shrink_the_scale():
    agent = Values(describe(make(dim=3, bits=2, horizon=10**5)), 0)
    rng = np.random.default_rng(0)
    for _ in range(8):
        agent.observe(0, 0.001, True, 0.0, rng.random(3))
    assert skips_until_it_buys(agent, [0, 1, 2, 3] * 100, 0.2) < 400


@pytest.mark.parametrize("rounds", [2, 60])
def test_the_mean_and_the_limit_are_in_money_and_the_limit_is_the_posted_rule(rounds):
    _, unit = played(Values, rounds, dim=3, bits=2)
    _, agent = played(Values, rounds, dim=3, bits=2, max_value=64)
    for mask in range(4):
        limit = agent.threshold(mask)
        assert agent.mean(mask) == pytest.approx(64 * unit.mean(mask), rel=1e-3)
        assert limit == pytest.approx(64 * unit.threshold(mask), rel=1e-3)
        assert agent.mean(mask) <= limit
        assert agent.purchase_probability(mask, limit) == 1
        assert agent.purchase_probability(mask, limit + 1e-6) == 0


@pytest.mark.parametrize(
    "settings",
    [
        {"dim": 1, "bits": 1},
        {"dim": 3, "mask": "voronoi"},
        {"dim": 3, "valuation": {"name": "conversion", "rate": 0.3}},
        {"dim": 3, "valuation": {"name": "sigmoid", "steepness": 0}},
        {"dim": 3, "valuation": {"name": "sigmoid", "steepness": 300}},
        {"dim": 3, "epsilon": 1},
    ],
)
def test_a_saved_one_resumes_on_any_market(settings):
    env, agent = played(Values, 60, **{"bits": 2} | settings)
    copy = pickle.loads(pickle.dumps(agent))
    for one in (agent, copy):
        play(env, one, env.reset(seed=1)[0], 60)
    assert 0 <= agent.mean(1) <= agent.threshold(1) <= 1
    assert copy.threshold(1) == agent.threshold(1)


def test_the_logit_fit_is_the_gaussian_posterior(monkeypatch):
    for name, number in {"_LEVEL": 2.0, "_SPREAD": 3.0, "_SHARE": 0.25}.items():
        monkeypatch.setattr(first_values, name, np.array([[number]]))
    monkeypatch.setattr(first_values, "_flattening", np.ones_like)
    rng = np.random.default_rng(0)
    features = rng.standard_normal((6, 3))
    values = rng.random(6)
    design = np.column_stack([np.ones(6), features])
    centre = np.array([first_values._CENTRE, 0, 0, 0])

    def ridge(rows):
        # The noise has the variance 9/4, as has each slope. The intercept's is 4.
        gram = design[rows].T @ design[rows] + np.diag([9 / 16, 1, 1, 1])
        return centre + np.linalg.solve(gram, (logit(values[rows]) - centre[0]) @ design[rows])

    fit = fit_logits(features, values)
    assert fit.weights == pytest.approx(ridge(np.arange(6)))
    assert fit.left_out[0] == pytest.approx(expit(design[0] @ ridge(np.arange(1, 6))))


def test_the_first_mean_follows_values_that_agree():
    assert first_mean(np.array([0.01, 0.012, 0.008])) < 0.03
    assert 0.2 < first_mean(np.array([0.01])) < 0.45


def test_a_few_more_purchases_than_features_teach_a_logistic_valuation():
    rng = np.random.default_rng(0)
    items = np.column_stack([np.ones(200), rng.standard_normal((200, 10))])
    values = expit(items @ rng.standard_normal(11))

    def error(model):
        model.fit(items[:14], values[:14])
        return np.abs(model(items) - values).mean()

    assert error(QuickValueModel(10)) < 0.01 < error(ValueModel(10))


def test_simulations_are_averaged_unless_the_market_has_moved():
    rng = np.random.default_rng(0)
    masks = np.arange(256)
    truth = rng.uniform(0.3, 0.6, 256)
    market = SteadyMarket(dim=3, bits=8)

    def error(means):
        cells = rng.integers(256, size=2**14)
        market._learn_means(cells, means[cells] + rng.uniform(-0.3, 0.3, len(cells)))
        return np.square(market.means(masks) - means).mean()

    errors = [error(truth) for _ in range(6)]
    assert errors[-1] < 0.6 * errors[0]
    assert error(truth + 0.1) < 1.5 * errors[0]


def test_the_mean_from_reports_is_in_money_and_has_no_bonus():
    env = make(REPORTS_ID, dim=3, bits=2, max_value=10)
    agent = ValuesFromReports(env, 0)
    for _ in range(100):
        agent.observe(0, 10.0, False, 0.0, NO_ITEM)
    assert agent.mean(0) == 5 < agent.threshold(0)


def test_it_explores_more_where_no_purchase_was_a_bargain():
    def bonus(share_of_value):
        agent = Values(describe(make(dim=3, bits=2)), 0)
        rng = np.random.default_rng(0)
        for mask in rng.integers(4, size=20).tolist():
            agent.observe(mask, 0.6 * share_of_value, True, rng.uniform(0.4, 0.8), rng.random(3))
            agent.observe(mask, 1.0, False, 0.0, np.zeros(3))
        return agent.threshold(0) - agent.mean(0)

    assert bonus(0.9) > 1.3 * bonus(0.1) > 0
