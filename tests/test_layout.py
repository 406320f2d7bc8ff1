"""Imports point one way, and every released path still leads somewhere."""

import ast
import graphlib
import importlib
import json
import re
import subprocess
import sys

import pytest

from helpers import FIXTURES, ROOT
from partinfo_gym.old_paths import OLD_PATHS

HOMES = {"partinfo_gym": ROOT, "partinfo_agents": ROOT / "agents"}
HOMES["partinfo_bench"] = ROOT / "benchmarks"
FILES = {
    ".".join(file.relative_to(home).with_suffix("").parts).removesuffix(".__init__"): file
    for package, home in HOMES.items()
    for file in (home / package).rglob("*.py")
}
#: A folder may import only from those before it.
ORDER = [
    *(f"partinfo_gym.{name}" for name in ("tables.reading", "markets", "tables", "sellers")),
    *("partinfo_gym.envs", "partinfo_gym.wrappers", "partinfo_agents", "partinfo_bench"),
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


@pytest.mark.parametrize(
    "program",
    [
        "import partinfo_gym; partinfo_gym.env.PartiallyInformedAuctionEnv",
        "import partinfo_agents; partinfo_agents.pooled.Pooled",
        "from partinfo_bench.grid import Grid",
        "from partinfo_bench.cli import app",
    ],
)
def test_an_old_path_as_a_programs_first_import(program):
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_the_architecture_page_names_every_folder():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    folders = {file.parent.name for file in FILES.values()}
    layout = page.split("## ")[0]
    assert set(re.findall(r"(\w+)/`", layout)) - {"tests"} == folders
