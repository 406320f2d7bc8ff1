import csv
import json

import numpy as np
import pytest

from helpers import FIRST_ID, SECOND_ID, cli_here, outcome, trained
from partinfo_gym.regret import bid_oracle

SMALL = {"dim": 3, "bits": 2, "horizon": 300}


@pytest.mark.parametrize("budget", [None, 6.0])
@pytest.mark.parametrize("auction", ["second-price", "first-price"])
def test_a_run_equals_a_plain_loop(monkeypatch, auction, budget):
    monkeypatch.setattr(bid_oracle, "_SAMPLES", 2**18)
    settings = SMALL | {"budget": budget, "reserve": 0.05}
    env_id = FIRST_ID if auction == "first-price" else SECOND_ID
    env, _ = trained("bid-curve", 2, env_id=env_id, market_seed=2, **settings)
    run = outcome("bid-curve", 2, auction=auction, **settings)
    assert [run["regret"], run["oracle_utility"]] == pytest.approx([env.regret, env.oracle_utility])
    assert run["warnings"] == [] and run["final_regret_per_round"] >= 0
    assert budget or np.corrcoef(run["means"], run["bids"])[0, 1] > 0.5


@pytest.mark.slow
def test_run_sweep_and_report_rank_by_utility_where_there_is_no_regret(tmp_path, refusal):
    (tmp_path / "e.toml").write_text(
        """
        horizon = 300
        seeds = 1
        agents = ["always", "bid-curve", "oracle"]
        [[scenarios]]
        name = "s"
        dim = 2
        auction = "first-price"
        grid.prices = ["uniform", "drift"]
        """
    )
    swept = cli_here("sweep", "e.toml", "--out", "out", cwd=tmp_path)
    assert "compare utilities instead" in swept.stderr and "oracle has no best bid" in swept.stderr
    cli_here("report", "out", cwd=tmp_path)
    with (tmp_path / "out" / "results.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if "drift" in row["scenario"]]
    assert [row["regret"] for row in rows] == ["", ""]
    tables = (tmp_path / "out" / "tables.md").read_text()
    assert "| agent | utility |\n|---|--:|\n| bid-curve |" in tables
    flags = ["--auction", "first-price", "--prices", "drift", "--horizon", 300, "--dim", 2]
    done = cli_here("run", "--agents", "always", *flags, "--seeds", 1, "--json", cwd=tmp_path)
    assert json.loads(done.stdout)[0]["utility"] == float(rows[0]["utility"]) < -100
    assert "rivals='informed' needs a second-price" in refusal("run", "--rivals", "informed")
