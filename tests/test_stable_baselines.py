import warnings

import numpy as np
import pytest

from helpers import ENV_ID, assert_same, make, recorded, regret, trained

pytest.importorskip("stable_baselines3")

from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor

from partinfo_agents.stable_baselines import SETTINGS, StableBaselinesLearner
from partinfo_bench.entrants import Entrant
from partinfo_bench.runner import Scoreboard
from partinfo_gym import RecordRegret
from partinfo_gym.sb3 import AuctionVecEnv


@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
@pytest.mark.parametrize("mask", ["simhash", "voronoi"])
def test_check_env(obs_mode, mask):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(obs_mode=obs_mode, mask=mask), skip_render_check=False)
        check_env(recorded(obs_mode=obs_mode, mask=mask, render_mode="rgb_array"))


def test_tuned_ppo_learns_to_beat_the_coin():
    env = Scoreboard(make(horizon=6000), [6000])
    StableBaselinesLearner("ppo-tuned", env, 0, {}).play(6000)
    assert env.curve[0] < 0.5 * regret("random", horizon=6000)


@pytest.mark.parametrize("name", SETTINGS)
def test_a_baseline_plays_exactly_the_items_that_other_agents_meet(name):
    env = Scoreboard(make(horizon=150), [150, 151])
    StableBaselinesLearner(name, env, 3, {}).play(150)
    assert len(env.curve) == 1
    assert env.final_oracle_utility == trained("never", 3, horizon=150)[0].oracle_utility


def test_a_learner_cannot_alter_the_options_in_its_key():
    entrant = Entrant("a2c", "a2c", {"policy_kwargs": {"net_arch": [8]}})
    entrant.check(make())
    assert entrant.options == {"policy_kwargs": {"net_arch": [8]}}


def test_ppo_trains_on_the_plain_env_and_never_sees_x():
    model = PPO("MlpPolicy", make(horizon=50), n_steps=64, seed=0)
    before = model.policy.parameters_to_vector()
    model.learn(128)
    assert (model.policy.parameters_to_vector() != before).any()
    assert model.rollout_buffer.observations.shape[-1] == 5


def test_the_defaults_that_handicap_it():
    ppo, dqn = (StableBaselinesLearner(name, make(), 0, {})._model for name in ("ppo", "dqn"))
    assert (ppo.gamma, dqn.gamma, dqn.exploration_final_eps) == (0.99, 0.99, 0.05)


def test_it_passes_a_render_mode_and_writes_into_info():
    envs = make_vec_env(ENV_ID, 1, seed=0, env_kwargs={"horizon": 1})
    envs.reset()
    assert envs.render_mode == "rgb_array" and envs.render().shape == (272, 480, 3)
    assert "terminal_observation" in envs.step(np.array([0]))[3][0]
    assert set(envs.envs[0].unwrapped.step(0)[4]) == {"x", "value", "purchased"}


def test_subprocess_workers_share_the_market_but_not_the_items():
    envs = make_vec_env(f"partinfo_gym:{ENV_ID}", 2, seed=0, vec_env_cls=SubprocVecEnv)
    try:
        obs, markets = envs.reset(), envs.get_attr("market")
    finally:
        envs.close()
    assert obs[0, -1] != obs[1, -1]
    assert_same(*(market.mask.directions for market in markets))


@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
def test_the_adapter_matches_dummy_vec_env(obs_mode):
    arguments = {"horizon": 4, "prices": "adaptive", "obs_mode": obs_mode}
    native = AuctionVecEnv(3, record_regret=True, **arguments)
    dummy = DummyVecEnv([lambda: RecordRegret(make(**arguments))] * 3)
    native.seed(2), dummy.seed(2)
    assert_same(native.reset(), dummy.reset())
    for actions in np.random.default_rng(0).integers(2, size=(10, 3)):
        assert_same(native.step(actions), dummy.step(actions))
        assert native.get_attr("regret") == dummy.get_attr("regret")


def test_ppo_takes_the_adapter_but_not_a_gymnasium_vector_env():
    envs = VecMonitor(AuctionVecEnv(4, horizon=8))
    assert len(PPO("MlpPolicy", envs, n_steps=16, seed=0).learn(64).ep_info_buffer) == 8
    with pytest.raises(ValueError, match="not a Gymnasium environment"):
        PPO("MlpPolicy", envs.unwrapped.venv)


@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
@pytest.mark.parametrize(
    "name",
    ["etc", "etc-doubling", "exp4vc", "lipschitz", "optimistic", "pooled", "adaptive-simhash"],
)
def test_evaluate_policy_takes_our_agents(name, obs_mode):
    _, agent = trained(name, horizon=5000, dim=3, bits=2)
    envs = DummyVecEnv([lambda: Monitor(make(horizon=500, dim=3, bits=2, obs_mode=obs_mode))] * 2)
    envs.seed(1)
    assert evaluate_policy(agent, envs, n_eval_episodes=2)[0] > 30  # a coin earns about 0
