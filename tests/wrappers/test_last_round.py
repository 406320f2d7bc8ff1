import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from helpers import ENV_ID, assert_same, make
from partinfo_gym import ObserveLastRound, ObserveVectorLastRound


@pytest.mark.parametrize("mask", ["simhash", "voronoi"])
def test_it_appends_the_last_round_and_hides_a_skipped_item(mask):
    arguments = {"mask": mask, "dim": 3, "bits": 2, "max_value": 7, "horizon": 5}
    env, plain = ObserveLastRound(make(**arguments)), make(**arguments)
    for seed in range(2):
        obs, offer = env.reset(seed=seed)[0], plain.reset(seed=seed)[0]
        assert_same(obs, np.append(offer, np.zeros(len(offer) + 5, dtype=np.float32)))
        for action in (1, 0, 0, 1, 1):
            obs, (following, *_, info) = env.step(action)[0], plain.step(action)
            assert_same(obs, np.float32([*following, *offer, action, info["value"], *info["x"]]))
            assert obs in env.observation_space and obs[-5:].any() == action
            offer = following


def test_the_dict_form_names_the_same_numbers():
    flat, named = (ObserveLastRound(make(obs_mode=mode)) for mode in ("flat", "dict"))
    flat.reset(seed=0), named.reset(seed=0)
    obs = named.step(1)[0]
    keys = ["mask", "price", "last_mask", "last_price", "last_purchased", "last_value", "last_x"]
    assert obs in named.observation_space
    assert_same(np.concatenate([obs[key] for key in keys]), flat.step(1)[0])


@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
def test_check_env_and_pickling(obs_mode):
    env = ObserveLastRound(make(obs_mode=obs_mode))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*different from the unwrapped")
        check_env(env)
    assert_same(pickle.loads(pickle.dumps(env)).step(1), env.step(1))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("own", [{}, {"obs_mode": "dict"}, {"resample_market": True}], ids=str)
def test_the_vector_twin_equals_sync_vector_env(own, mode):
    arguments = {"horizon": 4, "dim": 2, **own}
    native = ObserveVectorLastRound(gym.make_vec(ENV_ID, 3, autoreset_mode=mode, **arguments))
    sync = SyncVectorEnv([lambda: ObserveLastRound(make(**arguments))] * 3, autoreset_mode=mode)
    assert native.observation_space == sync.observation_space
    assert_same(native.reset(seed=1), sync.reset(seed=1))
    for step, actions in enumerate(np.random.default_rng(0).integers(2, size=(20, 3))):
        result = native.step(actions)
        assert_same(result, sync.step(actions))
        chosen = result[3] & (mode is AutoresetMode.DISABLED) | [False, step == 1, False]
        if chosen.any():
            assert_same(*(env.reset(options={"reset_mask": chosen}) for env in (native, sync)))


def test_envs_that_it_cannot_wrap():
    with pytest.raises(ValueError, match="for a vector env use ObserveVectorLastRound"):
        ObserveLastRound(gym.make_vec(ENV_ID, 2))
    with pytest.raises(ValueError, match="one-dimensional Box"):
        ObserveLastRound(gym.wrappers.FrameStackObservation(make(), 2))
