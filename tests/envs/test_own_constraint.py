"""A new constraint is one class, and works in every adapter."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from helpers import ENV_ID, FIRST_ID, assert_same, make, recorded, rollout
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
