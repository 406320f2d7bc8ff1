import json
import subprocess
import sys
import threading
import warnings
from collections import UserDict, UserList
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest

import partinfo_bench
from helpers import ROOT, cli_here, regret
from partinfo_agents import SettingError, make_agent
from partinfo_bench.runs.store import Store
from partinfo_bench.suite import choose_suite, reference
from partinfo_bench.suite.scores import OVERALL, regrets_by_agent, select
from partinfo_bench.suite.trial import stored_trial
from partinfo_bench.suite.v1 import V1
from partinfo_bench.suite.v2 import V2

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Never:
    def __init__(self, env, seed):
        pass

    def act(self, obs):
        return 0

    def learn(self, obs, action, reward, info):
        pass


@pytest.fixture
def short_suite(monkeypatch):
    """For tests of the rules, in which the reference runs need not be comparable."""
    for name, probe in V1.scenarios.items():
        tiny = {"horizon": 5, "dim": 1, "bits": 1, "market_seed": 0}
        tiny |= {"mask": "voronoi"} if name == "index mask" else {}
        tiny |= {"auction": "second-price"} if probe.track == "bids" else {}
        tiny |= {"budget": 1} if probe.track == "budget" else {}
        monkeypatch.setitem(V1.scenarios, name, probe._replace(settings=tiny))


@pytest.mark.slow
def test_scoring_a_built_in_agent_reproduces_its_shipped_rows(tmp_path):
    arguments = ["score", "greedy", "--tracks", "budget", "--out", "runs", "--json"]
    rows = json.loads(cli_here(*arguments, cwd=tmp_path).stdout)
    shipped = regrets_by_agent(V1, reference.load(V1), "budget")
    (own,) = select(rows, scenario="budget", agent="greedy")
    assert own["yours"] and own["regret_by_seed"] == pytest.approx(shipped["greedy"], rel=1e-9)
    assert len(rows) == 2 * len(shipped)
    again = cli_here(*arguments[:-1], cwd=tmp_path)
    assert "5 runs, 0 still to do" in again.stderr
    assert f"budget: score {own['score']:.2f} ± " in again.stdout and "behind paced" in again.stdout
    assert "<svg" in (tmp_path / "score.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_script_with_no_main_guard_scores_its_own_class_without_any_extra(tmp_path):
    (tmp_path / "script.py").write_text(
        (ROOT / "examples" / "my_agent.py").read_text()
        + """
import json, sys, partinfo_bench
print("started")
rows = partinfo_bench.score(MyAgent, name="<b>$x^$", tracks="budget", page="p.html", workers=1)
assert not {"torch", "polars", "pandas", "pettingzoo", "vowpalwabbit"} & set(sys.modules)
print(json.dumps(rows))
"""
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "started" not in done.stderr, done.stderr
    frame = pd.DataFrame(json.loads(done.stdout.splitlines()[1]))
    scores = frame[frame.scenario == OVERALL].set_index("agent").score
    assert scores["greedy"] < scores["<b>$x^$"] < scores["paced"]
    page = (tmp_path / "p.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x^$" in page and "<b>$" not in page


@pytest.mark.slow
def test_an_agent_is_ranked_on_the_tracks_that_it_plays_without_failing(short_suite):
    def picky(env, seed):
        if env.budget is not None or env.observation_space.shape == (3,):
            raise SettingError("no budgets, and no index")
        if env.action_space.shape and seed == 4:
            raise KeyError("oops")
        return Never(env, seed)

    with pytest.warns(UserWarning, match="(?s)1 run.s. failed.*KeyError: 'oops'"):
        rows = partinfo_bench.score(picky, workers=0)
    assert {row["track"] for row in rows} == {"posted"}
    track, *own = select(rows, yours=True)
    assert len(own) == 9 and track["score"] == pytest.approx(sum(r["score"] for r in own) / 10)
    with pytest.raises(ValueError, match="plays no scenario"):
        partinfo_bench.score(picky, tracks="budget", workers=0)
    with pytest.raises(RuntimeError, match="oops"):
        partinfo_bench.score(picky, tracks="bids", workers=0)


@pytest.mark.parametrize(
    ("agent", "more", "knows"),
    [
        (Never, {"name": "pooled"}, False),
        (Never, {"knows_distribution": True}, True),
        ("paced", {"options": {"values": "oracle"}}, True),
        ("pooled", {"options": {"optimism": np.float32(1)}}, False),
    ],
)
def test_who_is_ranked_apart_and_no_reference_is_displaced(short_suite, agent, more, knows):
    rows = partinfo_bench.score(agent, tracks=["budget"], workers=0, **more)
    assert [row["knows_distribution"] for row in select(rows, yours=True)] == [knows] * 2
    others = {row["agent"] for row in select(rows, yours=False)}
    assert others == regrets_by_agent(V1, reference.load(V1), "budget").keys()


@pytest.mark.slow
def test_the_starters_scores_fit_on_a_screen_unless_all_are_asked_for(short_suite, tmp_path):
    cli_here("new", "mine.py", cwd=tmp_path)
    brief = cli_here("score", "mine.py", "--out", "runs", cwd=tmp_path)
    assert brief.stdout.count(": score ") == len(V1.tracks)
    assert all(name in brief.stdout for name in V1.scenarios)
    assert len((brief.stdout + brief.stderr).splitlines()) <= 45
    full = cli_here("score", "mine.py", "--all", "--out", "runs", cwd=tmp_path)
    assert len(full.stdout.splitlines()) > 100


def test_the_yardstick_itself_can_be_scored_on_one_scenario(short_suite):
    rows = partinfo_bench.score("random", suite="v1", scenario="basics", workers=0)
    assert [row["score"] for row in select(rows, yours=True)] == [0]


def test_compare_gives_what_a_plain_loop_does():
    agents = {"mine": lambda env, seed: make_agent("pooled", env, seed), "theirs": "pooled"}
    settings = {"dim": 2, "bits": np.int64(2), "horizon": 300}
    frame = pd.DataFrame(
        partinfo_bench.compare(agents, "drift", suite="v1", seeds=[3, 5], workers=1, **settings)
    )
    expected = [regret("pooled", s, market_seed=s, prices="drift", **settings) for s in (3, 5)]
    assert frame.regret.tolist() == pytest.approx(expected * 2)
    assert frame.agent.tolist() == ["mine"] * 2 + ["theirs"] * 2 and set(frame["env.bits"]) == {2}


def test_an_agent_that_cannot_be_pickled_plays_here():
    lock = threading.Lock()
    with pytest.warns(UserWarning, match="cannot be pickled"):
        rows = partinfo_bench.compare(
            [lambda env, seed: lock and Never(env, seed)], seeds=1, dim=1, horizon=10
        )
    assert rows[0]["regret"] == pytest.approx(regret("never", dim=1, horizon=10))


@pytest.mark.parametrize(
    ("function", "agent", "more", "message"),
    [
        ("score", Never(None, 0), {}, "makes a new agent for each run"),
        ("score", lambda env: None, {}, r"must accept \(env, seed="),
        ("score", "poled", {}, "did you mean 'pooled'"),
        ("score", Never, {"tracks": ["bid"]}, "did you mean 'bids'"),
        ("score", Never, {"tracks": []}, "tracks must name at least one"),
        ("score", Never, {"page": "notes.py"}, "page must end in .html"),
        ("score", Never, {"workers": -1}, "workers must be an integer from 0"),
        ("compare", "pooled", {}, "agents must be a list"),
        ("compare", ["pooled", "pooled"], {}, "appears twice"),
        ("compare", ["pooled"], {"scenario": "drif"}, "did you mean 'drift'"),
        ("compare", ["pooled"], {"prices": len}, "your prices raised TypeError"),
        ("compare", ["etc"], {"mask": "voronoi"}, "etc needs a SimHash"),
    ],
)
def test_bad_input(short_suite, function, agent, more, message):
    with pytest.raises(ValueError, match=message):
        getattr(partinfo_bench, function)(agent, **more)


@pytest.mark.slow
def test_v1_stays_the_default_and_points_to_v2(tmp_path, refusal):
    warnings.filterwarnings("default", "with no suite")
    arguments = ["score", "greedy", "--scenario", "basics", "--workers", 0, "--json"]
    for suite, flags in ((V1, []), (V2, ["--suite", "v2", "--out", "runs"])):
        done = cli_here(*arguments, *flags, cwd=tmp_path)
        (own,) = select(json.loads(done.stdout), yours=True)
        shipped = regrets_by_agent(suite, reference.load(suite), "basics")["greedy"]
        assert own["regret_by_seed"] == pytest.approx(shipped)
        assert done.stderr.count("--suite v2") == (suite is V1)
    # Both versions have this scenario, so only the seeds tell whose runs a folder holds.
    assert stored_trial(Store(tmp_path / "runs").results()).suite is V2
    assert "one of v1, v2, meta-v1, meta-v2; got 'v3'" in refusal(
        "score", "greedy", "--suite", "v3"
    )


def test_compare_takes_its_scenario_from_the_chosen_suite():
    options = {"seeds": 1, "horizon": 5, "workers": 0}
    with pytest.warns(UserWarning, match="'exploration' is the scenario of suite v1.*suite='v2'"):
        (old,) = partinfo_bench.compare(["never"], "exploration", **options)
    assert (
        partinfo_bench.compare(["never"], "exploration", suite="v1", **options)[0]["key"]
        == old["key"]
    )
    (new,) = partinfo_bench.compare(["never"], "exploration", suite="v2", **options)
    assert old["env.prices"] == "near-mean" and new["env.bits"] == 6


def test_a_name_that_only_v2_has_plays_v2s():
    (run,) = partinfo_bench.compare(["never"], "private reports", seeds=1, horizon=5, workers=0)
    assert run["env.reports"] == "default"
    assert (
        choose_suite(None, "wide items", None, "")
        is choose_suite(None, None, ["reports"], "")
        is V2
    )
    with pytest.raises(ValueError, match="scenario must be one of"):
        partinfo_bench.compare(["never"], "private reports", suite="v1")


def test_settings_may_be_any_mapping_or_sequence_as_hydras_are():
    def run(reports, parts):
        prices = MappingProxyType({"name": "by-mask", "parts": parts})
        small = {"seeds": 1, "horizon": 9, "dim": 1, "workers": 0}
        return partinfo_bench.compare(["always"], reports=reports, prices=prices, **small)[0]

    plain = run({"every": 3}, ["uniform", "beta"])
    assert run(UserDict(every=3), UserList(["uniform", "beta"]))["key"] == plain["key"]
