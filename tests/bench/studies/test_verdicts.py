"""The privacy study on tables whose truth is known."""

import re
import runpy

import numpy as np
import polars as pl
import pytest

from helpers import ROOT
from partinfo_bench import privacy_study
from partinfo_bench.studies import welfare
from partinfo_bench.studies.missed import missed_variance
from partinfo_gym.tables.load import load_table

pytestmark = pytest.mark.filterwarnings("ignore::partinfo_gym.tables.table.TableWarning")
KNOWN = runpy.run_path(ROOT / "benchmarks/experiments/verdicts/measure.py")
luck = KNOWN["luck"]


@pytest.fixture(autouse=True)
def fewer_prices(monkeypatch):
    monkeypatch.setattr(welfare, "_PRICE_SAMPLES", 2**16)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def study(columns, **options):
    usual = {"agent": None, "seeds": 1, "k": 50, "masks": ["by-value", "sorting-lsh"]}
    return privacy_study(pl.DataFrame(columns), "v", **(usual | options))


def gain_of_the_ceiling(found):
    return found[0]["ceiling_share"] - found[0]["held_out_share"]


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN["GENERATORS"])
def test_a_sample_of_the_experiment(name):
    counts = [KNOWN["judged"](name, seed) for seed in range(3)]
    assert [(one["false"], one["bound holds"]) for one in counts] == [(0, 1)] * 3
    if name == "a strong signal":
        assert all(one["show"] for one in counts)


def test_the_bound_on_a_missed_signal_holds_and_is_not_far_off(rng):
    bounds = []
    for _ in range(100):
        x = rng.integers(2, size=(1000, 3))
        groups = np.arange(1000) % 100
        # The signal's variance is 0.04, and the rows of a group share some luck.
        errors = 0.4 * x[:, 0] + rng.normal(size=1000) + rng.normal(size=100)[groups]
        bounds.append(missed_variance(x, errors, groups))
    assert np.mean(np.array(bounds) >= 0.04) >= 0.95
    assert np.median(bounds) < 0.13


def test_much_noise_gives_a_small_bound_and_little_noise_gives_none(rng):
    def on(rows):
        return study({"a": rng.random(rows), "v": luck(rng, rows, 1.0)})

    many = on(5000)
    printed = re.match(r"Show nothing: that costs a buyer less than (.*)% of", many.verdict)
    assert 0 < many[0]["cost_bound"] <= float(printed[1]) / 100 < 0.02
    assert on(100).verdict.startswith("Too few people to tell")


def test_two_rows_are_too_few():
    found = study({"a": [1, 2], "v": [1, 5]}, k=1)
    assert (found[0]["conclusion"], found[0]["cost_bound"]) == ("too few", 1)


def test_a_weak_signal_in_few_rows_is_never_called_cheap(rng):
    found = study(KNOWN["weak_signal"](rng).frame)
    assert found[0]["conclusion"] == "too few"
    assert found[0]["cost_bound"] > 0.36  # Var(μ) / E[μ²], at uniform prices


def test_a_few_big_spenders_are_found_and_no_mask_is_above_the_ceiling(rng):
    vip = np.arange(4000) < 40
    values = np.where(vip, 50, 1) * luck(rng, 4000, 0.5)
    columns = {"vip": vip, "age": rng.integers(18, 80, 4000), "v": values}
    found = study(columns, cohort="vip", min_k=20, masks="by-value")
    shares = {row["mask"]: row["held_out_share"] for row in found[:-1]}
    assert found[0]["ceiling_share"] >= max(shares.values())
    assert shares["by-value"] > shares["column"] - 0.01 > shares["no information"] + 0.3


def test_a_mask_that_knows_more_than_the_features_is_the_ceiling(rng):
    kind = rng.integers(2, size=600)
    columns = {"a": rng.random(600), "kind": kind, "v": kind + rng.random(600)}
    found = study(columns, cohort="kind", drop="kind")
    (best,) = [row for row in found if row["best"]]
    assert (best["mask"], best["held_out_share"]) == ("column", found[0]["ceiling_share"])


def test_a_segment_below_the_floor_is_not_recommended(rng):
    vip = np.arange(1000) < 125
    found = study({"vip": vip, "v": np.where(vip, 20, 1) * luck(rng, 1000, 0.4)}, min_k=200, k=200)
    assert "show nothing: no such mask" in found.verdict and found[0]["cost_bound"] > 0.5
    assert set(found.cohorts) == {0}


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_persons_later_rows_do_not_leak(rng, newest_first):
    frame = KNOWN["lagged_history"](rng).frame
    if newest_first:
        days = np.datetime64("2025-01-01") + np.arange(len(frame)) % 4
        frame = frame.with_columns(date=days).reverse()
    found = study(frame, person="customer")
    assert found[0]["conclusion"] == "nothing" and gain_of_the_ceiling(found) < 0.005


@pytest.mark.parametrize("days", [30, 150])
def test_a_date_does_not_predict_its_own_days_luck(rng, days):
    day = rng.integers(days, size=2000)
    values = luck(rng, days, 0.8)[day] * luck(rng, 2000, 0.3)
    found = study({"date": np.datetime64("2025-01-01") + day, "a": rng.random(2000), "v": values})
    assert found[0]["conclusion"] != "show" and gain_of_the_ceiling(found) < 0.02
    assert ("This leaves out 'date'" in found.verdict) == (days == 30)


def test_a_trend_over_many_days_still_counts(rng):
    day = rng.integers(300, size=1500)
    found = study({"joined": np.datetime64("2025-01-01") + day, "v": day * luck(rng, 1500, 0.3)})
    assert found[0]["conclusion"] == "show"


def repeated(rng):
    person = rng.integers(150, size=2000)
    income = rng.integers(10**4, 10**5, 150)[person]
    values = luck(rng, 150, 0.9)[person] * luck(rng, 2000, 0.3)
    return person, {"age": rng.integers(18, 80, 150)[person], "income": income, "v": values}


@pytest.mark.parametrize("name", ["account", "ip", "ref"])
def test_an_id_that_repeats_under_another_name_is_held_out_and_warned_of(rng, name):
    person, columns = repeated(rng)
    found = study(columns | {name: [f"x{one}" for one in person]}, drop=name)
    assert f"{name!r} looks like an id that repeats" in found[0]["warnings"][-1]
    assert f"Rows that share {name!r} may be one person" in found.verdict
    assert found[0]["conclusion"] != "show" and gain_of_the_ceiling(found) < 0.08


def test_rows_that_repeat_with_no_id_are_held_out_together(rng):
    _, columns = repeated(rng)
    found = study({"income": columns["income"], "v": columns["v"]})
    assert "Most rows have the same features as a few others" in found.verdict
    assert found[0]["conclusion"] != "show" and gain_of_the_ceiling(found) < 0.08


def test_ordinary_repeats_are_taken_for_no_id(rng):
    columns = {"visits": rng.integers(300, size=2000), "age": rng.integers(18, 80, 2000)}
    table = load_table(pl.DataFrame(columns | {"v": rng.random(2000)}), "v")
    assert table.ids is None and not table.holding_out.rows_repeat and not table.caveats


def test_it_says_when_one_cohort_for_each_person_is_the_cause(rng):
    item = rng.integers(4, size=2400)
    columns = {"uid": np.arange(2400) // 8, "item": item, "v": 3.0**item * luck(rng, 2400, 0.5)}
    found = study(columns, person="uid")
    assert re.search(r"one cohort for each person loses (9\d|100)% of", found.verdict)
    assert found[0]["conclusion"] == "nothing"


def test_the_row_and_the_note_describe_the_saved_cohorts(rng):
    a, b = rng.random((2, 2000))
    secret = a + rng.normal(0, 0.1, 2000)
    columns = {"a": a, "b": b, "s": secret, "v": a * luck(rng, 2000, 0.3)}
    found = study(columns, masks="sorting-lsh", sensitive="s", drop="s", seeds=3)
    (best,) = [row for row in found if row["best"]]
    named = best["most_revealing"]
    assert secret[found.cohorts == named["cohort"]].mean() == pytest.approx(named["mean"])
    assert f"Cohort {named['cohort']} " in "".join(found.notes)
    assert best["cohorts"] == len(set(found.cohorts))


@pytest.mark.slow
def test_five_sets_of_seeds_give_one_verdict(rng):
    frame = KNOWN["strong_signal"](rng).frame
    verdicts = {study(frame, seeds=[first, first + 1]).verdict for first in range(0, 10, 2)}
    assert len(verdicts) == 1 and "show by-value" in verdicts.pop()


@pytest.mark.slow
def test_a_table_gives_one_verdict_however_it_is_saved(rng, tmp_path):
    person, columns = repeated(rng)
    days = np.datetime64("2025-01-01") + rng.integers(40, size=2000)
    frame = pl.DataFrame(columns | {"ref": person, "date": days})
    frame.write_csv(tmp_path / "t.csv")
    frame.select(reversed(frame.columns)).write_parquet(tmp_path / "t.parquet")
    options = {"agent": None, "seeds": 1, "masks": "by-value", "drop": "ref"}
    first, second = (privacy_study(file, "v", **options) for file in tmp_path.iterdir())
    assert first.verdict == second.verdict
    assert first[0]["cost_bound"] == pytest.approx(second[0]["cost_bound"])


def test_coarse_features_are_not_taken_for_people(rng):
    columns = {"age": rng.integers(18, 80, 3000), "member": rng.integers(2, size=3000)}
    assert "Most rows" not in study(columns | {"v": rng.random(3000)}).verdict


def test_saved_cohorts_cannot_pass_for_the_noisy_release(rng, tmp_path):
    member = rng.integers(2, size=1000)
    columns = {"member": member, "v": member + rng.random(1000)}
    # At this ε the noise costs next to nothing, so the noisy mask is the least revealing.
    options = {"masks": "by-value", "epsilon": 8, "sensitive": "member"}
    found = study(columns, **options, save_cohorts=tmp_path / "c.csv")
    assert "ε = 8" in found.verdict and "Saved cohorts are the true ones" in found.verdict
    assert "they explain 100% of 'member'" in found.verdict
    assert set(pl.read_csv(tmp_path / "c.csv")["noise"]) == {"not added yet"}


@pytest.mark.slow
def test_a_cohort_column_that_may_leak_is_doubted(rng):
    frame = KNOWN["lagged_history"](rng).frame
    found = study(frame, person="customer", cohort="orders_before", masks=[], min_k=1)
    assert found[0]["conclusion"] == "show" and "may come from their later rows" in found.verdict
    day = rng.integers(20, size=2000)
    columns = {"day": day, "a": rng.random(2000), "v": luck(rng, 20, 0.8)[day]}
    found = study(columns, cohort="day", masks=[])
    assert found[0]["conclusion"] == "show" and "goes by the day" in found.verdict
