import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from helpers import ENV_ID, assert_same, make, recorded
from partinfo_gym import Market, RecordVectorRegret
from partinfo_gym.sellers import SELLERS
from partinfo_gym.tables.market import TableMarket
from partinfo_gym.tables.table import Table


class Moody:
    """A user's adaptive seller that draws random numbers and reads the round."""

    mood = 0.5

    def price(self, mask, round_index, view):
        return self.mood * view.rng.random() * (1 - round_index / view.horizon)

    def observe(self, mask, price, bought):
        self.mood = (self.mood + bought) / 2


_columns = np.random.default_rng(0).random((4, 50))
SETTINGS = {
    **{name: {"prices": name} for name in SELLERS.keys() - {"scipy", "empirical", "file"}},
    "own seller": {"prices": Moody()},
    "dict": {"obs_mode": "dict", "prices": "adaptive", "max_value": 0.1},
    "index": {"mask": "voronoi", "dim": 2},
    "index dict": {"mask": "voronoi", "dim": 2, "obs_mode": "dict"},
    "gaussian": {"market": Market.generate(2, 2, items="gaussian")},
    "table": {"market": TableMarket(Table(_columns[0], "v", _columns[1:]), bits=13)},
    "horizon 1": {"horizon": 1},
    "time limit": {"max_episode_steps": 5},
    "many blocks": {"horizon": 1030, "prices": "adaptive"},
    "meta": {"resample_market": True, "prices": "adaptive"},
    "rendered": {"render_mode": "ansi"},
}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("setting", sorted(SETTINGS))
def test_same_trajectories_as_sync_vector_env(setting, mode):
    arguments = {"horizon": 7, **SETTINGS[setting]}
    with_regret = setting != "meta"  # each of its episodes would need an oracle
    native = gym.make_vec(ENV_ID, 3, autoreset_mode=mode, **arguments)
    native = RecordVectorRegret(native) if with_regret else native
    build = recorded if with_regret else make
    sync = SyncVectorEnv([lambda: build(**arguments)] * 3, autoreset_mode=mode)
    assert native.metadata["autoreset_mode"] is native.autoreset_mode is mode
    assert native.observation_space == sync.observation_space

    def reset(chosen, seed=None):
        results = (env.reset(seed=seed, options={"reset_mask": chosen}) for env in (native, sync))
        assert_same(*results)

    rng = np.random.default_rng(0)
    assert_same(native.reset(seed=5), sync.reset(seed=5))
    for step in range(arguments["horizon"] + 50):
        actions = rng.integers(2, size=3)
        result = native.step(actions)
        assert_same(result, sync.step(actions))
        if with_regret:
            assert tuple(native.regret) == sync.get_attr("regret")
        if setting == "rendered":
            assert native.render() == sync.render()
        if mode is AutoresetMode.DISABLED and result[3].any():
            reset(result[3])
        if step in (2, 6, 20):
            reset(np.array([False, True, step == 20]), seed=100 if step == 20 else None)


def test_regret_with_a_new_market_each_episode():
    arguments = {"resample_market": True, "horizon": 2, "dim": 1, "bits": 1}
    native = RecordVectorRegret(gym.make_vec(ENV_ID, 2, autoreset_mode="SameStep", **arguments))
    sync = SyncVectorEnv([lambda: recorded(**arguments)] * 2, autoreset_mode="SameStep")
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    for _ in range(4):
        assert_same(native.step([1, 0]), sync.step([1, 0]))


def test_the_reset_step_is_no_round():
    env = RecordVectorRegret(gym.make_vec(ENV_ID, 50, horizon=1))
    env.reset(seed=0)
    first = env.step(np.ones(50))[4]["regret"]
    _, rewards, _, truncated, info = env.step(np.ones(50))
    assert not (rewards.any() or truncated.any() or info["regret"].any() or info["x"].any())
    assert first.any() and (env.final_regret == first).all()


def test_under_same_step_the_last_purchase_is_in_final_info():
    env, single = gym.make_vec(ENV_ID, 2, horizon=1, autoreset_mode="SameStep"), make(horizon=1)
    env.reset(seed=np.int64(4)), single.reset(seed=5)  # sub-env i has seed + i
    info = env.step([0, 1])[4]
    assert_same(info["final_info"]["x"][1], single.step(1)[4]["x"])
    assert not info["x"].any()


def test_sync_batches_info_without_losing_its_type():
    env = gym.make_vec(ENV_ID, 2, vectorization_mode="sync")
    env.reset(seed=0)
    info = env.step([0, 1])[4]
    assert info["purchased"].dtype == bool and 0 == info["value"][0] < info["value"][1] < 1


def test_the_native_env_is_the_default_and_so_refuses_wrappers():
    assert type(gym.make_vec(ENV_ID, 2)).__name__ == "PartiallyInformedAuctionVectorEnv"
    with pytest.raises(gym.error.Error, match="wrappers"):
        gym.make_vec(ENV_ID, 2, wrappers=[gym.wrappers.RecordEpisodeStatistics])


def test_gymnasiums_vector_wrappers_work():
    env = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(ENV_ID, 2, horizon=3))
    env.reset(seed=0)
    steps = [env.step([1, 1]) for _ in range(3)]
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(duplicate):
    env = gym.make_vec(ENV_ID, 2, horizon=5, prices="adaptive")
    env.reset(seed=0), env.step([1, 0])
    twin = duplicate(env)
    for _ in range(12):
        assert_same(env.step([1, 0]), twin.step([1, 0]))


def test_results_share_no_memory_with_the_env():
    env = gym.make_vec(ENV_ID, 2, obs_mode="dict", mask="voronoi")
    twin = gym.make_vec(ENV_ID, 2, obs_mode="dict", mask="voronoi")
    env.reset(seed=0), twin.reset(seed=0)
    for _ in range(3):
        obs, *arrays, info = result = env.step([1, 0])
        assert_same(result, twin.step([1, 0]))
        for array in [*obs.values(), *arrays, *info.values()]:
            array[...] = 1


@pytest.mark.parametrize("actions", [np.ones((2, 1)), [1], 1, [0, 2], [0.5, 0], [np.nan, 1]])
def test_bad_actions(actions):
    env = gym.make_vec(ENV_ID, 2)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="actions must"):
        env.step(actions)


def test_steps_need_a_running_episode():
    env = gym.make_vec(ENV_ID, 2, horizon=1, autoreset_mode=AutoresetMode.DISABLED)
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0])
    env.reset(seed=0), env.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match=r"sub-envs \[0, 1\] have finished"):
        env.step([0, 0])


def test_a_time_limit_beyond_the_horizon_is_not_silent():
    with pytest.warns(UserWarning, match="raise horizon"):
        gym.make_vec(ENV_ID, 2, max_episode_steps=20_000)


def test_the_documented_way_to_an_autoreset_mode_in_sync():
    mode = {"autoreset_mode": AutoresetMode.SAME_STEP}
    env = gym.make_vec(ENV_ID, 2, vectorization_mode="sync", vector_kwargs=mode, horizon=1)
    env.reset(seed=0)
    assert env.step([1, 1])[4]["final_info"]["purchased"].all()


def test_np_random_seed_repeats_the_run():
    seeded, unseeded = gym.make_vec(ENV_ID, 2), gym.make_vec(ENV_ID, 2)
    seeded.reset(seed=5), seeded.reset()
    assert seeded.np_random_seed == 5
    assert_same(unseeded.reset(), seeded.reset(seed=unseeded.np_random_seed))
