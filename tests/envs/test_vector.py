import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from helpers import ENV_ID, assert_same, make
from partinfo_gym import RecordVectorRegret
from partinfo_gym.envs.many_buyers import AuctionHouse
from partinfo_gym.markets.buyers import generate_joint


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


@pytest.mark.parametrize("streams", ["separate", "shared"])
def test_a_reacting_seller_takes_each_new_markets_own_price_scale(streams):
    game = {"resample_market": True, "valuation": "conversion", "prices": "adaptive", "horizon": 3}
    native = gym.make_vec(ENV_ID, 2, dim=2, streams=streams, **game)
    first = native.reset(seed=0)[0]
    scales = [market.price_scale for market in native.markets]
    assert scales[0] != scales[1] and first[:, -1] == pytest.approx(np.divide(scales, 2))
    if streams == "separate":
        sync = gym.make_vec(ENV_ID, 2, vectorization_mode="sync", dim=2, **game)
        sync.reset(seed=0)
        for _ in range(6):
            native = pickle.loads(pickle.dumps(native))
            assert_same(native.step([1, 0])[:2], sync.step([1, 0])[:2])


def test_the_list_of_markets_is_the_callers_own():
    envs = gym.make_vec(ENV_ID, 2, resample_market=True)
    envs.reset(seed=0)
    first, second = envs.markets
    envs.markets[0] = second
    assert envs.markets == [first, second]


@pytest.mark.filterwarnings("error")
def test_an_option_that_reset_ignores_draws_a_warning():
    for env in make(), gym.make_vec(ENV_ID, 2), AuctionHouse(generate_joint(2)):
        env.reset(options={"minari_autoseed": False})
        with pytest.warns(UserWarning, match="reset ignores the option 'market'"):
            env.reset(options={"market": None})
