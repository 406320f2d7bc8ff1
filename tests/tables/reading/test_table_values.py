"""The value column's options, columns that give it away, and tables with several rows a person."""

import pickle

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from partinfo_gym import Market
from partinfo_gym.tables.load import load_table

pytestmark = pytest.mark.filterwarnings("ignore::partinfo_gym.tables.table.TableWarning")


def with_values(values, **options):
    return load_table(pl.DataFrame({"x": np.arange(len(values)) % 2, "v": values}), "v", **options)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["won", "lost", " won", "lost"], {"positive": "won"}, [1, 0, 1, 0]),
        ([-1, 1, 1], {"positive": 1}, [0, 1, 1]),
        (["yes", "no", None], {"positive": "No"}, [0, 1]),
        ([5, -2, 0, 9], {"negative": "drop"}, [5, 0, 9]),
        ([5, -2, 0, 9], {"negative": "clip"}, [5, 0, 0, 9]),
        ([5, 0, 900], {"cap": 20}, [5, 0, 20]),
        ([0, 0, 1, 2, 30], {"cap": "50%"}, [0, 0, 1, 2, 2]),
    ],
)
def test_options_for_the_value(cells, options, expected):
    assert with_values(cells, **options).values.tolist() == expected


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["won", "lost"], {}, "labels 'lost' and 'won'.*--positive"),
        (["won", "lost"], {"positive": "wan"}, "positive must be .*'wan'"),
        (["a", "b", "c"], {"positive": "a"}, "two labels, but 'v' has 3"),
        ([5, -2, 3], {}, "--negative drop.*--negative clip"),
        ([5, 2], {"negative": "keep"}, "negative must be .*'keep'"),
        ([5, 2], {"cap": "120%"}, "cap must be .*'120%'"),
    ],
)
def test_refusals(cells, options, message):
    with pytest.raises(ValueError, match=message):
        with_values(cells, **options)


def test_a_highest_value_far_above_the_mean_warns_until_it_is_capped():
    values = [1.0, 2, 0] * 400 + [5000.0]
    assert any("H = 5,000, is 969 times" in one for one in with_values(values).warnings)
    assert with_values(values, cap="99%").warnings == ()


def _columns():
    rng = np.random.default_rng(0)
    count = 4000
    trait, noise = rng.normal(size=(2, count))
    clicked = rng.random(count) < 0.3
    bought = clicked & (rng.random(count) < 0.2)
    amount = np.exp(trait)
    spend = bought * rng.gamma(3, 10, count)
    tier = np.array(list("qwertyuiop"))[np.argsort(np.argsort(amount)) * 10 // count]
    leaks = {
        "a flag for any spend": (bought, spend),
        "that flag with a few errors": (bought ^ (rng.random(count) < 0.002), spend),
        "a count that is zero with it": (bought * rng.integers(1, 9, count), spend),
        "a date that is missing with it": (np.where(bought, trait, np.nan), spend),
        "a step of the funnel": (clicked, spend),
        "the value with tax": (1.2 * amount + 0.01 * noise, amount),
        "a curve that is not monotone": (trait, np.abs(trait)),
        "a tier": (tier, amount),
    }
    honest = {
        "noise": (noise, spend),
        "a correlation of 0.9": (0.9 * trait + 0.436 * noise, amount),
        "a strong predictor of a purchase": (trait, rng.random(count) < expit(4 * trait)),
        "a flag that multiplies the rate by 20": (
            clicked,
            rng.random(count) < np.where(clicked, 0.4, 0.02),
        ),
        "an id": ([f"u{row}" for row in range(count)], amount),
        "a constant in a file sorted by value": (np.ones(count), np.sort(spend)),
    }
    return {name: (*pair, name in leaks) for name, pair in (leaks | honest).items()}


@pytest.mark.parametrize("name", _columns())
def test_leaks_are_named_and_honest_predictors_are_not(name):
    feature, values, leaks = _columns()[name]
    table = load_table(pl.DataFrame({"x": feature, "v": values}), "v")
    assert ["column 'x'" in caveat for caveat in table.caveats] == [True] * leaks


def visits():
    rng = np.random.default_rng(0)
    who = np.repeat(np.arange(300), rng.integers(1, 12, 300))
    traits = {name: rng.normal(size=len(who)) for name in "abc"}
    others = {"shop": rng.choice(list("xyz"), len(who)), "v": rng.random(len(who))}
    return pl.DataFrame({"customer_id": 7 * who, **traits, **others})


@pytest.mark.parametrize(
    "mask",
    [
        "simhash",
        "kmeans",
        {"name": "sorting-lsh", "k": 25},
        {"name": "prefix-lsh", "k": 25},
        {"name": "column", "column": "shop"},
    ],
    ids=str,
)
def test_a_persons_rows_share_a_cohort_and_k_counts_people(mask):
    market = Market.from_table(visits(), "v", person="customer_id", mask=mask)
    market = pickle.loads(pickle.dumps(market))
    pairs = visits().select("customer_id", cohort=market.cohorts).unique()
    sizes = pairs["cohort"].value_counts()["count"]
    assert len(pairs) == 300 and len(sizes) > 2 and market.dim == 6
    assert sizes.min() >= (mask.get("k", 1) if isinstance(mask, dict) else 1)
    assert f"of {sizes.min()} to {sizes.max()} people" in market.summary()
    assert market.table.caveats == ()


def test_a_repeating_id_warns_even_if_it_is_dropped():
    for options in ({}, {"drop": ["customer_id"]}):
        (caveat,) = load_table(visits(), "v", **options).caveats
        assert "'customer_id' looks like an id that repeats" in caveat and "--person" in caveat
    assert load_table(visits().unique("customer_id"), "v").caveats == ()
