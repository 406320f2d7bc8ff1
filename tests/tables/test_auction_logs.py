"""Reading a log's prices, and fitting a table to its earlier rows alone."""

import pickle
import warnings

import numpy as np
import pytest

from helpers import make
from partinfo_gym import Market
from partinfo_gym.tables.table import TableWarning

pl = pytest.importorskip("polars")

LOG = "partinfo_gym:tables/auctions.csv.gz"


def written(tmp_path, text):
    file = tmp_path / "log.csv"
    file.write_text(text, encoding="utf-8")
    return file


@pytest.mark.parametrize(
    "text",
    [
        "age,paid,value\n30,1234.5,2000\n40,0,3000\n50,7,1000\n",
        "age;paid;value\n30;1.234,50 €;2000\n40;0,00 €;3000\n50;7,00 €;1000\n",
        'age,Paid,value\n30,"$1,234.50",2000\n35,9,\n40,$0.00,3000\n50,$7.00,1000\n',
    ],
)
@pytest.mark.filterwarnings("ignore:left out")
def test_a_price_is_read_as_a_value_is_and_is_no_feature(tmp_path, text):
    market = Market.from_table(written(tmp_path, text), "value", price="paid", bits=1)
    assert market.table.prices.tolist() == [1234.5, 0, 7]
    assert market.dim == 1 and "the price" in market.summary()
    assert Market.from_json(market.to_json()).table.prices.tolist() == [1234.5, 0, 7]


@pytest.mark.parametrize(
    ("cell", "options", "message"),
    [
        ("-2", {}, r"price column 'paid' is negative in 1 row\(s\), the first on line 3"),
        ("", {"blank": "zero"}, "price column 'paid' is blank in 1 row"),
        ("n/a", {}, "price column 'paid' is blank"),
        ("dear", {}, "line 3"),
        ("2", {"price": "cost"}, "price.*'cost'"),
        ("2", {"price": "value"}, "price names the value column"),
        ("2", {"mask": {"name": "column", "column": "paid"}}, "hidden from the buyer"),
        ("2", {"split": 1}, "split must be a finite number in"),
        ("2", {"split": 0.01}, "leaves one period with no row"),
        ("2", {"split": 0.5, "person": "age"}, "split cannot be combined with person"),
    ],
)
def test_a_wrong_price_or_split_is_refused(tmp_path, cell, options, message):
    file = written(tmp_path, f"age,paid,value\n30,3,20\n40,{cell},30\n50,7,10\n")
    with pytest.raises(ValueError, match=message):
        Market.from_table(file, "value", **{"price": "paid"} | options)


@pytest.mark.parametrize(
    ("name", "warns"),
    [
        ("payprice", True),
        ("winCPM", True),
        ("cost_usd", True),
        ("costume", False),
        ("bidder", False),
    ],
)
def test_a_feature_that_is_named_like_a_price_draws_a_warning(name, warns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        market = Market.from_table(pl.DataFrame({name: [3, 1, 2], "v": [1, 5, 2]}), "v", bits=1)
    assert len(caught) == len(market.table.caveats) == warns


def test_prices_from_the_tables_own_file_or_in_another_unit_draw_a_warning(tmp_path):
    file = written(tmp_path, "age,paid,value\n30,3,20\n40,2,30\n50,7,10\n")
    market = Market.from_table(file, "value", drop="paid", bits=1)
    with pytest.warns(TableWarning, match="one file gives both the rows and the prices"):
        make(market=market, prices={"name": "file", "path": str(file), "column": "paid"})
    with pytest.warns(TableWarning, match="put both in one unit"):
        Market.from_table(file, "paid", price="value", bits=1)


def people(rng, count, towns):
    age = rng.integers(18, 80, count)
    return pl.DataFrame(
        {
            "age": age.astype(float),
            "town": rng.choice(towns, count),
            "v": (age > 50) + rng.random(count) * 3,
        }
    )


@pytest.mark.parametrize(
    "mask",
    [
        "simhash",
        "kmeans",
        *({"name": n, "k": 40} for n in ("sorting-lsh", "prefix-lsh", "by-value")),
    ],
    ids=str,
)
def test_later_rows_change_neither_the_encoding_nor_the_cohorts(mask):
    rng = np.random.default_rng(0)
    earlier = people(rng, 300, ["b", "d"])
    strangers = people(rng, 300, ["a", "c"]).with_columns(pl.col("age").replace(30, None) * 2)
    copied, strange = (
        Market.from_table(pl.concat([earlier, later]), "v", split=0.5, mask=mask)
        for later in (earlier, strangers)
    )
    rows = np.arange(300)
    assert np.array_equal(copied.earlier.table.features(rows), strange.earlier.table.features(rows))
    assert np.array_equal(copied.earlier.cohorts, strange.earlier.cohorts)
    assert copied.n_masks == strange.n_masks > 1
    assert np.array_equal(copied.later.table.features(rows), copied.earlier.table.features(rows))
    if "by-value" in str(mask):  # an earlier row is placed by a model that never saw it
        assert np.corrcoef(copied.later.cohorts, earlier["age"] > 50)[0, 1] > 0.7
    else:
        assert np.array_equal(copied.later.cohorts, copied.earlier.cohorts)


def test_the_periods_are_markets_of_their_own_rows_with_one_setting():
    market = Market.from_table(LOG, "value", price="payprice", split=0.7)
    later = pickle.loads(pickle.dumps(market.later))
    assert np.array_equal(later.table.prices, market.table.prices[21_000:])
    assert np.array_equal(later.cohorts_by_row, np.append([-1] * 21_000, market.cohorts[21_000:]))
    mask = later.cohorts[0]
    assert later.expected_value(mask) == pytest.approx(
        later.table.values[later.cohorts == mask].mean()
    )
    assert later.price_scale == pytest.approx(2 * market.table.prices[:21_000].mean())
    assert later.table.summary().startswith("9,000 rows")
    assert "in all 30,000 rows of both periods:" in later.table.summary()
    with pytest.raises(AttributeError, match="split="):
        _ = Market.from_table(LOG, "value", price="payprice").later
