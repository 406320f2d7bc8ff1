"""`score` and `compare` play the code as it is at the call, each run from fresh state."""

import functools
import importlib
import inspect
import io
import json
import os
import random
import re
import subprocess
import sys
import threading
import warnings

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import cli_here, install, posix_only, recorded, regret
from partinfo_agents import make_agent
from partinfo_bench import compare
from partinfo_gym.copying.snapshot import Snapshot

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


@pytest.mark.slow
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


@pytest.mark.slow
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
    site = install(tmp_path / "libraries", {"mine.py": FORGETFUL})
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


@pytest.mark.slow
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


@pytest.mark.slow
@posix_only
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


@pytest.mark.slow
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


@pytest.mark.parametrize(
    "drawing",
    [
        "from scipy.stats import beta\nlimit = lambda: beta.rvs(2, 2)",
        "from scipy.stats import beta\nlimit = beta(2, 2).rvs",
        "from numpy.random import rand as limit",
        "from random import random as limit",
        "import functools, random\nlimit = functools.partial(random.uniform, 0, 1)",
    ],
)
def test_a_copy_draws_what_its_file_does_however_it_imports_its_random_functions(write, drawing):
    write(mine=drawing + AGENT)
    from_file = regrets("mine.py:Agent", seeds=2)
    agent = importlib.import_module("mine").Agent
    assert regrets(agent, seeds=2) == from_file


@pytest.mark.parametrize("maker", ["np.random.default_rng()", "random.Random(0)"])
@pytest.mark.parametrize("form", ["class", "file"])
def test_a_modules_own_generator_draws_a_warning(write, capsys, maker, form):
    write(mine=f"import random, numpy as np\nRNG = {maker}\nlimit = lambda: RNG.random(){AGENT}")
    regrets(importlib.import_module("mine").Agent if form == "class" else "mine.py:Agent")
    assert "mine.RNG is a generator that the run's seed does not reach" in capsys.readouterr().err


@pytest.mark.slow
def test_two_launches_give_the_same_rows_and_show_the_prints(tmp_path):
    (tmp_path / "script.py").write_text(f"""
import json
from numpy.random import rand
from scipy.stats import beta
from partinfo_bench import compare
WORDS = {{str(number) for number in range(40)}}

class Agent:
    def __init__(self, env, seed):
        print("hello from", seed)
        order = [*WORDS, *{{"3", "14", "15", "9"}}, *set(map(str, range(40)))]
        self.limits = [int(word) / 40 for word in order]

    def act(self, obs):
        self.limits.append(self.limits.pop(0))
        return int(obs[-1] < self.limits[0] + (beta.rvs(2, 2) - rand()) / 9)

    def learn(self, *_):
        pass

print(json.dumps([row | {{"seconds": 0}} for row in compare([Agent], workers=2, **{SMALL})]))
""")
    unset = ("PYTHONUNBUFFERED", "PYTHONHASHSEED")
    options = {"env": {key: os.environ[key] for key in os.environ if key not in unset}}
    options |= {"cwd": tmp_path, "capture_output": True, "text": True, "check": True}
    first, second = (subprocess.run([sys.executable, "script.py"], **options) for _ in range(2))
    assert len(json.loads(first.stdout)) == 3 and first.stdout == second.stdout
    assert all(f"hello from {seed}\n" in first.stderr for seed in range(3))


@pytest.mark.slow
def test_torch_starts_each_run_alike_even_if_it_is_imported_late(tmp_path):
    pytest.importorskip("torch")
    program = f"""
import json
from partinfo_bench import compare
def limit():
    import torch
    return (torch.rand(1, requires_grad=True) + torch.randn(1) / 9).requires_grad * torch.rand(1)
{AGENT}
def meddles(env, seed):
    import torch
    torch.set_default_dtype(torch.float64), torch.set_grad_enabled(False)
    return Agent(env, seed)
def last(agents, workers):
    return compare(agents, seeds=1, workers=workers, **{SMALL})[-1]["regret"]
found = [last([Agent], 0), last([meddles, Agent], 0), last([meddles, Agent], 1)]
import torch
assert torch.get_default_dtype() == torch.float32 and torch.is_grad_enabled()
torch.set_default_dtype(torch.float64)
found.append(last([Agent], 0))
assert torch.get_default_dtype() == torch.float64
print(json.dumps(found))
"""
    assert len(set(script(tmp_path, program))) == 1


IDIOMS = {
    "sentinel": """
import dataclasses
@dataclasses.dataclass
class Settings:
    rate: float
limit = lambda: 0.5 * (dataclasses.fields(Settings)[0].default is dataclasses.MISSING)
""",
    "enum": """
import enum
class Plan(enum.Enum):
    BOLD = (1, 2)
    def __init__(self, top, bottom):
        self.share = top / bottom
limit = lambda: Plan.BOLD.share
""",
    "pickles itself": """
import pickle
class Box:
    limit = 0.5
KINDS = [Box]
limit = lambda: pickle.loads(pickle.dumps(KINDS[0]())).limit
""",
    "start method": """
import multiprocessing
if multiprocessing.get_start_method(allow_none=True) is None or __name__ == "mine":
    multiprocessing.set_start_method("spawn")
limit = lambda: 0.5
""",
}


@pytest.mark.parametrize("idiom", IDIOMS)
def test_a_common_idiom_plays_from_its_file_and_as_a_copy(write, idiom):
    write(mine=IDIOMS[idiom] + AGENT)
    assert regrets("mine.py:Agent", seeds=2) == [buying_below(0.5, seed) for seed in range(2)]
    if idiom != "start method":  # the import would set it for the other tests
        assert regrets(importlib.import_module("mine").Agent) == [buying_below(0.5)]


@pytest.mark.slow
def test_the_common_idioms_play_in_a_script_and_in_workers(tmp_path):
    (tmp_path / "mine.py").write_text(IDIOMS["start method"] + AGENT)
    program = f"import json\nfrom partinfo_bench import compare\n{AGENT}\nfound = []\n"
    for idiom in IDIOMS.values():
        program += f"{idiom}\nfound += compare([Agent], seeds=1, workers=1, **{SMALL})\n"
    program += f"found += compare(['mine.py:Agent'], seeds=1, workers=1, **{SMALL})\n"
    program += "print(json.dumps([row['regret'] for row in found]))"
    assert script(tmp_path, program) == [buying_below(0.5)] * (len(IDIOMS) + 1)


DOUBTFUL = {
    "cached results": """
import functools, types
@functools.lru_cache
def settings():
    return types.SimpleNamespace(limit=0)
settings().limit = 0.5
limit = lambda: settings().limit
""",
    "share memory": """
import numpy as np
ALL = np.zeros(3)
LAST = ALL[2:]
def limit():
    ALL[2] = 0.5
    return LAST[0]
""",
    "__subclasses__": """
class Rule:
    pass
def register():
    return type("Half", (Rule,), {"limit": 0.5})
__kept = register()
limit = lambda: sum(one.limit for one in Rule.__subclasses__())
""",
}


@pytest.mark.parametrize("reason", DOUBTFUL)
def test_a_doubtful_copy_warns_and_the_way_out_is_right_even_after_an_import(write, reason):
    write(mine=DOUBTFUL[reason] + AGENT)
    agent = importlib.import_module("mine").Agent
    with pytest.warns(UserWarning, match=f"{reason}.*name it as 'file.py:Name'"):
        regrets(agent)
    assert regrets("mine.py:Agent") == [buying_below(0.5)]


def test_a_named_agent_with_doubts_keeps_a_value_that_was_set_after_its_import(write):
    write(mine=DOUBTFUL["cached results"] + "LIMIT = 0\nlimit = lambda: settings and LIMIT" + AGENT)
    importlib.import_module("mine").LIMIT = 0.25
    with pytest.warns(UserWarning, match="cached results"):
        assert regrets("mine.py:Agent") == [buying_below(0.25)]


def test_a_copy_that_fails_names_the_way_out():
    with pytest.raises(RuntimeError, match=r"If the original works.*'file.py:Name'"):
        regrets(lambda env, seed: 1 / 0)


def test_cloudpickle_still_has_the_private_names_that_a_snapshot_sets():
    class Local:
        def method(self):
            pass

    for thing, name in ((Local, "class_tracker_id"), (Local.method, "globals")):
        make = cloudpickle.Pickler(io.BytesIO()).reducer_override(thing)[0]
        assert name in inspect.signature(make).parameters, "mend snapshot.py for this cloudpickle"
    assert Snapshot.of(Local).copy()[0] is not Local


def test_a_run_here_has_one_torch_thread_and_gives_the_others_back():
    torch = pytest.importorskip("torch")

    def counts_threads(env, seed):
        assert set(re.findall(r"get_(?:num|max)_threads\(\) : (\d+)", parallel_info())) == {"1"}
        return make_agent("never", env)

    def parallel_info():
        import torch

        return torch.__config__.parallel_info()

    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        assert regrets(counts_threads) and torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_network_is_copied_with_no_doubt():
    network = pytest.importorskip("torch").nn.Linear(1, 1)
    assert regrets(lambda env, seed: network and make_agent("never", env))


def test_a_run_has_full_precision_and_gives_the_callers_switches_back():
    torch = pytest.importorskip("torch")
    matmul = torch.backends.cuda.matmul
    if not hasattr(matmul, "fp32_precision"):
        pytest.skip("it needs torch 2.9")

    def meddles(env, seed):
        import torch

        assert torch.get_float32_matmul_precision() == "highest"
        assert not torch.are_deterministic_algorithms_enabled()
        torch.backends.mkldnn.matmul.fp32_precision = "bf16"
        return make_agent("never", env)

    matmul.fp32_precision = "tf32"
    torch.use_deterministic_algorithms(True, warn_only=True)
    try:
        assert regrets(meddles, seeds=2)
        assert matmul.fp32_precision == "tf32"
        assert torch.backends.mkldnn.matmul.fp32_precision != "bf16"
        assert torch.is_deterministic_algorithms_warn_only_enabled()
    finally:
        matmul.fp32_precision = "none"
        torch.use_deterministic_algorithms(False)
