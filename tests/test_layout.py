"""Imports point one way, and every released path still leads somewhere."""

import ast
import graphlib
import importlib
import json
import re
import subprocess
import sys

import pytest
from numpy.random import default_rng

from helpers import FIXTURES, ROOT, make
from partinfo_gym.legacy.paths import OLD_PATHS

HOMES = {"partinfo_gym": ROOT, "partinfo_agents": ROOT / "agents"}
HOMES["partinfo_bench"] = ROOT / "benchmarks"
FILES = {
    ".".join(file.relative_to(home).with_suffix("").parts).removesuffix(".__init__"): file
    for package, home in HOMES.items()
    for file in (home / package).rglob("*.py")
}
#: A folder may import only from those before it.
ORDER = [
    *(f"partinfo_gym.{name}" for name in ("copying", "tables.reading", "markets", "tables")),
    *(f"partinfo_gym.{name}" for name in ("sellers", "game", "envs", "regret", "wrappers")),
    "partinfo_gym.legacy",
    "partinfo_agents",
    *(f"partinfo_bench.{name}" for name in ("runs", "statistics", "dispatch", "suite", "studies")),
    *("partinfo_bench.report", "partinfo_bench.logs", "partinfo_bench.commands"),
]
RELEASED = json.loads((FIXTURES / "modules_0.1.0.json").read_text())


def imports(module):
    """Every import of our own modules, also those inside functions or for type checking."""
    named = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            named |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            named |= {name if name in FILES else node.module for name in inner}
    return {name for name in named if name.startswith("partinfo_")}


def rank(module):
    return next(
        (i for i, folder in enumerate(ORDER) if f"{module}.".startswith(f"{folder}.")), None
    )


def test_imports_point_one_way_and_make_no_circle():
    graph = {module: imports(module) for module in FILES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(FILES)
    pairs = [(one, other) for one in graph for other in graph[one]]
    ranked = [pair for pair in pairs if None not in map(rank, pair)]
    assert ranked and [(one, other) for one, other in ranked if rank(one) < rank(other)] == []


@pytest.mark.parametrize("old", RELEASED)
def test_a_released_module_keeps_its_classes_and_functions(old):
    if old == "partinfo_gym.sb3":
        pytest.importorskip("stable_baselines3")
    module = importlib.import_module(old)
    assert module is sys.modules[OLD_PATHS.get(old, old)]
    assert [name for name in RELEASED[old] if not hasattr(module, name)] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "program",
    [
        "import partinfo_gym; partinfo_gym.env.PartiallyInformedAuctionEnv",
        "import partinfo_agents; partinfo_agents.pooled.Pooled",
        "from partinfo_bench.grid import Grid",
        "from partinfo_bench.cli import app",
        "import partinfo_bench.sweep as old; old.run_sweep; assert callable(old)",
    ],
)
def test_an_old_path_as_a_programs_first_import(program):
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_the_architecture_page_names_every_folder():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    folders = {file.parent.name for file in FILES.values()}
    layout = page.split("## ")[2]
    assert set(re.findall(r"(\w+)/`", layout)) - {"tests"} == folders


def test_the_tests_mirror_the_folders_of_the_source():
    def mirror(folder):
        return folder.replace("partinfo_gym", "").replace("partinfo_", "").strip(".")

    packages = [name for name, file in FILES.items() if file.name == "__init__.py"]
    wanted = {mirror(name) for name in packages if name.count(".") <= 1} | {"tables.reading"}
    tests = ROOT / "tests"
    found = {".".join(file.relative_to(tests).parts[:-1]) for file in tests.rglob("test_*.py")}
    assert found == wanted


def test_importing_the_envs_loads_no_heavy_library():
    heavy = {"torch", "matplotlib", "polars", "sklearn", "pettingzoo", "scipy.stats"}
    program = f"import sys, partinfo_gym; sys.exit(bool({heavy} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_the_first_releases_helpers_still_work():
    from partinfo_gym.episode import Episode, Rules
    from partinfo_gym.observations import Decoder, Encoder

    from partinfo_agents.base import Agent, Shown

    class Cheap(Agent):
        def purchase_probability(self, mask, price):
            return float(price < self.shown.max_value / 4)

    block = Episode(Rules(None, {}, "uniform", 9, "flat", False), default_rng(0)).next_block()
    rows = Encoder(16, 4, 1.0, "flat").batch(block.masks, block.prices)
    assert (rows[0] == make(horizon=9).reset(seed=0)[0]).all()
    assert Decoder(16, 4)(rows[3]) == (block.masks[3], block.prices[3])
    assert [Cheap(Shown(16, 4, 1.0)).act(row) for row in rows] == list(block.prices < 0.25)


@pytest.mark.slow
def test_the_tests_are_collected_without_what_windows_lacks():
    program = (
        "import os, signal, sys, pytest\n"
        "for owner, names in (os, 'fork killpg'), (signal, 'SIGKILL SIGSTOP'):\n"
        "    [delattr(owner, name) for name in names.split() if hasattr(owner, name)]\n"
        "sys.exit(pytest.main(['--collect-only', '-q', '-m', '', '-p', 'no:cacheprovider']))"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:]
