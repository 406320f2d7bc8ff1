"""Every public name is in the API reference, with a whole docstring whose example is true."""

import doctest
import inspect
import pkgutil
import re
from importlib import import_module, util

import gymnasium as gym
import numpy as np
import pytest

from helpers import ROOT


def resolve(name):
    """`partinfo_bench.sweep` is also the path of a module of the first release."""
    return pkgutil.resolve_name(name.replace("bench.sweep", "bench.api.sweep"))


HAS_SB3 = util.find_spec("stable_baselines3") is not None
MODULES = ["partinfo_gym", "partinfo_agents", "partinfo_bench", "partinfo_gym.multiagent"]
MODULES += ["partinfo_gym.sb3"] * HAS_SB3
PUBLIC = [f"{module}.{name}" for module in MODULES for name in import_module(module).__all__]
REFERENCE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
MEMBERS = [
    f"{owner}.{member}"
    for owner, members in re.findall(r":: (\S+)\n +:members: (.*)", REFERENCE)
    for member in members.split(", ")
]
CALLABLES = [name for name in PUBLIC + MEMBERS if callable(resolve(name))]


def test_the_reference_lists_exactly_the_public_names():
    listed = re.findall(r"^\.\. (?:auto|py:)\w+:: (\S+)", REFERENCE, re.M)
    assert sorted(name for name in listed if HAS_SB3 or ".sb3." not in name) == sorted(PUBLIC)


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_has_the_arguments_the_result_and_an_example(name):
    thing = resolve(name)
    text = inspect.getdoc(thing)
    assert ">>> " in text or name in MEMBERS  # a method may share its class's example
    if not (inspect.isclass(thing) and issubclass(thing, Exception)):
        signature = inspect.signature(thing)
        described = {"self", *re.findall(r"^ +\**(\w+): ", text, re.M)}
        assert signature.parameters.keys() <= described
        returns = not inspect.isclass(thing) and signature.return_annotation != "None"
        assert ("Returns:" in text) == returns


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in CALLABLES if ">>>" in resolve(n).__doc__])
def test_an_example_prints_what_it_says(name):
    if "sb3" in name:
        pytest.importorskip("stable_baselines3")
    names = {one.rpartition(".")[2]: resolve(one) for one in PUBLIC}
    text = resolve(name).__doc__
    example = doctest.DocTestParser().get_doctest(text, names | {"gym": gym, "np": np}, name, "", 0)
    assert doctest.DocTestRunner().run(example).failed == 0
