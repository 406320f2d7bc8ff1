"""A new constraint is one class, and works in every adapter."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from helpers import (
    ENV_ID,
    FIRST_ID,
    POSTED_ONLY,
    SECOND_ID,
    assert_same,
    make,
    play,
    recorded,
    rollout,
)
from partinfo_agents import AGENT_NAMES, SettingError, make_agent
from partinfo_gym import describe
from partinfo_gym.game.constraints import Constraint


class PurchaseCap(Constraint):
    """At most `total` purchases in an episode."""

    def limit(self, left):
        return np.where(left > 0, np.inf, -1.0)

    def spend(self, left, bought, paid):
        return left - bought


@pytest.mark.parametrize("env_id", [ENV_ID, FIRST_ID])
def test_the_single_env_stops_at_the_cap(env_id):
    env = make(env_id, constraint=PurchaseCap(2), horizon=5)
    steps = rollout(env, [1, 0, 1, 1, 1])[1:]
    assert [bool(step[4]["purchased"]) for step in steps] == [True, False, True, False, False]
    assert [step[0][-2] for step in steps] == [0.5, 0.5, 0, 0, 0] and steps[-1][2]
    assert_same(rollout(pickle.loads(pickle.dumps(env)), [1, 0, 1, 1, 1])[1:], steps)
    with pytest.raises(ValueError, match="no benchmark under PurchaseCap"):
        recorded(env_id, constraint=PurchaseCap(2))


def test_gymnasiums_checker():
    check_env(make(constraint=PurchaseCap(2), horizon=5, render_mode="rgb_array"))


@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
def test_the_vector_env_equals_single_ones(mode):
    arguments = {"constraint": PurchaseCap(2), "horizon": 5}
    native = gym.make_vec(ENV_ID, 3, autoreset_mode=mode, **arguments)
    sync = gym.vector.SyncVectorEnv([lambda: make(**arguments)] * 3, autoreset_mode=mode)
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    for actions in np.random.default_rng(0).random((5 if mode.name == "DISABLED" else 20, 3)) < 0.7:
        assert_same(native.step(actions), sync.step(actions))


@pytest.mark.filterwarnings("ignore::partinfo_agents.SettingWarning")
@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
@pytest.mark.parametrize("env_id", [ENV_ID, SECOND_ID])
@pytest.mark.parametrize("name", AGENT_NAMES)
def test_every_agent_plays(name, env_id, obs_mode):
    env = make(env_id, constraint=PurchaseCap(3), horizon=30, dim=2, bits=2, obs_mode=obs_mode)
    if env_id == SECOND_ID and name in POSTED_ONLY:
        with pytest.raises(SettingError, match="needs a posted price"):
            make_agent(name, env)
        return
    agent = make_agent(name, env, seed=0)
    for seed in range(2):
        play(env, agent, env.reset(seed=seed)[0], 30)
        assert env.account.left == {"never": 3, "hold-out": env.account.left}.get(name, 0)


@pytest.mark.parametrize("name", ["pooled", "auto", "greedy", "bid-curve"])
@pytest.mark.parametrize("env_id", [ENV_ID, SECOND_ID])
def test_a_barred_purchase_teaches_nothing_of_values_or_rivals(name, env_id):
    env = make(env_id, constraint=PurchaseCap(0), horizon=50, prices={"name": "uniform", "high": 0})
    agent, obs = make_agent(name, env, seed=0), env.reset(seed=0)[0]
    before = agent.threshold(3)
    play(env, agent, obs, 50)
    assert agent.threshold(3) == before


@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
def test_an_offer_says_what_is_left(obs_mode):
    arguments = {"constraint": PurchaseCap(3), "horizon": 9, "obs_mode": obs_mode}
    env, envs = make(**arguments), gym.make_vec(ENV_ID, 2, **arguments)
    offer = describe(env).read(rollout(env, [1, 0])[-1][0])
    assert (offer.allowance_left, offer.rounds_left, offer.money_left) == (2, 7, None)
    envs.reset(seed=0)
    assert describe(envs).read(envs.step([1, 0])[0]).allowance_left.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (5, "constraint must be an instance of a subclass of Constraint.*got 5"),
        (0, "constraint must be an instance"),
        (PurchaseCap, "constraint must be an instance"),
        (PurchaseCap(np.inf), "constraint total must be a finite number.*got inf"),
        (PurchaseCap(-1), "constraint total must be"),
        (PurchaseCap("3"), "constraint total must be"),
    ],
)
def test_a_bad_constraint(constraint, message):
    with pytest.raises(ValueError, match=message):
        make(constraint=constraint)
