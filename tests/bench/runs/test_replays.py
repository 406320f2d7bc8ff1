"""An auction log in the runner, the commands and the privacy study."""

import json
import runpy

import numpy as np
import pytest

from helpers import ROOT, cli_here, compare_quietly, regret
from partinfo_agents import Buyer
from partinfo_agents.freezing.training_markets import TrainingMarkets, _fingerprint
from partinfo_bench import collect, compare, privacy_study, revenue_study, sweep
from partinfo_gym import Market
from partinfo_gym.tables.paths import locate
from partinfo_gym.tables.table import TableWarning

pl = pytest.importorskip("polars")

FILE = "partinfo_gym:tables/auctions.csv.gz"
LOG = {"table": FILE, "value": "value", "price": "payprice"}
REPLAY = {**LOG, "auction": "second-price", "order": "file", "max_bid": 300, "workers": 0}


class Forty(Buyer):
    def limit(self, offer):
        return 40


@pytest.fixture(scope="module")
def rows():
    return pl.read_csv(locate(FILE))


def test_a_replay_is_ranked_by_what_each_seeds_own_rows_really_earned(rows):
    runs = compare_quietly(
        [Forty, "never"], seeds=[0, 3], horizon=300, episodes=2, split=0.7, **REPLAY
    )
    for run in runs[:2]:
        won = rows.slice(21_000 + 600 * run["seed"], 600).filter(pl.col("payprice") <= 40)
        spend = won["payprice"].sum()
        value = won["value"].sum()
        assert (run["wins"], run["value"], run["spend"]) == (len(won), value, spend)
        assert (run["utility"], run["regret"]) == (value - spend, None)
        assert run["cost_per_conversion"] == spend / (value / 600)
    assert runs[2]["cost_per_conversion"] is None
    assert {row["measure"] for row in runs.summary()} == {"utility"}
    assert "wins & value & spend & cost per conversion" in runs.to_latex()


def test_seeds_that_would_share_rows_are_refused():
    with pytest.raises(ValueError, match="30,000 rows serve only seeds below 3; got seed 3"):
        compare(["never"], seeds=4, horizon=10_000, **REPLAY)


def test_at_random_a_run_has_the_envs_regret_in_a_worker_too():
    game = {"auction": "first-price", "budget": 3000, "max_bid": 300, "horizon": 200}
    market = Market.from_json(LOG | {"market_seed": 2})
    for source, workers in ((LOG, 1), ({"market": market}, 0)):
        (run,) = compare_quietly(["auto"], seeds=[2], workers=workers, **source, **game)
        assert run["regret"] == pytest.approx(regret("auto", 2, market=market, **game))
        assert run["spend"] <= 3000 and "env.prices" not in run


def test_using_a_market_does_not_change_its_runs_keys():
    game = {"market": Market.from_json(LOG | {"split": 0.7}).later, "auction": "second-price"}
    (before,) = compare(["never"], seeds=1, horizon=5, workers=0, **game)
    regret("oracle", horizon=5, **game)
    assert compare(["never"], seeds=1, horizon=5, workers=0, **game)[0]["key"] == before["key"]


def test_a_policy_of_the_earlier_period_may_play_the_later_one_only():
    market = Market.from_json(LOG | {"split": 0.7})
    trained_on = TrainingMarkets(fingerprints=(_fingerprint(market.earlier),))
    trained_on.require(market.later, "policy", "seed 0")
    other = Market.from_json(LOG | {"split": 0.7, "market_seed": 1})
    with pytest.raises(ValueError, match="was trained on another market"):
        trained_on.require(other.later, "policy", "seed 0")


def test_the_commands_take_a_log(tmp_path):
    flags = ["--table", FILE, "--value", "value", "--price", "payprice", "--split", 0.7]
    flags += ["--auction", "second-price", "--order", "file", "--max-bid", 300, "--horizon", 200]
    done = cli_here("run", *flags, "--agents", "auto,never", "--seeds", 2, cwd=tmp_path)
    assert "cost per conversion" in done.stdout and "logged prices" in done.stdout

    scenario = {"name": "log", "horizon": 200, **REPLAY}
    del scenario["workers"]
    sweep({"scenarios": [scenario], "agents": ["auto", "never"], "seeds": 2}, tmp_path, workers=0)
    header = (tmp_path / "results.csv").read_text().splitlines()[0]
    assert header.endswith("utility,policy_regret,wins,value,spend,cost_per_conversion")
    cli_here("report", ".", cwd=tmp_path)
    assert "cost per conversion" in (tmp_path / "report.html").read_text()


def test_what_would_draw_prices_apart_is_refused_or_warned_of():
    with pytest.raises(ValueError, match=r"prices=.* cannot be combined with price="):
        compare(["never"], prices="uniform", horizon=10, **REPLAY)
    with pytest.raises(ValueError, match=r"prices=.* cannot be combined with price="):
        privacy_study(**LOG, prices="beta")
    with pytest.raises(ValueError, match="needs a sealed-bid env"):
        collect("never", 10, **LOG)
    with pytest.raises(ValueError, match="a revenue study cannot take price="):
        revenue_study(FILE, ["value", "visited"], price="payprice")
    with pytest.raises(ValueError, match="has no option 'split'"):
        privacy_study(**LOG, split=0.5)
    file = str(locate(FILE))
    prices = {"name": "file", "path": file, "column": "payprice"}
    with pytest.warns(TableWarning, match="one file gives both"):
        compare(
            ["never"],
            table=file,
            value="value",
            drop="payprice",
            prices=prices,
            horizon=10,
            workers=0,
        )
    by_package = {"table": FILE, "value": "value", "prices": prices | {"path": FILE}}
    with pytest.warns(TableWarning, match="one file gives both"):
        compare(["never"], **by_package, drop="payprice", horizon=10, seeds=1, workers=0)
    study = {"masks": "simhash", "bits": 1, "seeds": 1, "agent": None, "drop": "payprice"}
    with pytest.warns(TableWarning, match="one file gives both"):
        found = privacy_study(file, "value", prices=prices, **study)
    assert "one file gives both" in found.warnings[-1] and "seller 'file'" in found.verdict


def test_the_study_scores_held_out_bids_at_the_rows_own_prices():
    rng = np.random.default_rng(0)
    count = 6000
    kind = rng.integers(2, size=count)
    converts = rng.random(count) < np.where(kind, 0.3, 0.02)
    price = rng.integers(1, 20, count) + 15 * converts
    value = 100.0 * converts
    frame = pl.DataFrame(
        {"kind": kind, "lot": rng.integers(300, size=count), "p": price, "v": value}
    )
    foresight = np.maximum(value - price, 0).sum()

    def in_hindsight(rows):
        return max((value - price)[rows & (price <= bid)].sum() for bid in range(40)) / foresight

    def study(cohort, **more):
        options = {"masks": [], "agent": None, "seeds": 1, "min_k": 1, "drop": "lot", **more}
        return privacy_study(frame, "v", price="p", cohort=cohort, **options)

    found = study("kind", epsilon=0)
    shares = {(row["mask"], row["epsilon"]): row["utility_share"] for row in found}
    nothing = shares["no information", None]
    by_kind = shares["column", None]
    pure_noise = shares["column", 0]
    assert nothing == pytest.approx(in_hindsight(kind >= 0), abs=0.005)
    assert by_kind == pytest.approx(in_hindsight(kind == 0) + in_hindsight(kind == 1), abs=0.005)
    assert pure_noise == pytest.approx(nothing, abs=0.005) and by_kind > nothing + 0.1
    assert "show column" in found.verdict and "prices are the rows' own" in found.verdict

    at_random = study("lot")
    assert at_random[1]["utility_share"] < nothing and at_random[0]["best"]


def test_the_study_has_a_learner_and_a_page_and_otherwise_says_what_prices_it_assumed(tmp_path):
    flags = ["--table", FILE, "--value", "value", "--masks", "simhash", "--bits", 2, "--seeds", 1]
    flags += ["--horizon", 100, "--json"]
    done = cli_here("privacy", *flags, "--price", "payprice", cwd=tmp_path)
    assert json.loads(done.stdout)[1]["regret"] > 0 and "warning" not in done.stderr
    page = (tmp_path / "privacy.html").read_text()
    assert "tells nothing of the lost ones" in page and "whenever the price is below" not in page
    (nothing, *_) = json.loads(cli_here("privacy", *flags, cwd=tmp_path).stdout)
    assert "assumed to be uniform up to twice the mean value" in nothing["verdict"]
    assert "'payprice' is named like a price" in nothing["warnings"][0]


def test_the_ipinyou_script_counts_as_a_plain_loop_does(rows):
    script = runpy.run_path(str(ROOT / "benchmarks/experiments/auction_logs/ipinyou.py"))
    log = rows.head(2063).with_columns(click=pl.col("value") // 600).drop("value")
    bids = np.random.default_rng(0).integers(60, size=len(log)).tolist()
    totals = np.zeros(3)
    for row, (click, price) in enumerate(log.select("click", "payprice").iter_rows()):
        if row % 1000 == 0:
            left = 5000
        if min(bids[row], left) >= price:
            left -= price
            totals += (1, click, price)
    with pytest.warns(TableWarning, match="one unit"):
        market = Market.from_table(log, "click", price="payprice")
    assert script["replay"](market, bids, 5000) == tuple(totals)


@pytest.mark.slow
def test_on_the_invented_log_auto_earns_more_later_than_one_fixed_bid(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["later_period.py", "--masks", "1"])
    script = ROOT / "benchmarks/experiments/auction_logs/later_period.py"
    runpy.run_path(str(script), run_name="__main__")
    (line,) = [one for one in capsys.readouterr().out.splitlines() if "fitted and frozen" in one]
    lead, _, reach, _ = line.replace(",", "").split()[-4:]
    assert float(lead) > float(reach)


@pytest.mark.slow
def test_the_campaign_example_is_short_and_both_of_its_policies_convert(capsys):
    pytest.importorskip("stable_baselines3")
    example = ROOT / "examples" / "campaign_day.py"
    assert len(example.read_text().splitlines()) < 80
    runpy.run_path(str(example))
    scores = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    assert len(scores) == 2 and min(scores) > 10
