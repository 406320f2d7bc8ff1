"""An experiment and its files, for the tests of sweeps."""

import csv
import signal
import subprocess
import time

import numpy as np

from helpers import COMMAND, cli

EXPERIMENT = """
horizon = 1500
seeds = 3

[[scenarios]]
name = "cube"
dim = 3
bits = 2
grid.prices = ["uniform", "adaptive"]

[[scenarios]]
name = "table"
table = "users.csv"
value = "spend"
prices = { name = "file", path = "prices.csv" }

[[agents]]
name = "etc"

[[agents]]
name = "pooled"
grid.optimism = [0.5, 2]

[[agents]]
name = "own_agents:Slow"
"""
RUNS = 36
OWN_AGENTS = """
import os, time

class Slow:
    def __init__(self, env, seed):
        time.sleep(0.15)

    def act(self, obs):
        return int(obs[-1] < 0.4)

    def learn(self, obs, action, reward, info):
        pass

def raises(env, seed):
    raise RuntimeError("no luck")

def dies(env, seed):
    os._exit(7)
"""


def lay_out(folder):
    rows = np.random.default_rng(0).random((300, 3))
    np.savetxt(folder / "users.csv", rows, "%.4f", ",", header="a,b,spend", comments="")
    (folder / "prices.csv").write_text("price\n0.2\n0.45\n0.55\n0.8\n")
    (folder / "own_agents.py").write_text(OWN_AGENTS)
    (folder / "sweep.toml").write_text(EXPERIMENT)
    return folder


def sweep(folder, *arguments, status=0):
    return cli("sweep", "sweep.toml", "--out", "out", *arguments, cwd=folder, status=status)


def regrets(folder):
    with (folder / "out" / "results.csv").open() as file:
        return [(r["scenario"], r["agent"], r["seed"], r["regret"]) for r in csv.DictReader(file)]


def stored(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("out/runs/*.json")}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def start_sweep(folder, runs_first, *arguments):
    process = subprocess.Popen(
        [*COMMAND, "sweep", "sweep.toml", "--out", "out", *arguments],
        cwd=folder,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell that runs the tests in the background makes them ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: len(stored(folder)) >= runs_first or process.poll() is not None)
    return process
