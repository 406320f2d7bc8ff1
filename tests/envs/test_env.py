import copy
import json
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from helpers import ENV_ID, FIXTURES, assert_same, make, recorded
from partinfo_gym import CustomItems, IndexMask, Market, RecordRegret, SimHash
from partinfo_gym.envs.observations import Decoder
from partinfo_gym.registration import VARIANTS


def rollout(env, actions, seed=0):
    return [env.reset(seed=seed), *(env.step(action) for action in actions)]


@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
@pytest.mark.parametrize("env_id", VARIANTS)
def test_gymnasium_check_env(env_id, obs_mode):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, obs_mode=obs_mode))


def test_defaults_are_the_documented_ones():
    explicit = make(
        dim=10, bits=4, market_seed=0, prices="uniform", horizon=10_000, obs_mode="flat"
    )
    assert_same(rollout(make(), [1, 0, 1]), rollout(explicit, [1, 0, 1]))
    assert make().unwrapped.horizon == 10_000


def test_the_default_task_suits_cleanrl():
    """It passes no arguments, so the mask must matter by default."""
    env = gym.wrappers.RecordEpisodeStatistics(gym.make(ENV_ID))
    assert rollout(env, [0] * 10_000)[-1][4]["episode"]["l"] == 10_000
    assert env.unwrapped.market.expected_value(np.arange(16)).std() > 0.1


@pytest.mark.parametrize(
    "case", json.loads((FIXTURES / "rollouts_v0.json").read_text()), ids=lambda c: str(c["env"])
)
def test_stored_rollouts_pin_v0(case):
    """Rounds 0 to 2 and 1,100 to 1,102, so that later blocks are pinned too."""
    steps = rollout(make(**case["env"]), [1] * 1103, seed=7)[1:]
    seen = [[*obs, reward, *info["x"]] for obs, reward, _, _, info in steps[:3] + steps[-3:]]
    np.testing.assert_allclose(seen, case["rounds"], atol=1e-7)


@given(
    st.integers(1, 6), st.integers(1, 12), st.sampled_from([0.1, 1, 1000]), st.integers(0, 2**64)
)
def test_a_round_follows_the_rules(dim, bits, max_value, seed):
    env = make(dim=dim, bits=bits, max_value=max_value, horizon=6)
    market = env.unwrapped.market
    obs, _ = env.reset(seed=seed)
    for played in range(1, 7):
        next_obs, reward, terminated, truncated, info = env.step(1)
        assert type(reward) is float and terminated is False and truncated is (played == 6)
        assert reward == float(info["value"]) - float(obs[-1])
        assert (obs[:-1] == (market.mask.directions @ (info["x"] - 0.5) > 0)).all()
        assert obs[:-1] @ 2.0 ** np.arange(bits) == market.mask(info["x"][None])[0]
        assert next_obs.dtype == np.float32 and next_obs in env.observation_space
        assert next_obs[-1] != obs[-1]  # even the last observation is a fresh offer
        obs = next_obs
    with pytest.raises(gym.error.ResetNeeded):
        env.step(1)


@pytest.mark.parametrize("mask", ["simhash", "voronoi"])
def test_the_dict_form_flattens_to_the_flat_form(mask):
    flat, nested = make(mask=mask, bits=9), make(mask=mask, bits=9, obs_mode="dict")
    decode = Decoder(512, flat.unwrapped.market.mask.bits)
    for one, other in zip(rollout(flat, [1] * 20), rollout(nested, [1] * 20), strict=True):
        assert other[0] in nested.observation_space
        assert (gym.spaces.flatten(nested.observation_space, other[0]) == one[0]).all()
        assert decode(one[0]) == decode(other[0])


@pytest.mark.parametrize("prices", ["uniform", "by-mask", "adaptive"])
@pytest.mark.parametrize("render_mode", ["ansi", "rgb_array"])
def test_a_skipped_item_shows_nothing_beyond_its_mask(prices, render_mode):
    """Two markets whose items share masks, and nothing else, look the same to a skipping buyer."""

    def world(flip):
        def sampler(rng, count):
            x = rng.random((count, 3))
            x[:, 1:] = abs(flip - x[:, 1:])
            return x

        items = CustomItems(3, sampler, lambda x: np.zeros(len(x)))
        market = Market(items, SimHash([[1, 0, 0]], 0.5), lambda x: x[:, 1] / (1 + flip))
        return make(market=market, prices=prices, render_mode=render_mode)

    one, other = world(0), world(1)
    steps = rollout(one, [0] * 600)
    assert_same(steps, rollout(other, [0] * 600))
    assert_same(one.render(), other.render())
    for *_, info in steps:
        assert set(info) == {"x", "value", "purchased"}
        assert not any(value.any() for value in info.values())
    bought = one.step(1)
    assert bought[1] != other.step(1)[1]
    assert bought[0].base is None and bought[4]["x"].base is None


@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
def test_no_two_calls_share_memory_and_info_has_one_structure(obs_mode):
    steps = rollout(recorded(obs_mode=obs_mode), [0, 0, 1, 1])
    arrays = []
    for obs, *_, info in steps:
        layout = {key: (value.shape, value.dtype.name) for key, value in info.items()}
        scalar = ((), "float64")
        assert layout == {
            "x": ((10,), "float64"),
            "value": scalar,
            "purchased": ((), "bool"),
            "regret": scalar,
            "episode_regret": scalar,
        }
        assert all(np.isfinite(value).all() for value in info.values())
        arrays += [*(obs.values() if obs_mode == "dict" else [obs]), *info.values()]
    assert len({id(step[-1]) for step in steps}) == len(steps)
    for place, array in enumerate(arrays):
        assert not any(array is old or np.shares_memory(array, old) for old in arrays[:place])


def test_items_depend_on_neither_actions_nor_the_seller():
    expected = rollout(make(), [1] * 1200)[-1][4]["x"]
    for prices in ["uniform", "beta", "adaptive"]:
        assert_same(rollout(make(prices=prices), [0] * 1199 + [1])[-1][4]["x"], expected)


def test_reset_picks_the_stream_and_never_the_market():
    env = make()
    market = env.unwrapped.market
    first = env.reset(seed=np.int64(1))[0]
    assert_same(first, env.reset(seed=1, options={"minari_autoseed": False})[0])
    assert env.reset()[0][-1] != first[-1] != env.reset(seed=2**64 - 1)[0][-1]
    assert env.unwrapped.market is market
    other = make(market_seed=np.uint8(1)).unwrapped.market
    assert not np.allclose(other.mask.directions, market.mask.directions)


def test_resample_market_draws_a_new_market_each_episode():
    def directions(market_seed):
        env = make(resample_market=True, market_seed=market_seed)
        return [
            (env.reset(seed=s), env.unwrapped.market.mask.directions[0, 0])[1] for s in (3, None)
        ]

    assert directions(0) == directions(0)
    assert len({*directions(0), *directions(1)}) == 4


def test_the_global_generator_is_left_alone():
    before = np.random.get_state()  # noqa: NPY002
    rollout(recorded(items="gaussian", dim=2, bits=2, prices="lognormal"), [1, 0])
    assert_same(before, np.random.get_state())  # noqa: NPY002


def test_the_spec_round_trips_through_json():
    market = Market.generate(3, 2, 5, items={"name": "beta", "a": 3}, valuation="linear")
    env = recorded(
        market=market.to_json(), prices={"name": "by-mask", "parts": ("beta", "uniform")}
    )
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert_same(rollout(env, [1, 0, 1]), rollout(again, [1, 0, 1]))
    assert_same(rollout(make(market=market), [1])[1][4]["x"], rollout(again, [1])[1][4]["x"])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("prices", ["uniform", "near-mean", "adaptive"])
def test_a_copy_in_mid_episode_continues_identically(duplicate, prices):
    env = recorded(prices=prices)
    rollout(env, [1, 1, 0] * 100)
    twin = duplicate(env)
    for action in [1, 0] * 200:
        assert_same(env.step(action), twin.step(action))
    assert env.regret == twin.regret > 0


@pytest.mark.parametrize(
    "action", [1, True, 1.0, np.True_, np.int8(1), np.array(1), np.array([1]), np.array([True])]
)
def test_actions_as_users_send_them(action):
    assert rollout(make(), [action])[1][4]["purchased"]


@pytest.mark.parametrize(
    "action", [2, -1, 0.5, np.nan, None, "1", np.array([1, 0]), np.ones((1, 1))]
)
def test_a_bad_action_is_refused_and_costs_no_round(action):
    env = make()
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"action must be 0 \(skip\) or 1 \(buy\), got"):
        env.step(action)
    assert_same(env.step(1), rollout(make(), [1])[1])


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
def test_bad_arguments_give_clear_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(**arguments).reset(seed=0)


def test_an_unknown_keyword_is_pythons_own_type_error():
    for build in (gym.make, gym.make_vec):
        with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
            build(ENV_ID, frameskip=1)


@pytest.mark.parametrize("build", [gym.make, gym.make_vec])
@pytest.mark.parametrize(("name", "value"), [("horizon", 50), ("market", Market.generate(2))])
def test_arguments_cannot_be_changed_afterwards(build, name, value):
    env = build(ENV_ID, horizon=20).unwrapped
    with pytest.raises(AttributeError, match=f"make a new env with {name}="):
        setattr(env, name, value)
    assert env.horizon == 20 and env.market.dim == 10


def test_the_documented_way_to_a_time_limit():
    env = gym.wrappers.TimeAwareObservation(make(horizon=20_000, max_episode_steps=20_000))
    steps = rollout(env, [0] * 20_000)[1:]
    assert [step[3] for step in steps[-2:]] == [False, True] and steps[-1][0][-1] == 20_000


def test_step_before_reset():
    with pytest.raises(gym.error.ResetNeeded):
        make().step(0)


def test_recorded_regret_follows_its_definition():
    env = recorded(horizon=300)
    obs, _ = env.reset(seed=1)
    total = best = 0.0
    for action in np.random.default_rng(0).integers(2, size=300):
        surplus = env.unwrapped.market.expected_value(int(obs[:4] @ [1, 2, 4, 8])) - float(obs[4])
        obs, *_, info = env.step(action)
        assert info["regret"] == surplus * ((surplus > 0) - action) >= 0
        total, best = total + info["regret"], best + max(surplus, 0)
    assert (env.regret, env.oracle_utility) == (total, best)
    env.reset()
    assert env.regret == 0


def test_regret_is_the_expected_gap_in_realised_reward():
    never, gained = recorded(horizon=40_000), make(horizon=40_000)
    rollout(never, [0] * 40_000)
    obs, rewards = gained.reset(seed=0)[0], []
    means = gained.unwrapped.market.expected_value(np.arange(16))
    for _ in range(40_000):
        obs, reward, *_ = gained.step(means[int(obs[:4] @ [1, 2, 4, 8])] > obs[4])
        rewards.append(reward)
    assert never.regret == pytest.approx(sum(rewards), abs=3 * np.std(rewards) * 200)


def test_regret_recording_refuses_to_miss_rounds():
    class Twice(gym.Wrapper):
        def step(self, action):
            return (self.env.step(action), self.env.step(action))[1]

    with pytest.raises(RuntimeError, match="missed a round"):
        rollout(RecordRegret(Twice(make())), [1])


def test_rendering_shows_the_round():
    text, picture = make(render_mode="ansi"), make(render_mode="rgb_array")
    (obs, _), (_, reward, *_) = rollout(text, [1])
    bits = "".join(str(int(bit)) for bit in obs[:-1])
    assert f"mask {bits}  price {obs[-1]:.3g}  bought" in text.render()
    assert f"utility {reward:+.4g}" in text.render()
    bought, skipped = ((rollout(picture, [action]), picture.render())[1] for action in (1, 0))
    assert bought.shape == (272, 480, 3) and bought.dtype == np.uint8
    assert (bought != skipped).any()


def test_importing_and_training_load_no_heavy_library():
    program = f"""
import sys, gymnasium as gym
env = gym.make("partinfo_gym:{ENV_ID}")
env.reset(seed=0), env.step(1)
print(sorted({{"torch", "matplotlib", "pandas", "polars", "scipy.stats"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
