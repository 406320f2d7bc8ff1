import ast
import pickle
import random
import runpy
import threading
from typing import Generic, TypeVar

import gymnasium as gym
import numpy as np
import pytest

from helpers import BUDGET_ID, ENV_ID, FIRST_ID, ROOT, SECOND_ID, cli_here, make, play, recorded
from partinfo_agents import Agent, Buyer, SettingWarning, make_agent, make_buyers
from partinfo_agents.ours.pooled import Pooled
from partinfo_gym import ObserveLastRound, describe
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
    assert sum(line[:1] not in ("", "#") for line in lines) <= 16 and "obs" not in source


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


OWN_RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    "draw",
    [
        lambda self: self.rng.random(),
        lambda self: self.own.random(),
        lambda self: OWN_RNG.random(),
        lambda self: random.random(),
        lambda self: np.random.rand(),  # noqa: NPY002
    ],
)
def test_the_chance_of_a_random_limit_is_estimated_and_changes_nothing(draw):
    def limits(asked):
        random.seed(0), np.random.seed(0)  # noqa: NPY002
        OWN_RNG.bit_generator.state = np.random.default_rng(0).bit_generator.state
        buyer = type("Drawing", (Buyer,), {"limit": lambda self, offer: draw(self)})(make(), 0)
        buyer.own = random.Random(0)
        if asked:
            assert buyer.purchase_probability(3, 0.3) == pytest.approx(0.7, abs=0.03)
        return [buyer.limit(None) for _ in range(3)]

    assert limits(asked=True) == limits(asked=False)


def test_a_random_limit_that_cannot_be_copied_is_refused():
    buyer = Noting(make())
    buyer.lock = threading.Lock()
    with pytest.raises(ValueError, match="override purchase_probability"):
        buyer.purchase_probability(3, 0.3)


def test_agents_are_ordinary_classes():
    T, seen = TypeVar("T"), []

    class Typed(Buyer, Generic[T]):
        pass

    class Registers:
        def __init_subclass__(cls, tag, **options):
            super().__init_subclass__(**options)
            seen.append(tag)

    class First(Registers, Buyer, tag="first"):
        pass

    class Last(Agent, Registers, tag="last"):
        pass

    class Helped(Pooled):
        def update(self, offer, outcome):
            seen.append(offer)

    class MoreHelped(Helped):
        def observe(self, mask, price, bought, value, x):
            self.update("own call", None)

    buyer = Typed[int](env := make())
    buyer.shown = "mine"
    for cls in (Helped, MoreHelped):
        play(env, cls(buyer.setting), env.reset(seed=0)[0], 1)
    assert seen == ["first", "last", "own call"] and buyer.shown == "mine"


@pytest.mark.parametrize("mixed_in", [False, True])
def test_an_update_of_the_first_releases_is_still_called(mixed_in):
    def update(self, mask, price, bought, value, x):
        masks.append(mask)
        Pooled.update(self, mask, price, bought, value, x)

    mixin = type("Mixin", (), {"update": update})
    old = (
        type("Old", (mixin, Pooled), {}) if mixed_in else type("Old", (Pooled,), {"update": update})
    )
    env, masks = make(), []
    actions = [play(env, cls(describe(env)), env.reset(seed=0)[0], 50)[1] for cls in (old, Pooled)]
    assert actions[0] == actions[1] and len(masks) == 50


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("more", [{}, {"budget": 2}, {"auction": "first-price"}])
@pytest.mark.parametrize("maker", [Noting, lambda env: make_agent("auto", env)])
def test_a_learner_that_is_kept_across_markets_warns_once(maker, more):
    env = make(resample_market=True, horizon=5, **more)
    for seed in range(2):
        play(env, agent := maker(env), env.reset(seed=seed)[0], 5)
    with pytest.warns(SettingWarning, match="make a new agent for each episode"):
        play(env, agent, env.reset()[0], 1)
    play(env, agent, env.reset()[0], 5)


@pytest.mark.filterwarnings("error")
def test_only_a_learner_warns_of_other_markets_and_sub_envs_count():
    for auction in (None, "second-price"):
        env = make(resample_market=True, horizon=5, auction=auction)
        agent = make_agent("random", env, seed=0)
        for seed in range(2):
            play(env, agent, env.reset(seed=seed)[0], 5)
    envs = gym.make_vec(ENV_ID, 2, resample_market=True)
    with pytest.warns(SettingWarning, match="several episodes"):
        play(envs, Noting(envs), envs.reset(seed=0)[0], 1)
