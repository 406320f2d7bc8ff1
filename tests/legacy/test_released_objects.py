"""What earlier releases pickled or wrote as JSON. Never regenerate these fixtures."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from helpers import FIXTURES, play, unpacked
from tracing import trace

SAVED = pickle.loads((FIXTURES / "objects_0.1.0.pickle").read_bytes())
LATER = pickle.loads((FIXTURES / "objects_0.2.0.pickle").read_bytes())
SAVED["markets"] |= {f"0.2.0 {name}": saved for name, saved in LATER["markets"].items()}
LATER["games"] |= pickle.loads((FIXTURES / "objects_0.3.0.pickle").read_bytes())["games"]
ENVS = unpacked("envs_0.3.0.pickle.xz")
FOURTH = unpacked("envs_0.4.0.pickle.xz")
for kind in ("running", "new", "specs"):
    ENVS[kind] |= {f"0.4.0 {name}": saved for name, saved in FOURTH[kind].items()}
LATER["games"] |= ENVS["games"] | FOURTH["games"] | unpacked("objects_0.5.0.pickle.xz")["games"]


@pytest.mark.parametrize("name", LATER["games"])
def test_an_env_and_its_agent_play_on(name):
    saved, expected = LATER["games"][name]
    assert np.ravel(play(*pickle.loads(saved), 10)[1]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", SAVED["markets"])
def test_a_market(name):
    market, expected = pickle.loads(SAVED["markets"][name][0]), SAVED["markets"][name][1]
    _, masks, values = market.draw(np.random.default_rng(1), 3)
    assert masks.tolist() == expected["masks"] and values == pytest.approx(expected["values"])
    assert market.expected_value(masks) == pytest.approx(expected["means"], abs=1e-9)


@pytest.mark.parametrize("name", SAVED["envs"])
def test_an_env_in_mid_episode(name):
    env, expected = pickle.loads(SAVED["envs"][name][0]), SAVED["envs"][name][1]
    action = [1, 1] if "vector" in name else 1
    np.testing.assert_allclose([env.step(action)[1] for _ in range(6)], expected["rewards"])
    if "recorded" in name:
        np.testing.assert_allclose(env.regret, expected["regret"])
    assert np.all(env.step(action)[3])
    if "recorded" in name:
        assert np.all(env.final_regret >= expected["regret"]) and np.all(
            env.final_oracle_utility > 0
        )
    env = pickle.loads(SAVED["envs"][name][0])
    for _ in range(6):
        env.step(action)
    env.reset()
    np.testing.assert_allclose(env.step(action)[1], expected["after reset"])


@pytest.mark.parametrize("name", SAVED["agents"])
def test_an_agent(name):
    agent, expected = pickle.loads(SAVED["agents"][name][0]), SAVED["agents"][name][1]
    chances = [agent.purchase_probability(*offer) for offer in expected["offers"]]
    assert chances == expected["chances"]


def test_specs():
    saved = json.loads((FIXTURES / "specs_0.1.0.json").read_text())
    for kind, build, action in (("single", gym.make, 1), ("vector", gym.make_vec, [1, 1])):
        env = build(EnvSpec.from_json(saved[kind]["spec"]))
        env.reset(seed=1)
        assert env.step(action)[1] == pytest.approx(saved[kind]["reward"])


@pytest.mark.parametrize("again", [False, True], ids=["as released", "saved again"])
@pytest.mark.parametrize("name", ENVS["running"])
def test_every_kind_of_env_and_wrapper_plays_on(name, again):
    if name.endswith("adapter"):
        pytest.importorskip("stable_baselines3")
    saved, steps, expected = ENVS["running"][name]
    env = pickle.loads(saved)
    env = pickle.loads(pickle.dumps(env)) if again else env
    np.testing.assert_allclose(trace(env, steps), expected, atol=1e-6)


@pytest.mark.parametrize("kind", ["new", "specs"])
def test_envs_that_were_never_reset_and_their_specs(kind):
    for name, (saved, expected) in ENVS[kind].items():
        build = gym.make_vec if "vector" in name else gym.make
        env = pickle.loads(saved) if kind == "new" else build(EnvSpec.from_json(saved))
        env.reset(seed=1)
        np.testing.assert_allclose(trace(env, 4), expected, atol=1e-6)


def test_a_setting_and_its_offer():
    saved, obs = FOURTH["setting"]
    setting, offer = pickle.loads(saved)
    assert setting.read(obs) == offer and setting.reports.every == 3
