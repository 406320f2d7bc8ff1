"""A typed user's script passes both type checkers, and each planted mistake fails."""

import os
import re
import subprocess
import sys

import pytest

from helpers import ROOT

SCRIPT = """
from typing import Any

import gymnasium as gym

import partinfo_gym
from partinfo_agents import Buyer, Outcome, make_agent
from partinfo_bench import compare
from partinfo_gym import Market, Offer


class Mine(Buyer):
    def __init__(self, env: gym.Env[Any, Any], seed: int | None = None) -> None:
        super().__init__(env, seed)
        self.best = [self.setting.max_value] * self.setting.n_masks

    def limit(self, offer: Offer) -> float:
        return self.best[offer.mask]

    def update(self, offer: Offer, outcome: Outcome) -> None:
        if outcome.value is not None:
            self.best[offer.mask] = outcome.value


env = partinfo_gym.RecordRegret(gym.make("PartiallyInformedAuction-v0", horizon=50))
obs, info = env.reset(seed=0)
offer = partinfo_gym.describe(env).read(obs)
mask: int = offer.mask
for agent in (Mine(env), make_agent("auto", env)):
    action = agent.act(obs)
    _, reward, _, _, info = env.step(action)
    agent.learn(obs, action, reward, info)
regret: float = env.regret
own = partinfo_gym.PartiallyInformedAuctionEnv(bits=2, prices="drift")
rows = compare([Mine, "oracle"], seeds=1, horizon=50, dim=2, workers=0)
names: list[str] = [row["agent"] for row in rows]


def from_file() -> int:
    return Market.from_table("users.csv", "spend").n_masks
"""
MISTAKES = [
    "print(offer.msk)",
    "text: str = offer.mask",
    "print(offer.price + 1)",
    "print(env.regrett)",
    "partinfo_gym.PartiallyInformedAuctionEnv(bitz=2)",
    'partinfo_gym.BudgetEnv(horizon="long")',
    'print(rows[0]["regrett"])',
    'print(Market.from_table("users.csv", "spend").n_mask)',
]
FOLDERS = [str(ROOT), str(ROOT / "agents"), str(ROOT / "benchmarks")]


@pytest.mark.filterwarnings("error::UserWarning")  # such as that an annotation cannot be copied
def test_the_script_runs():
    names = {"__name__": "script"}
    exec(SCRIPT, names)
    assert names["names"] == ["Mine", "oracle"] and type(names["mask"]) is int


@pytest.mark.slow
@pytest.mark.parametrize("checker", ["mypy", "pyright"])
def test_only_the_planted_mistakes_are_errors(tmp_path, checker):
    pytest.importorskip(checker)
    script = tmp_path / "script.py"
    script.write_text(SCRIPT + "\n".join(MISTAKES) + "\n")
    command = [sys.executable, "-m", checker, script]
    if checker == "mypy":  # in the project's folder it is strict, and has its cache
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    else:
        variables = {"PYTHONPATH": os.pathsep.join(FOLDERS), "PYRIGHT_PYTHON_IGNORE_WARNINGS": "1"}
        command += ["--pythonpath", sys.executable]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True
        )
    lines = {int(line) for line in re.findall(r"script\.py:(\d+)\S* (?:- )?error", done.stdout)}
    first = SCRIPT.count("\n") + 1
    assert lines == set(range(first, first + len(MISTAKES))), done.stdout + done.stderr
