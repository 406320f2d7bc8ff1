import csv
import json
import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from helpers import COMMAND, cli
from partinfo_bench import workers
from partinfo_bench.experiment import load_experiment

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


@pytest.fixture
def folder(tmp_path):
    return lay_out(tmp_path)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    place = lay_out(tmp_path_factory.mktemp("uninterrupted"))
    sweep(place, "--workers", 1)
    assert len(regrets(place)) == RUNS
    return regrets(place)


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


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_sweep_on_two_workers_resumes_to_the_same_regrets(folder, uninterrupted, stop):
    moment = random.Random(int(stop))
    process = start_sweep(folder, moment.randint(1, 15), "--workers", "2")
    children = psutil.Process(process.pid).children()
    time.sleep(moment.random() / 10)
    (os.kill if stop == signal.SIGKILL else os.killpg)(process.pid, stop)
    message = process.communicate(timeout=60)[1]  # returns once no worker holds the pipe
    assert len(children) >= 2 and "Traceback" not in message
    before = stored(folder)
    assert 0 < len(before) < RUNS
    if stop == signal.SIGINT:
        assert process.returncode == 130 and "resumes" in message
        assert len(regrets(folder)) == len(before)
    assert f"{RUNS - len(before)} still to do" in sweep(folder, "--workers", 2).stderr
    assert regrets(folder) == uninterrupted and before.items() <= stored(folder).items()


def test_a_dask_cluster_that_loses_a_worker(folder, uninterrupted, tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("cluster")  # has neither the table nor the agent's file
    quiet = {"cwd": elsewhere, "stderr": subprocess.DEVNULL}
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    address_file, module = elsewhere / "scheduler.json", [COMMAND[0], "-m"]
    scheduler = ["distributed.cli.dask_scheduler", "--port", "0", "--scheduler-file", address_file]
    processes = [subprocess.Popen([*module, *scheduler, *loopback], **quiet)]
    try:
        wait_until(lambda: address_file.exists() and address_file.read_text().endswith("}"))
        address = json.loads(address_file.read_text())["address"]
        worker = [*module, "distributed.cli.dask_worker", address, "--nthreads", "1", "--no-nanny"]
        processes += [subprocess.Popen([*worker, *loopback], **quiet) for _ in range(2)]
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        processes.append(client_process := start_sweep(folder, 4, "--cluster", address))
        processes[1].kill()
        assert len(stored(folder)) < RUNS
        message = client_process.communicate(timeout=200)[1]
        assert client_process.returncode == 0, message
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert regrets(folder) == uninterrupted


def test_failing_runs_are_reported_and_lose_nothing(folder):
    agents = 'agents = ["own_agents:raises", "own_agents:dies", "never"]'
    (folder / "sweep.toml").write_text(f'{agents}\nhorizon = 9\nseeds = 1\nscenarios = ["plain"]')
    message = sweep(folder, status=1).stderr
    assert "RuntimeError: no luck" in message and "exit code 7" in message
    assert [row[1] for row in regrets(folder)] == ["never"]
    assert "Traceback" in (folder / "out" / "failures.log").read_text()


@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("sweep.toml", '"cube"', '"renamed"', 0),
        ("sweep.toml", "seeds = 3", "seeds = [2, 1, 0]", 0),
        ("sweep.toml", "horizon = 1500", "horizon = 1501", 36),
        ("sweep.toml", "dim = 3", "dim = 4", 24),
        ("sweep.toml", "[0.5, 2]", "[2, 3]", 9),
        ("users.csv", "spend\n", "spend\n0.1,0.1,0.1\n", 12),
        ("prices.csv", "0.45", "0.46", 12),
        ("own_agents.py", "0.4", "0.5", 9),
    ],
)
def test_keys_follow_content(folder, monkeypatch, file, old, new, changed):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "own_agents", raising=False)
    before = {run.key for run in load_experiment(folder / "sweep.toml").runs}
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    assert len({run.key for run in load_experiment(folder / "sweep.toml").runs} - before) == changed


def test_a_changed_configuration_replaces_its_rows_and_deletes_no_run(folder):
    for horizon in (5, 6):
        text = f'agents = ["always"]\nhorizon = {horizon}\nseeds = 1\nscenarios = ["plain"]'
        (folder / "sweep.toml").write_text(text, encoding="utf-8-sig")
        sweep(folder)
    assert len(regrets(folder)) == 1 and len(stored(folder)) == 2
    assert ",0,6," in (folder / "out" / "results.csv").read_text()


def test_code_edited_in_mid_sweep_is_never_stored_under_the_old_key(folder):
    (folder / "editor.py").write_text(
        "import pathlib\n"
        "def edits(env, seed):\n"
        "    path = pathlib.Path('own_agents.py')\n"
        "    path.write_text(path.read_text().replace('0.4', '0.95'))\n"
        "    raise RuntimeError\n"
    )
    agents = 'agents = ["editor:edits", "own_agents:Slow"]'
    (folder / "sweep.toml").write_text(f'{agents}\nhorizon = 9\nseeds = 1\nscenarios = ["plain"]')
    assert "'own_agents:Slow' changed after the start" in sweep(folder, status=1).stderr
    assert not stored(folder)


def test_runs_that_share_a_market_share_its_oracle(folder):
    groups = workers.by_market(load_experiment(folder / "sweep.toml").runs)
    assert sorted(map(len, groups)) == [4, 4, 4, 8, 8, 8]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds = 3", "seed = 3", "no option 'seed' (did you mean 'seeds'?)"),
        ("seeds = 3", "seeds = [1, 1]", "distinct seeds"),
        ("seeds = 3", "seeds = 100000", "over 100,000 runs"),
        ("seeds = 3", "version = 2", "format version 2"),
        ("seeds = 3", 'version = "1"', "version must be an integer"),
        ("seeds = 3", "seeds =", "line 3"),
        ("dim = 3", "dims = 3", "scenario 'cube': it has no option 'dims'"),
        ("grid.prices", "grid.price", "did you mean 'prices'"),
        ('"adaptive"]', '"adaptiv"]', "did you mean 'adaptive'"),
        ("grid.optimism", "grid.optimsm", "did you mean 'optimism'"),
        ("[0.5, 2]", "0.5", "grid must be a table of non-empty lists"),
        ("[0.5, 2]", "[2, 2]", "appears twice"),
        ('"etc"', '"etc"\nscenarios = ["tabel"]', "did you mean 'table'"),
        (":Slow", ':Slow"\noptions.speed = "2', "unexpected keyword argument 'speed'"),
        ("users.csv", "nobody.csv", "nobody.csv"),
    ],
)
def test_the_file_is_checked_before_any_work(folder, refusal, old, new, message):
    (folder / "sweep.toml").write_text(EXPERIMENT.replace(old, new))
    assert message in refusal("sweep", "sweep.toml", "--out", "out")
    assert not (folder / "out").exists()
