import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import LEARNERS, assert_same, cli_here, make, regret
from partinfo_gym import Market
from partinfo_gym.tables.market import TableMarket
from partinfo_gym.tables.table import Table


def users(rate=0.2, count=4000):
    rng = np.random.default_rng(0)
    age = rng.integers(18, 80, count)
    region = rng.integers(1, 5, count)
    chance = rate * (age / 49) ** 2 * np.where(region == 2, 2.2, 0.45)
    plan = rng.choice(["free", "paid"], count)
    bought = np.where(rng.random(count) < chance, "yes", "no")
    return pd.DataFrame({"age": age, "region": region, "plan": plan, "bought": bought})


@pytest.fixture
def users_file(tmp_path):
    users().to_csv(tmp_path / "users.csv", index=False)
    return tmp_path / "users.csv"


@pytest.mark.parametrize(
    "mask",
    [
        "simhash",
        "kmeans",
        {"name": "sorting-lsh", "k": 100},
        {"name": "prefix-lsh", "k": 100},
        {"name": "column", "column": "Region"},
    ],
    ids=str,
)
def test_the_oracle_equals_a_group_by(mask):
    frame = users()
    market = Market.from_table(frame, value="bought", categorical=["region"], mask=mask)
    expected = (frame["bought"] == "yes").groupby(market.cohorts).mean()
    assert len(expected) > 3
    assert market.expected_value(expected.index.to_numpy()) == pytest.approx(expected, abs=1e-12)
    assert market.oracle_error == 0
    if "column" in mask:
        assert (market.cohorts == frame["region"] - 1).all()


@given(st.data(), st.sampled_from(["sorting-lsh", "prefix-lsh"]), st.integers(1, 200))
def test_no_cohort_is_smaller_than_k(data, family, count):
    k = data.draw(st.integers(1, max(1, count // 3)))
    seed = data.draw(st.integers(0, 99))
    columns = (
        np.random.default_rng(seed).integers(data.draw(st.integers(1, 9)), size=(3, count)) / 8
    )
    market = TableMarket(Table(np.ones(count), "v", columns), {"name": family, "k": k}, None, seed)
    assert np.bincount(market.cohorts, minlength=market.n_masks).min() >= k
    twins = pd.Series(market.cohorts).groupby(list(columns))
    assert (twins.nunique() == 1).all()


def test_lsh_cuts_as_finely_as_k_allows():
    table = Table(np.ones(1000), "v", np.random.default_rng(0).random((12, 1000)))
    runs = TableMarket(table, {"name": "sorting-lsh", "k": 30})
    assert np.bincount(runs.cohorts).tolist() == [30] * 32 + [40]
    coarse, fine = (TableMarket(table, {"name": "prefix-lsh", "k": k}) for k in (100, 20))
    assert 4 <= coarse.n_masks < fine.n_masks
    assert (pd.Series(coarse.cohorts).groupby(fine.cohorts).nunique() == 1).all()


def test_kmeans_finds_separate_groups():
    side = np.arange(200) % 2
    table = Table(np.ones(200), "v", 0.9 * side + np.random.default_rng(0).random((3, 200)) / 10)
    assert abs(np.corrcoef(TableMarket(table, "kmeans", 1).cohorts, side)[0, 1]) == pytest.approx(1)


def test_a_table_market_has_a_json_form(users_file):
    market = Market.from_table(users_file, value="bought", drop=["plan"], bits=3)
    one = make(market=market)
    other = make(market=json.dumps(market.to_json()))
    assert_same((one.reset(seed=0), one.step(1)), (other.reset(seed=0), other.step(1)))


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.slow
def test_every_learner_beats_the_coin_on_a_table(name):
    market = Market.from_table(users(0.4), value="bought", categorical=["region"], bits=2)
    settings = {"market": market, "horizon": 25_000}
    assert regret(name, **settings) < 0.7 * regret("random", **settings)


@pytest.mark.slow
def test_a_one_percent_rate_still_gives_a_real_task():
    mask = {"name": "column", "column": "region"}
    market = Market.from_table(users(0.01, 40_000), value="bought", mask=mask)
    scores = {
        n: regret(n, market=market, horizon=60_000) for n in ("never", "always", "blind", "pooled")
    }
    assert 0.5 < scores["never"] / scores["always"] < 2
    assert scores["pooled"] < scores["blind"] / 3


def test_run_on_a_table_prints_what_was_inferred(users_file):
    arguments = ["--table", users_file, "--value", "Bought", "--cohort", "plan", "--horizon", 300]
    done = cli_here("run", *arguments, "--seeds", 1, cwd=users_file.parent)
    assert "4,000 rows" in done.stderr and "skipped: etc needs a SimHash" in done.stderr
    assert "pooled" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--value", "bougth"], "did you mean 'bought'"),
        (["run"], "needs `value`"),
        (["run", "--value", "bought", "--dim", 3], "has no option 'dim'"),
        (["run", "--value", "bought", "--mask", "prefix-lsh"], "needs the option 'k'"),
        (["privacy", "--value", "bought", "--k", 5000], "k must be an integer from 1 to 4,000"),
        (["privacy", "--value", "bought", "--prices", "drift"], "one distribution"),
    ],
)
def test_bad_table_arguments(refusal, users_file, arguments, message):
    assert message in refusal(*arguments, "--table", users_file)
