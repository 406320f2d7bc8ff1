import json
import warnings

import gymnasium as gym
import numpy as np
import pytest

from helpers import (
    BUDGET_ID,
    ENV_ID,
    FIRST_ID,
    REPORTS_ID,
    ROOT,
    SECOND_ID,
    assert_same,
    make,
    recorded,
    trained,
)

pytest.importorskip("stable_baselines3")

from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.logger import configure
from stable_baselines3.common.monitor import Monitor, load_results
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize

from partinfo_gym import ObserveLastRound, RecordRegret
from partinfo_gym.sb3 import AuctionVecEnv, LogRegret


@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
@pytest.mark.parametrize("mask", ["simhash", "voronoi"])
@pytest.mark.parametrize("env_id", [ENV_ID, BUDGET_ID, SECOND_ID, REPORTS_ID])
def test_check_env(env_id, obs_mode, mask):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "We recommend you to use a symmetric")  # bids are money
        check_env(make(env_id, obs_mode=obs_mode, mask=mask), skip_render_check=False)
        check_env(recorded(env_id, obs_mode=obs_mode, mask=mask, render_mode="rgb_array"))


def test_ppo_trains_on_the_plain_env_and_never_sees_x():
    model = PPO("MlpPolicy", make(horizon=50), n_steps=64, seed=0)
    before = model.policy.parameters_to_vector()
    model.learn(128)
    assert (model.policy.parameters_to_vector() != before).any()
    assert model.rollout_buffer.observations.shape[-1] == 5


def test_it_passes_a_render_mode_and_writes_into_info():
    envs = make_vec_env(ENV_ID, 1, seed=0, env_kwargs={"horizon": 1})
    envs.reset()
    assert envs.render_mode == "rgb_array" and envs.render().shape == (272, 480, 3)
    assert "terminal_observation" in envs.step(np.array([0]))[3][0]
    assert set(envs.envs[0].unwrapped.step(0)[4]) == {"x", "value", "purchased"}


@pytest.mark.slow
def test_subprocess_workers_share_the_market_but_not_the_items():
    envs = make_vec_env(f"partinfo_gym:{ENV_ID}", 2, seed=0, vec_env_cls=SubprocVecEnv)
    try:
        obs, markets = envs.reset(), envs.get_attr("market")
    finally:
        envs.close()
    assert obs[0, -1] != obs[1, -1]
    assert_same(*(market.mask.directions for market in markets))


@pytest.mark.parametrize(
    "own",
    [{}, {"obs_mode": "dict"}, {"max_episode_steps": 3}, {"render_mode": "rgb_array"}],
    ids=str,
)
@pytest.mark.parametrize("env_id", [ENV_ID, BUDGET_ID, SECOND_ID, REPORTS_ID])
def test_the_adapter_matches_dummy_vec_env(env_id, own):
    arguments = {"env_id": env_id, "horizon": 4, "prices": "adaptive", **own}
    native = AuctionVecEnv(3, record_regret=True, observe_last_round=True, **arguments)
    dummy = DummyVecEnv([lambda: Monitor(RecordRegret(ObserveLastRound(make(**arguments))))] * 3)
    assert native.seed(2) == dummy.seed(2) and native.metadata == dummy.metadata
    assert_same(native.reset(), dummy.reset())
    names = ["regret", "oracle_utility", "final_regret", "final_oracle_utility", "horizon"]
    names += ["rounds_played", "last_round", "np_random_seed", "render_mode"]
    names += ["budget", "budget_left"] * (env_id == BUDGET_ID)
    names += ["resets", *["last_bid"] * (env_id == SECOND_ID)]
    for actions in np.random.default_rng(0).integers(2, size=(10, 3, 1)):
        ours, theirs = native.step(actions), dummy.step(actions)
        for one, other in zip(ours[3], theirs[3], strict=True):
            assert {k: type(v) for k, v in one.items()} == {k: type(v) for k, v in other.items()}
            if "episode" in one:
                episode, expected = one.pop("episode"), other.pop("episode")
                assert episode | {"t": 0} == pytest.approx(expected | {"t": 0}, abs=1e-6)
        assert_same(ours, theirs), assert_same(native.reset_infos, dummy.reset_infos)
        if env_id == BUDGET_ID:
            assert_same(native.env_method("action_masks"), dummy.env_method("action_masks"))
            assert_same(*(envs.get_attr("action_masks", 1)[0]() for envs in (native, dummy)))
        for name in names:
            assert repr(native.get_attr(name)) == repr(dummy.get_attr(name))
    for name in ("action_space", "observation_space", "market", "metadata"):
        for indices in (None, 0, [-1, 1]):
            assert native.get_attr(name, indices) == dummy.get_attr(name, indices)
    assert native.get_attr("spec")[0].kwargs == dummy.get_attr("spec")[0].kwargs
    assert native.get_attr("np_random")[1].random() == dummy.get_attr("np_random")[1].random()
    assert native.env_method("get_wrapper_attr", "regret", indices=1) == dummy.get_attr("regret", 1)
    for wrapper in (RecordRegret, ObserveLastRound, Monitor, gym.wrappers.ClipReward):
        assert native.env_is_wrapped(wrapper) == dummy.env_is_wrapped(wrapper)
    assert not native.has_attr("nothing") and not dummy.has_attr("nothing")
    if "render_mode" in own:
        assert_same(native.render(), dummy.render())
        assert_same(native.env_method("render"), dummy.env_method("render"))


def test_monitors_log_the_episodes_regret(tmp_path):
    keys = {"info_keywords": ("episode_regret",)}
    single = DummyVecEnv([lambda: Monitor(recorded(horizon=20), str(tmp_path / "one"), **keys)])
    native = AuctionVecEnv(1, record_regret=True, horizon=20)
    for envs in (single, VecMonitor(native, str(tmp_path / "many"), **keys)):
        envs.seed(0), envs.reset()
        for _ in range(20):
            envs.step(np.array([1]))
        envs.close()
    assert list(load_results(str(tmp_path))["episode_regret"]) == pytest.approx(
        [1.739] * 2, abs=1e-3
    )


def test_totals_stay_readable_after_learning_and_evaluating():
    env = recorded(horizon=64)
    monitor = Monitor(env, info_keywords=("episode_regret",))
    model = PPO("MlpPolicy", monitor, n_steps=64, seed=0).learn(64)
    learning = env.final_regret
    assert env.regret == 0 and learning == model.ep_info_buffer[0]["episode_regret"] > 0
    evaluate_policy(model, monitor, n_eval_episodes=1)
    assert env.regret == 0 < env.final_regret != learning


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_returns_and_regret_reach_the_log(algorithm, tmp_path):
    envs = VecMonitor(AuctionVecEnv(2, record_regret=True, horizon=24), None, ("episode_regret",))
    options = {"n_steps": 32} if algorithm is PPO else {}
    for stack in (envs.venv, envs):
        model, log = algorithm("MlpPolicy", stack, seed=0, **options), LogRegret()
        model.set_logger(configure(str(tmp_path), ["json"]))
        model.learn(128, callback=log, log_interval=1)
        lines = (tmp_path / "progress.json").read_text().splitlines()
        row = json.loads([line for line in lines if "ep_regret_mean" in line][-1])
        returns = [episode["r"] for episode in model.ep_info_buffer]
        assert row["rollout/ep_rew_mean"] == pytest.approx(np.mean(returns), abs=1e-6)
    regrets = [episode["episode_regret"] for episode in model.ep_info_buffer]
    assert row["rollout/ep_regret_mean"] == pytest.approx(np.mean(regrets)) and len(regrets) == 4
    assert log.total_regret[-1] == pytest.approx(sum(regrets) + sum(envs.get_attr("regret")))
    assert log.steps[-1] == 128


def test_logging_regret_needs_an_env_that_records_it():
    with pytest.raises(ValueError, match="record_regret=True"):
        PPO("MlpPolicy", AuctionVecEnv(2)).learn(1, callback=LogRegret())


def test_ppo_takes_the_adapter_but_not_a_gymnasium_vector_env():
    envs = VecMonitor(AuctionVecEnv(4, horizon=8))
    assert len(PPO("MlpPolicy", envs, n_steps=16, seed=0).learn(64).ep_info_buffer) == 8
    with pytest.raises(ValueError, match="not a Gymnasium environment"):
        PPO("MlpPolicy", envs.unwrapped.venv)


@pytest.mark.slow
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


def test_maskable_ppo_never_asks_for_what_it_cannot_afford():
    contrib = pytest.importorskip("sb3_contrib")

    def check(local_variables, _):
        bought = [bool(info["purchased"]) for info in local_variables["infos"]]
        masked.append(not local_variables["action_masks"].all())
        return bought == list(local_variables["actions"] == 1)

    for env in (make(BUDGET_ID, horizon=32), AuctionVecEnv(2, BUDGET_ID, horizon=32)):
        model, masked = contrib.MaskablePPO("MlpPolicy", env, n_steps=64, seed=0), []
        model.learn(64, callback=check)
        assert len(masked) == 64 and any(masked)


def test_evaluation_reads_true_returns_through_a_normaliser():
    class Half:
        def predict(self, obs, **_):
            return np.full((len(obs), 1), 0.5), None

    native = AuctionVecEnv(2, SECOND_ID, horizon=200)
    returns = []
    for envs in (VecNormalize(native), make_vec_env(SECOND_ID, 2, env_kwargs={"horizon": 200})):
        envs.seed(0)
        returns.append(evaluate_policy(Half(), envs, n_eval_episodes=2)[0])
    assert returns[0] == pytest.approx(returns[1]) and returns[1] > 20


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("native", [False, True])
def test_logging_regret_refuses_an_evaluation_on_the_training_env(native, order):
    env = AuctionVecEnv(1, record_regret=True, horizon=50) if native else recorded(horizon=50)
    model = PPO("MlpPolicy", env, n_steps=64, seed=0)
    evaluation = EvalCallback(model.get_env(), eval_freq=20, n_eval_episodes=1, verbose=0)
    with pytest.raises(RuntimeError, match="an env of its own"):
        model.learn(64, callback=[evaluation, LogRegret()][::order])


@pytest.mark.parametrize("restart", [False, True])
def test_logged_regret_goes_on_through_a_second_call_of_learn(restart):
    env, log, regrets = recorded(horizon=50), LogRegret(), []
    model = PPO("MlpPolicy", env, n_steps=64, seed=0)
    step = env.step
    env.step = lambda action: (one := step(action), regrets.append(one[4]["regret"]))[0]
    for _ in range(2):
        model.learn(64, callback=log, reset_num_timesteps=restart)
    assert log.steps == [64, 128]
    assert log.total_regret == pytest.approx([sum(regrets[:64]), sum(regrets)])


def test_rescaled_bids_are_those_of_gymnasiums_wrapper():
    arguments = {"env_id": FIRST_ID, "horizon": 4, "max_value": 100}
    native = AuctionVecEnv(2, rescale_bids=True, **arguments)
    ends = np.float32(-1), np.float32(1)
    dummy = DummyVecEnv([lambda: gym.wrappers.RescaleAction(make(**arguments), *ends)] * 2)
    native.seed(0), dummy.seed(0), native.reset(), dummy.reset()
    assert native.action_space == dummy.action_space
    for actions in np.random.default_rng(0).uniform(-1, 1, (9, 2, 1)).astype(np.float32):
        assert native.step(actions)[1] == pytest.approx(dummy.step(actions)[1], abs=1e-4)
    with pytest.raises(ValueError, match="rescale_bids=True needs a sealed-bid env"):
        AuctionVecEnv(rescale_bids=True)


@pytest.mark.slow
@pytest.mark.parametrize("change", ["", 'SecondPrice-v0", max_value=100'])
def test_the_recipe_in_the_docs_learns_to_bid(change):
    page = (ROOT / "docs" / "libraries.md").read_text(encoding="utf-8")
    recipe = page.split("## Training an RL library")[1].split("```python")[1].split("```")[0]
    exec(recipe.replace('FirstPrice-v0"', change or 'FirstPrice-v0"'), names := {})
    assert names["share"] > 0.8
