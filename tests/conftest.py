import os

# Before NumPy loads: the tests run in parallel already.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from helpers import cli_here
from partinfo_bench.runs import scenario
from sweeps import RUNS, lay_out, regrets

_MARKETS = {}

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture
def refusal(tmp_path):
    """Run the command line in this process, expect it to refuse, and return its message."""
    return lambda *arguments: cli_here(*arguments, cwd=tmp_path, status=2).stderr


@pytest.fixture
def markets_made_once(monkeypatch):
    """A scenario's market, and so its oracle, is shared among the tests that ask for this."""
    make_market = scenario._make_market

    def made_once(settings, table, seed):
        key = scenario._market_key(settings, seed)
        if key not in _MARKETS:
            _MARKETS[key] = make_market(settings, table, seed)
        return _MARKETS[key]

    monkeypatch.setattr(scenario, "_make_market", made_once)


@pytest.fixture
def folder(tmp_path):
    return lay_out(tmp_path)


@pytest.fixture(scope="session")
def uninterrupted(tmp_path_factory):
    place = lay_out(tmp_path_factory.mktemp("uninterrupted"))
    cli_here("sweep", "sweep.toml", "--out", "out", cwd=place)
    assert len(regrets(place)) == RUNS
    return regrets(place)
