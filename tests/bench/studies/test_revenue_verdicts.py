"""A revenue study's verdict says only what the data show, and describes the cohorts it saves."""

import math
import re

import numpy as np
import polars as pl
import pytest

from helpers import cli_here
from partinfo_bench import revenue_study

BUYERS = ["v0", "v1", "v2", "v3"]
#: A hash guarantees no size, so under this floor the column is the only candidate.
ONLY_THE_COLUMN = {"cohort": "kind", "masks": "simhash", "bits": 1, "min_k": 2}


def people(n_rows, lift, seed=0):
    """Two buyers value each kind `lift` above their mean of 1, and so showing it gains `lift`."""
    rng = np.random.default_rng(seed)
    kind = rng.integers(2, size=n_rows)
    means = 1 + lift * np.array([[1, 1, -1, -1], [-1, -1, 1, 1]])
    values = means[kind] * rng.uniform(0, 2, (n_rows, 4))
    columns = dict(zip(BUYERS, values.T, strict=True))
    return pl.DataFrame(columns | {"kind": kind, "x": rng.random(n_rows), "y": rng.random(n_rows)})


def study(frame, buyers=4, seeds=1, **options):
    return revenue_study(frame, BUYERS, buyers=buyers, seeds=seeds, workers=0, **options)


def chosen_row(found):
    (row,) = (row for row in found if row["best"])
    return row


def bound_of(found):
    return float(re.search(r"([\d.]+) beyond it", found.verdict)[1])


@pytest.mark.slow
def test_nobody_can_take_the_saved_cohorts_for_the_noisy_release(tmp_path):
    people(2000, 0.6).with_columns(member="kind").write_csv(tmp_path / "t.csv")
    table = ["--table", "t.csv", "--value", ",".join(BUYERS), "--sensitive", "member"]
    masks = ["--buyers", 4, "--cohort", "kind", "--masks", "simhash", "--bits", 1, "--min-k", 2]
    rest = ["--max-epsilon", 1, "--save-cohorts", "c.csv", "--workers", 0]
    output = cli_here("revenue", *table, *masks, *rest, cwd=tmp_path).stdout
    for text in (output, (tmp_path / "revenue.html").read_text(encoding="utf-8")):
        assert "Saved cohorts are the true ones, with no noise" in text
        assert "they explain 100% of" in text
        assert f"at ε = 1: with chance {2 / (1 + math.e):.6f}" in text
        assert "all 2 cohorts" in text
        assert "Once the noise is added, on held-out people, the cohort explains 18%" in text
    assert pl.read_csv(tmp_path / "c.csv").columns == ["line", "cohort", "noise"]


def test_a_mask_without_noise_keeps_its_header_and_needs_no_warning(tmp_path):
    found = study(people(500, 0.6), save_cohorts=tmp_path / "c.csv", **ONLY_THE_COLUMN)
    assert "show column kind: it earns" in found.verdict
    assert "noise" not in found.verdict
    assert pl.read_csv(tmp_path / "c.csv").columns == ["line", "cohort"]


def test_the_row_and_the_note_describe_the_saved_cohorts():
    frame = people(1500, 0.6).with_columns(s=(pl.col("x") > 0.8).cast(int))
    options = {"masks": "sorting-lsh", "k": 50, "sensitive": "s", "drop": ["s"]}
    found = study(frame, seeds=[5, 1, 2], **options)
    row = chosen_row(found)
    worst = row["most_revealing"]
    members = frame["s"].to_numpy()[found.cohorts == worst["cohort"]]
    assert worst["mean"] == pytest.approx(np.mean(members == int(worst["label"])))
    note = f"Cohort {worst['cohort']} gives most away: {worst['mean']:.0%} of its {len(members)} "
    assert note in found.notes[0]
    alone = study(frame, seeds=[5], **options)
    assert row == chosen_row(alone)
    assert np.array_equal(found.cohorts, alone.cohorts)
    # A level that is not chosen stays a mean over seeds.
    assert found[0]["revenue_half_width"] != alone[0]["revenue_half_width"]


@pytest.mark.slow
def test_the_note_names_a_columns_cohort_by_a_label_that_the_page_hides_if_it_is_rare(tmp_path):
    frame = people(800, 0.6)
    is_member = np.arange(800) < 10
    labels = np.where(is_member, "Quillon", np.where(frame["kind"], "north", "south"))
    frame = frame.with_columns(kind=labels, s=is_member)
    found = study(frame, sensitive="s", drop=["s"], page=tmp_path / "p.html", **ONLY_THE_COLUMN)
    assert "Cohort 'Quillon' gives most away" in found.notes[0]
    assert "Quillon" not in (tmp_path / "p.html").read_text(encoding="utf-8")


def test_many_people_and_no_signal_give_a_small_bound():
    found = study(people(8000, 0), **ONLY_THE_COLUMN)
    assert "4 buyers, show nothing: that earns" in found.verdict
    assert 0 < bound_of(found) < 0.05


@pytest.mark.slow
def test_few_people_are_too_few_and_the_bound_covers_the_true_gain():
    studies = [study(people(100, 0.08, seed), **ONLY_THE_COLUMN) for seed in range(10)]
    assert sum("too few people to tell" in found.verdict for found in studies) >= 9
    assert sum(bound_of(found) > 0.08 for found in studies) >= 9


def test_two_buyers_gain_nothing_from_a_mask_unless_there_is_a_reserve():
    frame = people(100, 0)
    assert "2 buyers, show nothing" in study(frame, 2, **ONLY_THE_COLUMN).verdict
    assert "too few people" in study(frame, 2, reserve=1.1, **ONLY_THE_COLUMN).verdict


def test_no_bound_is_stated_if_no_mask_is_allowed():
    found = study(people(100, 0.6), masks="simhash", bits=1, min_k=2)
    assert "no mask that was tried is allowed" in found.verdict


@pytest.mark.slow
def test_without_a_table_there_may_be_too_few_seeds():
    options = {"bits": 1, "dim": 2, "workers": 0}
    assert "too few seeds to tell" in revenue_study(buyers=4, seeds=2, **options).verdict
    assert "has no bound" in revenue_study(buyers=3, seeds=1, **options).verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_rows", "lift", "advice"),
    [(2000, 0.5, "show column kind"), (8000, 0, "show nothing"), (100, 0, "there are too few")],
)
def test_the_verdict_is_the_same_over_five_sets_of_seeds(n_rows, lift, advice):
    frame = people(n_rows, lift)
    for first in range(0, 15, 3):
        seeds = range(first, first + 3)
        found = study(frame, seeds=seeds, cohort="kind", masks="sorting-lsh", k=n_rows // 5)
        assert f"4 buyers, {advice}" in found.verdict


def test_a_mask_above_the_largest_epsilon_is_never_chosen_on_a_table():
    found = study(people(2000, 0.6), epsilon=4, max_epsilon=1, **ONLY_THE_COLUMN)
    rows = {row["epsilon"]: row for row in found if row["mask"] == "column"}
    assert rows[1]["best"]
    for epsilon in (4, None):
        assert rows[epsilon]["gain"] > 1.5 * rows[1]["gain"]
        assert not rows[epsilon]["meets_floor"]


def test_the_rows_of_one_id_are_held_out_together():
    rng = np.random.default_rng(0)
    who = np.repeat(np.arange(200), 10)
    frame = people(200, 0)[who].with_columns(x=rng.random(2000), kind=who, customer_id=who)
    frame = frame.with_columns(s=rng.integers(2, size=200)[who])
    with pytest.warns(UserWarning):
        found = study(frame, sensitive="s", drop=["s", "customer_id"], **ONLY_THE_COLUMN)
    assert "too few people to tell" in found.verdict
    assert "'customer_id' may be one person" in found.verdict
    assert found[2]["mask"] == "column"
    assert found[2]["leakage"] < 0.01


def test_fewer_blocks_than_folds_are_too_few_people():
    frame = people(24, 0).with_columns(x=np.arange(24) // 4, kind=np.arange(24) // 12).drop("y")
    found = study(frame, **ONLY_THE_COLUMN)
    assert found.table.n_blocks == 6
    assert "too few people to tell" in found.verdict
    assert math.isfinite(bound_of(found))


@pytest.mark.slow
def test_noise_in_the_predictions_does_not_pass_for_revenue():
    found = study(people(600, 0, seed=14), masks="by-value", k=50)
    assert found[1]["cohorts"] > 1
    assert not found[1]["best"]
