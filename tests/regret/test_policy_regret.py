import itertools
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from helpers import cli_here, make
from partinfo_gym import Market, best_threshold_rule
from partinfo_gym.regret.policy_regret import best_utilities
from partinfo_gym.sellers.adversarial import SteppingSeller
from partinfo_gym.tables.market import TableMarket
from partinfo_gym.tables.table import Table

CUBE = Market.generate(2, 1, max_value=3)
#: One cohort is worth more than the highest price, so that always buying can be best.
RICH = TableMarket(Table([0.1] * 5 + [4], "v", [[0] * 5 + [1]]), bits=1)


def utility_curve(env, seed, thresholds):
    obs, gains = env.reset(seed=seed)[0], []
    means = env.unwrapped.market.expected_value(np.arange(2))
    for _ in range(env.unwrapped.horizon):
        mask, price = int(obs[0]), float(obs[1])
        gains.append((price < thresholds[mask]) * (means[mask] - price))
        obs = env.step(price < thresholds[mask])[0]
    return np.cumsum(gains)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.sampled_from([CUBE, RICH]),
    st.sampled_from([0, 0.1, 0.5, 0.9, 1]),
    st.sampled_from([0, 0.15, 0.25, 0.4, 1]),
    st.integers(1, 30),
    st.integers(0, 99),
)
def test_against_the_haggler_it_equals_brute_force(market, opening, step, horizon, seed):
    env = make(market=market, prices=SteppingSeller(opening, step), horizon=horizon)
    # Every price is a multiple of 0.05, so these thresholds make every rule there is.
    levels = market.price_scale * (np.arange(22) - 0.5) / 20
    curves = [utility_curve(env, seed, pair) for pair in itertools.product(levels, repeat=2)]
    best = np.max(curves, axis=0)
    rounds = range(1, horizon + 1)
    assert best_utilities(env.unwrapped.game, seed, rounds) == pytest.approx(best, abs=1e-5)
    assert best_threshold_rule(env, seed) == (pytest.approx(best[-1], abs=1e-5), True)


def test_another_reacting_seller_gets_a_lower_bound():
    class Lookalike(SteppingSeller):
        pass

    exact, bound = (
        best_threshold_rule(make(market=CUBE, prices=seller(), horizon=1200), 0)
        for seller in (SteppingSeller, Lookalike)
    )
    assert not bound.exact and 0.98 * exact.utility < bound.utility <= exact.utility + 1e-6


def test_against_prices_that_ignore_the_buyer_the_oracle_is_best():
    env = make(market=CUBE, horizon=700)
    oracle = utility_curve(env, 3, CUBE.expected_value(np.arange(2)))[-1]
    assert best_threshold_rule(env, 3) == (pytest.approx(oracle), True)


@pytest.mark.slow
def test_a_miser_ranks_above_the_oracle_in_run_and_in_the_report(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Miser:\n"
        "    def __init__(self, env, seed): pass\n"
        "    def act(self, obs): return int(obs[-1] < 0.015)\n"
        "    def learn(self, *_): pass\n"
    )
    arguments = ["--agents", "oracle,mine:Miser", "--prices", "adaptive", "--horizon", 5000]
    table = cli_here("run", *arguments, "--seeds", 1, cwd=tmp_path).stdout
    assert table.index("policy regret") < table.index("paper's") < table.index("Miser")
    assert table.index("Miser") < table.index("oracle")
    assert Image.open(tmp_path / "regret.png").width == 1875  # both regrets, side by side

    (tmp_path / "both.toml").write_text(
        'agents = ["oracle", "mine:Miser"]\nhorizon = 5000\nseeds = 1\n'
        'scenarios = [{ name = "haggling", prices = { name = "adaptive" } }]'
    )
    cli_here("sweep", "both.toml", "--out", "out", cwd=tmp_path)
    cli_here("report", "out", cwd=tmp_path)
    board = (tmp_path / "out" / "tables.md").read_text(encoding="utf-8").split("### haggling")[1]
    assert "paper's regret" in board and board.index("| mine:Miser") < board.index("| oracle")
    runs = [json.loads(path.read_text()) for path in tmp_path.glob("out/runs/*.json")]
    best = best_threshold_rule(make(prices="adaptive", horizon=5000), 0).utility
    assert [run["policy_regret"] + run["utility"] for run in runs] == pytest.approx([best] * 2)
