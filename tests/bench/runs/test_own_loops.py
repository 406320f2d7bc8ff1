"""A function that trains on its env is an agent."""

import runpy
import sys

import pytest

from helpers import ROOT, compare_quietly, make, outcome
from partinfo_agents import frozen

PPO = ROOT / "examples" / "ppo.py"
SMALL = {"dim": 2, "bits": 2}


def loop(rollout):
    def train(env, seed):
        run = env.unwrapped
        assert run.rounds_left == run.total_rounds == run.episodes * run.horizon
        env.reset(seed=seed)
        for _ in range(run.total_rounds // rollout * rollout):
            if any(env.step(1)[2:4]):
                env.reset()

    return train


def test_a_loop_reads_the_length_of_its_run_without_peeking():
    own, always = compare_quietly(
        [loop(1), "always"], seeds=1, horizon=50, episodes=3, workers=0, **SMALL
    )
    assert own["regret"] == pytest.approx(always["regret"])


def test_a_loop_that_stops_early_is_told_its_steps():
    error = outcome(loop(rollout=128), horizon=1000, episodes=2, **SMALL)["error"]
    assert "took 1,920 of the run's 2,000 steps" in error and "total_rounds" in error


def test_a_factory_that_returns_a_frozen_policy_is_told_to_pass_it():
    error = outcome(lambda env, seed: frozen(lambda obs: 0), horizon=5, **SMALL)["error"]
    assert "frozen(policy) itself" in error


@pytest.mark.slow
@pytest.mark.parametrize(
    "track",
    [
        {"mask": "voronoi"},
        {"budget": 5},
        {"auction": "first-price", "budget": 5},
        {"reports": {"every": 10, "delay": 10, "epsilon": 1}},
    ],
)
def test_the_ppo_example_plays_each_track_to_the_step(track):
    pytest.importorskip("torch")
    (run,) = compare_quietly(
        [f"{PPO}:train"], seeds=1, horizon=43, episodes=3, workers=0, **SMALL | track
    )
    assert run["final_regret_per_round"] is not None


@pytest.mark.slow
def test_the_ppo_example_learns_alone(monkeypatch, capsys):
    torch = pytest.importorskip("torch")
    monkeypatch.setattr(torch, "set_num_threads", lambda count: None)
    monkeypatch.setattr(sys, "argv", ["ppo.py", "--total-steps", "3000"])
    runpy.run_path(str(PPO), run_name="__main__")
    assert float(capsys.readouterr().out.split()[-1]) > 0.75  # a share of the oracle's utility


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_agent_of_the_ppo_example_can_be_frozen(monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.syspath_prepend(PPO.parent)
    from ppo import train

    agent = frozen(train(make(**SMALL), seed=1000, total_steps=1000))
    del sys.modules["ppo"]
    own, chance = compare_quietly(
        [agent, "random"], market_seed=0, seeds=1, horizon=200, workers=0, **SMALL
    )
    assert own["regret"] < chance["regret"] / 2
