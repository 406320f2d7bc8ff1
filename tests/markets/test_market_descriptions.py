"""A market's `repr` is short, computes nothing and quotes no data."""

import inspect

import numpy as np
import polars as pl
import pytest

from partinfo_gym import CustomItems, IndexMask, Market, SimHash
from partinfo_gym.markets.buyers import generate_joint
from partinfo_gym.markets.market import BUILDERS
from partinfo_gym.tables.load import load_table
from partinfo_gym.tables.market import from_table, joint_market

FRAME = pl.DataFrame(
    {"town": ["Bern", "Graz"] * 2, "a": [7.25, 1.5, 0.5, 3.0], "b": [1.0, 2.0, 9.75, 4.5]}
)


def never_called(*arguments):
    raise AssertionError("a repr must not draw, mask or value an item")


def test_a_generated_market_shows_the_call_that_makes_it():
    market = Market.generate(dim=3, bits=2, items={"name": "beta", "a": 3}, epsilon=2)
    assert repr(market) == (
        "Market.generate(dim=3, bits=2, market_seed=0, max_value=1.0, "
        "items={'name': 'beta', 'a': 3}, mask='simhash', valuation='sigmoid', epsilon=2.0)"
    )
    assert eval(repr(market)).to_json() == market.to_json()
    assert "oracle" not in vars(market)


def test_a_market_of_your_own_parts_names_them_without_calling_them():
    items = CustomItems(2, never_called, lambda x: np.zeros(len(x)))
    market = Market(items, IndexMask(never_called, 3), never_called, epsilon=1)
    assert repr(market) == (
        "Market(items=CustomItems(dim=2, sampler=never_called, logpdf=<lambda>), "
        "mask=IndexMask(function=never_called, n_masks=3), valuation=never_called, "
        "max_value=1.0, epsilon=1.0)"
    )


def test_arrays_stay_out():
    market = Market.generate(dim=200, mask=SimHash(np.ones((24, 200))), valuation="bumps")
    assert repr(market) == (
        "Market(items=Uniform(dim=200), mask=SimHash(bits=24, dim=200), valuation=Bumps, "
        "max_value=1.0)"
    )
    voronoi = Market.generate(bits=10, mask="voronoi").mask
    assert repr(voronoi) == "IndexMask(function=NearestCentre, n_masks=1024)"


def test_a_table_market_quotes_no_cell():
    market = Market.from_table(FRAME, "a", mask={"name": "column", "column": "town"}, epsilon=3)
    assert repr(market) == "TableMarket(value='a', n_rows=4, dim=3, n_masks=2, epsilon=3.0)"
    assert "oracle" not in vars(market)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: generate_joint(3, epsilon=2), "n_buyers=3, dim=10, n_masks=16, epsilon=2.0"),
        (
            lambda: generate_joint(6, bits=[1, 2, 3, 4, 5, 6]),
            "n_buyers=6, dim=10, n_masks=[2, 4, 8, 16, and 2 more]",
        ),
        (lambda: joint_market(load_table(FRAME, ["a", "b"]), 2), "n_buyers=2, dim=2, n_masks=16"),
    ],
)
def test_a_joint_market(make, expected):
    assert repr(make()) == f"JointMarket({expected})"


def test_from_table_passes_on_every_argument_of_its_reader(monkeypatch):
    def arguments(function):
        parameters = inspect.signature(function).parameters.values()
        return [(one.name, one.kind, one.default) for one in parameters]

    assert arguments(Market.from_table) == arguments(from_table)
    given = {name: object() for name, _, _ in arguments(from_table)}
    monkeypatch.setitem(
        BUILDERS,
        "table",
        lambda table, value, **options: {"table": table, "value": value, **options},
    )
    assert Market.from_table(**given) == given
