"""`auto`, and the baselines that use x or play the prices."""

import numpy as np
import pytest

from helpers import ENV_ID, FIRST_ID, make, play, recorded, regret
from partinfo_agents import make_agent
from partinfo_agents.ours.auto import _surplus

pytestmark = pytest.mark.filterwarnings("ignore::partinfo_agents.SettingWarning")
DEAR = {"name": "uniform", "low": 0.6, "high": 0.7}


def actions(name, env_id, **settings):
    env = make(env_id, dim=3, bits=2, horizon=300, **settings)
    return play(env, make_agent(name, env, 0), env.reset(seed=0)[0], 300)[1]


@pytest.mark.parametrize(
    ("env_id", "settings", "part"),
    [
        (FIRST_ID, {}, "bid-curve"),
        (FIRST_ID, {"budget": 20.0}, "bid-curve"),
        (ENV_ID, {"reports": {"every": 20, "delay": 0}}, "report-pooled"),
    ],
)
def test_it_plays_the_part_that_suits_the_rules(env_id, settings, part):
    assert np.array_equal(actions("auto", env_id, **settings), actions(part, env_id, **settings))


def test_it_takes_no_options():
    with pytest.raises(ValueError, match=r"'auto' takes no options.*optimism"):
        make_agent("auto", make(), optimism=1)


def test_the_surplus_is_the_mean_of_the_positive_part():
    noise = np.random.default_rng(0).normal(size=(400_000, 1))
    gaps, spreads = np.array([-0.3, 0.0, 0.2]), np.array([0.2, 0.1, 0.5])
    sampled = np.maximum(gaps + spreads * noise, 0).mean(axis=0)
    assert _surplus(gaps, spreads) == pytest.approx(sampled, abs=1e-3)


def test_a_lesson_is_worth_more_with_more_rounds_left():
    def limits(horizon):
        env = make(bits=6, prices=DEAR, horizon=horizon)
        agent = make_agent("auto", env, 0)
        play(env, agent, env.reset(seed=0)[0], 30)
        return agent, np.array([agent.threshold(mask) for mask in range(64)])

    (_, late), (agent, early) = limits(31), limits(20_000)
    assert early.mean() > late.mean()
    for mask, limit in enumerate(early):  # the bid and the posted rule are one rule
        assert agent.purchase_probability(mask, limit - 1e-6) == 1
        assert limit == 1 or agent.purchase_probability(mask, limit + 1e-6) == 0


def test_the_features_help_logistic_x_among_many_masks():
    settings = {"dim": 5, "bits": 8, "horizon": 5000}
    assert regret("logistic-x", **settings) < 0.6 * regret("bits-greedy", **settings)


def test_constant_finds_the_mean_value_for_every_mask():
    env = make(dim=3, bits=2, horizon=3000)
    agent = make_agent("constant", env, 0)
    play(env, agent, env.reset(seed=0)[0], 3000)
    (limit,) = {agent.bid(mask, np.inf) for mask in range(4)}
    assert limit == pytest.approx(env.unwrapped.market.population.mean_value, abs=0.07)


def test_hold_out_talks_a_reacting_seller_down():
    def utility(name):
        env = recorded(dim=3, bits=2, horizon=3000, prices="adaptive")
        play(env, make_agent(name, env, 0), env.reset(seed=0)[0], 3000)
        return env.oracle_utility - env.regret

    assert utility("hold-out") > 500 > 5 * utility("greedy")
