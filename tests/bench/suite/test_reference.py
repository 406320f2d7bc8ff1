"""If a replay fails, an agent's numbers changed: see docs/contributing.md."""

import dataclasses
import re
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

import partinfo_gym
from helpers import ROOT, assert_same
from partinfo_agents import catalogue
from partinfo_bench.runs import runner
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.runner import Run, execute
from partinfo_bench.suite import reference
from partinfo_bench.suite.scores import select, standings
from partinfo_bench.suite.trial import knowing_references
from partinfo_bench.suite.v1 import V1

SHIPPED = {(one["agent"], one["scenario"], one["seed"]): one for one in reference.load(V1)}
#: Every agent that needs no torch, and every scenario.
SAMPLE = {
    "basics": ["etc", "exp4vc", "vw", "geometric"],
    "many masks": ["bits-greedy"],
    "rare values": ["pooled", "always"],
    "ill-fitting model": ["thompson"],
    "exploration": ["optimistic", "adaptive-simhash"],
    "drift": ["etc-doubling", "blind"],
    "index mask": ["lipschitz"],
    "uncentred hash": ["greedy"],
    "real table": ["pooled", "random"],
    "strategic seller": ["never"],
    "budget": ["paced", "dual-descent", "oracle"],
    "first price": ["shading"],
    "winner's curse": ["bid-curve", "ucbid"],
}


@cache
def scenarios():
    return {scenario.name: scenario for scenario in V1.load()}


def run_of(agent, scenario, seed=0, **options):
    return Run(scenarios()[scenario], Entrant(agent, agent, options), seed)


@pytest.mark.parametrize(("scenario", "agent"), [(s, a) for s in SAMPLE for a in SAMPLE[s]])
def test_a_replay_gives_the_shipped_run(scenario, agent):
    if agent == "vw":
        pytest.importorskip("vowpalwabbit")
    run, shipped = run_of(agent, scenario), SHIPPED[agent, scenario, 0]
    outcome = execute(run, run.scenario.market(0))
    for key in shipped.keys() & {"regret", "policy_regret", "utility"}:
        assert outcome[key] == pytest.approx(shipped[key], rel=1e-4, abs=1e-6)


def test_every_shipped_run_has_todays_key():
    assert [place for place, one in SHIPPED.items() if run_of(*place).key != one["key"]] == []
    assert reference.file_of(V1).stat().st_size < 2_000_000


def test_every_agent_played_every_seed_of_every_scenario_that_it_can():
    need_a_simhash = ("etc", "etc-doubling", "adaptive-simhash")
    assert SHIPPED.keys() == {
        (agent, name, seed)
        for agent, tracks in V1.players.items()
        for name, probe in V1.scenarios.items()
        for seed in V1.seeds
        if probe.track in tracks and not (name == "index mask" and agent in need_a_simhash)
    }
    replayed = {agent for agents in SAMPLE.values() for agent in agents}
    assert (
        replayed == {*catalogue.AGENT_NAMES, "vw"} & V1.players.keys()
        and SAMPLE.keys() == V1.scenarios.keys()
    )


def test_a_key_follows_revisions_and_not_the_release(monkeypatch):
    def keys():
        runs = [run_of(name, "budget") for name in ("geometric", "paced", "my:Agent", "pooled")]
        return np.array([run.key for run in (*runs, run_of("paced", "budget", values="pooled"))])

    before = keys()
    monkeypatch.setattr(partinfo_gym, "__version__", "99.0")
    assert (keys() == before).all()
    revised = dataclasses.replace(catalogue.AGENTS["geometric"], revision=99)
    monkeypatch.setitem(catalogue.AGENTS, "geometric", revised)
    assert (keys() != before).tolist() == [True, True, True, False, False]
    monkeypatch.setattr(runner, "SCORING_REVISION", 99)
    assert (keys() != before).all()


@pytest.mark.filterwarnings("ignore:.*heavy")
def test_the_real_table_is_the_rand_table():
    source = "statsmodels:datasets/randhie/randhie.csv"
    markets = (
        partinfo_gym.Market.from_table(source, "mdvis", bits=6),
        scenarios()["real table"].market(0),
    )
    assert_same(*(market.draw(np.random.default_rng(0), 50_000) for market in markets))


def test_the_docs_hold_the_tables_that_the_shipped_runs_give(tmp_path):
    script = [
        sys.executable,
        ROOT / "benchmarks/experiments/suite/summarise.py",
        tmp_path / "chart.png",
    ]
    output = subprocess.check_output(script, text=True, encoding="utf-8")
    page = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    *tables, headline = re.findall(r"(?:^\|.*\n)+", output, re.M)
    assert len(tables) == 3 and all(table in page for table in tables) and headline in readme


def test_the_shipped_curves_are_those_of_the_best_learners():
    rows = standings(V1, reference.load(V1), knowing_references(V1))
    curves = {one["scenario"]: one for one in reference.load(V1, "curves")}
    assert curves.keys() == V1.scenarios.keys()
    for name, one in curves.items():
        best = select(rows, scenario=name)[0]
        assert (one["agent"], one["curve"][-1]) == (
            best["agent"],
            pytest.approx(best["regret"], 1e-3),
        )
