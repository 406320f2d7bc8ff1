"""Installed code is known by what installed it."""

import importlib
import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from helpers import install, lay_files, posix_only
from partinfo_gym.copying import installed
from partinfo_gym.copying.installed import is_installed
from partinfo_gym.copying.modules import modules_set_aside, users_modules

KIT = {"kit/__init__.py": "", "kit/deep/low.py": "", "alone.py": ""}


def test_a_distribution_owns_its_files_and_not_their_neighbours(tmp_path):
    lay_files(install(tmp_path, KIT), {"mine.py": "", "kit/added.py": ""})
    names = [*KIT, "kit/deep", "mine.py", "kit/added.py"]
    assert [is_installed(tmp_path / name) for name in names] == [True] * 4 + [False] * 2


@pytest.mark.parametrize("metadata", [{"top_level.txt": "kit\n"}, {"INSTALLER": "brew"}])
def test_a_distribution_may_lack_its_list_of_files(tmp_path, metadata):
    lay_files(install(tmp_path, KIT, metadata), {"mine.py": ""})
    assert is_installed(tmp_path / "kit/deep/low.py") and not is_installed(tmp_path / "mine.py")


def test_no_folders_name_and_no_editable_install_makes_code_installed(tmp_path):
    egg = {"PKG-INFO": "Name: kit\n", "top_level.txt": "kit\n", "SOURCES.txt": "kit/__init__.py"}
    project = tmp_path / "site-packages"
    lay_files(project, KIT | {f"kit.egg-info/{name}": text for name, text in egg.items()})
    assert not is_installed(project / "kit/__init__.py")


@posix_only
def test_a_link_leads_to_or_from_a_distribution(tmp_path):
    site = install(tmp_path / "site", KIT)
    (tmp_path / "link").symlink_to(site / "kit")
    (site / "alone.py").rename(tmp_path / "cached.py")
    (site / "alone.py").symlink_to(tmp_path / "cached.py")
    assert is_installed(tmp_path / "link/__init__.py") and is_installed(site / "alone.py")


def test_imported_modules_are_sorted_so(tmp_path, monkeypatch):
    lay_files(install(tmp_path, KIT), {"mine.py": "import kit.deep.low, alone, own.part"})
    lay_files(tmp_path, {"own/part.py": ""})
    monkeypatch.syspath_prepend(tmp_path)
    before = users_modules().keys()
    with modules_set_aside(["kit", "kit.deep", "kit.deep.low", "alone"]):
        importlib.import_module("mine")
        assert users_modules().keys() - before == {"mine", "own", "own.part"}


def test_an_environment_in_a_projects_own_folder_leaves_it_the_users(tmp_path, monkeypatch):
    """On Windows, `getsitepackages` lists the environment's root."""
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr(installed.site, "getsitepackages", lambda: [str(tmp_path)])
    assert tmp_path.resolve() not in installed._pythons_folders.__wrapped__()


@posix_only
def test_the_standard_library_behind_a_link_is_not_the_users(tmp_path):
    """Homebrew's `base_prefix` is a link, while its modules are loaded from the real folder."""
    (tmp_path / "opt").symlink_to(sysconfig.get_path("stdlib"))
    program = f"""
import json, sysconfig
get_path = sysconfig.get_path
sysconfig.get_path = lambda name: {str(tmp_path / "opt")!r} if name == "stdlib" else get_path(name)
from partinfo_gym.copying.modules import users_modules
print(json.dumps(list(users_modules())))
"""
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)
    assert json.loads(printed) == [] and is_installed(Path(os.__file__))
