"""Sweeps on a Dask cluster of this machine's own processes."""

import json
import logging
import signal
import subprocess
import sys
import types
from contextlib import ExitStack

import pytest
import scipy.stats

import partinfo_bench
import partinfo_gym
from helpers import posix_only
from partinfo_agents import Buyer, make_agent
from partinfo_bench.dispatch import cluster
from sweeps import (
    RUNS,
    is_running,
    lay_out_starters,
    noted_pids,
    regrets,
    start_sweep,
    stored,
    sweep,
    wait_until,
)

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
AWKWARD = """
import functools, multiprocessing, threading
from sibling import LIMIT
LOCK = threading.Lock()

@functools.lru_cache
def double(number):
    return 2 * number

class Agent:
    def __init__(self, env, seed):
        with LOCK, multiprocessing.get_context("spawn").Pool(1) as pool:
            self.limit = pool.apply(double, (LIMIT,))
    def act(self, obs):
        return int(obs[-1] < self.limit)
    def learn(self, *_):
        pass
"""


@pytest.fixture
def dask(tmp_path_factory):
    """A scheduler with no workers yet, in a folder with neither the table nor the agent's file."""
    elsewhere = tmp_path_factory.mktemp("cluster")
    file = elsewhere / "scheduler.json"
    with ExitStack() as running:

        def keep(process):
            running.callback(lambda: (process.kill(), process.wait()))
            return process

        def start(program, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.{program}", *arguments, *LOOPBACK]
            return keep(subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL))

        scheduler = start("dask_scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        yield types.SimpleNamespace(
            address=address,
            scheduler=scheduler,
            keep=keep,
            add_worker=lambda: start("dask_worker", address, "--nthreads", "1", "--no-nanny"),
        )


@pytest.mark.slow
def test_own_parts_travel_to_a_cluster_that_lacks_their_code_and_files(tmp_path, dask):
    (tmp_path / "bids.csv").write_text("price\n0.2\n0.4\n")
    (tmp_path / "my_problem.py").write_text(
        "def family(rng):\n"
        "    column = rng.integers(2)\n"
        "    return {'valuation': lambda x: x[:, column]}\n"
    )
    (tmp_path / "own.toml").write_text(
        """
        horizon = 50
        seeds = 2
        agents = ["greedy"]

        [[scenarios]]
        name = "a mixture"
        episodes = 6
        family = ["my_problem.py:family", { prices = { name = "file", path = "bids.csv" } }]
        """.replace("        ", "")
    )
    own_market = {"name": "own", "valuation": lambda x: x[:, 0], "prices": scipy.stats.uniform()}
    agents = ["greedy", lambda env, seed: make_agent("thompson", env, seed)]
    in_memory = {"horizon": 50, "seeds": 2, "scenarios": [own_market], "agents": agents}
    dask.add_worker()
    for number, experiment in enumerate([tmp_path / "own.toml", in_memory]):
        here = partinfo_bench.sweep(experiment, tmp_path / f"here {number}", workers=0)
        there = partinfo_bench.sweep(experiment, tmp_path / f"there {number}", cluster=dask.address)
        assert [run["regret"] for run in there] == [run["regret"] for run in here]
        assert len(there) == 2 * (number + 1)


def wait_for_line(process, text):
    while text not in process.stderr.readline():
        assert process.poll() is None


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(folder, uninterrupted, dask):
    from distributed import Client

    workers = [dask.add_worker(), dask.add_worker()]
    with Client(dask.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    process = dask.keep(start_sweep(folder, 4, "--cluster", dask.address))
    workers[0].kill()
    assert len(stored(folder)) < RUNS
    message = process.communicate(timeout=200)[1]
    assert process.returncode == 0, message
    assert regrets(folder) == uninterrupted


@pytest.mark.slow
def test_no_workers_then_an_awkward_agent_that_is_edited(folder, dask):
    (folder / "awkward.py").write_text(AWKWARD)
    (folder / "sibling.py").write_text("LIMIT = 0")
    (folder / "sweep.toml").write_text(
        'agents = ["awkward:Agent", "never", "always"]\nhorizon = 30\nseeds = 1\nscenarios = ["s"]'
    )
    process = dask.keep(start_sweep(folder, 0, "--cluster", dask.address))
    wait_for_line(process, "has no workers; waiting")
    (folder / "sibling.py").unlink()  # so that the worker must use the copy that travelled
    dask.add_worker()
    message = process.communicate(timeout=200)[1]
    assert process.returncode == 0, message
    ours, never, always = (row[3] for row in regrets(folder))
    assert ours == never != always
    (folder / "sibling.py").write_text("LIMIT = 0.51")
    sweep(folder, "--cluster", dask.address)
    assert regrets(folder)[0][3] == always

    class FromMemory(Buyer):
        def limit(self, offer):
            return 0.51

    experiment = {"agents": [FromMemory], "horizon": 30, "seeds": 1, "scenarios": ["s"]}
    (run,) = partinfo_bench.sweep(experiment, folder / "python", cluster=dask.address)
    (here,) = partinfo_bench.compare([FromMemory], seeds=1, horizon=30, workers=0)
    assert run["regret"] == here["regret"] != float(always)


@pytest.mark.slow
def test_a_lost_scheduler_gives_one_line(folder, dask):
    process = dask.keep(start_sweep(folder, 0, "--cluster", dask.address))
    wait_for_line(process, "has no workers")
    dask.scheduler.kill()
    message = process.communicate(timeout=100)[1]
    (line,) = [line for line in message.splitlines() if not line.startswith("after ")]
    assert process.returncode == 2 and "scheduler" in line and "was lost" in line


@pytest.mark.parametrize(
    ("python", "release", "message"),
    [
        ("3.9.1.final.0", partinfo_gym.__version__, "its worker w runs Python 3.9.1"),
        (None, "0.0.1", "its worker w has 0.0.1"),
        (None, ModuleNotFoundError(), "its worker w lacks partinfo-gym"),
    ],
)
def test_a_worker_that_differs_is_named(python, release, message):
    ours = ".".join(map(str, sys.version_info))
    scheduler, worker = ({"host": {"python": version}} for version in (ours, python or ours))
    client = types.SimpleNamespace(
        get_versions=lambda check: {"scheduler": scheduler, "workers": {"w": worker}},
        run=lambda *_, **__: {"w": release},
    )
    with pytest.raises(ValueError, match=message):
        cluster._require_like_ours(client, "here", {"w"})


@posix_only
@pytest.mark.slow
def test_ctrl_c_frees_the_worker_from_any_agent_and_prints_come_back(tmp_path, dask):
    from distributed import Client

    dask.add_worker()
    lay_out_starters(tmp_path, ["starters:plays_for_ever"])
    process = dask.keep(start_sweep(tmp_path, 0, "--cluster", dask.address))
    wait_for_line(process, "hello from the agent")
    wait_until(lambda: noted_pids(tmp_path))
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    wait_until(lambda: not any(map(is_running, noted_pids(tmp_path))))

    lay_out_starters(tmp_path, ["never"], horizon=10**10)
    with Client(dask.address, set_as_default=False) as client:
        wait_until(lambda: "run-" not in str(client.call_stack()))
        process = dask.keep(start_sweep(tmp_path, 0, "--cluster", dask.address))
        wait_until(lambda: "run-" in str(client.call_stack()))
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130

    lay_out_starters(tmp_path, ["never"])
    assert "wrote" in sweep(tmp_path, "--cluster", dask.address).stderr


def test_only_dask_is_quietened(caplog):
    with cluster._dask_quietened():
        logging.getLogger("distributed.client").critical("theirs")
        logging.getLogger("mine").warning("mine")
    assert caplog.messages == ["mine"] and logging.getLogger("distributed").level < logging.CRITICAL
