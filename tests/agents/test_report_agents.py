import json

import gymnasium as gym
import numpy as np
import pytest

from helpers import FIRST_ID, REPORTS_ID, SECOND_ID, cli_here, make, outcome, play, regret
from partinfo_agents import Buyer, SettingError, make_agent
from partinfo_agents.ours.models.cell_centres import cell_centres
from partinfo_agents.ours.models.laplace import as_normal
from partinfo_gym import SimHash

QUICK = {"every": 25, "delay": 25}


class Keen(Buyer):
    def __init__(self, env):
        super().__init__(env, 0)
        self.outcomes = []

    def limit(self, offer):
        return 0.6

    def update(self, offer, outcome):
        self.outcomes.append(outcome)


@pytest.mark.parametrize("more", [{}, {"max_episode_steps": 8}])
def test_a_buyer_gets_each_report_with_the_purchases_that_it_covers(more):
    reports = {"every": 3, "delay": 4, "epsilon": None}
    game = {"horizon": 11, "bits": 2, "valuation": lambda x: np.ones(len(x)), "reports": reports}
    envs = gym.make_vec(SECOND_ID, 3, autoreset_mode="SameStep", **game, **more)
    buyer, obs = Keen(envs), envs.reset(seed=0)[0]
    for _ in range(33):
        later, rewards, _, _, info = envs.step(actions := buyer.act(obs))
        buyer.learn(obs, actions, rewards, info)
        obs = later
    assert all(one.value is one.x is None for one in buyer.outcomes)
    told = [one for one in buyer.outcomes if one.report is not None]
    assert len(told) >= 12 and all((one.report == one.report_purchases).all() for one in told)


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "share"), [(4, 0.6), (8, 0.25)])
def test_pooling_beats_the_ratio(bits, share):
    pooled, ratio = (
        sum(
            regret(name, s, env_id=REPORTS_ID, bits=bits, horizon=20_000, market_seed=s)
            for s in range(6)
        )
        for name in ("report-pooled", "report-ratio")
    )
    assert pooled < share * ratio


def test_the_ratio_is_the_reported_total_over_the_purchases():
    env = make(bits=1, horizon=50, reports={"epsilon": None}, max_value=4)
    agent, values = make_agent("report-ratio", env, start=1, weight=1e-9), {0: [], 1: []}
    plain = make(bits=1, horizon=50, max_value=4)
    obs = plain.reset(seed=0)[0]
    for _ in range(50):
        mask, (obs, *_, info) = int(obs[0]), plain.step(1)
        values[mask].append(info["value"])
    play(env, agent, env.reset(seed=0)[0], 50)
    assert [agent.threshold(mask) for mask in values] == pytest.approx(
        [*map(np.mean, values.values())], abs=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "game",
    [
        {"max_value": 1e4},
        {"mask": "voronoi"},
        {"prices": {"name": "uniform", "low": 0.6, "high": 0.7}},
        {"auction": "second-price"},
        {"reports": {"every": 1, "delay": 3, "epsilon": "none"}, "horizon": 500, "episodes": 6},
        {"reports": QUICK | {"epsilon": 5}, "dim": 2, "bits": 6},
    ],
    ids=str,
)
def test_report_pooled_learns(game):
    game = {"horizon": 4000, "reports": QUICK | {"epsilon": 3}} | game
    assert outcome("report-pooled", **game)["regret"] < 0.5 * outcome("blind", **game)["regret"]


@pytest.mark.parametrize("auction", ["posted", "second-price"])
@pytest.mark.parametrize("values", ["report-ratio", "report-pooled"])
def test_paced_takes_either_as_its_values(values, auction):
    game = {
        "budget": 20,
        "horizon": 500,
        "episodes": 6,
        "bits": 2,
        "reports": QUICK,
        "auction": auction,
    }
    assert outcome("paced", options={"values": values}, **game)["utility_share"] > 0.85


@pytest.mark.parametrize("name", ["greedy", "geometric", "etc", "exp4vc", "bid-curve", "vw"])
def test_an_agent_that_needs_each_value_says_so(name):
    with pytest.raises(SettingError, match="needs the value of each purchase"):
        make_agent(name, make(REPORTS_ID))


@pytest.mark.slow
def test_run_on_a_table_and_with_a_budget(tmp_path):
    (tmp_path / "t.csv").write_text("a,v\n1,2\n2,5\n4,1\n8,3\n")
    flags = ["--reports", json.dumps(QUICK), "--table", "t.csv", "--value", "v", "--budget", 9]
    done = cli_here("run", *flags, "--horizon", 99, "--seeds", 1, "--json", cwd=tmp_path)
    assert {"oracle", "report-pooled", "paced"} <= {run["agent"] for run in json.loads(done.stdout)}
    assert outcome("oracle", auction="first-price", reports="default", horizon=9)["regret"] < 1e-6
    assert make(FIRST_ID, reports="default").reports.every == 250


@pytest.mark.slow
def test_the_tuned_library_learns_from_reports():
    pytest.importorskip("stable_baselines3")
    game = {"horizon": 6000, "reports": QUICK}
    assert outcome("dqn-reports", **game)["regret"] < 0.4 * outcome("random", **game)["regret"]


def test_laplace_noise_is_used_at_its_full_efficiency():
    rng = np.random.default_rng(0)
    noise = rng.laplace(0, 2, 10**6) + rng.normal(0, 0.2, 10**6)
    errors, variances = as_normal(noise + 0.1, np.full(10**6, 0.2), 2.0)
    assert errors.mean() == pytest.approx(0.1, abs=0.008)
    assert (
        errors.var() == pytest.approx(variances[0], rel=0.02) and errors.var() < 0.6 * noise.var()
    )


def test_cells_are_placed_from_their_frequencies_alone():
    rng = np.random.default_rng(0)
    x, mask = rng.standard_normal((200_000, 4)), SimHash(rng.standard_normal((4, 4)))
    offers = np.bincount(masks := mask(x), minlength=16)
    true = np.array([x[masks == one].mean(axis=0) for one in range(16)])[offers > 2000]
    found = cell_centres(offers.astype(float), 4, rng)[offers > 2000]
    assert found @ found.T == pytest.approx(true @ true.T, abs=0.15)  # equal up to a rotation
