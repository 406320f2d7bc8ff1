import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from partinfo_bench import Scores
from partinfo_bench.report.score import share_text
from partinfo_bench.suite.scores import OVERALL, select, standings
from partinfo_bench.suite.v1 import V1

BIDS = ("first price", "winner's curse")


def records(agent, *regrets, scenarios=BIDS, key="regret"):
    """An amount for each scenario, or one for each of its seeds."""
    return [
        {"agent": agent, "scenario": scenario, "seed": seed, "regret": 1e9, key: one}
        for scenario, own in zip(scenarios, regrets, strict=False)
        for seed, one in zip(V1.seeds, np.broadcast_to(own, 5).tolist(), strict=True)
    ]


def overall(*runs, knowing=(), yours=None):
    everyone = [record for own in (records("random", 1000, 2000), *runs) for record in own]
    rows = select(standings(V1, everyone, knowing, yours, ["bids"]), scenario=OVERALL)
    return {row["agent"]: row for row in rows}


def test_a_score_is_orders_of_magnitude_from_0_to_4_and_a_skipped_scenario_counts_0():
    rows = overall(
        records("good", 10, 2),
        records("perfect", 0, -5),
        records("awful", 1e6, 2000),
        records("picky", 1),
    )
    scores = {agent: row["score"] for agent, row in rows.items()}
    assert scores == pytest.approx(
        {"perfect": 4, "good": 2.5, "picky": 1.5, "random": 0, "awful": 0}
    )
    assert [row["rank"] for row in rows.values()] == [1, 2, 3, 4, 4]


def test_a_reacting_seller_is_scored_by_policy_regret():
    one = {"scenarios": ["strategic seller"], "key": "policy_regret"}
    rows = standings(
        V1, records("random", 100, **one) + records("a", 10, **one), (), None, ["posted"]
    )
    assert [row["score"] for row in select(rows, agent="a")] == pytest.approx([0.1, 1])


def test_those_who_know_are_ranked_apart():
    rows = overall(records("seer", 1, 2), records("learner", 100, 200), knowing={"seer"})
    assert [(rows[a]["rank"], rows[a]["ranked"]) for a in ("seer", "learner")] == [(1, 1), (1, 2)]


def test_differences_are_paired_so_a_small_steady_lead_counts_and_a_noisy_one_does_not():
    hard = np.array([1, 10, 100, 3, 30.0])
    noisy = hard * [9, 0.2, 1, 5, 0.3]
    runs = (
        records("you", hard, hard),
        records("b", 1.1 * hard, 1.1 * hard),
        records("c", noisy, noisy),
    )
    rows = overall(*runs, yours="you")
    assert rows["b"]["your_lead"] == pytest.approx(np.log10(1.1))
    assert rows["b"]["your_lead_half_width"] < 1e-9 < 0.5 < rows["b"]["score_half_width"]
    low, high = stats.ttest_rel(np.log10(noisy), np.log10(hard)).confidence_interval()
    assert rows["c"]["your_lead_half_width"] == pytest.approx((high - low) / 2)
    assert [rows["you"][key] for key in ("best_rank", "rank", "worst_rank")] == [1, 1, 2]
    assert rows["you"]["your_lead"] is None


def test_a_tracks_interval_covers_when_its_scenarios_share_a_seeds_market():
    rng, covered = np.random.default_rng(0), []
    for _ in range(600):
        scores = 2 + rng.normal(0, 0.3, 5) + rng.normal(0, 0.1, (2, 5))
        row = overall(records("a", *([[1000], [2000]] / 10**scores)))["a"]
        covered.append(abs(row["score"] - 2) < row["score_half_width"])
    assert 0.93 <= np.mean(covered) <= 0.97


@given(st.lists(st.lists(st.floats(0, 1e4), min_size=5, max_size=5), min_size=1, max_size=5))
def test_a_rank_lies_in_its_range(regrets):
    rows = overall(*(records(str(i), own, own) for i, own in enumerate(regrets))).values()
    assert all(1 <= r["best_rank"] <= r["rank"] <= r["worst_rank"] <= len(rows) for r in rows)


def test_an_agent_that_lacks_a_seed_has_no_score():
    assert "a" not in overall(records("a", 1)[1:])


def earning(utility, runs):
    return [{**record, "utility": utility} for record in runs]


def test_a_share_pools_the_seeds_and_a_skipped_scenario_counts_0():
    rows = overall(
        earning(90, records("good", [0, 0, 0, 0, 50], 30)),
        earning(90, records("picky", 10)),
        earning(-50, records("spendthrift", 150, 150)),
        earning(0, records("nothing to gain", 0, 0)),
    )
    assert rows["good"]["utility_share"] == pytest.approx((0.9 + 0.75) / 2)
    assert rows["picky"]["utility_share"] == pytest.approx(0.45)
    assert rows["spendthrift"]["utility_share"] == pytest.approx(-0.5)
    assert rows["nothing to gain"]["utility_share"] is None


def test_against_a_reacting_seller_the_share_is_of_the_best_fixed_limits():
    runs = records("random", 300, scenarios=["strategic seller"], key="policy_regret")
    rows = standings(V1, earning(100, runs), (), None, ["posted"])
    assert select(rows, scenario="strategic seller")[0]["utility_share"] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("share", "text"),
    [(1, "100.00%"), (0.999999, ">99.99%"), (0.9987, "99.87%"), (0.5, "50.0%"), (-2, "-200.0%")],
)
def test_a_small_loss_never_reads_as_none(share, text):
    assert share_text({"utility_share": share}) == text


@pytest.mark.parametrize(("share", "text"), [(-0.0004, "0.0%"), (-0.0006, "-0.1%")])
def test_a_share_that_rounds_to_zero_has_no_sign(share, text):
    assert share_text({"utility_share": share}) == text


def test_the_caption_says_that_bold_is_not_the_winner():
    runs = (records("you", 100, 100), records("better", 10, 10))
    table = Scores(overall(*runs, yours="you").values()).to_latex()
    assert r"\textbf{you}" in table
    assert "bold marks the agent under test" in table
    assert "bold" not in Scores(overall(*runs).values()).to_latex()


def test_tables_show_the_share_and_rows_stored_without_it_still_open():
    rows = overall(earning(990, records("you", 10, 10)), yours="you").values()
    assert "99.00%" in Scores(rows)._repr_html_()
    assert r"(99.00\%)" in Scores(rows).to_latex()
    stored = Scores({key: row[key] for key in row if key != "utility_share"} for row in rows)
    assert "2.15" in stored._repr_html_()
    assert "oracle" not in stored.to_latex()
