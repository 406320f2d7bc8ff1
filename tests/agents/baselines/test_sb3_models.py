"""Stable-Baselines3 and sb3-contrib models as entrants."""

import numpy as np
import pytest

from helpers import make, outcome, regret, trained
from partinfo_gym import ObserveLastRound

pytest.importorskip("sb3_contrib")

from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from partinfo_agents.baselines.stable_baselines import SETTINGS, StableBaselinesLearner
from partinfo_bench.runs.entrants import Entrant

SMALL = {"dim": 2, "bits": 2, "horizon": 150}


def ppo(env, seed, algorithm=PPO, policy="MlpPolicy"):
    return algorithm(policy, env, n_steps=64, batch_size=64, n_epochs=1, seed=seed)


@pytest.mark.slow
def test_tuned_ppo_learns_to_beat_the_coin():
    assert outcome("ppo-tuned", horizon=6000)["regret"] < 0.5 * regret("random", horizon=6000)


@pytest.mark.slow
@pytest.mark.parametrize(
    "agent",
    [
        *(name for name in SETTINGS if name != "sac"),  # which needs continuous bids
        lambda env, seed: A2C("MlpPolicy", env, seed=seed),
        lambda env, seed: DQN("MlpPolicy", env, seed=seed).learn(60),
        lambda env, seed: QRDQN("MlpPolicy", env, seed=seed, policy_kwargs={"n_quantiles": 3}),
        lambda env, seed: TRPO("MlpPolicy", env, n_steps=128, seed=seed),
        lambda env, seed: ARS("LinearPolicy", env, seed=seed),
        lambda env, seed: ppo(env, seed, MaskablePPO),
        lambda env, seed: ppo(ObserveLastRound(env), seed, RecurrentPPO, "MlpLstmPolicy"),
        lambda env, seed: ppo(VecNormalize(DummyVecEnv([lambda: env])), seed + 9),
    ],
)
def test_a_model_plays_exactly_the_items_that_other_agents_meet(agent):
    result = outcome(agent, 3, market_seed=0, **SMALL)
    assert result.get("error") is None and result["warnings"] == []
    assert result["oracle_utility"] == trained("never", 3, **SMALL)[0].oracle_utility
    assert result["final_regret_per_round"] is not None


def test_a_users_model_is_scored_as_the_built_in_one_wherever_it_trains():
    built_in = outcome("ppo", options={"n_steps": 64, "n_epochs": 1}, **SMALL)
    for factory in (ppo, lambda env, seed: ppo(env, seed).learn(128)):
        result = outcome(factory, **SMALL)
        assert result["curve"] == built_in["curve"]
        assert result["final_regret_per_round"] == built_in["final_regret_per_round"]


def test_a_models_action_mask_holds_in_training_and_after():
    def masked(env, seed):
        return ppo(ActionMasker(env, lambda env: np.array([False, True])), seed, MaskablePPO)

    result, always = outcome(masked, **SMALL), outcome("always", **SMALL)
    assert all(result[key] == always[key] for key in ("regret", "final_regret_per_round"))


def test_a_model_on_another_env_is_refused():
    assert "another env" in outcome(lambda env, seed: ppo(make(**SMALL), seed), **SMALL)["error"]


@pytest.mark.parametrize(("horizon", "updates"), [(63, 0), (64, 1), (128, 2)])
def test_it_trains_on_a_rollout_that_ends_at_the_horizon(horizon, updates):
    models = []
    outcome(lambda env, seed: models.append(ppo(env, seed)) or models[0], dim=2, horizon=horizon)
    assert models[0]._n_updates == updates


@pytest.mark.parametrize(("name", "rate"), [("ppo", 3e-4), ("a2c", 7e-4), ("dqn", 1e-4)])
def test_decay_starts_from_the_default_learning_rate(name, rate):
    schedule = StableBaselinesLearner(name, make(), 0, {"decay": True}).model.lr_schedule
    assert [schedule(left) for left in (1, 0.5, 0)] == [rate, rate / 2, 0]


def test_a_learner_in_a_script_plays_the_rounds_asked_for():
    env = make()
    StableBaselinesLearner("ppo", env, 0, {}).play(70)
    assert env.unwrapped.rounds_played == 70


def test_a_learner_cannot_alter_the_options_in_its_key():
    entrant = Entrant("a2c", "a2c", {"policy_kwargs": {"net_arch": [8]}})
    entrant.check(make())
    assert entrant.options == {"policy_kwargs": {"net_arch": [8]}}


def test_the_defaults_that_handicap_it():
    plain, dqn = (StableBaselinesLearner(name, make(), 0, {}).model for name in ("ppo", "dqn"))
    assert (plain.gamma, dqn.gamma, dqn.exploration_final_eps) == (0.99, 0.99, 0.05)
