"""`streams="shared"` has the distribution of the default, though not its trajectories."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from scipy import stats

from helpers import ENV_ID, assert_same
from partinfo_gym import RecordVectorRegret
from partinfo_gym.game.shared_offers import SharedStream
from partinfo_gym.sellers.adversarial import SteppingSeller
from partinfo_gym.tables.market import TableMarket
from partinfo_gym.tables.table import Table


class Stubborn(SteppingSeller):
    """A user's reacting seller, which has no batch form."""


_columns = np.random.default_rng(0).random((3, 40))
SETTINGS = {
    **{name: {"prices": name} for name in ("uniform", "by-mask", "drift", "switch", "near-mean")},
    "adaptive": {"prices": {"name": "adaptive", "step": 0.2}},
    "own seller": {"prices": Stubborn(step=0.2)},
    "gaussian": {"items": "gaussian"},
    "meta": {"resample_market": True},
    "table": {"market": TableMarket(Table(_columns[0], "v", _columns[1:]), bits=2)},
}


def shared(count, **arguments):
    return gym.make_vec(ENV_ID, count, streams="shared", **arguments)


@pytest.mark.slow
@pytest.mark.parametrize("setting", SETTINGS)
def test_each_round_of_a_later_episode_has_the_default_distribution(setting):
    sizes = {} if setting == "table" else {"dim": 2, "bits": 2}
    samples = []
    for streams in ("separate", "shared"):
        env = gym.make_vec(ENV_ID, 600, streams=streams, horizon=3, **sizes, **SETTINGS[setting])
        obs, columns = env.reset(seed=0)[0], []
        for _ in range(7):  # two episodes, and the step that resets between them
            following, rewards, _, _, info = env.step(obs[:, -1] < 0.6)
            columns += [obs[:, :2] @ [1, 2], obs[:, -1], rewards, info["x"][:, 0]]
            obs = following
        samples.append(columns)
    assert (
        min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in zip(*samples, strict=True))
        > 1e-4
    )


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("count", [1, 3, 5000])
def test_rounds_follow_the_rules_and_no_item_comes_twice(count, mode):
    env = RecordVectorRegret(shared(count, horizon=3, autoreset_mode=mode))
    market, rng, items = env.unwrapped.market, np.random.default_rng(0), []
    obs, rounds = env.reset(seed=0)[0], np.zeros(count)
    for step in range(11):
        actions = rng.integers(2, size=count)
        following, rewards, _, truncated, info = env.step(actions)
        bought = (actions == 1) & (rounds < 3)
        rounds = np.where(rounds == 3, 0, rounds + 1)
        x = info["x"] + info.get("final_info", {}).get("x", 0)
        assert (truncated == (rounds == 3)).all() and (x.any(axis=1) == bought).all()
        assert (market.mask(x) == obs[:, :4] @ [1, 2, 4, 8])[bought].all()
        assert rewards == pytest.approx(bought * (market.population.values(x) - obs[:, -1]))
        items += x[bought].tolist()
        obs = following
        chosen = truncated & (mode is AutoresetMode.DISABLED) | (np.arange(count) == 1) & (
            step == 1
        )
        if chosen.any():
            obs = env.reset(options={"reset_mask": chosen})[0]
            assert (obs[:, -1] != following[:, -1]).tolist() == chosen.tolist()
        rounds[chosen | truncated & (mode is AutoresetMode.SAME_STEP)] = 0
    assert len(set(map(tuple, items))) == len(items) and (env.final_regret >= 0).all()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_seed_or_a_copy_repeats_the_run_and_results_share_no_memory(duplicate):
    env, again = shared(1500, horizon=4), shared(1500, horizon=4)
    again.reset(seed=9), again.step(np.ones(1500))
    assert_same(env.reset(seed=1), again.reset(seed=1))
    twin = duplicate(env)
    for _ in range(25):
        obs, *arrays, info = result = env.step(np.arange(1500) % 2)
        assert_same(result, twin.step(np.arange(1500) % 2))
        for array in [obs, *arrays, *info.values()]:
            assert array.base is None
            array[...] = 1
    assert not np.isin(env.reset(seed=1)[0][:20, -1], env.reset(seed=2)[0][:20, -1]).any()


def test_the_halves_of_a_random_word_are_uniform_and_independent():
    pairs = SharedStream.seeded([0]).random((100_001, 3))
    assert 0 < pairs.min() < pairs.max() < 1
    assert stats.kstest(pairs.ravel(), "uniform").pvalue > 0.01
    assert np.abs(np.corrcoef(pairs.T) - np.eye(3)).max() < 0.01


def test_an_unknown_kind_of_streams():
    with pytest.raises(ValueError, match="streams must be one of separate, shared"):
        gym.make_vec(ENV_ID, 2, streams="common")
