import numpy as np
import pytest

from helpers import FIRST_ID, SECOND_ID, make, outcome, trained
from partinfo_agents import make_agent
from partinfo_agents.buyer import Outcome
from partinfo_gym import Market
from partinfo_gym.regret import bid_oracle

SMALL = {"market": Market.generate(3, 2)}
QUICK = {"every": 25, "delay": 25, "epsilon": 3}


@pytest.fixture(autouse=True)
def smaller_sample(monkeypatch):
    monkeypatch.setattr(bid_oracle, "_SAMPLES", 2**17)


def test_report_ridge_is_weighted_least_squares_with_an_effect_for_each_mask():
    env = make(bits=2, max_value=4, reports={"every": 10, "epsilon": 2})
    agent = make_agent("report-ridge", env, start=0.3, weight=2, mask_weight=5)
    purchases = np.array([9.0, 0, 2, 5])
    report = np.array([30.0, 99, 1, 12])
    told = Outcome(False, 0.0, report=report, report_purchases=purchases, report_rounds=(0, 20))
    agent.update(agent.setting.offer(0, 1.0), told)

    signs = [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    design = np.column_stack([np.ones(4), signs, np.eye(4)])
    totals = purchases[:, None] * design
    noise = 2 * 2 / 2**2  # two periods of Laplace noise
    precisions = 0.04 / (0.04 * purchases + noise)
    gram = (totals.T * precisions) @ totals + np.diag([2, 2, 2, 5, 5, 5, 5])
    fit = np.linalg.solve(gram, (totals.T * precisions) @ (report / 4 - 0.3 * purchases))
    limits = [agent.limit(agent.setting.offer(mask, 1.0)) for mask in range(4)]
    assert limits == pytest.approx(4 * (0.3 + design @ fit))


@pytest.mark.slow
@pytest.mark.parametrize("pacer", ["paced", "dual-descent"])
def test_a_pacer_takes_report_ridge_as_its_values(pacer):
    game = {"horizon": 500, "episodes": 4, "budget": "default", "reports": QUICK, "bits": 3}
    paced = outcome(pacer, options={"values": "report-ridge"}, **game)
    assert paced["regret"] < 0.5 * outcome("report-ridge", **game)["regret"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("game", "most"),
    [
        ({}, 0.02),
        ({"budget": 100.0}, 0.04),
        ({"reports": QUICK}, 0.03),
        ({"env_id": SECOND_ID}, 0.02),
        ({"env_id": SECOND_ID, "budget": 100.0}, 0.04),
        ({"env_id": FIRST_ID}, 0.06),
        ({"env_id": FIRST_ID, "prices": "lognormal"}, 0.03),
        ({"env_id": FIRST_ID, "prices": "lognormal", "feedback": "always"}, 0.03),
        ({"env_id": FIRST_ID, "prices": "lognormal", "feedback": "never"}, 0.08),
        ({"env_id": FIRST_ID, "prices": "lognormal", "budget": 100.0}, 0.03),
        ({"env_id": FIRST_ID, "prices": "lognormal", "reports": QUICK}, 0.04),
        ({"env_id": FIRST_ID, "bid_levels": 21, "reserve": 0.2}, 0.1),
    ],
    ids=str,
)
def test_ridge_bids_nears_the_oracle(game, most):
    env, _ = trained("ridge-bids", horizon=3000, **SMALL, **game)
    assert env.regret / env.oracle_utility < most


@pytest.mark.parametrize(
    "game", [{"reserve": 1.0}, {"bid_levels": 2}, {"mask": "voronoi"}], ids=str
)
def test_ridge_bids_plays_odd_auctions(game):
    run = outcome("ridge-bids", auction="first-price", horizon=200, dim=2, bits=2, **game)
    assert run["utility"] >= 0


def test_ridge_bids_scales_with_the_top_value():
    game = {"auction": "first-price", "budget": "default", "horizon": 400, "dim": 2, "bits": 2}
    small, large = (outcome("ridge-bids", max_value=top, **game)["utility"] for top in (1, 64))
    assert large == pytest.approx(64 * small, rel=1e-3)


@pytest.mark.parametrize("option", ["width", "step", "start", "weight", "mask_weight"])
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=f"{option} must be"):
        make_agent("ridge-bids", make(FIRST_ID, **SMALL), **{option: -1})
