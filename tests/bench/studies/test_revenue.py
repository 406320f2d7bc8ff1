import itertools
import json

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from helpers import cli, cli_here
from partinfo_agents import make_buyers
from partinfo_bench.studies import disclosure
from partinfo_bench.studies.disclosure import NO_MASK, NO_PRIVACY, Level
from partinfo_bench.studies.revenue.markets import RandomMarkets, TableMarkets
from partinfo_bench.studies.revenue.study import Study
from partinfo_gym.game.mechanisms import Auction
from partinfo_gym.multiagent import parallel_env
from partinfo_gym.tables.load import load_table

AUDIENCE = ["--table", "partinfo_gym:tables/audience.csv.gz"]
AUDIENCE += ["--value", "games,toys,garden,travel,takeaway"]


def study(markets, buyers, seeds=1, bits=(2,), sizes=(), epsilons=(), column=None, reserve=0):
    if sizes:
        families = ["sorting-lsh"]
    elif column:
        families = []
    else:
        families = ["simhash"]
    levels = disclosure.levels(families, bits, sizes, column, epsilons)
    levels = [Level(NO_MASK), *levels, Level(NO_PRIVACY)]
    return Study(markets, levels, buyers, list(range(seeds)), Auction(False, 9, reserve)).rows(1)


def table(columns, **options):
    first, *more = (name for name in columns if name.startswith("v"))
    return TableMarkets(load_table(pl.DataFrame(columns), first, more_values=more, **options))


@pytest.mark.parametrize(("epsilon", "reserve"), [(None, 0), (1.5, 0.5)])
def test_known_means_pay_what_oracles_pay_in_the_env(epsilon, reserve):
    epsilons = [] if epsilon is None else [epsilon]
    row = study(RandomMarkets({"dim": 3}), [4], epsilons=epsilons, reserve=reserve)[1]
    env = parallel_env(4, dim=3, bits=2, epsilon=epsilon, reserve=reserve, horizon=20_000)
    agents = make_buyers("oracle", env)
    shown, _ = env.reset(seed=0)
    bids = {}
    while env.agents:
        if (mask := shown["buyer_0"].tobytes()) not in bids:
            bids[mask] = {name: agents[name].act(obs) for name, obs in shown.items()}
        shown, *_ = env.step(bids[mask])
    assert env.totals["revenue"] / 20_000 == pytest.approx(row["revenue"], abs=0.003)
    assert env.totals["welfare"] / 20_000 == pytest.approx(row["welfare"], abs=0.008)
    assert row["utility"] == pytest.approx(row["welfare"] - row["revenue"])


def test_privacy_pays_in_a_thin_market_and_costs_in_a_thick_one():
    rows = study(RandomMarkets({}), [2, 3, 8], seeds=12, bits=[2, 6])
    revenue, welfare = (
        np.reshape([r[key] for r in rows], (3, 4)) for key in ("revenue", "welfare")
    )
    assert (np.diff(revenue[0]) < 0).all() and (np.diff(revenue[2]) > 0).all()
    assert revenue[1] == pytest.approx(0.5, abs=0.001) and (np.diff(welfare) > 0).all()
    # With no package code: independent directions, and each round a new set of them.
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(50_000, 8, 10))
    directions *= 3 * 12**0.5 / np.linalg.norm(directions, axis=2, keepdims=True)
    values = expit((directions * rng.uniform(-0.5, 0.5, (50_000, 1, 10))).sum(axis=2))
    for row in (rows[3], rows[11]):
        expected = np.sort(values[:, : row["buyers"]])[:, -2].mean()
        assert abs(row["revenue"] - expected) < row["revenue_half_width"] < 0.04


def test_fair_coins_on_a_table():
    coins = np.tile(list(itertools.product([0, 1], repeat=4)), (20, 1))
    columns = {f"v{i}": coins[:, i] for i in range(4)} | {"kind": coins @ [1, 2, 4, 8]}
    with pytest.warns(UserWarning, match="gives the value away"):
        rows = study(table(columns, cohort="kind"), [2, 4], column="kind")
    assert [row["revenue"] for row in rows] == pytest.approx(
        [0.5, 0.25, 0.25, 0.5, 11 / 16, 11 / 16]
    )
    assert rows[4]["held_out_revenue"] == pytest.approx(11 / 16, abs=1e-6)


def test_cohorts_that_only_memorise_earn_nothing_on_held_out_people():
    rng = np.random.default_rng(0)
    who = np.repeat(np.arange(1500), 2)
    columns = {f"v{i}": rng.random(1500)[who] for i in range(8)}
    columns |= {f"f{i}": rng.random(3000) for i in range(4)}
    markets = table(columns | {"who": who}, person="who")
    hidden, small, _ = study(markets, [8], sizes=[5])
    assert small["revenue"] > hidden["revenue"] + 0.08
    assert abs(small["gain"]) < min(small["gain_half_width"], 0.01)
    assert small["held_out_welfare"] == pytest.approx(0.5, abs=0.03)


@pytest.mark.slow
def test_a_tables_intervals_cover_the_truth():
    """Two cohorts, whose buyers' means are (0.3, 0.7) and (0.6, 0.4)."""
    covered = []
    for rng in map(np.random.default_rng, range(60)):
        kind = rng.integers(2, size=400)
        means = np.array([[0.3, 0.7], [0.6, 0.4]])[kind]
        values = means + rng.uniform(-0.3, 0.3, means.shape)
        markets = table({"v0": values[:, 0], "v1": values[:, 1], "kind": kind}, cohort="kind")
        row = study(markets, [2], column="kind")[1]
        truths = {"revenue": 0.35, "welfare": 0.65, "held_out_revenue": 0.35}
        covered.append(
            [abs(row[k] - v) < row[f"{k}_half_width"] < 0.045 for k, v in truths.items()]
        )
    assert (np.mean(covered, axis=0) > 0.87).all()


@pytest.mark.slow
def test_the_command_names_the_best_mask_on_a_table(tmp_path):
    floor = ["--min-k", 100, "--masks", "sorting-lsh,simhash", "--bits", 6, "--k", 20]
    output = cli_here("revenue", *AUDIENCE, *floor, "--buyers", "2,5", cwd=tmp_path).stdout
    assert "and 2 buyers, show nothing" in output
    assert "and 5 buyers, show sorting-lsh k=100: it earns" in output
    assert (tmp_path / "revenue.png").exists()


@pytest.mark.slow
def test_learners_on_two_workers(tmp_path):
    arguments = ["--learner", "oracle", "--horizon", 1500, "--dim", 2, "--bits", 1, "--buyers", 2]
    done = cli("revenue", *arguments, "--max-epsilon", 3, "--json", "--workers", 2, cwd=tmp_path)
    *rows, item = json.loads(done.stdout)
    assert [row["epsilon"] for row in rows] == [None, 3, None] and "late_gap" not in item
    assert [row["best"] for row in rows] == [True, False, False] and rows[2]["revenue"] < 0.45
    for row in rows:
        assert row["learning_revenue"] == pytest.approx(row["revenue"], abs=0.005)
        assert row["late_gap"] == pytest.approx(row["late_revenue"] - row["revenue"])
        assert row["late_welfare"] == pytest.approx(row["welfare"], abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--buyers", "1"], "each of buyers must be an integer from 2 to 32, got 1"),
        (["--bits", "15"], "each of bits must be an integer from 1 to 14"),
        (["--min-k", "5"], "--min-k 5 needs --table"),
        (["--horizon", "5"], "--horizon 5 needs --learner"),
        (["--epsilon", "x"], "--epsilon must be numbers"),
        (["--max-epsilon", "-1"], "max_epsilon must be a finite number"),
        (["--masks", "kmeans"], "each of --masks must be one of simhash"),
        (["--learner", "exp4vc"], "exp4vc needs a posted price"),
        (["--similarity", "2"], "similarity must be"),
        ([*AUDIENCE, "--buyers", "6"], "from 2 to 5, got 6"),
        ([*AUDIENCE, "--dim", "6"], "--dim 6 needs a market without a table"),
        ([*AUDIENCE[:3], "toys"], "value must name 2 to 32 columns"),
    ],
)
def test_bad_input(refusal, arguments, message):
    assert message in refusal("revenue", *arguments)
