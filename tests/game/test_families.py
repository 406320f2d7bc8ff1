"""Families of markets in the single and the vector env."""

import copy
import itertools
import pickle
import random
from collections import Counter
from unittest.mock import Mock

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from helpers import ENV_ID, FIRST_ID, assert_same, make, recorded, rollout, unpacked
from partinfo_agents import make_agent
from partinfo_bench.suite import SUITES
from partinfo_gym import Market, RecordVectorRegret, best_bids, best_threshold_rule, describe
from partinfo_gym.regret import bid_oracle

SMALL = {"dim": 2, "bits": 1, "horizon": 4}
AUDIENCE = {"table": "partinfo_gym:tables/audience.csv.gz", "value": "games", "bits": 2}


def at_price(price, **more):
    return {"prices": {"name": "uniform", "low": price, "high": price}, **more}


CHEAP_AND_DEAR = [at_price(0.25, name="cheap"), at_price(0.75, name="dear")]


def episodes(env, count, seed=0):
    return [rollout(env, [1, 0], None if number else seed) for number in range(count)]


@pytest.mark.parametrize("name", SUITES["meta-v1"].scenarios)
def test_a_name_a_dict_and_a_function_all_give_the_suites_markets(name):
    settings = SUITES["meta-v1"].settings_of(name)
    own = {key: part for key, part in settings.items() if key not in ("horizon", "episodes")}
    expected = episodes(make(horizon=4, market_seed=3, **own), 3)
    del own["resample_market"]
    for family in (f"meta-v1/{name}", own, [own], lambda rng: own):
        assert_same(episodes(make(horizon=4, market_seed=3, family=family), 3), expected)


def test_a_list_is_drawn_evenly_at_each_level_and_says_what_it_drew():
    envs = gym.make_vec(ENV_ID, 1200, family=[CHEAP_AND_DEAR, at_price(0.5)], **SMALL)
    prices = envs.reset(seed=0)[0][:, -1].tolist()
    drawn = Counter(zip(envs.families, prices, strict=True))
    expected = {("cheap", 0.25): 300, ("dear", 0.75): 300, ("family[1]", 0.5): 600}
    assert drawn == pytest.approx(expected, abs=50)


def test_a_track_holds_its_families():
    sb3 = pytest.importorskip("partinfo_gym.sb3", exc_type=ImportError)
    envs = sb3.AuctionVecEnv(30, family="meta-v1/seen", horizon=4)
    envs.seed(0)
    envs.reset()
    names = {f"meta-v1/{name}" for name in SUITES["meta-v1"].on(["seen"])}
    assert set(envs.get_attr("family")) == names


def test_the_envs_own_arguments_are_the_defaults():
    env = make(family=[{}, at_price(0.25)], epsilon=3, **at_price(0.5), **SMALL)
    met = {
        (env.reset(seed=seed)[0][-1], env.unwrapped.family, env.unwrapped.market.epsilon)
        for seed in range(10)
    }
    assert met == {(0.5, "family[0]", 3), (0.25, "family[1]", 3)}
    assert describe(env).resample_market
    assert make(resample_market=True).unwrapped.family is None


def test_market_seed_picks_other_markets_and_a_function_may_name_its_own():
    def seeds_met(family, **arguments):
        envs = gym.make_vec(ENV_ID, 20, family=family, **SMALL, **arguments)
        envs.reset(seed=0)
        return {market.to_json()["market_seed"] for market in envs.markets}

    for family in (
        CHEAP_AND_DEAR,
        lambda rng: {},
        lambda rng: {"market_seed": rng.integers(2**40)},
    ):
        assert len(seeds_met(family) | seeds_met(family, market_seed=1)) == 40
    assert seeds_met(lambda rng: {"market_seed": rng.integers(3)}) == {0, 1, 2}


@pytest.mark.parametrize("form", [{"dim": 2, "bits": 2, "epsilon": 2}, AUDIENCE], ids=str)
def test_a_given_market_is_scored_exactly_as_it_is_alone(form):
    market = Market.from_json(form)
    for arguments in ({"family": {"market": form}}, {"family": [{}], "market": market}):
        env = pickle.loads(pickle.dumps(recorded(horizon=50, **arguments)))
        obs, _ = env.reset(seed=0)
        best = 0.0
        for _ in range(50):
            best += max(market.expected_value(int(obs[0] + 2 * obs[1])) - float(obs[-1]), 0)
            obs = env.step(0)[0]
        assert env.regret == pytest.approx(best, rel=1e-12)


def test_a_function_may_give_a_tables_rows_a_new_mask():
    def new_cohorts(rng):
        return {"market": AUDIENCE | {"market_seed": int(rng.integers(99))}}

    env = recorded(family=new_cohorts, horizon=1)
    obs, _ = env.reset(seed=0)
    market = env.unwrapped.market
    mean = market.table.values[market.cohorts == obs[0] + 2 * obs[1]].mean()
    assert env.step(0)[4]["regret"] + env.oracle_utility == pytest.approx(
        2 * max(mean - obs[-1], 0)
    )


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_each_episode_is_scored_against_its_own_rivals(mode):
    """At first price, the best bid earns the mean value minus the fixed rival bid."""
    market = Market.generate(dim=1, bits=1, valuation="linear")
    game = {"family": [at_price(0.125, name="0.125"), at_price(0.5, name="0.5")], "market": market}
    envs = RecordVectorRegret(gym.make_vec(FIRST_ID, 6, horizon=1, autoreset_mode=mode, **game))
    for seed in range(3):
        obs, _ = envs.reset(seed=seed)
        gains = market.expected_value(obs[:, 0].astype(int)) - np.float64(envs.unwrapped.families)
        envs.step(np.zeros((6, 1)))
        assert envs.final_regret == pytest.approx(np.maximum(gains, 0), abs=1e-6)


def test_many_sellers_on_one_market_cost_one_bid_oracle_an_episode(monkeypatch):
    monkeypatch.setattr(bid_oracle, "_SAMPLES", 2**17)
    sampled = Mock(wraps=bid_oracle._samples_by_mask)
    monkeypatch.setattr(bid_oracle, "_samples_by_mask", sampled)
    game = {"family": lambda rng: at_price(rng.random()), "market": Market.generate(dim=1, bits=1)}
    envs = RecordVectorRegret(gym.make_vec(FIRST_ID, 6, **game))
    envs.reset(seed=0)
    for _ in range(3):
        envs.step(np.zeros((6, 1)))
    assert sampled.call_count == 6


def test_the_oracles_follow_the_episodes_seller():
    market = Market.generate(dim=1, bits=1, valuation="linear")
    env = make(FIRST_ID, family=[at_price(0.125), at_price(0.5)], market=market)
    haggling = make(family=[{"prices": "hunter"}, {"prices": "adaptive"}], **SMALL)
    for seed in range(4):
        env.reset(seed=seed)
        rivals_bid = 0.125 if env.unwrapped.family == "family[0]" else 0.5
        assert best_bids(env)[0].max() == rivals_bid
        assert pickle.loads(pickle.dumps(env.unwrapped.game)).seller.low == rivals_bid
        with pytest.warns(UserWarning, match="knows one episode's market only"):
            oracle = make_agent("oracle", env)
        assert max(oracle.act(np.float32([bit])).item() for bit in (0, 1)) == rivals_bid
        is_exact = best_threshold_rule(haggling, seed).exact
        haggling.reset(seed=seed)
        assert is_exact == (haggling.unwrapped.family == "family[1]")


def test_keep_market_keeps_the_seller_too_as_it_was_before_the_first_round():
    family = [{"prices": {"name": "adaptive", "opening": price}} for price in (0.25, 0.5, 0.75)]
    env = make(family=family, **SMALL)
    for seed in range(5):
        opening = rollout(env, [1] * 4, seed)[0][0][-1]
        name = env.unwrapped.family
        env = copy.deepcopy(env)
        assert env.reset(options={"keep_market": True})[0][-1] == opening
        assert env.unwrapped.family == name


def test_a_released_pickle_of_a_mixture_plays_on_and_repeats_its_seed_as_it_did():
    case = unpacked("family_env.pickle.xz")
    envs = case["envs"]
    for actions, (obs, rewards, *_) in zip(case["actions"], case["steps"], strict=True):
        played = envs.step(actions)
        assert played[0] == pytest.approx(obs) and played[1] == pytest.approx(rewards)
    assert envs.final_regret == pytest.approx(case["final_regret"])
    assert envs.reset(seed=0)[0] == pytest.approx(case["first"])
    assert envs.unwrapped.families == case["families"]


def test_a_pickle_needs_no_file(tmp_path):
    file = tmp_path / "prices.csv"
    file.write_text("price\n0.25\n")
    env = make(family=[{"prices": {"name": "file", "path": str(file)}}], **SMALL)
    saved = pickle.dumps(env)
    file.unlink()
    assert pickle.loads(saved).reset(seed=0)[0][-1] == 0.25


def endless():
    family = []
    family.append(family)
    return family


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ("meta-v1/dear price", "did you mean 'meta-v1/dear prices'"),
        ([], "family must be a name, a dict of settings, a function"),
        ([{}, 7], r"family\[1\] must be a name.*got 7"),
        (Market.generate(), "family must be a name"),
        ({"horizon": 5}, "family: it has no option 'horizon'"),
        ({"name": 3}, "name must be text, got 3"),
        ([{}, {"valuation": "bump"}], r"family\[1\]: valuation must be one of"),
        ({"market": {}, "bits": 3}, "bits=3 cannot be combined with market="),
        ([{}, {"bits": 5}], r"a market of family\[1\] has bits=5, but the first has bits=4"),
        ([{}, {"name": "wide", "dim": 11}], "a market of wide has dim=11"),
        ([{}, {"mask": "voronoi"}], "has bits=None, but the first has bits=4"),
        ([{}, {"max_value": 2}], "has max_value=2.0, but the first has max_value=1.0"),
        (endless(), "in lists up to 8 deep"),
        (lambda: {}, "family=<lambda> raised TypeError.*it must take a generator"),
        (lambda rng: 1 / 0, "raised ZeroDivisionError"),
        (lambda rng: None, "must return a dict of settings.*got None"),
        (lambda rng: Market.generate(), "must return a dict of settings"),
        (lambda rng: {"price": 1}, "answer of family=<lambda>.*did you mean 'prices'"),
    ],
)
def test_a_wrong_family_is_refused_at_once(family, message):
    with pytest.raises(ValueError, match=message):
        make(family=family)


def test_a_seller_that_does_not_suit_the_game_is_refused_whichever_family_has_it():
    with pytest.raises(ValueError, match="needs prices that do not react"):
        make(FIRST_ID, rivals="informed", family=[{}, {"prices": "adaptive"}])
    with pytest.raises(ValueError, match="regret is defined only if"):
        recorded(FIRST_ID, family=[{}, {"prices": "drift"}])
    fickle = Fickle()
    env = recorded(FIRST_ID, family=fickle, **SMALL)
    fickle.answer = {"prices": "drift"}
    env.reset(seed=0)
    with pytest.raises(ValueError, match="regret is defined only if"):
        env.step(0.5)


class Fickle:
    def __init__(self):
        self.answer = {}
        self.good_answers = 0

    def __call__(self, rng):
        self.good_answers -= 1
        return {} if self.good_answers >= 0 else self.answer


@pytest.mark.parametrize("answer", [None, {"bits": 2}], ids=str)
def test_after_a_late_fault_no_round_is_played_until_a_whole_reset(answer):
    for count in (None, 3):
        fickle = Fickle()
        game = {"family": fickle, **SMALL}
        env = gym.make_vec(ENV_ID, count, **game) if count else make(**game)
        first = env.reset(seed=0)
        fickle.answer = answer
        fickle.good_answers = 1 if count else 0
        with pytest.raises(ValueError, match="family"):
            env.reset(seed=1)
        with pytest.raises(ResetNeeded):
            env.step(env.action_space.sample())
        fickle.answer = {}
        assert_same(env.reset(seed=0), first)


@pytest.mark.parametrize("draw", [random.random, np.random.rand])
def test_a_family_that_draws_from_a_global_generator_gets_one_warning(draw):
    with pytest.warns(UserWarning, match="draws from a global generator") as caught:
        episodes(make(family=lambda rng: at_price(draw()), **SMALL), 3)
    assert len(caught) == 1


def test_a_rare_draw_from_a_global_generator_is_noticed():
    def rarely(rng):
        return at_price(random.random()) if rng.random() < 0.1 else {}

    env = make(family=rarely, **SMALL)
    with pytest.warns(UserWarning, match="family=rarely draws from a global generator"):
        episodes(env, 40)


@pytest.mark.parametrize("settings", [lambda n: {"market_seed": n}, lambda n: at_price(1 / n)])
def test_a_family_with_a_memory_gets_a_warning(settings):
    calls = itertools.count(1)
    with pytest.warns(UserWarning, match="answers one generator in two ways"):
        make(family=lambda rng: settings(next(calls)))
