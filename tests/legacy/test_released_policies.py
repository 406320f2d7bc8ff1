"""Frozen policies that an earlier release pickled. Never regenerate this fixture."""

import pickle
import sys

import pytest

from helpers import compare_quietly, unpacked

SAVED = unpacked("frozen_0.5.0.pickle.xz")
NEED_NO_TORCH = ("function", "agent")


@pytest.mark.parametrize("again", [False, True], ids=["as released", "saved again"])
@pytest.mark.parametrize("name", SAVED)
def test_it_plays_as_it_did(name, again):
    case = SAVED[name]
    if case["python"] not in (None, sys.version_info[:2]):
        pytest.skip("it holds bytecode, which only its own version of Python can run")
    if name not in NEED_NO_TORCH:
        pytest.importorskip("sb3_contrib")
    agent = pickle.loads(case["saved"])
    if again:
        agent = pickle.loads(pickle.dumps(agent))
    (run,) = compare_quietly([agent], seeds=[5], workers=0, **case["settings"])
    assert run["regret"] == pytest.approx(case["regret"], rel=1e-5)


def test_batched_trainings_and_an_env_of_meta_v2_play_as_they_did():
    case = unpacked("platform_and_trainings.pickle.xz")
    runs = compare_quietly([pickle.loads(case["agent"])], seeds=[5], workers=0, **case["settings"])
    assert [run["regret"] for run in runs.by_training_seed()] == pytest.approx(case["regrets"])
    env = pickle.loads(case["env"])
    assert [env.step(1)[1] for _ in case["rewards"]] == pytest.approx(case["rewards"])
    assert env.regret == pytest.approx(case["regret"])
    assert env.reset()[0] == pytest.approx(case["next"])
