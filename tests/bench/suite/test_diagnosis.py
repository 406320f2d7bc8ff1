"""What `score` tells the author of an agent."""

import json
import re
import subprocess
import sys

import gymnasium as gym
import pytest

import partinfo_bench
import partinfo_gym
from helpers import COMMAND, ROOT, cli_here, outcome
from partinfo_agents import Buyer, make_agent
from partinfo_bench.dispatch import progress
from partinfo_bench.dispatch.workers import RunTracker
from partinfo_bench.report.diagnosis import regret_parts
from partinfo_bench.runs.entrants import Entrant, ObjectEntrant
from partinfo_bench.runs.runner import Run, execute
from partinfo_bench.runs.scenario import ScenarioLoader
from partinfo_bench.suite.v1 import V1

SMALL = {"dim": 2, "bits": 2, "horizon": 400}
STARTER = (ROOT / "examples" / "my_agent.py").read_text()


class Flat(Buyer):
    amount = 0.5

    def limit(self, offer):
        return self.amount


def flat(amount):
    return type("Flat", (Flat,), {"amount": amount})


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"prices": "adaptive"},
        {"budget": 9, "episodes": 3},
        {"auction": "second-price", "budget": 9, "reserve": 0.1},
        {"auction": "first-price"},
        {"auction": "first-price", "rivals": "informed", "budget": 3, "episodes": 2},
    ],
    ids=str,
)
def test_the_parts_add_up_and_name_the_mistake(more):
    runs = [outcome(flat(amount), **SMALL, **more) for amount in (0, 0.3, 1)]
    for run in runs:
        scored = run.get("policy_regret", run["regret"])
        assert sum(regret_parts([run]).values()) == pytest.approx(scored)
        assert min(run["regret_parts"].values()) > -1e-9
    never, _, always = (list(run["regret_parts"].values()) for run in runs)
    assert never[0] == 0 < never[1] and always[0] > 0
    assert never[2] > 0 if "budget" in more else always[1] == 0


def test_what_it_would_pay_is_read_off_its_choices():
    posted, sealed = (outcome(flat(0.9), **SMALL, auction=one) for one in ("posted", "first-price"))
    market = partinfo_gym.Market.generate(2, 2)
    for row in posted["costly_masks"]:
        low, high = row["pays"]
        assert low <= 0.9 < (high or 1) and row["worth"] == market.expected_value(row["mask"])
    assert sum(row["regret"] for row in posted["costly_masks"]) == pytest.approx(posted["regret"])
    for row in sealed["costly_masks"]:
        assert [*row["pays"], row["best"]] == pytest.approx([0.9, 0.9, row["worth"] / 2], abs=0.02)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("value + 0.25", ["Overpaying: 100% of the regret"]),
        ("-1 if offer.mask == 5 else value", ["mask 5 alone causes 9", "<td>never buys</td>"]),
    ],
)
@pytest.mark.slow
def test_a_fault_shows_on_the_page(tmp_path, change, words):
    (tmp_path / "mine.py").write_text(re.sub("return value / 2.*", f"return {change}", STARTER))
    done = cli_here("score", "mine.py", "--scenario", "basics", "--out", "runs", cwd=tmp_path)
    page = (tmp_path / "score.html").read_text(encoding="utf-8")
    assert all(phrase in page for phrase in words) and "geometric's regret 1.49" in page
    assert done.stdout.startswith("basics: score") and "drift" not in done.stdout + page
    cli_here("report", "runs", cwd=tmp_path)
    report = (tmp_path / "runs" / "report.html").read_text(encoding="utf-8")
    assert "behind geometric" in report and not re.search('minus MyAgent| marked"', report)
    assert words[0] in (tmp_path / "runs" / "score.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "regret"),
    [  # one scenario for each branch of its code
        ("basics", 10.5545),
        ("budget", 29.0005),
        pytest.param("first price", 201.4182, marks=pytest.mark.slow),
        pytest.param("winner's curse", 261.3198, marks=pytest.mark.slow),
    ],
)
def test_the_starter_plays_as_the_first_example_did(tmp_path, monkeypatch, name, regret):
    monkeypatch.setattr(sys, "path", list(sys.path))
    cli_here("new", "starter.py", cwd=tmp_path)
    starter = Entrant.load("starter", "starter.py", {}, tmp_path)
    (scenario,) = V1.load([name])
    run = Run(scenario, starter, seed=0, evaluates=False)
    assert execute(run, scenario.market(0))["regret"] == pytest.approx(regret, rel=1e-4)


def peeks(read):
    def factory(env, seed):
        return (read(env), Flat(env, seed))[1]

    return factory


def _run(factory, **more):
    run = Run(ScenarioLoader().load("s", SMALL | more), ObjectEntrant.of("it", factory, {}), 0)
    return execute(run, run.scenario.market(0))


@pytest.mark.parametrize(
    "factory",
    [
        peeks(lambda env: env.market.expected_value(0)),
        peeks(lambda env: env.unwrapped.game.market.population),
        peeks(lambda env: env.offers_to_come()),
        peeks(lambda env: partinfo_gym.best_bids(env)),
        peeks(lambda env: partinfo_gym.RecordRegret(env).step(0)),
        peeks(lambda env: gym.make(env.spec).reset()),
        lambda env, seed: make_agent("etc", env, seed),
    ],
)
def test_reading_the_answers_is_noticed(factory):
    run = _run(factory, auction="first-price")
    assert run["knows_distribution"] and "counts as knowing" in "".join(run["warnings"])


@pytest.mark.parametrize(
    "factory",
    [
        peeks(lambda env: (env.n_masks, env.market.dim, env.reset(), env.step(0), repr(env))),
        lambda env, seed: Flat(partinfo_gym.ObserveLastRound(env).env, seed),
        lambda env, seed: make_agent("paced", env, seed),
    ],
)
def test_reading_the_rules_is_not(factory):
    run = _run(factory, budget=9, episodes=2)
    assert run["warnings"] == [] and "knows_distribution" not in run


@pytest.mark.slow
def test_an_agent_that_peeks_is_ranked_among_those_that_know():
    rows = partinfo_bench.score(
        lambda env, seed: make_agent("oracle", env), suite="v2", scenario="basics", workers=0
    )
    (own,) = [row for row in rows if row["yours"]]
    assert own["knows_distribution"] and own["ranked"] < 10


def test_a_crash_stops_early_with_its_traceback_first(tmp_path):
    crash = 'open("calls", "a").write("x"); return 1 / 0'
    (tmp_path / "mine.py").write_text(re.sub("return value / 2.*", crash, STARTER))
    lines = cli_here("score", "mine.py", cwd=tmp_path, status=1).stderr.splitlines()
    assert lines[0].startswith("Traceback") and "".join(lines).count("Traceback") == 1
    assert len((tmp_path / "calls").read_text()) == 3 and len(lines) < 30  # once on each track


@pytest.mark.slow
def test_a_debugger_gets_in_with_no_workers_and_is_explained_with_some(tmp_path):
    (tmp_path / "mine.py").write_text(
        re.sub("return value / 2.*", "breakpoint(); return 0", STARTER)
    )
    command = [*COMMAND, "score", "mine.py", "--scenario", "basics", "--workers"]
    here, apart = (
        subprocess.run(
            [*command, n], input="p offer\nq\n", text=True, cwd=tmp_path, capture_output=True
        )
        for n in "01"
    )
    assert "Offer(mask=" in here.stdout and "stopped after 0 of 5 runs" in here.stderr
    assert here.returncode == 130 and "pass --workers 0" in apart.stderr


def test_a_file_with_several_agents_or_none_says_so(tmp_path, refusal):
    (tmp_path / "two.py").write_text(STARTER + STARTER.replace("MyAgent", "Other"))
    (tmp_path / "none.py").write_text("LIMIT = 1")
    assert "two.py defines MyAgent, Other; name one" in refusal("score", "two.py")
    assert "defines no class" in refusal("score", "none.py")
    assert "did you mean 'basics'" in refusal("score", "greedy", "--scenario", "basic")


def test_a_slow_agent_gets_an_estimate_before_its_first_run_ends(monkeypatch):
    activity = progress._Activity(RunTracker(shares={"a": 0.125, "b": 0.125}), total=65)
    monkeypatch.setattr(activity, "_start", activity._start - 30)
    assert activity.time_left() == "about 2 hours left in all"


def test_run_names_the_papers_algorithms_and_groups_agents_by_what_they_know(tmp_path):
    flags = ["--agents", "oracle,etc,exp4vc", "--horizon", 200, "--seeds", 1, "--plot", "p.svg"]
    blind, knowing = cli_here("run", *flags, cwd=tmp_path).stdout.split("know the distribution")
    assert re.search(r"Exp4.VC \(exp4vc\) +the paper", blind)
    assert re.search(r"Explore-then-Commit \(etc\) +the paper", knowing) and "oracle  " in knowing
    assert "<!-- oracle -->" in (tmp_path / "p.svg").read_text(encoding="utf-8")


def test_what_an_agent_prints_stays_out_of_the_json(tmp_path):
    (tmp_path / "mine.py").write_text("print('hello')\n" + STARTER)
    flags = ["--horizon", 9, "--seeds", 1, "--json", "--workers", 0]
    assert len(json.loads(cli_here("run", "--agents", "mine.py", *flags, cwd=tmp_path).stdout)) == 1
