import os

# Before NumPy loads: the tests run in parallel already.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys

import pytest
from hypothesis import settings

from sweeps import RUNS, lay_out, regrets, sweep

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture
def refusal(monkeypatch, capsys, tmp_path):
    """Run the command line in this process, expect it to refuse, and return its message."""
    from partinfo_bench.cli import main

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["partinfo-gym", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        assert stop.value.code == 2
        return capsys.readouterr().err

    return run


@pytest.fixture
def folder(tmp_path):
    return lay_out(tmp_path)


@pytest.fixture(scope="session")
def uninterrupted(tmp_path_factory):
    place = lay_out(tmp_path_factory.mktemp("uninterrupted"))
    sweep(place, "--workers", 1)
    assert len(regrets(place)) == RUNS
    return regrets(place)
