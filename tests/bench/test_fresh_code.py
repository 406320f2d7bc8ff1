"""`score` and `compare` play the code as it is at the call, each run from fresh state."""

import functools
import importlib
import json
import os
import random
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import cli_here, recorded, regret
from partinfo_bench import compare

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SMALL = {"dim": 2, "bits": 1, "horizon": 200}
AGENT = """
class Agent:
    def __init__(self, env, seed):
        pass

    def act(self, obs):
        return int(obs[-1] < limit())

    def learn(self, *_):
        pass
"""
#: It remembers in a class attribute, in a module and in both global generators.
FORGETFUL = """
import random
import numpy as np
import knob

class Forgetful:
    seen = {}

    def __init__(self, env, seed):
        type(self).made = getattr(self, "made", 0) + 1
        knob.RUNS += 1

    def act(self, obs):
        values = self.seen.get(obs[0].item(), [1])
        noise = (random.random() - np.random.random()) / 10
        return int(obs[-1] < noise + np.mean(values) / self.made / knob.runs())

    def learn(self, obs, action, reward, info):
        if action:
            self.seen.setdefault(obs[0].item(), [1]).append(float(info["value"]))
"""
KNOB = "RUNS = 0\ndef runs():\n    return RUNS"


@functools.cache
def buying_below(limit, seed=0):
    env = recorded(market_seed=seed, **SMALL)
    obs = env.reset(seed=seed)[0]
    for _ in range(SMALL["horizon"]):
        obs = env.step(obs[-1] < limit)[0]
    return pytest.approx(env.regret)


def regrets(agent, workers=0, seeds=1):
    return [row["regret"] for row in compare([agent], seeds=seeds, workers=workers, **SMALL)]


@pytest.fixture
def write(tmp_path, monkeypatch):
    def write(**modules):
        for name, text in modules.items():
            (file := tmp_path / f"{name.replace('__', '/')}.py").parent.mkdir(exist_ok=True)
            file.write_text(text)
        importlib.invalidate_caches()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield write
    for name in [name for name in sys.modules if name.startswith(("mine", "knob", "kit"))]:
        del sys.modules[name]


def script(folder, text, **more):
    (folder / "script.py").write_text(text)
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **more)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return json.loads(done.stdout)


def test_a_scripts_global_is_read_at_each_call_and_its_class_is_untouched(tmp_path):
    found = script(
        tmp_path,
        f"""
import json, sys
from partinfo_bench import compare
limit = lambda: LIMIT
{AGENT}
main, before, found = sys.modules["__main__"], dict(vars(Agent)), []
for LIMIT, workers in ((0.1, 0), (0.25, 1), (0.5, 0)):
    found.append(compare([Agent], seeds=1, workers=workers, **{SMALL})[0]["regret"])
    assert vars(Agent) == before and sys.modules["__main__"] is main
print(json.dumps(found))
""",
    )
    assert found == [buying_below(limit) for limit in (0.1, 0.25, 0.5)]


@pytest.mark.parametrize(
    ("reading", "workers"),
    [
        ("import knob\nlimit = lambda: knob.LIMIT", 1),
        ("def limit():\n    from knob import LIMIT\n    return LIMIT", 1),
        ("import knob\nlimit = lambda: getattr(knob, 'limit'.upper())", 0),
        ("from knob import limit", 0),
        ("import functools, knob\n@functools.cache\ndef limit():\n    return knob.LIMIT", 0),
        ("def limit():\n    from kit.deep import knob\n    return knob.LIMIT", 0),
    ],
)
@pytest.mark.slow
def test_a_value_set_in_a_module_at_run_time_is_the_one_played(write, reading, workers):
    knob = "import threading\nUNUSED = threading.Lock()\nLIMIT = 0\nlimit = lambda: LIMIT"
    write(mine=reading + AGENT, knob=knob, kit__deep="import knob")
    mine, knob, _ = map(importlib.import_module, ("mine", "knob", "kit.deep"))
    for knob.LIMIT, agent in ((0.25, mine.Agent), (0.5, "mine:Agent")):
        assert regrets(agent, workers) == [buying_below(knob.LIMIT)]
    assert (sys.modules["mine"], sys.modules["knob"]) == (mine, knob)


def test_a_module_that_only_a_computed_name_imports_draws_a_warning(write, capsys):
    write(mine="limit = lambda: __import__('KNOB'.lower()).LIMIT" + AGENT, knob="LIMIT = 0")
    importlib.import_module("knob").LIMIT = 0.5
    regrets(importlib.import_module("mine").Agent, workers=1)
    assert "imported knob from its file" in capsys.readouterr().err


def test_an_edited_file_plays_at_once_and_an_imported_module_after_a_reload(write):
    for limit in (0.1, 0.5):
        write(mine=f"limit = lambda: {limit}{AGENT}")
        assert regrets("mine.py:Agent") == [buying_below(limit)] and "mine" not in sys.modules
    mine = importlib.import_module("mine")
    assert regrets("mine:Agent") == [buying_below(0.5)]
    write(mine=f"limit = lambda: 0.25{AGENT}")
    with pytest.warns(UserWarning, match="mine.py changed after it was imported"):
        assert regrets(mine.Agent) == [buying_below(0.5)]
    importlib.reload(mine)
    assert regrets("mine:Agent") == regrets(mine.Agent) == [buying_below(0.25)]


@pytest.mark.parametrize("form", ["class", "file"])
@pytest.mark.slow
def test_rows_depend_on_neither_the_order_nor_the_workers(write, form):
    write(mine=FORGETFUL, knob=KNOB)
    agent = importlib.import_module("mine").Forgetful if form == "class" else "mine.py:Forgetful"
    alone = {seed: regrets(agent, seeds=[seed])[0] for seed in range(4)}
    assert max(alone.values()) < buying_below(0.25).expected  # as if no run came before

    @settings(max_examples=5)
    @given(st.permutations(range(4)), st.sampled_from([2, 0, 1]))
    def check(seeds, workers):
        assert regrets(agent, workers, seeds) == [alone[seed] for seed in seeds]

    check()
    assert form == "file" or (agent.seen, sys.modules["knob"].RUNS) == ({}, 0)


def test_the_command_line_starts_every_run_fresh_too(write, tmp_path):
    write(mine=FORGETFUL, knob=KNOB)
    flags = [f"--{key}={value}" for key, value in SMALL.items()]
    done = cli_here("run", "--agents", "mine:Forgetful", "--json", *flags, cwd=tmp_path)
    expected = [regrets("mine:Forgetful", seeds=[seed])[0] for seed in range(3)]
    assert [run["regret"] for run in json.loads(done.stdout)] == expected


def test_the_callers_global_generators_are_left_alone(write):
    write(mine=FORGETFUL, knob=KNOB)
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    regrets("mine:Forgetful")
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002


def test_state_that_cannot_be_fresh_draws_a_warning(write, tmp_path, capsys):
    (site := tmp_path / "site-packages").mkdir()
    (site / "mine.py").write_text(FORGETFUL)
    write(knob=KNOB)
    sys.path.insert(0, str(site))
    regrets(importlib.import_module("mine").Forgetful)
    assert "mine.Forgetful.seen changed during a run" in capsys.readouterr().err


def test_two_lambdas_are_two_agents_and_a_name_takes_options(write):
    write(mine="limit = lambda: 0.5" + AGENT)
    from mine import Agent

    from partinfo_agents import make_agent

    agents = [lambda env, seed: Agent(env, seed), lambda env, seed: make_agent("never", env)]
    rows = compare([*agents, "geometric optimism=0.5"], seeds=1, workers=0, **SMALL)
    assert [row["agent"] for row in rows] == ["<lambda>", "<lambda> (2)", "geometric optimism=0.5"]
    assert len({row["key"] for row in rows}) == 3
    tuned = regret("geometric", options={"optimism": 0.5}, **SMALL)
    expected = [buying_below(0.5), buying_below(0), pytest.approx(tuned)]
    assert [row["regret"] for row in rows] == expected


def test_two_threads_get_their_own_numbers_and_alter_nothing(write):
    write(mine="LIMIT = 0.5\nlimit = lambda: LIMIT" + AGENT)
    mine, found = importlib.import_module("mine"), {}
    before = sys.modules["__main__"], list(warnings.filters), list(sys.meta_path)
    threads = [
        threading.Thread(target=lambda n=n: found.update({n: regrets(mine.Agent, n % 2, [n])}))
        for n in range(4)
    ]
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    assert found == {seed: [buying_below(0.5, seed)] for seed in range(4)}
    assert (sys.modules["__main__"], warnings.filters, sys.meta_path) == before
    assert sys.modules["mine"] is mine


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_inside_joblib(tmp_path, backend):
    program = f"""
import joblib, json
from partinfo_bench import compare
limit = lambda: 0.5
{AGENT}
def one(seed):
    return compare([Agent], seeds=[seed], workers=1, **{SMALL})[0]["regret"]
if __name__ == "__main__":
    print(json.dumps(joblib.Parallel(2, {backend!r})(joblib.delayed(one)(s) for s in (0, 1))))
"""
    assert script(tmp_path, program) == [buying_below(0.5, seed) for seed in (0, 1)]


@pytest.mark.skipif(sys.platform == "win32", reason="it signals a process group")
def test_ctrl_c_leaves_a_comparison_in_another_thread_whole(tmp_path):
    program = f"""
import json, os, signal, threading
from partinfo_bench import compare
limit = lambda: 0.5
{AGENT}
def interrupts(env, seed):
    os.killpg(0, signal.SIGINT)
    return Agent(env, seed)
rows, interrupted = [], []
signal.signal(signal.SIGINT, lambda *_: interrupted.append(1))
thread = threading.Thread(target=lambda: rows.extend(compare([interrupts], workers=1, **{SMALL})))
thread.start(), thread.join()
print(json.dumps([bool(interrupted), *(row["regret"] for row in rows)]))
"""
    found = script(tmp_path, program, start_new_session=True)
    assert found == [True, *(buying_below(0.5, seed) for seed in range(3))]


def test_workers_limit_every_librarys_threads():
    def checks_limits(env, seed):
        raise KeyError(os.environ["VECLIB_MAXIMUM_THREADS"] + os.environ["MKL_NUM_THREADS"])

    with pytest.raises(RuntimeError, match="KeyError: '11'"):
        regrets(checks_limits, workers=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_jupyter_kernel_scores_an_edited_helper(tmp_path):
    from jupyter_client.manager import start_new_kernel

    cells = ["from partinfo_bench import compare", AGENT]
    for limit, workers in ((0.1, None), (0.5, None), (0.25, 0)):
        cells.append(f"def limit():\n    return {limit}")
        cells.append(f"compare([Agent], seeds=1, workers={workers}, **{SMALL})[0]['regret']")
    found = []

    def keep(message):
        if message["msg_type"] == "execute_result":
            found.append(float(message["content"]["data"]["text/plain"]))

    manager, client = start_new_kernel(cwd=tmp_path)  # it listens on loopback
    try:
        for cell in cells:
            reply = client.execute_interactive(cell, output_hook=keep, timeout=200)
            assert reply["content"]["status"] == "ok", reply["content"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert found == [buying_below(limit) for limit in (0.1, 0.5, 0.25)]
