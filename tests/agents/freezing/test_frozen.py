"""A frozen policy plays as a loop written by hand does, and only where it was meant to."""

import base64
import copy
import json
import pickle
import subprocess
import sys
import threading
import warnings
import zipfile
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import ClipAction, RescaleAction, TransformObservation

from helpers import (
    BUDGET_ID,
    ENV_ID,
    FIRST_ID,
    SECOND_ID,
    compare_quietly,
    make,
    outcome,
    recorded,
    trained,
)
from partinfo_agents import SettingWarning, frozen, make_agent, make_sb3_model
from partinfo_bench import compare, score
from partinfo_bench.api import entrant_of
from partinfo_bench.runs.run_list import RunList
from partinfo_bench.runs.scenario import ScenarioLoader
from partinfo_gym import ObserveLastRound, RecordRegret
from partinfo_gym.generators import Checkpoint, global_generators

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MARKET = {"dim": 2, "bits": 2, "market_seed": 3}
GAME = MARKET | {"horizon": 40}
SEED = 5


def cheap(obs):
    return obs[-1] < 0.4


def model_on(env, algorithm="PPO", policy="MlpPolicy", **network):
    """Its weights are large and random, so that its actions depend on all that it sees."""
    torch = pytest.importorskip("torch")
    is_contrib = algorithm in ("RecurrentPPO", "MaskablePPO")
    library = pytest.importorskip("sb3_contrib" if is_contrib else "stable_baselines3")
    options = {"n_steps": 16, "batch_size": 16, "n_epochs": 1} if "PPO" in algorithm else {}
    if algorithm in ("DQN", "SAC"):
        options = {"buffer_size": 50}
    network = {"net_arch": [16], **network}
    model = getattr(library, algorithm)(policy, env, seed=0, policy_kwargs=network, **options)
    model.learn(16)
    envs = model.get_env()
    seen = [envs.step(np.array([envs.action_space.sample()] * envs.num_envs))[0] for _ in range(12)]
    while True:
        with torch.no_grad():
            for name, weights in model.policy.named_parameters():
                weights.normal_(0, 0.01 if "bias" in name else 0.5)
        actions = [model.predict(obs, deterministic=True)[0][0].item() for obs in seen]
        if max(map(actions.count, actions)) <= 8:
            return model


def normalised(env, **options):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    return vec_env.VecNormalize(vec_env.DummyVecEnv([lambda: env]), **options)


def by_hand(model, env=None, see=lambda obs: obs, episodes=1, forgets=True, masks=False):
    env = RecordRegret(make(**GAME) if env is None else env)
    regret = 0.0
    state = None
    actions = set()
    for episode in range(episodes):
        obs, _ = env.reset(seed=None if episode else SEED)
        if forgets:
            state = None
        for _ in range(GAME["horizon"]):
            options = {"action_masks": env.unwrapped.action_masks()} if masks else {}
            action, state = model.predict(see(obs), state, deterministic=True, **options)
            actions.add(action.item())
            obs = env.step(action)[0]
        regret += env.regret
    assert len(actions) > 1  # a constant policy would prove nothing
    return pytest.approx(regret, abs=1e-9)


def regret_of(agent, **settings):
    (run,) = compare_quietly([agent], seeds=[SEED], workers=0, **GAME | settings)
    return run["regret"]


def plan(agent, seeds, **settings):
    runs = RunList()
    runs.add(ScenarioLoader().load("s", settings), [(entrant_of(agent, None, None), seeds)])
    return runs


def test_a_function_plays_as_by_hand():
    env = recorded(**GAME)
    obs, _ = env.reset(seed=SEED)
    for _ in range(GAME["horizon"]):
        obs = env.step(cheap(obs))[0]
    assert regret_of(frozen(cheap)) == pytest.approx(env.regret)
    assert [frozen(cheap).__name__, frozen(lambda obs: 0).__name__] == ["cheap", "policy"]


def test_a_function_is_copied_with_what_it_uses():
    limit = [0.4]
    agent = frozen(lambda obs: obs[-1] < limit[0])
    limit[0] = 0.0
    for twin in (agent, copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))):
        assert regret_of(twin) == regret_of(frozen(cheap))


def test_a_trained_agent_of_ours_plays_as_by_hand_and_only_where_it_fits():
    agent = trained("greedy", **GAME)[1]
    assert regret_of(frozen(agent)) == by_hand(agent)
    with pytest.raises(ValueError, match=r"trained on observations of \(2 bits, price\)"):
        regret_of(frozen(agent), bits=3, auction="first-price")


@pytest.mark.parametrize(
    ("own", "other", "message"),
    [
        ({}, {"max_value": 10}, "a max_value of 1, .* is 10;"),
        ({"auction": "first-price"}, {"max_value": 10}, "a max_value of 1, .* is 10;"),
        ({"budget": 2}, {"budget": 8}, "a budget per round of 0.05, .* is 0.2;"),
    ],
)
def test_an_agent_is_refused_where_it_would_misread_the_money(own, other, message):
    agent = make_agent("auto", make(**GAME | own), seed=0)
    for policy in agent, agent.predict, agent.act:
        assert plan(frozen(policy), [0], **GAME | own).runs
        with pytest.raises(ValueError, match=message):
            regret_of(frozen(policy), **own | other)


@pytest.mark.parametrize("name", ["auto", "greedy", "optimistic", "oracle"])
def test_an_agent_is_refused_behind_a_wrapper_that_changes_its_bids(name):
    def rescaled(env):
        return RescaleAction(env, np.float32(-1), np.float32(1))

    env = make(SECOND_ID, **GAME)
    with pytest.raises(ValueError, match=r"a wrapper makes env take Box\(-1.0"):
        make_agent(name, rescaled(env))
    agent = make_agent(name, ClipAction(env))  # its space differs, but it passes every bid on
    assert plan(frozen(agent, wrappers=rescaled), [0], auction="second-price", **GAME).skipped


def test_statistics_centre_an_observation_and_divide_it_by_its_deviation(monkeypatch):
    class VecNormalize:  # so that this runs without the library
        norm_obs = True
        epsilon = 0.0
        clip_obs = 10.0
        obs_rms = SimpleNamespace(mean=np.full(3, 0.5), var=np.full(3, 0.04))

    library = SimpleNamespace(VecNormalize=VecNormalize)
    monkeypatch.setitem(sys.modules, "stable_baselines3.common.vec_env", library)
    agent = frozen(lambda obs: obs[-1] < -0.5, normalize=VecNormalize())  # a price under 0.4
    monkeypatch.undo()
    assert regret_of(agent) == regret_of(frozen(cheap))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["PPO", "DQN"])
def test_a_loaded_model_is_asked_for_statistics_unless_they_are_shown(algorithm, tmp_path):
    envs = normalised(make(**GAME))
    model = model_on(envs, algorithm)
    envs.obs_rms.count = model.num_timesteps + 1.0001  # as if `model_on` had not gone on stepping
    model.save(tmp_path / "model")
    envs.save(tmp_path / "statistics")
    expected = by_hand(model, see=envs.normalize_obs)

    def loaded(env, **options):
        return type(model).load(tmp_path / "model", env, **options)

    for force_reset in True, False:
        for env in make(**GAME), normalised(make(**GAME)):
            with pytest.raises(ValueError, match=r"frozen\(policy, normalize=...\)"):
                frozen(loaded(env, force_reset=force_reset))
    assert regret_of(frozen(loaded(make(**GAME)), normalize=envs)) == expected
    restored = type(envs).load(tmp_path / "statistics", normalised(make(**GAME)).venv)
    assert regret_of(frozen(loaded(restored))) == expected


@pytest.mark.slow
def test_a_model_that_never_met_a_normaliser_is_not_given_one(tmp_path):
    model = model_on(make(**GAME))
    model.save(tmp_path / "model")
    assert regret_of(frozen(type(model).load(tmp_path / "model", make(**GAME)))) == by_hand(model)
    with pytest.raises(ValueError, match="normalize=False"):
        frozen(type(model).load(tmp_path / "model", normalised(make(**GAME))))


@pytest.mark.slow
@pytest.mark.parametrize("budget", [None, 20])
def test_a_wrappers_action_masks_are_never_dropped(budget, tmp_path):
    masker = pytest.importorskip("sb3_contrib.common.wrappers").ActionMasker

    def never(env):
        return masker(env, lambda env: np.array([True, False]))

    model = model_on(never(make(budget=budget, **GAME)), "MaskablePPO")
    model.save(tmp_path / "model")
    for policy in model, tmp_path / "model":
        with pytest.raises(ValueError, match="wrappers="):
            frozen(policy)
        agent = frozen(policy, wrappers=never)
        assert compare([agent], seeds=1, workers=0, budget=budget, **GAME)[0]["utility"] == 0
    for policy in [model] if budget else [model, tmp_path / "model"]:
        with pytest.raises(ValueError, match="ActionMasker"):
            regret_of(frozen(policy, wrappers=lambda env: env), budget=budget)


@pytest.mark.slow
def test_a_stack_of_frames_plays_at_any_scale(tmp_path):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    model = model_on(vec_env.VecFrameStack(normalised(make(max_value=5, **GAME)).venv, 3))
    model.save(tmp_path / "model")

    def stacked(env):
        frames = gym.wrappers.FrameStackObservation(env, 3, padding_type="zero")
        return gym.wrappers.FlattenObservation(frames)

    env = recorded(max_value=5, **GAME)
    envs = vec_env.VecFrameStack(vec_env.DummyVecEnv([lambda: env]), 3)
    envs.seed(SEED)
    obs = envs.reset()
    for _ in range(GAME["horizon"]):
        obs = envs.step(model.predict(obs, deterministic=True)[0])[0]
    for agent in frozen(model), frozen(tmp_path / "model", wrappers=stacked):
        assert regret_of(agent, max_value=5) == pytest.approx(env.final_regret)


def saved_with(model, path, attribute, pickled):
    """Its zip, with this pickle for one attribute."""
    model.save(path.with_name("whole.zip"))
    with zipfile.ZipFile(path.with_name("whole.zip")) as whole, zipfile.ZipFile(path, "w") as new:
        data = json.loads(whole.read("data"))
        data[attribute] = {":serialized:": base64.b64encode(pickled).decode()}
        for name in whole.namelist():
            new.writestr(name, json.dumps(data) if name == "data" else whole.read(name))
    return path


@pytest.mark.slow
@pytest.mark.parametrize("lost", [b"cjson\nRenamed\n.", b"crenamed\nExtractor\n."])
def test_a_zip_needs_its_networks_classes_and_not_its_schedules(lost, tmp_path):
    model = model_on(make(**GAME))
    with pytest.raises(ValueError, match=r"(?i)cannot be loaded .*renamed.* old names"):
        frozen(saved_with(model, tmp_path / "model.zip", "policy_kwargs", lost))
    agent = frozen(saved_with(model, tmp_path / "model.zip", "clip_range", lost))
    assert (agent.__name__, regret_of(agent)) == ("PPO", by_hand(model))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["PPO", "DQN"])
def test_a_model_and_its_zip_play_as_by_hand_and_nothing_changes(algorithm, tmp_path):
    model = model_on(make(**GAME), algorithm)
    model.save(tmp_path / "model")
    weights = model.policy.parameters_to_vector()
    generators = Checkpoint(global_generators().values())
    expected = by_hand(model)
    agents = [frozen(model), frozen(tmp_path / "model.zip"), frozen(str(tmp_path / "model"))]
    for agent in agents:
        assert (agent.__name__, regret_of(agent)) == (algorithm, expected)
    assert (model.policy.parameters_to_vector() == weights).all()
    assert not generators.any_was_used()

    model.policy.load_from_vector(weights[::-1].copy())
    assert regret_of(agents[0]) == expected != regret_of(frozen(model))


@pytest.mark.slow
def test_a_recurrent_state_lasts_for_one_episode(tmp_path):
    env = ObserveLastRound(make(**GAME))
    model = model_on(env, "RecurrentPPO", "MlpLstmPolicy", lstm_hidden_size=8)
    model.policy.lstm_actor.bias_ih_l0.data[8:16] = 3  # its forget gates keep a long memory
    model.save(tmp_path / "model")
    expected = by_hand(model, env, episodes=3)
    assert by_hand(model, env, episodes=3, forgets=False).expected != expected
    assert regret_of(frozen(model), episodes=3) == expected
    from_zip = frozen(tmp_path / "model", wrappers=ObserveLastRound)
    assert (from_zip.__name__, regret_of(from_zip, episodes=3)) == ("RecurrentPPO", expected)
    with pytest.raises(ValueError, match="wrappers=ObserveLastRound"):
        regret_of(frozen(tmp_path / "model"))


@pytest.mark.slow
def test_a_maskable_model_plays_under_a_budget():
    env = make(BUDGET_ID, budget=2, **GAME)
    model = model_on(env, "MaskablePPO")
    assert regret_of(frozen(model), budget=2) == by_hand(model, env, masks=True)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["PPO", "DQN"])
@pytest.mark.parametrize("obs_mode", ["flat", "dict"])
def test_statistics_are_frozen_and_never_left_out(algorithm, obs_mode, tmp_path):
    env = make(obs_mode=obs_mode, **GAME)
    is_flat = obs_mode == "flat"
    envs = normalised(env, norm_obs_keys=None if is_flat else ["price"])
    model = model_on(envs, algorithm, "MlpPolicy" if is_flat else "MultiInputPolicy")
    model.save(tmp_path / "model")
    envs.save(tmp_path / "statistics")
    expected = by_hand(model, env, envs.normalize_obs)
    agents = [frozen(model.predict)]
    agents += [frozen(tmp_path / "model", normalize=one) for one in (envs, tmp_path / "statistics")]
    assert envs.training
    model.learn(16)
    assert [regret_of(agent, obs_mode=obs_mode) for agent in agents] == [expected] * 3
    raw = frozen(tmp_path / "model", normalize=False, wrappers=lambda env: env)
    assert regret_of(raw, obs_mode=obs_mode) != expected
    for policy in (tmp_path / "model", type(model).load(tmp_path / "model")):
        with pytest.raises(ValueError, match=r"frozen\(policy, normalize=...\)"):
            frozen(policy)


@pytest.mark.slow
def test_rescaled_bids_and_the_last_round_are_read_from_the_env(tmp_path):
    sb3 = pytest.importorskip("partinfo_gym.sb3", exc_type=ImportError)

    def wrap(env):
        return ObserveLastRound(RescaleAction(env, np.float32(-1), np.float32(1)))

    env = wrap(make(FIRST_ID, **GAME))
    envs = sb3.AuctionVecEnv(2, FIRST_ID, True, observe_last_round=True, rescale_bids=True, **GAME)
    for model in model_on(envs), model_on(normalised(env, norm_obs=False), "SAC"):
        model.save(tmp_path / "model.zip")
        expected = by_hand(model, env)
        for agent in frozen(model), frozen(tmp_path / "model", wrappers=wrap):
            assert regret_of(agent, auction="first-price") == expected
        with pytest.raises(ValueError, match="RescaleAction"):
            regret_of(frozen(tmp_path / "model", wrappers=ObserveLastRound), auction="first-price")


@pytest.mark.slow
def test_a_baseline_keeps_its_bid_levels():
    pytest.importorskip("stable_baselines3")
    model = make_sb3_model("dqn-bids", make(FIRST_ID, **GAME), seed=0, buffer_size=10)
    expected = by_hand(model, make(FIRST_ID, bid_levels=6, **GAME))
    assert regret_of(frozen(model), auction="first-price") == pytest.approx(expected.expected)


@pytest.mark.slow
def test_an_unfamiliar_wrapper_is_refused_until_it_is_given():
    def flip(env):
        return TransformObservation(env, lambda obs: 1 - obs, env.observation_space)

    model = model_on(flip(make(**GAME)))
    with pytest.raises(ValueError, match=r"behind TransformObservation.*wrappers=\.\.\."):
        frozen(model)
    assert regret_of(frozen(model, wrappers=flip)) == by_hand(model, flip(make(**GAME)))


@pytest.mark.slow
def test_equal_spaces_with_other_meanings_are_skipped(tmp_path):
    budget = {"bits": 2, "budget": 5}
    for own, other in (budget, {"bits": 4}), ({"bits": 4}, budget):
        model = model_on(make(**GAME | own))
        model.save(tmp_path / "model.zip")
        for policy in model, tmp_path / "model":
            assert plan(frozen(policy), [0], **GAME | own).runs
            assert plan(frozen(policy), [0], **GAME | other).skipped


def test_wrappers_that_would_count_as_a_peek_are_refused():
    with pytest.raises(ValueError, match="leave out RecordRegret"):
        plan(frozen(cheap, wrappers=RecordRegret), [0], **GAME)


def test_a_function_that_does_not_fit_is_skipped():
    (reason,) = plan(frozen(lambda obs: obs @ np.ones(5) > 2), [0], **GAME).skipped
    assert "cannot play observations in Box(0.0, 1.0, (3,)" in reason


@pytest.mark.slow
def test_another_market_is_refused_with_both_ways_out():
    model = model_on(make(valuation="linear", **GAME))
    ways_out = r"market_seed=3, dim=2, valuation='linear'\. .*frozen\(policy, new_markets=True\)"
    with pytest.raises(ValueError, match=ways_out):
        compare([frozen(model)], bits=2)
    own = {"dim": 2, "bits": 2, "valuation": "linear"}
    with pytest.raises(ValueError, match=r"seed 4 .* market_seed=3\. "):
        plan(frozen(model), [3, 4], **own)
    with pytest.raises(ValueError, match="market_seed=3, epsilon=None"):
        plan(frozen(model), [3], epsilon=20, **own)
    assert plan(frozen(model), [3], **own).runs
    assert plan(frozen(model), [0, 1], market_seed=3, **own).runs
    assert plan(frozen(model, new_markets=True), [0, 1], **own).runs
    assert plan(frozen(model_on(make(resample_market=True, **GAME))), [0, 1], **own).runs
    with pytest.raises(ValueError, match="market_seed=0"):
        score(frozen(model_on(make(ENV_ID))), suite="v2", scenario="basics")


@pytest.mark.slow
def test_an_env_that_came_after_the_training_proves_nothing(tmp_path):
    model = model_on(make(**GAME))
    model.save(tmp_path / "model")
    loaded = type(model).load(tmp_path / "model", make(dim=2, bits=2))
    with pytest.warns(SettingWarning, match="is unknown"):
        plan(frozen(loaded), [0, 1], dim=2, bits=2)


def test_an_unknown_market_draws_one_warning_at_the_callers_line():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        compare([frozen(cheap)], dim=2, bits=2, horizon=5, workers=0)
    (warning,) = caught
    assert warning.filename == __file__
    assert "market_seed=" in str(warning.message) and "new_markets=True" in str(warning.message)
    assert plan(frozen(cheap), [0, 1], **GAME).runs
    assert plan(frozen(cheap, new_markets=True), [0, 1], dim=2).runs


def test_a_file_may_hold_a_frozen_policy(tmp_path):
    file = tmp_path / "frozen_in_a_file.py"
    file.write_text("from partinfo_agents import frozen\nagent = frozen(lambda o: o[-1] < 0.4)\n")
    assert regret_of(f"{file}:agent") == regret_of(frozen(cheap))
    with pytest.warns(SettingWarning, match="is unknown"):
        plan(f"{file}:agent", [0, 1], dim=2)


SCRIPT = """
import hashlib, pickle, gymnasium as gym, torch
from stable_baselines3 import PPO
from partinfo_agents import frozen

class Net(torch.nn.Linear):
    def predict(self, obs):
        return self(torch.as_tensor(obs)).argmax().item()

model = PPO("MlpPolicy", gym.make("PartiallyInformedAuction-v0"), n_steps=64, n_epochs=1).learn(1)
torch.manual_seed(0)
for weights in model.policy.parameters():
    weights.data.normal_()
net = Net(5, 2)
half = Net(5, 2).bfloat16()
for agent in frozen(model), frozen(net), frozen(lambda obs: net.predict(obs)), frozen(half):
    print(hashlib.sha256(pickle.dumps(agent)).hexdigest())
"""


@pytest.mark.slow
def test_equal_weights_pickle_alike_at_another_launch(capsys):
    pytest.importorskip("stable_baselines3")
    program = f"exec({SCRIPT!r}, {{'__name__': 'sample'}})"
    exec(program)
    here = capsys.readouterr().out.split()
    there = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert here == there and len(set(here)) == 4


@pytest.mark.slow
def test_it_plays_in_a_worker_with_no_warning():
    torch = pytest.importorskip("torch")
    model = model_on(make(**GAME))
    network = model.policy.get_distribution
    function = frozen(lambda obs: network(torch.tensor(obs[None])).mode().item())
    runs = compare_quietly([frozen(model), function], seeds=[SEED], workers=1, **GAME)
    assert [run["regret"] for run in runs] == [by_hand(model)] * 2


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        (3, {}, "policy must be a trained model.* got 3"),
        (dict, {}, "policy must be a trained model"),
        ("absent.zip", {}, "there is no file absent.zip"),
        (lambda obs, lock=threading.Lock(): 0, {}, "can be copied"),  # noqa: B008
        (cheap, {"wrappers": [ObserveLastRound]}, "wrappers must be a function"),
        (cheap, {"wrappers": gym.Env()}, "wrappers must be a function"),
        (cheap, {"new_markets": "yes"}, "new_markets"),
    ],
)
def test_bad_arguments(policy, options, message):
    with pytest.raises(ValueError, match=message):
        frozen(policy, **options)


@pytest.mark.slow
def test_a_trained_model_passed_as_it_is_names_frozen(tmp_path):
    model = model_on(make(**GAME))
    path = tmp_path / "model.zip"
    model.save(path)
    for agent in model, model.policy, path, str(path), str(path.with_suffix("")), cheap:
        with pytest.raises(ValueError, match=r"partinfo_agents\.frozen"):
            compare([agent], **GAME)
    with pytest.raises(ValueError, match=r"partinfo_agents\.frozen"):
        score(model, suite="v2")


@pytest.mark.slow
def test_a_factory_of_a_trained_model_trains_on_with_a_warning(tmp_path):
    model = model_on(make(**GAME))
    algorithm = type(model)
    model.save(tmp_path / "model")
    (warning,) = outcome(lambda env, seed: algorithm.load(tmp_path / "model"), **GAME)["warnings"]
    assert "already trained for 16 steps" in warning and "partinfo_agents.frozen" in warning

    def begun(env, seed):
        return algorithm("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1).learn(16)

    assert outcome(begun, **GAME)["warnings"] == []
