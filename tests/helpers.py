import dataclasses
import io
import lzma
import pickle
import subprocess
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import partinfo_gym
from partinfo_agents import make_agent
from partinfo_bench import compare
from partinfo_bench.cli import main
from partinfo_bench.commands import options as command_options
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.runner import Run, execute
from partinfo_bench.runs.scenario import ScenarioLoader

ENV_ID = "PartiallyInformedAuction-v0"
BUDGET_ID = "PartiallyInformedAuction-Budget-v0"
SECOND_ID = "PartiallyInformedAuction-SecondPrice-v0"
FIRST_ID = "PartiallyInformedAuction-FirstPrice-v0"
REPORTS_ID = "PartiallyInformedAuction-Reports-v0"
ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
COMMAND = [sys.executable, "-m", "partinfo_bench"]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it needs signals, fork or links")
POSTED_ONLY = ("exp4vc", "lipschitz", "dual-descent", "pretrained", "ridge-prior")
RELEASED_LEARNERS = [
    "etc",
    "etc-doubling",
    "exp4vc",
    "lipschitz",
    "optimistic",
    "pooled",
    "adaptive-simhash",
]
LEARNERS = [*RELEASED_LEARNERS, "geometric", "greedy", "bits-greedy", "thompson"]
LEARNERS += ["bid-curve", "auto", "logistic-x"]
ADVERSARIES = ["near-mean", "switch", "drift", "adaptive"]


def unpacked(fixture):
    return pickle.loads(lzma.decompress((FIXTURES / fixture).read_bytes()))


def make(env_id=ENV_ID, **arguments):
    return gym.make(env_id, **arguments)


def recorded(env_id=ENV_ID, **arguments):
    return partinfo_gym.RecordRegret(make(env_id, **arguments))


def rollout(env, actions, seed=0):
    return [env.reset(seed=seed), *(env.step(action) for action in actions)]


def play(env, agent, obs, rounds):
    """The last observation, and the actions taken."""
    actions = []
    for _ in range(rounds):
        actions.append(agent.act(obs))
        next_obs, reward, _, _, info = env.step(actions[-1])
        agent.learn(obs, actions[-1], reward, info)
        obs = next_obs
    return obs, actions


def trained(name, seed=0, options=None, **arguments):
    env = recorded(**arguments)
    agent = make_agent(name, env, seed, **(options or {}))
    play(env, agent, env.reset(seed=seed)[0], env.unwrapped.horizon)
    return env, agent


def regret(name, seed=0, **arguments):
    return trained(name, seed, **arguments)[0].regret


@dataclasses.dataclass(frozen=True, eq=False)
class _OwnEntrant(Entrant):
    factory: object = None

    def make(self, env, seed):
        return self.factory(env, seed)


def outcome(agent, seed=0, options=None, **settings):
    """One run in this process, of a built-in name or of a function `agent(env, seed)`."""
    if callable(agent):
        entrant = _OwnEntrant("own", "own", factory=agent)
    else:
        entrant = Entrant(agent, agent, options or {})
    run = Run(ScenarioLoader().load("test", settings), entrant, seed)
    return execute(run, partinfo_gym.Market.from_json(run.market_key))


def compare_quietly(agents, **arguments):
    """`compare`, where no run may print a warning, as one that reads the market does."""
    with redirect_stderr(io.StringIO()) as printed:
        runs = compare(agents, **arguments)
    assert "warning" not in printed.getvalue(), printed.getvalue()
    return runs


def install(folder, files, metadata=None):
    """As `pip install --target` does. `metadata` replaces the list of the files."""
    listed = "".join(f"{name},,\n" for name in files)
    facts = {"METADATA": "Name: kit\nVersion: 1\n"} | (metadata or {"RECORD": listed})
    lay_files(folder, files | {f"kit-1.dist-info/{name}": text for name, text in facts.items()})
    return folder


def lay_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def assert_same(left, right):
    """Equal in structure, dtype and every bit."""
    if isinstance(left, dict):
        assert left.keys() == right.keys()
        for key in left:
            assert_same(left[key], right[key])
    elif isinstance(left, tuple | list) or getattr(left, "dtype", None) == np.dtype(object):
        for one, other in zip(left, right, strict=True):
            assert_same(one, other)
    elif left is None or isinstance(left, str):
        assert left == right
    elif _bits(left) != _bits(right):  # NumPy's own check is slow, so it only explains a fault
        np.testing.assert_array_equal(left, right, strict=True)


def _bits(numbers):
    array = np.asarray(numbers)
    return array.dtype, array.shape, array.tobytes()


def cli_here(*arguments, cwd, status=0):
    """A command and its runs in this process, which saves seconds where processes do not matter."""
    output, errors = io.StringIO(), io.StringIO()
    with (
        pytest.MonkeyPatch.context() as patch,
        warnings.catch_warnings(),
        redirect_stdout(output),
        redirect_stderr(errors),
        pytest.raises(SystemExit) as stop,
    ):
        patch.chdir(cwd)
        patch.setattr(sys, "argv", ["partinfo-gym", *map(str, arguments)])
        patch.setattr(sys, "path", list(sys.path))
        if "--workers" not in arguments:
            patch.setattr(command_options, "worker_count", lambda workers: 0)
        main()
    for name, module in list(sys.modules.items()):
        if module and str(vars(module).get("__file__")).startswith(str(cwd)):  # the user's own
            del sys.modules[name]
    assert stop.value.code == status, errors.getvalue()
    return subprocess.CompletedProcess(arguments, status, output.getvalue(), errors.getvalue())


def cli(*arguments, cwd, status=0):
    if arguments[0] != "report" and "--workers" not in arguments:
        arguments += ("--workers", 1)  # the tests run in parallel already
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, timeout=280
    )
    assert done.returncode == status, done.stderr
    return done
