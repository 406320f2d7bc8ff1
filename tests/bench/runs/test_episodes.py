"""Runs of several episodes, with a budget and without."""

import csv
import json

import numpy as np
import pytest

from helpers import BUDGET_ID, ENV_ID, cli_here, outcome, play, recorded
from partinfo_agents import make_agent

SMALL = {"dim": 3, "bits": 2, "horizon": 150}


@pytest.mark.parametrize("prices", ["uniform", "adaptive"])
@pytest.mark.parametrize("money", [{}, {"budget": 6.0}], ids=str)
def test_a_run_equals_a_plain_loop(money, prices):
    settings = SMALL | money | {"prices": prices}
    env = recorded(BUDGET_ID if money else ENV_ID, market_seed=4, **settings)
    agent, totals, left = make_agent("paced", env, 4, values="pooled"), np.zeros(2), []
    for episode in range(9):
        play(env, agent, env.reset(seed=None if episode else 4)[0], 150)
        totals += env.regret, env.oracle_utility
        left.append(getattr(env.unwrapped, "budget_left", 0))
    run = outcome("paced", 4, {"values": "pooled"}, episodes=9, **settings)
    assert [run["regret"], run["oracle_utility"]] == pytest.approx(totals, rel=1e-12)
    assert run["rounds"][-1] == 1350 and run["final_regret_per_round"] >= 0
    assert "policy_regret" not in run and run["warnings"] == []
    if money:
        assert run["spend"][-1] == pytest.approx(1 - np.mean(left) / 6) and run["spend"][0] == 0


def test_an_agent_cannot_refill_its_budget_by_resetting():
    def refills(env, seed):
        spent = 0.0
        for _ in range(150):
            obs, info = env.reset(seed=99)
            assert info["action_mask"][1] == (obs[2] <= 2 - spent)
            spent += float(obs[2]) * env.step(1)[4]["purchased"]

    settings = SMALL | {"budget": 2.0}
    assert outcome(refills, **settings)["regret"] == outcome("always", **settings)["regret"]


def test_a_model_plays_the_same_episodes():
    pytest.importorskip("stable_baselines3")
    settings = SMALL | {"budget": "default", "episodes": 3}
    run, reference = outcome("dqn-budget", **settings), outcome("never", **settings)
    assert run["oracle_utility"] == pytest.approx(reference["regret"]) and run["warnings"] == []


@pytest.mark.slow
def test_run_sweep_and_report(tmp_path, refusal):
    flags = ["--budget", 4, "--episodes", 2, "--horizon", 100, "--seeds", 2, "--dim", 3]
    done = cli_here("run", "--agents", "oracle,paced,always", *flags, "--json", cwd=tmp_path)
    (tmp_path / "e.toml").write_text(
        'seeds = 2\nagents = ["oracle", "paced", "always"]\n'
        'scenarios = [{ name = "b", budget = 4.0, episodes = 2, horizon = 100, dim = 3 }]'
    )
    cli_here("sweep", "e.toml", "--out", "out", cwd=tmp_path)
    cli_here("report", "out", cwd=tmp_path)
    with (tmp_path / "out" / "results.csv").open() as file:
        swept = [(row["key"], float(row["regret"])) for row in csv.DictReader(file)]
    assert swept == [(run["key"], run["regret"]) for run in json.loads(done.stdout)]
    assert "share of the budget" in (tmp_path / "out" / "report.html").read_text()
    assert "--budget must be an amount or 'default', got 'x'" in refusal("run", "--budget", "x")
    assert "episodes must be an integer from 1" in refusal("run", "--episodes", 0)
