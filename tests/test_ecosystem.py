"""Run with `pytest -m ecosystem`, in an environment that has the `ecosystem` dependency group."""

import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from helpers import BUDGET_ID, ENV_ID, ROOT, make, recorded
from partinfo_bench import collect
from partinfo_gym import describe

pytestmark = pytest.mark.ecosystem


@pytest.fixture(autouse=True)
def private_folders_and_no_telemetry(monkeypatch, tmp_path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")


@pytest.mark.parametrize("library", ["torchrl", "tianshou", "minari"])
def test_the_example_learns(library, tmp_path):
    command = [sys.executable, ROOT / "examples" / f"with_{library}.py"]
    output = subprocess.check_output(command, cwd=tmp_path, env=os.environ, text=True)
    assert float(output.split()[-1]) > 0.08  # a coin earns 0, and the oracle about 0.14


@pytest.mark.parametrize(
    "settings",
    [{}, {"budget": 2}, {"resample_market": True}, {"reports": {"every": 7, "delay": 4}}],
    ids=str,
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_log_loads_in_minari_and_replays_in_its_env(settings):
    import minari

    log = collect("random", 60, seed=3, horizon=30, **settings)
    log.to_minari("partinfo/coin-v0")
    dataset = minari.load_dataset("partinfo/coin-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (2, 60)
    env = dataset.recover_environment()
    for episode, seed in zip(dataset, [3, None], strict=True):
        assert (env.reset(seed=seed)[0] == episode.observations[0]).all()
        assert episode.infos["propensity"].tolist() == [0] + [0.5] * 30
        for t, action in enumerate(episode.actions):
            obs, reward, terminated, truncated, info = env.step(action)
            assert (obs == episode.observations[t + 1]).all()
            assert reward == pytest.approx(episode.rewards[t])
            assert (terminated, truncated) == (episode.terminations[t], episode.truncations[t])
            for key in episode.infos.keys() - {"propensity"}:
                assert (info[key] == episode.infos[key][t + 1]).all()
    with pytest.raises(ValueError, match="already exists"):
        log.to_minari("partinfo/coin-v0")


def test_minari_combines_and_scores_the_logs_of_one_market():
    import minari

    logs = [collect("random", 4000, seed=seed, horizon=50, market_seed=0) for seed in (3, 4)]
    datasets = [log.to_minari(f"partinfo/seed{log.seed}-v0") for log in logs]
    assert minari.combine_datasets(datasets, "partinfo/both-v0").total_episodes == 160
    first = datasets[0]
    assert first.recover_environment().spec.max_episode_steps == 50
    assert [one.get("seed") for one in first.storage.get_episode_metadata([0, 1])] == [3, None]
    best = 50 * logs[0].true_value(logs[0].truth.oracle_action)
    coins = np.mean([episode.rewards.sum() for episode in first])
    assert minari.get_normalized_score(first, np.array([coins, best])) == pytest.approx(
        [0, 1], abs=0.1
    )


def test_skrl_and_gymnasiums_conversion_to_torch_take_the_envs():
    from skrl.envs.wrappers.torch import wrap_env

    for env_id in ENV_ID, BUDGET_ID:
        for env in gym.make(env_id), gym.make_vec(env_id, 2):
            assert wrap_env(env).reset()[0].shape[-1] == env.observation_space.shape[-1]
    assert describe(gym.wrappers.NumpyToTorch(gym.make(ENV_ID))) == describe(gym.make(ENV_ID))
    envs = gym.make_vec(ENV_ID, 2)
    assert describe(gym.wrappers.vector.NumpyToTorch(envs)) == describe(envs)


@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
def test_torchrl_specs_and_info(obs_mode):
    from torchrl.envs import GymEnv, check_env_specs

    env = GymEnv(ENV_ID, obs_mode=obs_mode, categorical_action_encoding=True)
    env = env.auto_register_info_dict()
    env.set_seed(0)
    check_env_specs(env)
    data = env.rollout(20)["next"]
    assert (data["x"].any(dim=1) == data["purchased"]).all() and data["purchased"].any()
    assert ("price" if obs_mode == "dict" else "observation") in data


def test_torchrl_retries_without_frameskip():
    from torchrl.envs import GymEnv

    env = GymEnv(ENV_ID, frame_skip=2, horizon=10)
    env.set_seed(0)
    assert len(env.rollout(100)) == 5


@pytest.mark.parametrize("mode", ["SameStep", "Disabled"])
def test_torchrl_takes_the_native_vector_env(mode):
    from torchrl.envs import GymWrapper

    env = GymWrapper(
        gym.make_vec(ENV_ID, 3, horizon=4, autoreset_mode=mode), categorical_action_encoding=True
    )
    env.set_seed(0)
    data = env.rollout(9, break_when_any_done=False)
    assert (
        data["next", "truncated"].squeeze(-1).tolist() == [([False] * 3 + [True]) * 2 + [False]] * 3
    )


def test_torchrl_refuses_next_step_autoreset():
    from torchrl.envs import GymWrapper

    with pytest.raises(RuntimeError, match=r"(?i)autoreset"):
        GymWrapper(gym.make_vec(ENV_ID, 3))


def test_tianshou_stores_a_steps_info_beside_the_observation_before_it():
    from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
    from tianshou.data import Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv
    from tianshou.utils.net.common import Net

    envs, buffer = DummyVectorEnv([lambda: recorded(horizon=7)]), VectorReplayBuffer(30, 1)
    envs.seed(0)
    envs.action_space[0].seed(0)
    model = Net(state_shape=5, action_shape=2)
    policy = DiscreteQLearningPolicy(model=model, action_space=envs.action_space[0])
    Collector(policy, envs, buffer).collect(n_step=30, random=True, reset_before_collect=True)
    assert not buffer.hasnull()
    bought = buffer.act == 1
    masks = make().unwrapped.market.mask(buffer.info.x[bought])
    assert bought.any() and (masks == buffer.obs[bought, :4] @ [1, 2, 4, 8]).all()


def test_tianshou_mistakes_the_dict_forms_mask_for_an_action_mask():
    import torch
    from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
    from tianshou.data import Batch

    class PrefersBuying(torch.nn.Module):
        def forward(self, obs, state=None, info=None):
            return torch.tensor([[0.0, 1.0]]), state

    policy = DiscreteQLearningPolicy(model=PrefersBuying(), action_space=make().action_space)
    obs = Batch(mask=np.array([[1, 0]]), price=np.zeros((1, 1)))
    assert policy(Batch(obs=obs, info=Batch())).act.tolist() == [0]


@pytest.mark.filterwarnings("ignore:.*is set to None")
def test_minari_seeds_its_episodes_and_recovers_the_env():
    import minari

    env = minari.DataCollector(recorded(horizon=3, bits=2), record_infos=True)
    env.reset(options={"minari_autoseed": True})  # it draws a 64-bit seed
    rewards = [env.step(1)[1] for _ in range(3)]
    dataset = env.create_dataset("partinfo/test-v0")
    assert dataset[0].infos["x"].shape == (4, 10) and dataset[0].infos["regret"].shape == (4,)
    again = dataset.recover_environment()
    again.reset(seed=next(iter(dataset.storage.get_episode_metadata([0])))["seed"])
    assert [again.step(1)[1] for _ in range(3)] == rewards


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_rllib_samples_in_process(mode):
    import ray
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner

    config = PPOConfig().environment(ENV_ID, env_config={"horizon": 5}).debugging(seed=0)
    config.env_runners(
        num_env_runners=0, num_envs_per_env_runner=3, gym_env_vectorize_mode=gym.VectorizeMode(mode)
    )
    runner = SingleAgentEnvRunner(config=config)
    episodes = runner.sample(num_episodes=6)
    runner.stop()
    assert not ray.is_initialized() and len(episodes) == 6
    for episode in episodes:
        assert len(episode) == 5 and episode.is_truncated
        purchases = [bool(info["purchased"]) for info in episode.get_infos()[1:]]
        assert purchases == [bool(action) for action in episode.get_actions()]


def test_regret_reaches_tensorboard_as_scalars(tmp_path):
    from stable_baselines3 import PPO
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    from partinfo_gym.sb3 import AuctionVecEnv, LogRegret

    envs = AuctionVecEnv(2, record_regret=True, horizon=32)
    model = PPO("MlpPolicy", envs, n_steps=32, seed=0, tensorboard_log=str(tmp_path))
    model.learn(64, callback=LogRegret())
    board = EventAccumulator(str(tmp_path / "PPO_1")).Reload()
    logged = board.Scalars("rollout/ep_regret_mean")[0].value
    assert logged == pytest.approx(np.mean(envs.get_attr("final_regret")))
    assert {"rollout/ep_rew_mean", "rollout/total_regret"} <= set(board.Tags()["scalars"])


@pytest.mark.parametrize("library", ["torch", "jax"])
def test_a_network_that_trains_on_arrays_beats_every_policy_without_memory(library):
    command = [sys.executable, ROOT / "examples" / f"arrays_{library}.py"]
    output = subprocess.check_output(command, text=True)
    assert float(output.split()[-1]) > 0.135  # ⅛ without memory, and 0.154 for the oracle


def test_the_recurrent_example_beats_every_policy_without_memory():
    command = [sys.executable, ROOT / "examples" / "recurrent_meta.py", "80000"]
    assert float(subprocess.check_output(command, text=True).split()[-1]) > 0.14


def test_the_many_buyer_example_learns_who_values_what(tmp_path):
    command = [sys.executable, ROOT / "examples" / "with_pettingzoo.py"]
    output = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert float(output.split()[-1]) > 0.58  # welfare, which is 0.5 if bids ignore the mask


def supersuit_copies(**arguments):
    import supersuit

    from partinfo_gym.multiagent import parallel_env

    seats = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env(2, bits=16, **arguments))
    return supersuit.concat_vec_envs_v1(seats, 2, base_class="stable_baselines3")


def test_supersuits_copies_draw_their_own_items_with_a_seed_or_without():
    copies = supersuit_copies()
    for obs in (copies.reset(), seeded := copies.venv.reset(seed=0)[0]):
        assert (obs[0] == obs[1]).all() and (obs[0] != obs[2]).any()
    assert (supersuit_copies().venv.reset(seed=0)[0] == seeded).all()


def test_supersuit_keeps_the_last_rounds_item_and_a_buyer_with_no_money():
    copies = supersuit_copies(horizon=2, auction="first-price", budget=[0.5, 9])
    copies.venv.reset(seed=0)
    steps = [copies.step(np.float32([[0.5], [0.25]] * 2)) for _ in range(2)]
    assert [step[2].tolist() for step in steps] == [[False] * 4, [True] * 4]
    last = steps[1][3][1]
    assert last["purchased"] and last["x"].all() and last["paid"] == 0.25


def test_supersuits_documented_faults_are_still_there():
    from stable_baselines3 import PPO

    copies = supersuit_copies(horizon=1)
    copies.reset()
    assert "TimeLimit.truncated" not in copies.step(np.zeros((4, 1), np.float32))[3][0]
    with pytest.raises(AttributeError, match="seed"):
        PPO("MlpPolicy", copies, seed=0)


def test_sb3_trains_in_a_seat():
    from stable_baselines3 import PPO

    from partinfo_agents import make_buyers
    from partinfo_gym.multiagent import parallel_env

    env = parallel_env(2, horizon=40)
    seat = env.seat("buyer_0", make_buyers("bid-curve", env, seed=0))
    PPO("MlpPolicy", seat, n_steps=64, seed=0).learn(128)
    assert seat.earlier_rounds == 120 and seat.house.final_totals["revenue"] > 0


def test_torchrl_gets_the_many_buyers_purchases():
    from torchrl.envs import PettingZooWrapper

    from partinfo_gym.multiagent import parallel_env

    env = PettingZooWrapper(parallel_env(2, horizon=20, reset_infos=True), seed=0)
    later = env.rollout(10)["next", "buyer"]
    info, rewards = later["info"], later["reward"].squeeze(-1)
    assert (info["x"].sum(-1) > 0).sum() == info["purchased"].sum() == 10
    np.testing.assert_allclose(info["value"] - info["paid"], rewards, atol=1e-6)


def test_supersuit_skips_frames():
    import supersuit

    from partinfo_gym.multiagent import parallel_env

    env = supersuit.frame_skip_v0(parallel_env(2, horizon=20), 4)
    env.reset(seed=0)
    rewards = env.step({"buyer_0": 0.5, "buyer_1": 0.25})[1]
    assert env.unwrapped.rounds_played == 4
    assert rewards["buyer_0"] == pytest.approx(env.unwrapped.totals["utility"]["buyer_0"])
