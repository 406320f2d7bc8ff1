"""What every env promises, single and vector."""

import copy
import pickle
import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from helpers import (
    BUDGET_ID,
    ENV_ID,
    FIRST_ID,
    REPORTS_ID,
    SECOND_ID,
    assert_same,
    make,
    recorded,
    rollout,
)
from partinfo_gym import CustomItems, IndexMask, Market, RecordRegret, RecordVectorRegret, SimHash
from partinfo_gym.regret import bid_oracle
from partinfo_gym.regret.scorer import why_no_regret
from partinfo_gym.sellers import SELLERS
from partinfo_gym.tables.market import TableMarket
from partinfo_gym.tables.table import Table

# In a sealed auction, the actions 0 and 1 are the lowest bid and the highest.
pytestmark = pytest.mark.parametrize(
    "env_id",
    [ENV_ID, BUDGET_ID, SECOND_ID, FIRST_ID, REPORTS_ID],
    ids=["plain", "budget", "second", "first", "reports"],
)
SEALED = (SECOND_ID, FIRST_ID)
ADDED_KEYS = {BUDGET_ID: {"action_mask": ((2,), "int8")}}
ADDED_KEYS |= {env_id: dict.fromkeys(["paid", "rival_bid"], ((), "float64")) for env_id in SEALED}


def info_layout(env_id):
    if env_id == REPORTS_ID:
        shown = {"report": ((16,), "float64"), "report_rounds": ((2,), "int64")}
    else:
        shown = {"x": ((10,), "float64"), "value": ((), "float64")}
    return shown | {"purchased": ((), "bool")} | ADDED_KEYS.get(env_id, {})


def last_item(env, actions):
    """Under reports only the account knows it, and then only its value."""
    info = rollout(env, actions)[-1][4]
    return info["x"] if "x" in info else np.array(env.unwrapped.account.round.value)


@pytest.fixture(autouse=True)
def rough_bid_oracle(monkeypatch):
    monkeypatch.setattr(bid_oracle, "_SAMPLES", 2**17)


def has_regret(env_id, **arguments):
    return why_no_regret(make(env_id, **arguments).unwrapped.game) is None


@pytest.mark.parametrize("mask", ["simhash", "voronoi"])
def test_the_dict_form_flattens_to_the_flat_form(env_id, mask):
    flat, nested = make(env_id, mask=mask, bits=9), make(env_id, mask=mask, bits=9, obs_mode="dict")
    decode = flat.unwrapped.game.setting.read
    for one, other in zip(rollout(flat, [1] * 20), rollout(nested, [1] * 20), strict=True):
        assert other[0] in nested.observation_space
        assert (gym.spaces.flatten(nested.observation_space, other[0]) == one[0]).all()
        assert decode(one[0]) == decode(other[0])


# A small step, since a bid of 0 would win against a rival's bid of 0.
@pytest.mark.parametrize(
    "prices", ["uniform", "by-mask", {"name": "adaptive", "step": 1e-3}], ids=str
)
@pytest.mark.parametrize("render_mode", ["ansi", "rgb_array"])
def test_a_skipped_item_shows_nothing_beyond_its_mask(env_id, prices, render_mode):
    """Two markets whose items share masks, and nothing else, look the same to a skipping buyer."""

    def world(flip):
        def sampler(rng, count):
            x = rng.random((count, 3))
            x[:, 1:] = abs(flip - x[:, 1:])
            return x

        items = CustomItems(3, sampler, lambda x: np.zeros(len(x)))
        market = Market(items, SimHash([[1, 0, 0]], 0.5), lambda x: x[:, 1] / (1 + flip))
        return make(env_id, market=market, prices=prices, render_mode=render_mode)

    one, other = world(0), world(1)
    steps = rollout(one, [0] * 600)
    assert_same(steps, rollout(other, [0] * 600))
    assert_same(one.render(), other.render())
    for *_, info in steps:
        assert set(info) == set(info_layout(env_id))
        assert not any(
            info[key].any() for key in info.keys() - {"action_mask", "report", "report_rounds"}
        )
    bought = one.step(1)
    assert (bought[1] == other.step(1)[1]) == (env_id == REPORTS_ID)
    assert all(array.base is None for array in (bought[0], *bought[4].values()))


@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
def test_no_two_calls_share_memory_and_info_has_one_structure(env_id, obs_mode):
    steps = rollout(recorded(env_id, obs_mode=obs_mode), [0, 0, 1, 1])
    arrays = []
    for obs, *_, info in steps:
        layout = {key: (value.shape, value.dtype.name) for key, value in info.items()}
        scalar = ((), "float64")
        assert layout == info_layout(env_id) | {
            "regret": scalar,
            "episode_regret": scalar,
        }
        assert all(np.isfinite(value).all() for value in info.values())
        arrays += [*(obs.values() if obs_mode == "dict" else [obs]), *info.values()]
    assert len({id(step[-1]) for step in steps}) == len(steps)
    for place, array in enumerate(arrays):
        assert not any(array is old or np.shares_memory(array, old) for old in arrays[:place])


def test_items_depend_on_neither_actions_nor_the_seller(env_id):
    expected = last_item(make(env_id), [1, 0] * 40 + [0] * 819 + [1])
    assert expected.any()
    for prices in ["uniform", "beta", "adaptive"]:
        assert_same(last_item(make(env_id, prices=prices), [0] * 899 + [1]), expected)


def test_reset_picks_the_stream_and_never_the_market(env_id):
    env = make(env_id, bits=12)
    market = env.unwrapped.market
    first = env.reset(seed=np.int64(1))[0]
    assert_same(first, env.reset(seed=1, options={"minari_autoseed": False})[0])
    assert (env.reset()[0] != first).any() and (env.reset(seed=2**64 - 1)[0] != first).any()
    assert env.unwrapped.market is market
    other = make(env_id, bits=12, market_seed=np.uint8(1)).unwrapped.market
    assert not np.allclose(other.mask.directions, market.mask.directions)


def test_resample_market_draws_a_new_market_each_episode(env_id):
    def directions(market_seed):
        env = make(env_id, resample_market=True, market_seed=market_seed)
        return [
            (env.reset(seed=s), env.unwrapped.market.mask.directions[0, 0])[1] for s in (3, None)
        ]

    assert directions(0) == directions(0)
    assert len({*directions(0), *directions(1)}) == 4


def test_the_global_generator_is_left_alone(env_id):
    before = np.random.get_state()  # noqa: NPY002
    rollout(recorded(env_id, items="gaussian", dim=2, bits=2, prices="lognormal"), [1, 0])
    assert_same(before, np.random.get_state())  # noqa: NPY002


def test_the_spec_round_trips_through_json(env_id):
    market = Market.generate(3, 2, 5, items={"name": "beta", "a": 3}, valuation="linear")
    env = recorded(
        env_id, market=market.to_json(), prices={"name": "by-mask", "parts": ("beta", "uniform")}
    )
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert_same(rollout(env, [1, 0, 1]), rollout(again, [1, 0, 1]))
    assert_same(last_item(make(env_id, market=market), [1]), last_item(again, [1]))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("prices", ["uniform", "near-mean", "adaptive"])
def test_a_copy_in_mid_episode_continues_identically(env_id, duplicate, prices):
    scored = has_regret(env_id, prices=prices)
    env = (recorded if scored else make)(env_id, prices=prices, horizon=700)
    rollout(env, [1, 1, 0] * 100)
    twin = duplicate(env)
    for action in [1, 0] * 200:
        assert_same(env.step(action), twin.step(action))
    assert not scored or env.regret == twin.regret > 0


@pytest.mark.parametrize(
    "action", [1, True, 1.0, np.True_, np.int8(1), np.array(1), np.array([1]), np.array([True])]
)
def test_actions_as_users_send_them(env_id, action):
    assert rollout(make(env_id), [action])[1][4]["purchased"]


@pytest.mark.parametrize(
    "action", [2, -1, 0.5, np.inf, np.nan, None, "1", np.array([1, 0]), np.ones((1, 1))]
)
def test_a_bad_action_is_refused_and_costs_no_round(env_id, action):
    env = make(env_id)
    env.reset(seed=0)
    if env_id in SEALED and type(action) in (int, float) and np.isfinite(action):
        assert_same(env.step(action), rollout(make(env_id), [np.clip(action, 0, 1)])[1])
        return
    with pytest.raises(ValueError, match=r"action must be (0 .skip. or 1 .buy.|a finite bid), got"):
        env.step(action)
    assert_same(env.step(1), rollout(make(env_id), [1])[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dim": 0}, "dim must be an integer from 1 to 200, got 0"),
        ({"bits": 25}, "bits must be an integer from 1 to 24, got 25"),
        ({"bits": 2.5}, "bits must be an integer"),
        ({"horizon": True}, "horizon must be an integer"),
        ({"market_seed": -1}, "market_seed must be an integer of at least 0"),
        ({"max_value": 0}, "max_value must be a finite number"),
        ({"obs_mode": "Flat"}, "did you mean 'flat'"),
        ({"prices": "unifrom"}, "did you mean 'uniform'"),
        ({"prices": {"name": "beta", "alpha": 1}}, "no option 'alpha'.*allowed: a, b"),
        ({"prices": 0.5}, "prices must be one of"),
        ({"items": {"name": "beta", "a": 0.5}}, "log-concave"),
        ({"items": {"name": "gaussian", "scale": 5}}, "choose a smaller scale"),
        ({"mask": np.argmax}, r"IndexMask\(function, n_masks\)"),
        ({"market": {"dim": 3}, "bits": 2}, "bits=2 cannot be combined with market="),
        ({"market": {"dims": 3}}, "did you mean 'dim'"),
        ({"market": {"version": 2}}, "format version 2"),
        ({"market": 7}, "market must be a Market or its JSON form"),
        (
            {"valuation": lambda x: 2 * x[:, 0]},
            r"valuation returned 1\.\d+, outside \[0, max_value\]",
        ),
        ({"valuation": lambda x: x[:, 0] * np.nan}, "valuation returned nan"),
        ({"valuation": lambda x: 0.5}, "valuation must return an array of shape"),
        ({"prices": lambda masks, *_: -np.ones(len(masks))}, "prices returned -1"),
        ({"mask": IndexMask(lambda x: x.argmax(axis=1), 3)}, "allowed: 0 to 2"),
    ],
)
def test_bad_arguments_give_clear_errors(env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(env_id, **arguments).reset(seed=0)


def test_an_unknown_keyword_is_pythons_own_type_error(env_id):
    for build in (gym.make, gym.make_vec):
        with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
            build(env_id, frameskip=1)


@pytest.mark.parametrize("build", [gym.make, gym.make_vec])
@pytest.mark.parametrize(("name", "value"), [("horizon", 50), ("market", Market.generate(2))])
def test_arguments_cannot_be_changed_afterwards(env_id, build, name, value):
    env = build(env_id, horizon=20).unwrapped
    with pytest.raises(AttributeError, match=f"make a new env with {name}="):
        setattr(env, name, value)
    assert env.horizon == 20 and env.market.dim == 10


def test_step_before_reset(env_id):
    with pytest.raises(gym.error.ResetNeeded):
        make(env_id).step(0)


def test_regret_recording_refuses_to_miss_rounds(env_id):
    class Twice(gym.Wrapper):
        def step(self, action):
            return (self.env.step(action), self.env.step(action))[1]

    with pytest.raises(RuntimeError, match="missed a round"):
        rollout(RecordRegret(Twice(make(env_id))), [1])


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
    "many blocks": {"horizon": 420, "dim": 40, "prices": "adaptive"},
    "meta": {"resample_market": True, "prices": "adaptive"},
    "time limit at the horizon": {"max_episode_steps": 7},
    "many blocks, drawn ahead": {"horizon": 210, "dim": 40},
    "rivals": {"rivals": "informed", "budget": 0.8, "reserve": 0.1, "feedback": "always"},
    "rivals, discrete": {"rivals": None, "bid_levels": 3, "budget": 1.0, "feedback": "never"},
    "rendered": {"render_mode": "ansi"},
}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("setting", sorted(SETTINGS))
def test_same_trajectories_as_sync_vector_env(env_id, setting, mode):
    arguments = {"horizon": 7, **SETTINGS[setting]}
    if env_id not in SEALED and "rivals" in arguments:
        pytest.skip("only a sealed auction has rivals")
    if env_id == REPORTS_ID:
        arguments["reports"] = {"every": 2, "delay": 1}
        if setting == "table":
            arguments["market"] = TableMarket(arguments["market"].table, bits=5)
    # Each episode of "meta" would need an oracle.
    with_regret = setting != "meta" and has_regret(env_id, **arguments)
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **arguments)
    native = RecordVectorRegret(native) if with_regret else native
    build = recorded if with_regret else make
    sync = SyncVectorEnv([lambda: build(env_id, **arguments)] * 3, autoreset_mode=mode)
    assert native.metadata["autoreset_mode"] is native.autoreset_mode is mode
    assert native.observation_space == sync.observation_space

    def reset(chosen, seed=None):
        results = (env.reset(seed=seed, options={"reset_mask": chosen}) for env in (native, sync))
        assert_same(*results)

    rng = np.random.default_rng(0)
    assert_same(native.reset(seed=5), sync.reset(seed=5))
    for step in range(arguments["horizon"] + 25):
        actions = rng.random((3, 1), np.float32)
        if isinstance(native.single_action_space, gym.spaces.Discrete):
            actions = rng.integers(native.single_action_space.n, size=3)
        result = native.step(actions)
        assert_same(result, sync.step(actions))
        if with_regret:
            assert tuple(native.regret) == sync.get_attr("regret")
        if setting == "rendered":
            assert native.render() == sync.render()
        if mode is AutoresetMode.DISABLED and (ended := result[2] | result[3]).any():
            reset(ended)
        if step in (2, 6, 20):
            reset(np.array([False, True, step == 20]), seed=100 if step == 20 else None)


def test_regret_with_a_new_market_each_episode(env_id):
    arguments = {"resample_market": True, "horizon": 2, "dim": 1, "bits": 1}
    native = RecordVectorRegret(gym.make_vec(env_id, 2, autoreset_mode="SameStep", **arguments))
    sync = SyncVectorEnv([lambda: recorded(env_id, **arguments)] * 2, autoreset_mode="SameStep")
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    for _ in range(4):
        actions = np.float32([[1], [0]]) if env_id in SEALED else [1, 0]
        assert_same(native.step(actions), sync.step(actions))


def test_gymnasiums_vector_wrappers_work(env_id):
    env = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(env_id, 2, horizon=3))
    env.reset(seed=0)
    steps = [env.step([1, 1]) for _ in range(3)]
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(env_id, duplicate):
    env = gym.make_vec(env_id, 2, horizon=5, prices="adaptive")
    env.reset(seed=0), env.step([1, 0])
    twin = duplicate(env)
    for _ in range(12):
        assert_same(env.step([1, 0]), twin.step([1, 0]))


def test_results_share_no_memory_with_the_env(env_id):
    env = gym.make_vec(env_id, 2, obs_mode="dict", mask="voronoi")
    twin = gym.make_vec(env_id, 2, obs_mode="dict", mask="voronoi")
    env.reset(seed=0), twin.reset(seed=0)
    for _ in range(3):
        obs, *arrays, info = result = env.step([1, 0])
        assert_same(result, twin.step([1, 0]))
        for array in [*obs.values(), *arrays, *info.values()]:
            array[...] = 1


@pytest.mark.parametrize("actions", [np.ones((2, 1)), [1], 1, [0, 2], [0.5, 0], [np.nan, 1]])
def test_bad_actions(env_id, actions):
    env = gym.make_vec(env_id, 2, **({"bid_levels": 2} if env_id in SEALED else {}))
    env.reset(seed=0)
    with pytest.raises(ValueError, match="actions must"):
        env.step(actions)


def test_steps_need_a_running_episode(env_id):
    env = gym.make_vec(env_id, 2, horizon=1, autoreset_mode=AutoresetMode.DISABLED)
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0])
    env.reset(seed=0), env.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match=r"sub-envs \[0, 1\] have finished"):
        env.step([0, 0])


@pytest.mark.parametrize("build", [gym.make, gym.make_vec])
def test_a_pickle_is_versioned_and_names_no_private_class(env_id, build):
    env = build(env_id, prices="adaptive").unwrapped
    env.reset(seed=0), env.step(env.action_space.sample())
    named = set(re.findall(rb"partinfo_gym\.(\w+)", pickle.dumps(env)))
    assert named == {b"envs", b"markets", b"sellers"}
    assert len(re.findall(rb"partinfo_gym\.envs", pickle.dumps(env))) <= 3  # itself, and its spec
    with pytest.raises(ValueError, match="format version 2"):
        env.__setstate__(env.__getstate__() | {"version": 2})
