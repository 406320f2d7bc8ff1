"""`auto`, and the baselines that use x or play the prices."""

import lzma
import pickle

import gymnasium as gym
import numpy as np
import pytest

from helpers import BUDGET_ID, ENV_ID, FIRST_ID, FIXTURES, REPORTS_ID, make, play, recorded, regret
from partinfo_agents import make_agent

pytestmark = pytest.mark.filterwarnings("ignore::partinfo_agents.SettingWarning")
DEAR = {"name": "uniform", "low": 0.6, "high": 0.7}
SAVED = pickle.loads(lzma.decompress((FIXTURES / "auto_revision_2.pickle.xz").read_bytes()))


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


def test_the_bonus_fades_with_purchases_and_returns_for_a_neglected_mask():
    def bonus(agent):
        return agent.threshold(0) - agent._estimate(0)[1]

    env = make(dim=3, bits=2, horizon=10**5)
    auto, geometric = agents = [make_agent(name, env, 0) for name in ("auto", "geometric")]
    for agent in agents:
        play(env, agent, env.reset(seed=0)[0], 2000)
    assert 0 < (faded := bonus(auto)) < 0.4 * bonus(geometric)
    for _ in range(50_000):
        auto.observe(0, 1.0, False, 0.0, np.zeros(3))
    assert bonus(auto) > 10 * faded


def test_the_mean_follows_the_bits_where_the_items_mislead():
    env = make(dim=3, bits=8, horizon=4000)
    agent, rng, errors = make_agent("auto", env, 0), np.random.default_rng(0), {}
    truth = 0.2 + 0.6 * np.array([bin(mask).count("1") for mask in range(256)]) / 8
    for mask in rng.integers(256, size=3000).tolist():
        agent.observe(mask, 0.0, True, truth[mask] + rng.uniform(-0.2, 0.2), rng.random(3))
    for name, estimate in (
        ("auto", agent._estimate),
        ("alone", super(type(agent), agent)._estimate),
    ):
        errors[name] = np.square([estimate(mask)[1] for mask in range(256)] - truth).mean()
    assert errors["auto"] < errors["alone"]


@pytest.mark.parametrize("name", ["auto", "logistic-x"])
def test_one_saved_by_an_earlier_release_goes_on_learning(name):
    agent = pickle.loads((FIXTURES / "agents_0.4.0.pickle").read_bytes())[name]
    env = recorded(dim=3, bits=2, horizon=1000)
    play(env, agent, env.reset(seed=1)[0], 1000)
    assert env.regret < 0.03 * env.oracle_utility


@pytest.mark.parametrize("game", SAVED)
def test_a_saved_auto_resumes_as_its_own_revision_did(game):
    env, agent, obs = pickle.loads(SAVED[game]["saved"])
    _, taken = play(env, agent, obs, 400)
    assert np.ravel(taken).tolist() == pytest.approx(SAVED[game]["actions"], abs=1e-6)
    if thresholds := SAVED[game]["thresholds"]:
        assert [agent.threshold(mask) for mask in range(4)] == pytest.approx(thresholds, abs=1e-4)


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


@pytest.mark.parametrize("env_id", [ENV_ID, BUDGET_ID, FIRST_ID, REPORTS_ID])
def test_a_vector_env_is_refused_with_a_way_out_that_works(env_id):
    arguments = {"dim": 2, "bits": 2, "horizon": 20}
    envs = gym.make_vec(env_id, 3, **arguments)
    with pytest.raises(ValueError, match=r"make_agent\('auto', gym.make\(...\)\).*`predict`"):
        make_agent("auto", envs)
    env = gym.make(env_id, **arguments)
    agent = make_agent("auto", env, seed=0)
    play(env, agent, env.reset(seed=0)[0], 20)
    actions, _ = agent.predict(envs.reset(seed=0)[0])
    assert actions in envs.action_space
    envs.step(actions)
