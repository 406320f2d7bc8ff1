"""Any family plays alike in the vector env, in single envs, after a pickle and in `compare`."""

import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import ENV_ID, assert_same, recorded
from partinfo_agents import Buyer
from partinfo_bench import compare
from partinfo_gym import Market, RecordRegret, RecordVectorRegret, describe

#: Their oracles are computed once.
MARKETS = [Market.generate(dim=2, bits=2, market_seed=seed) for seed in range(2)]
SIZES = {"dim": 2, "bits": 2, "horizon": 6}


class Grudge:
    refusals = 0

    def price(self, mask, round_index, view):
        return view.rng.random() ** (1 / (1 + self.refusals))

    def observe(self, mask, price, bought):
        self.refusals += not bought


def rising(masks, rounds, view):
    return rounds / view.horizon


def one_of(options, rng):
    return options[rng.integers(len(options))]


class Cheap(Buyer):
    def limit(self, offer):
        return 0.4


_ADAPTIVE = st.fixed_dictionaries(
    {"name": st.just("adaptive"), "opening": st.floats(0, 1), "step": st.floats(0, 0.3)}
)
_SELLER = {"prices": st.sampled_from(["beta", "drift", rising, Grudge()]) | _ADAPTIVE}
_GENERATED = {
    "valuation": st.sampled_from(["linear", "bumps", "conversion"]),
    "items": st.sampled_from(["beta", "normal"]),
    "epsilon": st.floats(0, 5),
}
_DICTS = st.fixed_dictionaries({}, optional=_GENERATED | _SELLER) | st.fixed_dictionaries(
    {"market": st.sampled_from(MARKETS)}, optional=_SELLER
)
_FUNCTIONS = st.lists(_DICTS, min_size=1, max_size=3).map(lambda dicts: partial(one_of, dicts))
_LEAVES = _DICTS | _FUNCTIONS | st.sampled_from(["meta-v1/seen", "meta-v1/uneven masks"])
FAMILIES = st.recursive(
    _LEAVES, lambda inner: st.lists(inner, min_size=2, max_size=3), max_leaves=5
)
RULES = st.sampled_from(
    [{}, {"budget": 1.0}, {"auction": "second-price"}, {"reports": {"every": 2, "delay": 1}}]
)


@given(
    family=FAMILIES,
    rules=RULES,
    mode=st.sampled_from(list(gym.vector.AutoresetMode)[:2]),
    pickled_at=st.integers(0, 15),
    seed=st.integers(0, 99),
)
def test_the_vector_env_equals_single_envs_and_survives_a_pickle(
    family, rules, mode, pickled_at, seed
):
    game = {"family": family, **SIZES, **rules}
    native = RecordVectorRegret(gym.make_vec(ENV_ID, 3, autoreset_mode=mode, **game))
    sync = gym.vector.SyncVectorEnv([partial(recorded, **game)] * 3, autoreset_mode=mode)
    assert_same(native.reset(seed=seed)[0], sync.reset(seed=seed)[0])
    native.action_space.seed(seed)
    for step in range(16):
        if step == pickled_at:
            native = pickle.loads(pickle.dumps(native))
            sync.envs = pickle.loads(pickle.dumps(sync.envs))
        if step == 2:  # so that episodes end at different steps
            chosen = np.array([False, True, False])
            assert_same(*(envs.reset(options={"reset_mask": chosen})[0] for envs in (native, sync)))
        actions = native.action_space.sample()
        assert_same(native.step(actions)[:4], sync.step(actions)[:4])
        assert native.unwrapped.families == list(sync.get_attr("family"))
        assert_same(native.final_regret, np.array(sync.get_attr("final_regret")))


@given(family=FAMILIES, seed=st.integers(0, 99))
def test_compare_gives_the_regret_of_a_loop_written_by_hand(family, seed):
    (run,) = compare([Cheap], seeds=[seed], workers=0, episodes=4, family=family, **SIZES)

    env = RecordRegret(gym.make(ENV_ID, family=family, **SIZES))
    read = describe(env).read
    regrets = []
    for episode in range(4):
        obs, _ = env.reset(seed=None if episode else seed)
        for _ in range(SIZES["horizon"]):
            obs = env.step(read(obs).price < 0.4)[0]
        regrets.append(env.regret)
    assert run["regret"] == pytest.approx(np.mean(regrets), rel=1e-12)
