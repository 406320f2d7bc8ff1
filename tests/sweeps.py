"""An experiment and its files, for the tests of sweeps."""

import csv
import json
import subprocess
import sys
import time

import numpy as np
import psutil

from helpers import cli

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
#: A shell that runs the tests in the background makes them ignore Ctrl-C.
_INTERRUPTIBLE = """
import signal, partinfo_bench.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
partinfo_bench.cli.main()
"""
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
        [sys.executable, "-c", _INTERRUPTIBLE, "sweep", "sweep.toml", "--out", "out", *arguments],
        cwd=folder,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    wait_until(lambda: len(stored(folder)) >= runs_first or process.poll() is not None)
    return process


STARTERS = ["with_joblib", "with_a_spawned_child", "with_a_daemon"]
_STARTERS_CODE = """
import multiprocessing, os, signal, subprocess, sys, time
import joblib, psutil
from partinfo_agents import make_agent
NOTES = {notes!r}
SLEEP = [sys.executable, "-c", "import time; time.sleep(300)"]

def note(*pids):
    with open(NOTES, "a") as file:
        print(*pids, file=file)

def dies_with_a_pool(env, seed):
    pool = multiprocessing.get_context("fork").Pool(1)
    note(pool.apply(os.getpid))
    pool.apply_async(time.sleep, (300,))
    time.sleep(0.2)
    os.kill(os.getpid(), signal.SIGKILL)

def with_joblib(env, seed):
    note(*joblib.Parallel(2)(joblib.delayed(os.getpid)() for _ in range(2)))
    return make_agent("never", env)

def with_a_spawned_child(env, seed):
    (child := multiprocessing.Process(target=time.sleep, args=(300,))).start()
    note(child.pid)
    return make_agent("never", env)

def with_a_daemon(env, seed):
    start = f"subprocess.Popen({{SLEEP}}, stdout=subprocess.DEVNULL, start_new_session=True)"
    detach = f"import subprocess; print({{start}}.pid)"
    note(int(subprocess.check_output([sys.executable, "-c", detach])))
    return make_agent("never", env)

def finds_none_running(env, seed):
    for pid in map(int, open(NOTES).read().split()):
        assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie"
    return make_agent("never", env)

def plays_for_ever(env, seed):
    print("hello from the agent")
    note(os.getpid(), subprocess.Popen(SLEEP).pid)
    time.sleep(300)
"""


def lay_out_starters(folder, agents, horizon=5):
    """An experiment whose agents start processes, and note their ids in a file."""
    (folder / "pids.txt").touch()
    (folder / "starters.py").write_text(_STARTERS_CODE.format(notes=str(folder / "pids.txt")))
    (folder / "sweep.toml").write_text(
        f"agents = {json.dumps(agents)}\nhorizon = {horizon}\nseeds = 1\n"
        'scenarios = [{name = "s", dim = 1, bits = 1}]'
    )


def noted_pids(folder):
    return list(map(int, (folder / "pids.txt").read_text().split()))


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
