"""The `by-value` mask, and choosing a table's rows and columns."""

import gymnasium as gym
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from partinfo_gym import Market
from partinfo_gym.tables.by_value import cohorts_by_value
from partinfo_gym.tables.load import load_table
from partinfo_gym.tables.prediction import CrossFit

pytestmark = pytest.mark.filterwarnings("ignore::partinfo_gym.tables.table.TableWarning")


@pytest.mark.slow
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 40), st.integers(1, 30), st.integers(1, 3))
def test_no_cohort_has_fewer_than_k_people(seed, k, levels, buyers):
    rng = np.random.default_rng(seed)
    person = np.r_[np.arange(60), rng.integers(120, size=200) ** 2 // 120]
    x = rng.integers(levels, size=120)[person]  # few levels make ties
    values = {f"v{n}": 1 + x * rng.random(260) for n in range(buyers)}
    values["v0"][60:][rng.random(200) < 0.3] = np.nan
    frame = pl.DataFrame({"id": person, "x": x, "z": rng.random(260)} | values)
    table = load_table(frame, list(values), person="id")
    frame = frame.with_columns(cohort=table.by_source_row(cohorts_by_value(table, k)))
    assert (frame["cohort"] < 0).to_list() == frame["v0"].is_nan().to_list()
    kept = frame.filter(pl.col("cohort") >= 0)
    assert kept.group_by("cohort").agg(pl.n_unique("id"))["id"].min() >= k
    assert kept.group_by("id").agg(pl.n_unique("cohort"))["cohort"].max() == 1


def frame_of(rows=500):
    rng = np.random.default_rng(0)
    x = rng.random(rows)
    return pl.DataFrame({"x": x, "z": rng.random(rows), "v": x + rng.random(rows) / 5})


def test_a_persons_own_value_does_not_shape_their_prediction():
    frame = pl.concat([frame_of()] * 2)  # each row has a twin, which must not give it away either
    (before,) = CrossFit.of(load_table(frame, "v"))
    values = frame["v"].to_numpy().copy()
    values[[7, 507]] = 50
    (after,) = CrossFit.of(load_table(frame.with_columns(v=values), "v"))
    assert after.lifts[7] == before.lifts[7] and not np.allclose(after.lifts, before.lifts)


def test_equal_features_share_a_cohort():
    rng = np.random.default_rng(0)
    x = np.append(rng.integers(3, size=600), rng.integers(3, 150, size=400))
    frame = pl.DataFrame({"x": x, "v": x % 3 + rng.random(1000)})
    cohorts = frame.with_columns(cohort=cohorts_by_value(load_table(frame, "v"), 20))
    assert cohorts.group_by("x").agg(pl.n_unique("cohort"))["cohort"].max() == 1
    assert cohorts.filter(pl.col("x") < 3)["cohort"].n_unique() == 3


def test_the_env_plays_on_it_and_cohorts_line_up_with_the_rows():
    frame = frame_of().with_columns(v=pl.when(pl.int_range(500) % 5 > 0).then("v"))
    market = Market.from_table(frame, "v", mask={"name": "by-value", "k": 40})
    assert len(market.cohorts) == 400 and np.bincount(market.cohorts).min() >= 40
    by_row = market.cohorts_by_row
    assert (by_row[::5] == -1).all()
    assert np.corrcoef(by_row[by_row >= 0], frame.drop_nulls()["x"])[0, 1] > 0.95
    env = gym.make("PartiallyInformedAuction-v0", market=market)
    assert env.observation_space.contains(env.reset(seed=0)[0])


def test_keep_and_blank():
    frame = frame_of(10).with_columns(v=pl.when(pl.int_range(10) > 2).then("v"))
    table = load_table(frame, "v", keep=["z"], blank="zero")
    assert set(table.columns) == {"z"} and table.n_rows == 10 and not table.values[:3].any()
    with pytest.raises(ValueError, match=r"blank.*zero.*'none'"):
        load_table(frame, "v", blank="none")


def load(tmp_path, text, value, **options):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    return load_table(tmp_path / "t.csv", value, **options)


def test_other_columns_show_a_totals_row_whose_value_is_no_sum(tmp_path):
    rows = [f"C{n % 2},{100 + n},{200 + 3 * n},{n}" for n in range(10)]
    text = "\n".join(["Campaign,Reach,Impressions,Clicks", ",700,2135,45", *rows])
    assert load(tmp_path, text, "Reach").values.tolist() == list(range(100, 110))


def test_a_repeated_name_loads_with_a_warning(tmp_path):
    text = "Goal,Age,Spend,Goal\nA,20,1,x\nB,21,2,y\nA,22,3,y\n"
    assert any("'Goal'" in warning for warning in load(tmp_path, text, "Spend").warnings)
    assert set(load(tmp_path, text, "Spend", drop=["Goal"]).columns) == {"Age"}


def test_the_order_of_a_date_is_asked_for_only_where_it_matters(tmp_path):
    def text(*dates):
        return "Day,Total\n" + "".join(f"{one},{n + 1}\n" for n, one in enumerate(dates))

    assert load(tmp_path, text("01/11/2025", "02/11/2025", "03/11/2025"), "Total").n_rows == 3
    unclear = text("01/02/2025", "02/01/2025", "03/03/2025")
    with pytest.raises(ValueError, match="--dates day-first"):
        load(tmp_path, unclear, "Total")
    for order, earliest in (("day-first", 1), ("month-first", 0)):
        table = load(tmp_path, unclear, "Total", dates=order)
        assert table.features(np.arange(3))[:, 0].argmin() == earliest
