"""A seller's `repr` is short and quotes no observed price."""

import numpy as np
import pytest
from scipy import stats

from partinfo_gym.sellers import SELLERS, make_seller
from partinfo_gym.sellers.rivals import RIVALS, make_rivals

UNIFORM = "UniformPrices(low=0.0, high=1.0)"
BY_NAME = {
    "uniform": ({}, UNIFORM),
    "beta": ({"a": 3}, "BetaPrices(a=3, b=5.0)"),
    "lognormal": ({}, "LogNormalPrices(median=0.1747, sigma=0.8339)"),
    "by-mask": (
        {"parts": ["uniform"] * 500},
        f"PricesByMask({UNIFORM}, {UNIFORM}, {UNIFORM}, {UNIFORM}, and 496 more)",
    ),
    "scipy": (
        {"distribution": "beta", "parameters": {"a": 2, "b": 0.5}},
        "ScipyPrices(beta(a=2, b=0.5))",
    ),
    "empirical": ({"prices": np.linspace(0, 1, 900)}, "EmpiricalPrices(n_prices=900)"),
    "file": ({"path": "prices.csv"}, "EmpiricalPrices(n_prices=2)"),
    "near-mean": ({}, "NearMean(gap=0.05)"),
    "switch": (
        {"early": "uniform", "late": lambda masks, rounds, view: masks * 0.0},
        f"Switch(early={UNIFORM}, late=<lambda>, at=0.5)",
    ),
    "drift": ({}, "Drift(start=0.9, end=0.1, width=0.2)"),
    "adaptive": ({}, "SteppingSeller(opening=0.5, step=0.01)"),
    "hunter": ({"gap": 0.2}, "Hunter(gap=0.2)"),
}


@pytest.mark.parametrize("name", SELLERS)
def test_every_built_in_seller(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "prices.csv").write_text("price\n0.25\n0.75\n")
    options, expected = BY_NAME[name]
    assert repr(make_seller({"name": name, **options}, 1.0)) == expected


def test_your_own_scipy_distribution():
    assert repr(make_seller(stats.beta(2, 5, scale=0.5), 1.0)) == (
        "ScipyPrices(beta(2, 5, scale=0.5))"
    )
    histogram = stats.rv_histogram(np.histogram([0.25, 0.5, 0.75]))
    assert repr(make_seller(histogram, 1.0)) == "ScipyPrices(rv_histogram)"


def test_every_built_in_rival():
    assert [repr(make_rivals(name)) for name in RIVALS] == [
        "Informed(share=0.5, low=0.7, high=1.3)"
    ]
