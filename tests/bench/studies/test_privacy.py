"""The price of privacy: its figures, their intervals, and the warnings beside them."""

import json

import numpy as np
import polars as pl
import pytest

from helpers import cli_here
from partinfo_bench.studies import welfare
from partinfo_bench.studies.welfare import Demand, over_masks
from partinfo_gym.markets.noise import RandomisedResponse
from partinfo_gym.sellers import make_seller
from partinfo_gym.tables.market import TableMarket
from partinfo_gym.tables.table import Table

SHOPPERS = ["--table", "partinfo_gym:tables/shoppers.csv.gz", "--value", "spend"]


def demand(values, people=None):
    """Prices are uniform on [0, 1], so a threshold t earns v·t − t²/2 and pays t²/2."""
    market = TableMarket(Table(values, "v", [np.linspace(0, 1, len(values))], people=people))
    return Demand(market, make_seller({"name": "uniform", "high": 1}, 1))


@pytest.mark.parametrize(
    ("people", "held_out", "smallest"),
    [
        (None, [0.5, 0.5, 1, 1, 0, 0.6], 1),
        ([0, 0, 1, 2, 2, 3], [0, 0, 1, 0.625, 0.625, 0.6], 1),
    ],
)
def test_figures_match_the_closed_form(people, held_out, smallest):
    values = np.array([1, 1, 0, 0, 1, 0.5])
    cohorts = np.array([0, 0, 0, 1, 1, 2])
    measured = over_masks([demand(values, people).of_cohorts(cohorts)])
    means = np.array([2 / 3] * 3 + [0.5] * 3)
    held_out = np.array(held_out)
    informed = np.mean(values**2 / 2)
    expected = {
        "cohorts": 3,
        "smallest_cohort": smallest,
        "utility_share": np.mean(means**2 / 2) / informed,
        "held_out_share": np.mean(values * held_out - held_out**2 / 2) / informed,
        "revenue": np.mean(means**2 / 2),
    }
    assert {key: measured[key] for key in expected} == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("epsilon", [0, 1, 20])
def test_figures_under_noise_match_a_sum_over_rows_and_shown_masks(epsilon):
    rng = np.random.default_rng(0)
    values = np.append(1, rng.random(11))
    cohorts = np.array([0] * 6 + [1] * 5 + [3])
    noise = RandomisedResponse(epsilon, 5)
    channel = (1 - noise.chance) * np.eye(5)[cohorts] + noise.chance / 5
    bids = values @ channel / channel.sum(axis=0)
    held_out = np.zeros((12, 5))
    for row, shown in np.ndindex(12, 5):
        others = np.arange(12) != row
        size = np.count_nonzero(cohorts == shown)
        mates = values[others & (cohorts == shown)]
        trust = (1 - noise.chance) * size / channel[:, shown].sum()
        mean = mates.mean() if len(mates) else values[others].mean()
        held_out[row, shown] = trust * mean + (1 - trust) * values[others].mean()
    shares = [
        (channel * (values[:, None] * t - t**2 / 2)).sum() / (values**2 / 2).sum()
        for t in (bids, held_out)
    ]
    got = demand(values).of_cohorts(cohorts, noise)
    assert [got.utility_share.mean, got.held_out_share.mean] == pytest.approx(shares, abs=1e-3)
    assert got.revenue == pytest.approx((channel * bids**2 / 2).sum() / 12, abs=1e-3)


@pytest.mark.slow
def test_the_privacy_command_with_epsilon(tmp_path):
    levels = ["--masks", "kmeans", "--bits", 3, "--epsilon", "3,0", "--horizon", 200, "--seeds", 1]
    arguments = [*SHOPPERS, "--person", "customer_id", *levels, "--json"]
    rows = json.loads(cli_here("privacy", *arguments, cwd=tmp_path).stdout)[:-1]
    assert [row["epsilon"] for row in rows] == [None, 0, 3, None]
    blind, *shares = (row["held_out_share"] for row in rows)
    assert blind == pytest.approx(shares[0], abs=1e-5) and shares == sorted(set(shares))


def test_cohorts_that_memorise_people_gain_nothing_on_held_out_people():
    people = np.repeat(np.arange(20_000), 5)
    values = (np.random.default_rng(0).random(20_000) < 0.5)[people].astype(float)
    by_row, by_person = (demand(values, who).of_cohorts(people // 4) for who in (None, people))
    assert (by_row.smallest_cohort, by_person.smallest_cohort) == (20, 4)
    # The mean of three coins has variance 1/12, which costs 1/24 of the 1/8 that no mask earns.
    assert by_person.held_out_share.mean == pytest.approx(1 / 3, abs=0.03)
    assert by_row.held_out_share.mean > 0.55


@pytest.mark.parametrize(("masks", "highest"), [(1, 0.97), (3, 0.995)])
@pytest.mark.slow
def test_utility_intervals_cover_the_populations_share(monkeypatch, masks, highest):
    """Each person has three equal rows, so an interval over rows would be far too narrow."""
    monkeypatch.setattr(welfare, "_PRICE_SAMPLES", 2**13)
    rng = np.random.default_rng(0)
    people = np.repeat(np.arange(600), 3)
    shares = []
    for _ in range(600):
        trait = rng.random(600)
        values = (rng.random(600) < trait).astype(float)
        own = demand(values[people], people)
        cuts = [0.5] if masks == 1 else rng.uniform(0.1, 0.9, masks)
        row = over_masks([own.of_cohorts((trait > cut).astype(int)[people]) for cut in cuts])
        shares.append((row["utility_share"], row["utility_share_half_width"]))
    # A cut at c keeps 1/2 + c(1 − c)/2 of the informed utility.
    truth = 0.5 + (0.25 - (masks > 1) * 0.8**2 / 12) / 2
    means, reaches = np.transpose(shares)
    assert 0.93 <= np.mean(np.abs(means - truth) <= reaches) <= highest


@pytest.mark.slow
def test_the_privacy_command(tmp_path):
    arguments = [*SHOPPERS, "--person", "customer_id", "--cohort", "region", "--json"]
    levels = ["--bits", "3", "--k", "2,400", "--horizon", "500", "--seeds", "2"]
    done = cli_here("privacy", *arguments, *levels, cwd=tmp_path)
    rows = {f"{row['mask']} {row['level']}".strip(): row for row in json.loads(done.stdout)}
    assert len(rows) == 11 and (tmp_path / "privacy.png").stat().st_size > 10_000
    tiny = rows["sorting-lsh k=2"]
    large = rows["sorting-lsh k=400"]
    blind = rows["no information"]
    assert blind["smallest_cohort"] == rows["full information"]["cohorts"] == 6000
    assert large["smallest_cohort"] >= 400 and large["regret"] > 0 and large["warnings"] == []
    assert blind["utility_share"] < large["utility_share"] < tiny["utility_share"]
    gaps = [row["utility_share"] - row["held_out_share"] for row in (large, tiny)]
    assert 0 < 5 * gaps[0] < gaps[1] and 0 < large["held_out_share_half_width"] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [["privacy", "--masks", "kmeans", "--bits", 2], ["run", "--agents", "pooled"]]
)
def test_a_leak_is_repeated_beside_the_results_and_in_json(tmp_path, command):
    rng = np.random.default_rng(0)
    ordered = rng.random(300) < 0.2
    table = {"age": rng.integers(18, 80, 300), "ordered": ordered, "v": ordered * rng.random(300)}
    pl.DataFrame(table).write_csv(tmp_path / "t.csv")
    arguments = [*command, "--table", "t.csv", "--value", "v", "--horizon", 100, "--seeds", 1]
    assert "'ordered' gives the value away" in cli_here(*arguments, cwd=tmp_path).stdout
    for row in json.loads(cli_here(*arguments, "--json", cwd=tmp_path).stdout):
        assert "'ordered' gives the value away" in row["warnings"][0]
