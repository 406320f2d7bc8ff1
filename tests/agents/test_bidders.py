import pickle

import numpy as np
import pytest

from helpers import FIRST_ID, POSTED_ONLY, SECOND_ID, make, play, recorded, regret, trained
from partinfo_agents import AGENT_NAMES, SettingError, SettingWarning, make_agent, make_sb3_model
from partinfo_gym import Market
from partinfo_gym.regret import bid_oracle

pytestmark = pytest.mark.filterwarnings("ignore::partinfo_agents.SettingWarning")
SMALL = {"market": Market.generate(3, 2)}


@pytest.fixture(autouse=True)
def smaller_sample(monkeypatch):
    monkeypatch.setattr(bid_oracle, "_SAMPLES", 2**19)


def purchases(name, **arguments):
    env = make(horizon=1500, **arguments, **SMALL)
    agent, obs, bought = make_agent(name, env, 0), env.reset(seed=0)[0], []
    for _ in range(1500):
        obs, _ = play(env, agent, obs, 1)
        bought.append(env.unwrapped.last_round[2])
    return bought


@pytest.mark.parametrize("prices", ["uniform", "adaptive"])
@pytest.mark.parametrize("name", ["optimistic", "pooled", "geometric", "oracle"])
def test_at_second_price_a_threshold_buys_what_it_does_at_posted_prices(name, prices):
    sealed = purchases(name, env_id=SECOND_ID, prices=prices, feedback="never")
    assert sealed == purchases(name, prices=prices) and 300 < sum(sealed) < 1200


def lost(name, horizon=8000, **arguments):
    env, _ = trained(name, horizon=horizon, **{**SMALL, **arguments})
    return env.regret / env.oracle_utility


@pytest.mark.parametrize(
    ("settings", "most"),
    [
        ({"env_id": SECOND_ID}, 0.015),
        ({"env_id": SECOND_ID, "rivals": "informed"}, 0.03),
        ({"env_id": FIRST_ID}, 0.05),
        ({"env_id": FIRST_ID, "feedback": "always"}, 0.05),
        ({"env_id": FIRST_ID, "feedback": "never"}, 0.05),
        ({"env_id": FIRST_ID, "rivals": "informed"}, 0.08),
        ({"env_id": FIRST_ID, "bid_levels": 21, "reserve": 0.2}, 0.04),
        ({"env_id": FIRST_ID, "prices": "lognormal"}, 0.02),
        ({"env_id": FIRST_ID, "budget": 150.0}, 0.04),
        ({"env_id": SECOND_ID, "budget": 250.0}, 0.02),
    ],
    ids=str,
)
@pytest.mark.slow
def test_bid_curve_nears_the_oracle(settings, most):
    assert lost("bid-curve", **settings) < most


def test_the_winners_curse_costs_pooled_at_a_steady_rate():
    settings = {"env_id": SECOND_ID, "rivals": "informed"}
    with pytest.warns(SettingWarning, match="no rival sees the item"):
        short, long = (lost("pooled", horizon, **settings) for horizon in (2000, 8000))
    assert long > 0.05 and long > 0.7 * short


def test_paced_keeps_to_a_budget_at_second_price():
    settings = {"env_id": SECOND_ID, "budget": 125.0, "horizon": 4000}
    assert lost("paced", **settings) < 0.02 and lost("pooled", **settings) > 0.5


def test_shading_learns_to_halve_its_bid_at_first_price():
    _, agent = trained("shading", env_id=FIRST_ID, horizon=15_000, **SMALL)
    assert agent._SHARES[agent._plays.argmax()] == pytest.approx(0.5, abs=0.11)


def test_ucbid_follows_its_rule():
    agent, obs = make_agent("ucbid", make(SECOND_ID, bits=1)), np.float32([1])
    assert agent.act(obs) == 1
    for won in [True] * 80 + [False] * 19:
        info = {"purchased": won, "value": 0.3 * won, "x": None, "rival_bid": 0.1, "paid": 0.1}
        agent.learn(obs, np.float32([0.5]), 0.0, info)
    assert agent.act(obs) == pytest.approx(0.3 + np.sqrt(3 * np.log(100) / 160))


@pytest.mark.parametrize("name", AGENT_NAMES)
@pytest.mark.parametrize(
    "settings", [{"obs_mode": "dict", "bid_levels": 2}, {"budget": 2.0}], ids=str
)
def test_every_agent_bids_pickles_and_predicts_or_says_why_not(name, settings):
    env = make(FIRST_ID, horizon=60, **settings, **SMALL)
    if name in POSTED_ONLY:
        with pytest.raises(SettingError, match="needs a posted price"):
            make_agent(name, env)
        return
    agent = make_agent(name, env, 0)
    obs, actions = play(env, agent, env.reset(seed=0)[0], 30)
    twin_env, twin = pickle.loads(pickle.dumps((env, agent)))
    assert all(action in env.action_space for action in actions)
    assert twin.predict(obs)[0] == agent.act(obs)
    assert play(env, agent, obs, 30)[1] == play(twin_env, twin, obs, 30)[1]


@pytest.mark.slow
def test_bid_curve_is_free_of_the_unit_of_money_and_of_rare_values():
    settings = {"env_id": FIRST_ID, "dim": 3, "bits": 2, "horizon": 3000}
    one, thousand = (regret("bid-curve", max_value=top, **settings) for top in (1, 1024))
    assert thousand == pytest.approx(1024 * one, rel=0.01)
    rare = Market.generate(3, 2, valuation={"name": "conversion", "rate": 0.05})
    assert lost("bid-curve", 20_000, env_id=FIRST_ID, market=rare) < 0.3


@pytest.mark.parametrize("env_id", [SECOND_ID, FIRST_ID])
@pytest.mark.parametrize(("name", "levels"), [("ppo", None), ("sac", None), ("dqn", 8)])
def test_stable_baselines_trains_unchanged(env_id, name, levels):
    pytest.importorskip("stable_baselines3")
    options = {"n_steps": 64} if name == "ppo" else {"learning_starts": 50}
    env = recorded(env_id, bid_levels=levels, horizon=32, **SMALL)
    model = make_sb3_model(name, env, 0, **options)
    before = model.policy.parameters_to_vector()
    model.learn(64)
    assert (model.policy.parameters_to_vector() != before).any() and env.final_regret > 0


def test_dqn_bids_any_amount_through_a_ladder_of_its_own():
    pytest.importorskip("stable_baselines3")
    env = recorded(FIRST_ID, max_value=2, dim=2)
    wrapped, bids = make_sb3_model("dqn", env, 0, bid_levels=5).get_env(), []
    wrapped.reset()
    for level in range(wrapped.action_space.n):
        wrapped.step([level])
        bids.append(env.unwrapped.last_bid[0])
    assert bids == [0, 0.5, 1, 1.5, 2]
