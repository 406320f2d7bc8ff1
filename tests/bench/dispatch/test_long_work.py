"""Slow work shows progress, hours are announced, and no market is built twice."""

import itertools
import threading
import types
import warnings

import pytest

from helpers import cli, make
from partinfo_bench.dispatch import progress as console
from partinfo_bench.dispatch.estimate import long_wait_notice
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.runner import Run
from partinfo_bench.runs.scenario import ScenarioLoader
from partinfo_gym import Market, RecordRegret, progress


@pytest.mark.parametrize("seconds_a_tick", [0, 1])
def test_the_oracle_reports_only_if_it_is_slow(monkeypatch, caplog, seconds_a_tick):
    clock = itertools.count(10**9, seconds_a_tick)
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=lambda: next(clock)))
    assert Market.generate(2, 1).oracle_error > 0
    first = "sampling items to value the cells: 12,288 of 1,048,576, about 4 minutes left"
    assert caplog.messages[:1] == [first] * seconds_a_tick


def test_a_long_wait_says_what_it_is_for(monkeypatch):
    lines = []
    printed = threading.Event()
    monkeypatch.setattr(console, "QUIET_SECONDS", 0.01)
    monkeypatch.setattr(console.messages, "print", lambda line: (lines.append(line), printed.set()))
    with console.showing(lambda: "reading"):
        assert printed.wait(60)
    assert lines[0].endswith(": reading")


@pytest.mark.parametrize(
    ("agent", "settings", "warned"),
    [
        ("pooled", {}, False),
        ("etc", {"bits": 20, "dim": 50, "horizon": 10_000}, False),
        ("etc", {"bits": 16, "dim": 50}, False),
        ("pooled", {"bits": 24, "dim": 200}, True),
        ("pooled", {"horizon": 10**10}, True),
        ("ppo", {"horizon": 10**7}, True),
    ],
)
def test_hours_are_announced(agent, settings, warned):
    run = Run(ScenarioLoader().load("s", settings), Entrant(agent, agent), 0)
    assert (long_wait_notice([run], 2) is not None) == warned


def test_recording_regret_warns_of_hours():
    with pytest.warns(UserWarning, match="may take .* (hours|days)"):
        RecordRegret(make(bits=24, dim=200, horizon=10**6))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        RecordRegret(make(bits=16, horizon=10**12))


SPY = """
from partinfo_bench.runs import scenario
from partinfo_gym.markets.population import CubePopulation

def spy(owner, name):
    real = getattr(owner, name)
    def noted(*arguments):
        with open("calls.txt", "a") as file:
            print(name, file=file)
        return real(*arguments)
    setattr(owner, name, noted)

spy(scenario, "_make_market"), spy(CubePopulation, "cell_means")
"""


@pytest.mark.parametrize(
    ("command", "markets", "oracles"),
    [
        ("run --agents always,never,random,oracle --dim 2 --seeds 5,6,7", 3, 3),
        ("privacy --table users.csv --value v --masks simhash,kmeans --bits 1 --seeds 2", 4, 0),
    ],
)
@pytest.mark.slow
def test_no_market_is_built_twice(tmp_path, monkeypatch, command, markets, oracles):
    (tmp_path / "sitecustomize.py").write_text(SPY)
    (tmp_path / "users.csv").write_text("a,v\n1,2\n2,5\n4,1\n8,3\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    cli(*command.split(), "--horizon", 20_000, "--workers", 2, cwd=tmp_path)
    calls = (tmp_path / "calls.txt").read_text().split()
    assert (calls.count("_make_market"), calls.count("cell_means")) == (markets, oracles)


@pytest.mark.parametrize("stalled", [0, 2])
def test_an_estimate_is_not_misled_by_an_import_or_a_stall(monkeypatch, caplog, stalled):
    pieces = [20 if piece == stalled else 0.1 for piece in range(100)]
    clock = itertools.accumulate([0, *pieces])
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=lambda: next(clock)))
    work = progress.Progress("work", 100)
    for _ in pieces:
        work.advance(1)
    first, second = caplog.messages
    assert first == f"work: {stalled + 1} of 100" and second.endswith("about 5 s left")
