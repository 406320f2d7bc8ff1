import ast
import pickle
import runpy

import gymnasium as gym
import numpy as np
import pytest

from helpers import BUDGET_ID, ENV_ID, FIRST_ID, ROOT, SECOND_ID, cli_here, make, play, recorded
from partinfo_agents import Agent, Buyer, make_agent, make_buyers
from partinfo_gym import ObserveLastRound
from partinfo_gym.multiagent import parallel_env

STARTER = ROOT / "examples" / "my_agent.py"


class Noting(Buyer):
    def __init__(self, env, seed=0):
        super().__init__(env, seed)
        self.rounds = []

    def limit(self, offer):
        return self.rng.random()

    def update(self, offer, outcome):
        self.rounds.append((offer, outcome))


@pytest.mark.parametrize(
    ("env_id", "more"),
    [
        (ENV_ID, {}),
        (BUDGET_ID, {"budget": 3}),
        (SECOND_ID, {"feedback": "always", "bid_levels": 9}),
        (SECOND_ID, {"feedback": "never"}),
        (FIRST_ID, {"budget": 5, "obs_mode": "dict"}),
    ],
)
def test_an_outcome_holds_what_was_shown_and_none_elsewhere(env_id, more):
    env = make(env_id, horizon=40, **more)
    buyer, obs, auction = Noting(env), env.reset(seed=0)[0], env.auction
    for _ in range(40):
        obs = play(env, buyer, obs, 1)[0]
        last, (offer, outcome) = env.account.round, buyer.rounds[-1]
        assert (offer.mask, outcome.bought, outcome.paid) == (last.mask, last.bought, last.paid)
        assert outcome.value == (last.value if last.bought else None)
        assert (outcome.x is None) != last.bought
        shown = auction and auction.feedback in ("always", "win" * last.bought)
        assert outcome.rival_bid == (last.price if shown else None)
    assert 5 < sum(outcome.bought for _, outcome in buyer.rounds) < 35


@pytest.mark.parametrize("env_id", [ENV_ID, FIRST_ID])
def test_neither_predicting_nor_pickling_changes_the_run(env_id):
    env = make(env_id)
    expected = play(env, Noting(env), env.reset(seed=0)[0], 30)[1]
    buyer, obs = Noting(env), env.reset(seed=0)[0]
    assert len(buyer.predict(np.array([obs] * 3))[0]) == 3
    obs, actions = play(env, buyer, obs, 10)
    assert actions + play(env, pickle.loads(pickle.dumps(buyer)), obs, 20)[1] == expected
    assert Noting(env).rng.random() != np.random.default_rng(0).random()


@pytest.mark.parametrize("env_id", [ENV_ID, FIRST_ID])
def test_one_buyer_plays_a_vector_env(env_id):
    envs = gym.make_vec(env_id, 3, horizon=5, autoreset_mode="SameStep")
    buyer, obs, earned = Noting(envs), envs.reset(seed=0)[0], 0
    for _ in range(10):
        later, rewards, _, _, info = envs.step(actions := buyer.act(obs))
        buyer.learn(obs, actions, rewards, info)
        obs, earned = later, earned + rewards.sum()
    seen = sum(outcome.value - outcome.paid for _, outcome in buyer.rounds if outcome.bought)
    assert len(buyer.rounds) == 30 and seen == pytest.approx(earned)


@pytest.mark.parametrize("name", ["greedy", "bits-greedy", "thompson", "ucbid", "shading"])
def test_the_simple_baselines_are_buyers(name):
    for env_id in (ENV_ID, SECOND_ID):
        assert isinstance(make_agent(name, make(env_id)), Buyer)
    assert issubclass(Buyer, Agent)


def test_thompsons_chance_is_that_of_its_limit():
    agent = make_agent("thompson", make(), seed=0)
    limits = [agent.limit(agent.setting.offer(3, 0.6)) for _ in range(20_000)]
    assert np.mean(np.array(limits) >= 0.6) == pytest.approx(
        agent.purchase_probability(3, 0.6), 0.02
    )


@pytest.mark.parametrize("limit", [None, np.nan, True, [0.1, 0.2], "0.5"])
def test_a_bad_limit_is_named(limit):
    buyer = Noting(env := make())
    buyer.limit = lambda offer: limit
    with pytest.raises(ValueError, match="limit must return an amount of money"):
        buyer.act(env.reset(seed=0)[0])


@pytest.mark.filterwarnings("ignore:.*precision")
def test_a_newcomers_mistakes_are_named():
    class Forgot(Buyer):
        def __init__(self, env):
            pass

    obs = make().reset(seed=0)[0]
    with pytest.raises(TypeError, match=r"must call super\(\).__init__"):
        Forgot(make()).act(obs)
    with pytest.raises(NotImplementedError, match="must define limit"):
        Buyer(make()).act(obs)
    with pytest.raises(ValueError, match="a wrapper makes env take"):
        Buyer(gym.wrappers.RescaleAction(make(FIRST_ID), -1, 1))


def test_the_starter_is_short_and_indexes_no_observation():
    tree = ast.parse(source := STARTER.read_text())
    texts = {
        n.lineno
        for n in ast.walk(tree)
        if isinstance(n, ast.Expr) and '"""' in ast.get_source_segment(source, n)
    }
    lines = [
        line.strip() for place, line in enumerate(source.splitlines(), 1) if place not in texts
    ]
    assert sum(line[:1] not in ("", "#") for line in lines) <= 15 and "obs" not in source


def test_the_starter_learns_on_the_readmes_env_and_in_a_seat():
    starter, house = runpy.run_path(STARTER)["MyAgent"], parallel_env(2, horizon=2000)
    env = ObserveLastRound(recorded(bits=4, horizon=2000))
    play(env, starter(env, 0), env.reset(seed=0)[0], 2000)
    assert env.env.regret < 0.05 * env.env.oracle_utility
    seat = house.seat("buyer_0", make_buyers("greedy", house, 0))
    play(seat, starter(seat, 0), seat.reset(seed=0)[0], 2000)
    assert seat.house.totals["utility"]["buyer_0"] > 50


def test_new_writes_the_starter_and_never_overwrites(tmp_path, refusal):
    cli_here("new", "mine.py", cwd=tmp_path)
    assert (tmp_path / "mine.py").read_text() == STARTER.read_text()
    (tmp_path / "mine.py").write_text("precious")
    assert "already exists" in refusal("new", "mine.py") and ".py" in refusal("new", "mine")
    assert (tmp_path / "mine.py").read_text() == "precious"
