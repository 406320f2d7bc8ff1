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
from partinfo_bench.suite import SUITES, reference
from partinfo_bench.suite.scenarios import RAND_TABLE
from partinfo_bench.suite.scores import select, standings
from partinfo_bench.suite.trial import knowing_references
from partinfo_bench.suite.v2 import V2
from partinfo_gym.regret.bid_oracle import BidOracle

SHIPPED = {
    name: {
        (one["agent"], one["scenario"], one["seed"]): one
        for one in reference.load(suite)
        if one["agent"] not in suite.trained
    }
    for name, suite in SUITES.items()
}
each_suite = pytest.mark.parametrize("suite", SUITES.values(), ids=SUITES)
#: Every agent that needs no torch, and every scenario.
SAMPLES = {}
SAMPLES["v1"] = {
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
SAMPLES["v2"] = {
    "basics": ["etc", "exp4vc", "vw"],
    "many masks": ["bits-greedy"],
    "wide items": ["blind"],
    "rare values": ["auto"],
    "ill-fitting model": ["thompson"],
    "exploration": ["auto", "logistic-x"],
    "drift": ["etc-doubling", "geometric"],
    "index mask": ["lipschitz"],
    "real table": ["greedy", "random"],
    "budget": ["paced", "dual-descent", "oracle"],
    "first price": ["shading", "ridge-bids"],
    "winner's curse": ["ucbid", "bid-curve"],
    "first price with a budget": ["constant", "auto"],
    "private reports": ["report-ratio", "report-ridge", "report-pooled"],
}
SAMPLES["meta-v1"] = {
    "default family": ["pretrained", "etc", "random"],
    "dear prices": ["never", "exp4vc", "ridge-prior"],
    "rare high values": ["greedy", "oracle"],
    "bumpy values": ["lipschitz"],
    "skewed items": ["bits-greedy", "thompson", "etc-doubling"],
    "uneven masks": ["greedy", "report-ridge"],
}
SAMPLES["meta-v2"] = {
    "smooth values": ["etc", "random"],
    "conversions": ["never", "exp4vc", "blind"],
    "real people": ["greedy", "oracle"],
    "another mask": ["lipschitz", "report-ridge"],
    "a new taste": ["thompson", "etc-doubling"],
    "other people": ["bits-greedy", "ridge-prior"],
}
#: These take too long on 100 new markets, and v2 replays them.
LEFT_OUT = {"meta-v1": {"auto", "geometric", "logistic-x", "constant", "vw", "blind"}}
LEFT_OUT["meta-v2"] = {"auto", "geometric", "logistic-x"}
#: For these, a last digit can change one purchase, and then the rest of a run.
SENSITIVE_TO_ROUNDING = {"auto", "geometric", "logistic-x", "pretrained"}


@cache
def scenarios(version="v1"):
    return {scenario.name: scenario for scenario in SUITES[version].load()}


def run_of(agent, scenario, seed=0, version="v1", **options):
    return Run(scenarios(version)[scenario], Entrant(agent, agent, options), seed)


def replays(agent, scenario, seed, version):
    run = dataclasses.replace(run_of(agent, scenario, seed, version), evaluates=False)
    outcome = execute(run, run.scenario.market(seed))
    shipped = SHIPPED[version][agent, scenario, seed]
    keys = shipped.keys() & {"regret", "policy_regret", "utility"}
    return all(outcome[key] == pytest.approx(shipped[key], rel=1e-4, abs=1e-6) for key in keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "scenario"), [(version, name) for version in SAMPLES for name in SAMPLES[version]]
)
def test_a_replay_gives_the_shipped_run(version, scenario):
    for agent in SAMPLES[version][scenario]:
        if agent == "vw":
            pytest.importorskip("vowpalwabbit")
        # Another processor alters some seeds' runs, and any but a tiny change of code alters all.
        seeds = SUITES[version].seeds[: None if agent in SENSITIVE_TO_ROUNDING else 1]
        assert any(replays(agent, scenario, seed, version) for seed in seeds), agent


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["auto", "geometric"])
def test_with_no_bits_to_simulate_every_seed_replays(agent):
    assert [seed for seed in V2.seeds if not replays(agent, "index mask", seed, "v2")] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wide items", "rare values", "ill-fitting model", "budget"])
def test_a_shipped_oracle_is_the_one_that_its_market_computes(name):
    scenario, seed = scenarios("v2")[name], V2.seeds[-1]
    shipped = scenario.oracles[scenario.market_key(seed)]
    assert np.array_equal(scenario.market(seed).oracle.known(), shipped.known())
    fresh = dataclasses.replace(scenario, oracles={}).market(seed).oracle
    thin = np.isnan(fresh.known()[0])
    fresh.means(np.flatnonzero(thin))
    stored, computed = np.array(shipped.known()), np.array(fresh.known())
    assert stored[:, ~thin] == pytest.approx(computed[:, ~thin], abs=1e-6)
    # A thin cell's random walk takes another path on another processor.
    gaps, errors = abs(stored[0] - computed[0]), np.hypot(stored[1], computed[1])
    assert (gaps[thin] <= 4 * errors[thin] + 1e-6).all()
    assert stored[1, thin] == pytest.approx(computed[1, thin], rel=0.5)
    assert shipped.probabilities == pytest.approx(fresh.probabilities, abs=1e-6)
    assert shipped.weighted_error == pytest.approx(fresh.weighted_error, rel=1e-4)


@each_suite
def test_every_shipped_run_has_todays_key(suite):
    keys = {place: run_of(*place, suite.name).key for place in SHIPPED[suite.name]}
    assert [place for place, one in SHIPPED[suite.name].items() if keys[place] != one["key"]] == []


def test_the_shipped_files_stay_small():
    files = [RAND_TABLE, *reference.file_of(V2).parent.glob("*.*")]
    assert sum(file.stat().st_size for file in files) < 3_000_000


@each_suite
def test_every_agent_played_every_seed_of_every_scenario_that_it_can(suite):
    need_a_simhash = ("etc", "etc-doubling", "adaptive-simhash")
    assert SHIPPED[suite.name].keys() == {
        (agent, name, seed)
        for agent, tracks in suite.players.items()
        for name in suite.on(tracks)
        for seed in suite.seeds
        if not (name == "index mask" and agent in need_a_simhash)
    }
    replayed = {agent for agents in SAMPLES[suite.name].values() for agent in agents}
    replayed |= LEFT_OUT.get(suite.name, set())
    assert replayed == {*catalogue.AGENT_NAMES, "vw"} & suite.players.keys()
    assert SAMPLES[suite.name].keys() == suite.scenarios.keys()


def test_no_example_or_experiment_names_a_seed_of_v2():
    files = [*ROOT.glob("examples/*.py"), *ROOT.glob("benchmarks/experiments/*/*.*")]
    assert min(V2.seeds) > 10**6
    assert [file for file in files if re.search(r"7_?000_?00\d", file.read_text("utf-8"))] == []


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


@pytest.mark.slow
def test_the_docs_hold_the_tables_that_the_shipped_runs_give(tmp_path):
    script = [
        sys.executable,
        ROOT / "benchmarks/experiments/suite/summarise.py",
        tmp_path / "chart.png",
    ]
    output = subprocess.check_output(script, text=True, encoding="utf-8")
    page = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    tables = re.findall(r"(?:^\|.*\n)+", output, re.M)
    assert len(tables) == 2 and all(table in page for table in tables)


@each_suite
def test_the_shipped_curves_and_markets_add_up_to_the_shipped_regrets(suite):
    rows = standings(suite, reference.load(suite), knowing_references(suite))
    for name in suite.scenarios:
        ranking = select(rows, scenario=name)
        curves = reference.curves_on(suite, name)
        wanted = ranking[:1] if suite.successor else ranking
        assert curves.keys() == {row["agent"] for row in wanted}
        for row in wanted:
            ends = curves[row["agent"]].samples[..., -1].mean(axis=0)
            assert ends == pytest.approx(row["regret_by_seed"], rel=1e-3, abs=0.02)
            if "resample_market" in suite.settings_of(name):
                by_seed = np.reshape(row["regret_by_market"], (len(suite.seeds), -1))
                assert by_seed.mean(axis=1) == pytest.approx(row["regret_by_seed"], rel=1e-3)


@pytest.mark.slow
def test_a_shipped_oracles_open_cells_are_valued_as_its_market_would():
    scenario = scenarios("v2")["many masks"]
    seed = V2.seeds[-1]
    shipped = scenario.oracles[scenario.market_key(seed)]
    resumed = scenario.market(seed).oracle
    fresh = dataclasses.replace(scenario, oracles={}).market(seed).oracle
    means, _ = fresh.known()
    thick = ~np.isnan(means)
    assert resumed.known()[0][thick] == pytest.approx(means[thick], abs=1e-6)
    thin = np.flatnonzero(np.isnan(shipped.known()[0]))[:2]
    assert resumed.means(thin).tolist() == fresh.means(thin).tolist()
    assert np.isnan(shipped.known()[0][thin]).all()


@pytest.mark.slow
def test_a_shipped_bid_oracle_is_the_one_that_its_game_computes():
    scenario = scenarios("v2")["winner's curse"]
    seed = V2.seeds[0]
    shipped = scenario.bid_oracles[scenario.game_key(seed)]
    market = scenario.market(seed)
    fresh = BidOracle(scenario.env(market).unwrapped.game, market).save()
    np.testing.assert_allclose(shipped.curves, fresh.curves, atol=1e-6)
    assert shipped.chances == pytest.approx(fresh.chances, abs=1e-6)
    assert shipped.error == pytest.approx(fresh.error, rel=1e-3)
