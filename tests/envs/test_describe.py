import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import BUDGET_ID, ENV_ID, FIRST_ID, SECOND_ID, make, recorded
from partinfo_agents import make_buyers
from partinfo_gym import ObserveLastRound, ObserveVectorLastRound, Offer, RecordRegret, describe
from partinfo_gym.multiagent import parallel_env

WRAPPERS = [
    lambda env: env,
    gym.wrappers.FlattenObservation,
    ObserveLastRound,
    lambda env: gym.wrappers.RecordEpisodeStatistics(gym.wrappers.TimeLimit(env, 99)),
]


@settings(max_examples=80)
@given(
    env_id=st.sampled_from([ENV_ID, BUDGET_ID, SECOND_ID, FIRST_ID]),
    kind=st.sampled_from(["single", "vector", "seat"]),
    wrap=st.sampled_from(WRAPPERS),
    arguments=st.fixed_dictionaries(
        {
            "mask": st.sampled_from(["simhash", "voronoi"]),
            "bits": st.integers(1, 5),
            "obs_mode": st.sampled_from(["flat", "dict"]),
            "max_value": st.sampled_from([0.01, 1, 300]),
            "budget": st.sampled_from([None, 0, 0.7, "default"]),
            "horizon": st.sampled_from([4, 1000, 10**7]),
        }
    ),
)
def test_read_agrees_with_the_envs_own_record(env_id, kind, wrap, arguments):
    if kind == "vector":
        env = gym.make_vec(env_id, 3, **arguments)
        env = ObserveVectorLastRound(env) if wrap is ObserveLastRound else env
    elif kind == "seat":
        house = parallel_env(2, **arguments)
        env = wrap(house.seat("buyer_1", make_buyers("random", house, 0)))
    else:
        env = wrap(make(env_id, **arguments))
    setting, inner, obs = describe(env), env.unwrapped, env.reset(seed=0)[0]
    env.action_space.seed(0)
    for _ in range(4):
        offer, money, rounds = setting.read(obs), inner.budget_left, inner.rounds_played
        obs, last = env.step(env.action_space.sample())[0], inner.account.round
        assert np.all(offer.mask == last.mask)
        assert offer.price is None if inner.auction else np.all(offer.price == last.price)
        if arguments["mask"] == "voronoi":
            assert offer.bits is None
        else:
            assert np.all(offer.bits @ 2 ** np.arange(arguments["bits"]) == last.mask)
        if inner.budget is None:
            assert offer.money_left is offer.rounds_left is None
        else:
            assert offer.money_left == pytest.approx(money, rel=1e-6)
            assert np.all(offer.rounds_left == arguments["horizon"] - rounds)


def test_a_setting_is_frozen_and_says_nothing_of_the_market():
    setting = describe(recorded(FIRST_ID, bits=3, dim=2, budget=4, horizon=9, market_seed=1))
    assert setting == describe(make(FIRST_ID, bits=3, dim=2, budget=4, horizon=9, prices="beta"))
    assert dataclasses.astuple(setting)[:6] == (8, 3, 2, 1, 9, 4) and setting.auction.first_price
    with pytest.raises(dataclasses.FrozenInstanceError):
        setting.budget = 5


def test_the_facts_are_attributes_of_the_env_and_of_our_wrappers():
    for env in (make(), RecordRegret(ObserveLastRound(make())), gym.make_vec(ENV_ID, 2)):
        assert (env.max_value, env.n_masks, env.dim, env.auction, env.budget) == (
            1,
            16,
            10,
            None,
            None,
        )


def test_other_libraries_vector_envs():
    envs = gym.make_vec(BUDGET_ID, 2, vectorization_mode="sync")
    assert describe(envs) == describe(make(BUDGET_ID))
    assert isinstance(describe(envs).read(envs.reset(seed=0)[0]), Offer)
    sb3 = pytest.importorskip("partinfo_gym.sb3", exc_type=ImportError)
    assert describe(sb3.AuctionVecEnv(2, BUDGET_ID, record_regret=True)) == describe(envs)


@pytest.mark.filterwarnings("ignore:.*precision")
def test_what_cannot_be_described():
    with pytest.raises(ValueError, match="remove its observation wrapper"):
        describe(gym.wrappers.RescaleObservation(make(), -1, 1))
    with pytest.raises(ValueError, match="remove its observation wrapper"):
        describe(gym.wrappers.FrameStackObservation(make(), 2))
    for other in (gym.make("CartPole-v1"), parallel_env(), None):
        with pytest.raises(ValueError, match=r"env\.seat"):
            describe(other)
