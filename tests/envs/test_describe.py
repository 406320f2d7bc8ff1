import dataclasses
import itertools
import random
import threading
from contextlib import suppress

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import BUDGET_ID, ENV_ID, FIRST_ID, SECOND_ID, assert_same, make, recorded
from partinfo_agents import Buyer, make_agent, make_buyers
from partinfo_gym import ObserveLastRound, ObserveVectorLastRound, Offer, RecordRegret, describe
from partinfo_gym.multiagent import parallel_env

W = gym.wrappers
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


class Stale(gym.Wrapper):
    """It shows the previous observation in a share of the rounds, within the same bounds."""

    def __init__(self, env, share=1.0):
        super().__init__(env)
        self.share, self.lock, self.steps = share, threading.Lock(), []

    def reset(self, **options):
        self.last, info = self.env.reset(**options)
        return self.last, info

    def step(self, action):
        with self.lock:
            previous, (self.last, *rest) = self.last, self.env.step(action)
        self.steps.append(action)
        return previous if random.random() < self.share else self.last, *rest


def changed(change):
    return lambda env: W.TransformObservation(env, change, env.observation_space)


FAITHFUL = [
    W.FlattenObservation,
    W.RecordEpisodeStatistics,
    W.Autoreset,
    W.OrderEnforcing,
    W.NormalizeReward,
    RecordRegret,
    lambda env: W.TimeLimit(env, 7),
    lambda env: W.StickyAction(env, 0.5),
    lambda env: W.DelayObservation(env, 0),
    lambda env: Stale(env, share=0),
]
ANY = [
    *FAITHFUL,
    ObserveLastRound,
    W.NormalizeObservation,
    Stale,
    lambda env: Stale(env, share=0.1),
    lambda env: W.DelayObservation(env, 1),
    lambda env: W.FrameStackObservation(env, 1),
    lambda env: W.FlattenObservation(W.FrameStackObservation(env, 2)),
    lambda env: W.TimeAwareObservation(W.TimeLimit(env, 9)),
    lambda env: W.MaxAndSkipObservation(env, 2),
    lambda env: W.DtypeObservation(env, np.float16),
    lambda env: W.DtypeObservation(env, np.float64),
    lambda env: W.RescaleObservation(env, np.float32(-1), np.float32(1)),
    changed(lambda obs: obs[[1, 0, *range(2, len(obs))]] if hasattr(obs, "shape") else obs),
]
STACKS = st.lists(st.sampled_from(ANY), max_size=3, unique=True)
GAMES = st.fixed_dictionaries(
    {
        "mask": st.sampled_from(["simhash", "voronoi"]),
        "obs_mode": st.sampled_from(["flat", "dict"]),
        "budget": st.sampled_from([None, 5]),
        "prices": st.sampled_from(["uniform", "adaptive"]),
        "horizon": st.sampled_from([30, 1000]),
    }
)


def stacked(env_id, arguments, wrappers):
    env = make(env_id, dim=2, bits=2, **arguments)
    for wrap in wrappers:
        with suppress(AssertionError, TypeError, ValueError):  # it does not take such a space
            env = wrap(env)
    return env


def assert_reads_the_current_offer(env, setting):
    inner, obs = env.unwrapped, env.reset(seed=5)[0]
    env.action_space.seed(5)
    for _ in range(60):
        offer, true = setting.read(obs), inner._offers
        assert (offer.mask, offer.price) == (true.mask, None if inner.auction else true.price)
        assert (offer.money_left or 0) == pytest.approx((inner.budget and inner.budget_left) or 0)
        obs, _, terminated, truncated, _ = env.step(env.action_space.sample())
        if terminated or truncated:
            obs = env.reset()[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@settings(max_examples=250)
@given(st.sampled_from([ENV_ID, SECOND_ID]), GAMES, STACKS)
def test_any_stack_of_wrappers_is_read_rightly_or_refused(env_id, arguments, wrappers):
    env = stacked(env_id, arguments, wrappers)
    try:
        setting = describe(env)
    except ValueError:
        assert not set(wrappers) <= set(FAITHFUL)
    else:
        assert_reads_the_current_offer(env, setting)


@pytest.mark.parametrize("make_agent_on", [Buyer, lambda env: make_agent("auto", env)])
@pytest.mark.parametrize(
    "wrapped",
    [
        lambda: W.FlattenObservation(W.FrameStackObservation(make(), 2)),
        lambda: W.FlattenObservation(ObserveLastRound(make(obs_mode="dict"))),
        lambda: W.DelayObservation(make(), 1),
        lambda: Stale(make(), share=0.05),
        lambda: changed(lambda obs: obs.round(2))(make()),
    ],
)
def test_no_agent_decides_on_another_offer(wrapped, make_agent_on):
    random.seed(0)
    with pytest.raises(ValueError, match="remove its observation wrapper"):
        make_agent_on(wrapped())


def test_vector_envs_are_checked_in_every_sub_env():
    for envs in (
        gym.vector.SyncVectorEnv([make, lambda: W.DelayObservation(make(), 1)]),
        gym.vector.SyncVectorEnv([lambda: make(budget=3), lambda: make(budget=4)]),
        W.vector.NormalizeObservation(gym.make_vec(ENV_ID, 2)),
    ):
        with pytest.raises(ValueError, match="remove its observation wrapper"):
            describe(envs)
    assert describe(W.vector.RecordEpisodeStatistics(gym.make_vec(ENV_ID, 2))) == describe(make())


def test_stable_baselines_wrappers_are_checked_and_write_nothing(tmp_path):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    from stable_baselines3.common.monitor import Monitor

    envs = vec_env.DummyVecEnv([lambda: Monitor(make(horizon=5), str(tmp_path / "a"))])
    assert describe(vec_env.VecNormalize(envs, norm_obs=False)) == describe(make(horizon=5))
    assert len((tmp_path / "a.monitor.csv").read_text().splitlines()) == 2  # its header
    for wrapped in (vec_env.VecFrameStack(envs, 2), vec_env.VecNormalize(envs)):
        with pytest.raises(ValueError, match="remove its observation wrapper"):
            describe(wrapped)


def test_describing_disturbs_neither_the_env_nor_its_wrappers_nor_a_seller():
    def run(described):
        asked = itertools.count()
        env = Stale(make(prices=lambda masks, *_: masks * 0 + next(asked) / 9, horizon=9), share=0)
        random.seed(0)
        seen = [env.reset(seed=0), env.step(1)]
        if described:
            describe(env)
        return [*seen, env.step(1), env.reset(), env.steps, random.random()]

    assert_same(run(described=True), run(described=False))


def test_a_wrapper_that_cannot_be_checked_is_refused_with_a_way_out():
    env = gym.Wrapper(make())
    real_step = env.step
    env.step = lambda action: real_step(action)
    with pytest.raises(ValueError, match=r"could not be checked.*describe\(env.unwrapped\)"):
        describe(env)


def test_a_wrapped_seat_is_checked_without_its_rivals():
    seat = parallel_env(2).seat("buyer_0")
    assert describe(W.TimeLimit(seat, 5)) == describe(seat)
    with pytest.raises(ValueError, match="remove its observation wrapper"):
        describe(W.DelayObservation(seat, 1))


def test_a_wrapper_may_hold_a_module():
    class Converts(gym.ObservationWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.libraries = {"target": np}

        def observation(self, obs):
            return self.libraries["target"].asarray(obs)

    assert describe(Converts(make())) == describe(make())
