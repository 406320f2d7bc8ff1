"""The answers of both studies: the ceiling, the risk, the verdict and what they write."""

import csv
import json

import numpy as np
import polars as pl
import pytest

from helpers import cli_here
from partinfo_bench import privacy_study, revenue_study
from partinfo_bench.statistics import Interval
from partinfo_bench.studies.disclosure import NO_MASK, Level
from partinfo_bench.studies.verdict import choose

pytestmark = pytest.mark.filterwarnings("ignore::partinfo_gym.tables.table.TableWarning")
AUDIENCE = "partinfo_gym:tables/audience.csv.gz"
BUYERS = ["games", "toys", "garden", "travel", "takeaway"]


def quick(frame, value="v", **options):
    return privacy_study(frame, value, **({"agent": None, "seeds": 1, "k": 50} | options))


def noise(seed, rows=400):
    rng = np.random.default_rng(seed)
    columns = {"a": rng.random(rows), "b": rng.choice(list("pqrs"), rows), "c": rng.random(rows)}
    values = rng.lognormal(size=rows) if seed % 2 else (rng.random(rows) < 0.2) * 1.0
    return pl.DataFrame(columns | {"v": values})


def linear(rows=6000):
    """A yes or no value whose chance is `income`, among four columns of noise."""
    rng = np.random.default_rng(0)
    income = rng.random(rows)
    columns = {f"c{n}": rng.choice(list("abcdef"), rows) for n in range(4)}
    secret = np.where(rng.random(rows) < np.where(income > 0.5, 0.9, 0.1), "ill", "well")
    columns |= {"half": np.where(income > 0.5, "high", "low"), "health": secret}
    return pl.DataFrame(columns | {"income": income, "v": (rng.random(rows) < income) * 1.0})


def by_mask(found):
    return {row["mask"]: row for row in found}


def test_noise_claims_no_gain():
    found = quick(noise(1), masks=["sorting-lsh", "by-value"])
    assert {row["share_of_gain"] for row in found} == {None} and set(found.cohorts) == {0}
    assert by_mask(found)[NO_MASK]["utility_share"] < 0.6  # the old key keeps its meaning


def test_the_ceiling_and_the_gain_match_a_known_generator():
    options = {"masks": ["sorting-lsh", "by-value"], "cohort": "half", "drop": ["half", "health"]}
    found = quick(linear(), **options)
    rows = by_mask(found)
    # At uniform prices a buyer who expects μ gains E[μ²]/2: 1/8 blind, 1/6 with the income, 5/32
    # with its half, and 1/4 with foresight.
    assert found[0]["ceiling_share"] == pytest.approx(2 / 3, abs=0.02)
    assert rows["column"]["share_of_gain"] == pytest.approx(3 / 4, abs=0.06)
    assert rows["by-value"]["share_of_gain"] > 0.95 > 0.5 > rows["sorting-lsh"]["share_of_gain"]
    assert found[0]["gain_by_column"] == {"income": 1.0} and "'income'" in found.notes[0]
    assert "show by-value k=50" in found.verdict and "rows, not people" in found.verdict


def test_the_leakage_matches_a_known_generator():
    options = {"masks": "simhash", "bits": 1, "cohort": "half", "sensitive": "health"}
    row = by_mask(quick(linear(), **options, keep=["c0"], min_k=3000))["column"]
    assert row["leakage"] == pytest.approx(1 - 0.9 * 0.1 / 0.25, abs=0.03)
    assert row["guessed_right"] == pytest.approx(0.9, abs=0.015)
    smaller = linear()["half"].value_counts()["count"].min()
    assert row["below_floor"] == smaller / 6000 and not row["meets_floor"]
    unrelated = quick(linear(), **(options | {"sensitive": "c1"}), keep=["c0"])
    assert by_mask(unrelated)["column"]["leakage"] < 0.002


def test_saved_cohorts_follow_the_file_and_reproduce_k(tmp_path):
    frame = linear(1500).with_columns(id=pl.int_range(1500) % 600).drop("half", "health")
    frame = frame.with_columns(v=pl.when(pl.int_range(1500) % 7 > 0).then("v"))
    frame = frame.with_columns(income=pl.col("income").mean().over("id"))
    frame = frame.with_columns(v=pl.col("v") + 5 * pl.col("income"))
    frame.write_csv(tmp_path / "t.csv")
    found = quick(tmp_path / "t.csv", person="id", save_cohorts=tmp_path / "c.csv", bits=2)
    saved = pl.read_csv(tmp_path / "c.csv")
    (best,) = [row for row in found if row["best"]]
    assert saved["line"].to_list() == list(range(2, 1502))
    assert saved["cohort"].is_null().to_list() == frame["v"].is_null().to_list()
    sizes = saved.with_columns(frame["id"]).drop_nulls().group_by("cohort").agg(pl.n_unique("id"))
    assert sizes["id"].min() == best["smallest_cohort"] >= 50 and len(sizes) > 1
    with pytest.raises(ValueError, match="is the table itself"):
        quick(tmp_path / "t.csv", save_cohorts=tmp_path / "t.csv")


def test_users_text_stays_text(tmp_path):
    frame = linear(1500).select("v", pl.col("income").alias("<script>"), "half")
    frame = frame.with_columns(pl.col("half").replace({"high": "=cmd()", "low": "<script>"}))
    frame = frame.with_columns(v=(pl.col("half") == "=cmd()") + pl.col("v") / 10).rename(
        {"half": "年齡<script>"}
    )
    frame.write_csv(table := tmp_path / "<script>.csv")
    outputs = {"page": tmp_path / "p.html", "save_cohorts": tmp_path / "c.csv"}
    quick(table, masks="kmeans", bits=6, cohort="年齡<script>", sensitive="年齡<script>", **outputs)
    page = outputs["page"].read_text("utf-8")
    assert "<script" not in page and "年齡&lt;script&gt;" in page and "&lt;script&gt;.csv" in page
    with outputs["save_cohorts"].open(encoding="utf-8") as file:
        assert {row["cohort"] for row in csv.DictReader(file)} == {"'=cmd()", "<script>"}


@pytest.mark.slow
def test_a_verdict_on_rows_says_so_and_warns_of_repeated_people():
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(12), 60)
    columns = {name: (rng.random(12)[person] + rng.random(720) / 9) for name in "abcde"}
    columns |= {"Customer Email": [f"p{n}@example.invalid" for n in person], "age": 20 + person}
    found = revenue_study(pl.DataFrame(columns), list("abcde"), buyers=5, min_k=50, workers=0)
    assert "50 rows, not people," in found.verdict
    assert any("'Customer Email'" in warning for warning in found[0]["warnings"])


def test_a_mask_that_guarantees_no_size_never_meets_a_floor():
    options = {"masks": ["kmeans", "simhash"], "bits": 2, "workers": 0}
    found = revenue_study(AUDIENCE, BUYERS, buyers=5, min_k=500, **options)
    assert by_mask(found)["simhash"]["smallest_cohort"] > 500 and "show nothing" in found.verdict


def test_a_verdict_under_epsilon_says_what_it_covers():
    found = revenue_study(buyers=8, bits=2, max_epsilon=3, seeds=5, workers=0)
    assert "ε at most 3" in found.verdict and "ε covers one showing" in found.notes[-1]


def test_a_mask_above_the_largest_epsilon_is_ruled_out_though_it_earns_more():
    found = revenue_study(buyers=8, bits=2, epsilon=6, max_epsilon=3, seeds=5, workers=0)
    noisy = {row["epsilon"]: row for row in found if row["mask"] == "simhash"}
    assert noisy[6]["revenue"] > noisy[3]["revenue"] and noisy[3]["best"]


@pytest.mark.parametrize(
    ("gains", "reach", "chosen"),
    [((5, 10), 452, 0), ((9, 10), 2, 1), ((5, 10), 2, 2), ((-3, -1), 0.1, 0)],
)
def test_within_noise_the_verdict_discloses_less(gains, reach, chosen):
    levels = [Level(NO_MASK), Level("kmeans", "2 bits"), Level("kmeans", "4 bits")]
    gain = dict(zip(levels, (0, *gains), strict=True))
    rows = [(level, {"cohorts": 4**place}) for place, level in enumerate(levels)]
    found = choose(rows, lambda one, other: Interval(gain[one] - gain[other], reach))
    assert found == levels[chosen]


@pytest.mark.slow
def test_blanks_are_warned_of_beside_every_result_or_read_as_zero(tmp_path):
    frame = linear(400).select("income", v=pl.when(pl.col("v") > 0).then(pl.col("income")))
    frame.write_csv(tmp_path / "t.csv")
    command = ["privacy", "--table", "t.csv", "--value", "v", "--masks", "kmeans", "--bits", 1]
    command += ["--horizon", 50, "--seeds", 1, "--json"]
    rows = json.loads(cli_here(*command, cwd=tmp_path).stdout)
    assert "--blank zero" in rows[0]["warnings"][0]
    assert "--blank zero" in (tmp_path / "privacy.html").read_text("utf-8")
    rows = json.loads(cli_here(*command, "--blank", "zero", cwd=tmp_path).stdout)
    assert rows[0]["smallest_cohort"] == 400 and not rows[0]["warnings"]


def test_repeated_flags_add_up_and_small_revenue_shows_its_digits(tmp_path):
    rng = np.random.default_rng(0)
    columns = {name: rng.random(60) for name in ("age", "x", "y", "CPM (per 1,000)")}
    pl.DataFrame(columns | {"a": rng.random(60) / 100, "b": 9 + rng.random(60)}).write_csv(
        tmp_path / "t.csv"
    )
    drops = ["--drop", "x", "--drop", "y", "--drop", "CPM (per 1,000)"]
    command = ["revenue", "--table", "t.csv", "--value", "a", "--value", "b", "--masks", "kmeans"]
    done = cli_here(*command, "--bits", 1, "--bits", 2, *drops, cwd=tmp_path)
    assert "1 features" in done.stderr and "1 bits" in done.stdout and "2 bits" in done.stdout
    assert "earns 0.00" in done.stdout and " 0.0 ± 0.0" not in done.stdout
    assert "Revenue study of t.csv" in (tmp_path / "revenue.html").read_text("utf-8")
