"""`score` on any seeds, beside any agents."""

import json

import numpy as np
import pytest

from helpers import cli_here
from partinfo_agents import make_agent
from partinfo_bench import compare, score
from partinfo_bench.runs.store import Store
from partinfo_bench.suite.scores import select
from partinfo_bench.suite.trial import stored_trial
from partinfo_bench.suite.v2 import V2

BASICS = {"suite": "v2", "scenario": "basics", "workers": 0}


@pytest.fixture
def short(monkeypatch):
    for name, one in V2.scenarios.items():
        if name != "real table":
            tiny = one.settings | {"horizon": 100, "dim": 2, "bits": 1}
            monkeypatch.setitem(V2.scenarios, name, one._replace(settings=tiny))


@pytest.mark.slow
def test_the_suites_own_seeds_give_the_plain_score():
    plain = score("greedy", **BASICS)
    assert score("greedy", seeds=V2.seeds, **BASICS) == plain
    replayed = score("greedy", seeds=V2.seeds, against=["thompson"], **BASICS)
    assert {row["agent"] for row in replayed} == {"greedy", "thompson", "random"}
    for row in replayed:
        (shipped,) = select(plain, agent=row["agent"])
        for key in ("score", "score_half_width", "your_lead", "regret_by_seed"):
            assert row[key] == pytest.approx(shipped[key])


def test_other_seeds_are_scored_by_the_definition_and_only_among_those_that_played(short):
    scores = score("greedy", seeds=[1000, 1001], against=["never", "oracle"], **BASICS)
    runs = compare(["greedy", "random"], seeds=[1000, 1001], **BASICS)
    own, random = np.reshape([row["regret"] for row in runs], (2, 2))
    (row,) = select(scores, yours=True)
    assert row["score"] == pytest.approx(np.log10(random / own).mean()) and row["ranked"] == 3
    assert {row["agent"] for row in scores} == {"greedy", "never", "oracle", "random"}
    assert select(scores, agent="oracle")[0]["knows_distribution"]
    assert {point["seed"] for point in scores.curves} == {1000, 1001}
    assert "seeds 1000–1001" in scores.to_latex()


@pytest.mark.parametrize("agent", ["oracle", "random", "greedy"])
def test_any_agent_gets_a_page_from_one_seed(short, tmp_path, capsys, agent):
    scores = score(agent, seeds=[5], against=["greedy"], page=tmp_path / "page.html", **BASICS)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert len(scores) == 3 and len(select(scores, yours=True)) == 1
    assert "seed 5</h1>" in page and "only among the agents that played" in page
    assert "nan" not in page + capsys.readouterr().err


def test_the_command_resumes_and_its_folder_is_never_ranked_among_the_shipped(short, tmp_path):
    arguments = [
        "score",
        "greedy",
        "--suite",
        "v2",
        "--tracks",
        "budget",
        "--out",
        "runs",
        "--json",
    ]
    arguments += ["--seeds", "7000001,3", "--against", "never,pooled optimism=1"]
    rows = json.loads(cli_here(*arguments, cwd=tmp_path).stdout)
    assert {row["agent"] for row in rows} == {"greedy", "never", "pooled optimism=1", "random"}
    assert "8 runs, 0 still to do" in cli_here(*arguments, cwd=tmp_path).stderr
    assert stored_trial(Store(tmp_path / "runs").results()) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seeds": []}, "seeds must be a count or a list of distinct seeds"),
        ({"seeds": [1, 1]}, "distinct seeds"),
        ({"against": "auto"}, "against must be a list or a dict"),
        ({"against": ["atuo"]}, "did you mean 'auto'"),
        ({"against": {"random": "greedy"}}, "'random' appears twice"),
    ],
)
def test_bad_seeds_and_rivals(arguments, message):
    with pytest.raises(ValueError, match=message):
        score("greedy", **BASICS, **arguments)


def test_a_rival_that_fails_once_is_left_unranked(short):
    def fragile(env, seed):
        assert seed != 1001
        return make_agent("never", env)

    with pytest.warns(UserWarning, match=r"1 run\(s\) failed.*fragile"):
        rows = score("greedy", seeds=[1000, 1001, 1002], against=[fragile, "always"], **BASICS)
    assert {row["agent"] for row in rows} == {"greedy", "always", "random"}
    assert rows == score("greedy", seeds=[1000, 1001, 1002], against=["always"], **BASICS)
