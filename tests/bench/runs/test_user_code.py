"""A user's agent as files: loading it, and noticing that it has changed."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import cli, cli_here, lay_files
from partinfo_bench.runs.entrants import Entrant

AGENT = """
class Agent:
    def __init__(self, env, seed):
        self.limit = limit()

    def act(self, obs):
        return int(obs[-1] < self.limit)

    def learn(self, *_):
        pass
"""
SWEEP = 'agents = ["mine:Agent"]\nhorizon = 50\nseeds = 1\nscenarios = [{name="s", dim=1, bits=1}]'


@pytest.fixture(autouse=True)
def forget_imports(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in [name for name in sys.modules if name.startswith(("mine", "kit", "knob"))]:
        del sys.modules[name]


@pytest.mark.parametrize(
    ("line", "modules"),
    [
        ("from knob import LIMIT", ["knob"]),
        ("def limit():\n    import knob", ["knob"]),
        ("import importlib\nf = lambda: importlib.import_module('knob')", ["knob"]),
        ("def limit():\n    from kit import top", ["kit", "kit.deep.low", "kit.top", "knob"]),
        ("import json, numpy, partinfo_gym\ndef f():\n    import nowhere", []),
    ],
)
def test_the_key_covers_the_users_imports_and_no_others(tmp_path, line, modules):
    kit = {"kit/__init__.py": "", "kit/top.py": "from .deep import low", "kit/unused.py": ""}
    lay_files(tmp_path, {**kit, "kit/deep/low.py": "import knob", "knob.py": "LIMIT = 1"})
    lay_files(tmp_path, {"mine.py": line + AGENT})
    assert Entrant.load("", "mine:Agent", {}, tmp_path).source.keys() == {"mine", *modules}


@pytest.mark.parametrize(
    ("limit", "file", "flags"),
    [
        ("__import__('knob').LIMIT", "knob.py", []),
        ("__import__('kn' + 'ob'.lower()).LIMIT", "knob.py", []),
        ("float(open('knob.txt').read()[8:])", "knob.txt", ["--force"]),
    ],
)
@pytest.mark.slow
def test_an_edit_runs_the_agent_again(tmp_path, limit, file, flags):
    def sweep(*more):
        message = cli("sweep", "sweep.toml", "--out", "out", *more, cwd=tmp_path).stderr
        return message, (tmp_path / "out" / "results.csv").read_text().split(",")[-2]

    lay_files(tmp_path, {"mine.py": f"limit = lambda: {limit}{AGENT}", "sweep.toml": SWEEP})
    lay_files(tmp_path, {file: "LIMIT = 0"})
    assert float(sweep()[1]) == 0 and "0 still to do" in sweep()[0]  # it bought nothing
    lay_files(tmp_path, {file: "LIMIT = 0.3"})
    assert float(sweep(*flags)[1]) > 0


@pytest.mark.slow
def test_a_helper_that_changes_before_its_import_fails_the_run(tmp_path):
    edit = (
        "def limit():\n    open('knob.py', 'w').write('LIMIT = 1')\n    import knob\n    return 1"
    )
    lay_files(tmp_path, {"mine.py": edit + AGENT, "knob.py": "LIMIT = 0", "sweep.toml": SWEEP})
    message = cli("sweep", "sweep.toml", "--out", "out", cwd=tmp_path, status=1).stderr
    assert "module knob of agent 'mine:Agent' changed" in message


@pytest.mark.slow
def test_a_path_to_a_file_loads_with_its_siblings(tmp_path):
    lay_files(tmp_path, {"sub/mine.py": "from knob import limit" + AGENT})
    lay_files(tmp_path, {"sub/knob.py": "limit = lambda: 0"})
    arguments = ["--agents", "./sub/mine.py:Agent", "--horizon", 9, "--seeds", 1, "--json"]
    assert json.loads(cli("run", *arguments, cwd=tmp_path).stdout)[0]["utility"] == 0


@pytest.mark.parametrize(
    ("files", "agent", "message"),
    [
        ({"mine.py": "\nimport knob", "knob.py": "\n\n1 / 0"}, "mine:A", "knob.py, line 3: Zero"),
        ({"mine.py": "\nimport json\njson.loads('')"}, "mine:A", "mine.py, line 3: JSON"),
        ({"mine.py": "\ndef ("}, "./mine.py:A", "mine.py, line 2: SyntaxError"),
        ({"mine.py": "raise SystemExit(3)"}, "mine:A", "mine.py, line 1: SystemExit"),
        ({"json.py": ""}, "./json.py:A", "rename the file"),
        ({}, "./mine.py:A", "there is no file"),
    ],
)
def test_a_fault_in_loading_names_its_place(tmp_path, refusal, files, agent, message):
    lay_files(tmp_path, files)
    assert message in refusal("run", "--agents", agent)


@pytest.mark.slow
def test_a_skipped_agent_and_a_death_in_predict_leave_a_complete_sweep(tmp_path):
    code = (
        "import os, partinfo_agents\nlimit = lambda: 1\n"
        "def picky(env, seed):\n    raise partinfo_agents.SettingError('needs 8 bits')\n"
        f"{AGENT}\n    def predict(self, obs):\n        os._exit(3)"
    )
    lay_files(tmp_path, {"mine.py": code, "sweep.toml": SWEEP.replace('["', '["mine:picky", "')})
    message = cli("sweep", "sweep.toml", "--out", "out", cwd=tmp_path).stderr
    assert "skipped: s: mine:picky: needs 8 bits" in message and "died in predict" in message
    listed = json.loads((tmp_path / "out" / "sweep.json").read_text())["runs"]
    assert [run["agent"] for run in listed] == ["mine:Agent"]
    assert "mine:Agent" in (tmp_path / "out" / "results.csv").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("module", ["numpy", "matplotlib"])
def test_ctrl_c_during_imports_is_quiet(module):
    program = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Interrupts:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as error:
                raise ImportError("as compiled modules do") from error
sys.meta_path.insert(0, Interrupts())
from partinfo_bench.cli import main
main()
"""
    command = [sys.executable, "-c", program, "run"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path.home())
    assert (done.returncode, done.stderr) == (130, "")


@pytest.mark.parametrize("packages", [[], ["kit/__init__.py", "kit/sub/__init__.py"]])
@pytest.mark.parametrize("agent", ["kit/sub/mine.py:Agent", "kit/sub/mine.py"])
def test_a_file_with_relative_imports_loads_in_its_package(tmp_path, packages, agent):
    lay_files(tmp_path, dict.fromkeys(packages, "") | {"kit/top.py": "LIMIT = 0"})
    lay_files(tmp_path, {"kit/sub/knob.py": "from ..top import LIMIT\nlimit = lambda: LIMIT"})
    lay_files(tmp_path, {"kit/sub/mine.py": "from .knob import limit" + AGENT})
    arguments = ["--agents", agent, "--horizon", 9, "--dim", 1, "--seeds", 1, "--json"]
    assert json.loads(cli_here("run", *arguments, cwd=tmp_path).stdout)[0]["utility"] == 0
