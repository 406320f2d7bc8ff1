import json
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from helpers import BUDGET_ID, ENV_ID, FIXTURES, assert_same, make, recorded, rollout
from partinfo_gym.registration import SEALED_IDS, VARIANTS


@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
@pytest.mark.parametrize("env_id", [*VARIANTS, BUDGET_ID, *SEALED_IDS.values()])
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


def test_the_documented_way_to_a_time_limit():
    env = gym.wrappers.TimeAwareObservation(make(horizon=20_000, max_episode_steps=20_000))
    steps = rollout(env, [0] * 20_000)[1:]
    assert [step[3] for step in steps[-2:]] == [False, True] and steps[-1][0][-1] == 20_000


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


@pytest.mark.parametrize("env_id", [name for name in gym.registry if "PartiallyInformed" in name])
def test_gymnasiums_class_is_a_direct_base_as_skrl_needs(env_id):
    assert gym.Env in type(make(env_id).unwrapped).__bases__
    assert gym.vector.VectorEnv in type(gym.make_vec(env_id, 2)).__bases__
