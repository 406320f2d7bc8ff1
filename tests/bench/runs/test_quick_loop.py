"""Without observations a buyer sees, does and scores exactly what it would with them."""

import dataclasses
import functools
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from helpers import assert_same, make, rollout
from partinfo_agents import Buyer, make_agent
from partinfo_bench.runs import runner
from partinfo_bench.runs.entrants import ObjectEntrant
from partinfo_bench.runs.scenario import ScenarioLoader
from partinfo_bench.runs.scored_env import ScoredEnv
from partinfo_gym import Market
from partinfo_gym.regret import bid_oracle
from partinfo_gym.wrappers.last_round import ObserveLastRound

SMALL = {"dim": 2, "bits": 2, "horizon": 60}
BUDGET = {**SMALL, "budget": 7.3, "episodes": 3}
market_of = functools.cache(Market.from_json)


@pytest.fixture(autouse=True, scope="module")
def rough_bid_oracles():
    with mock.patch.object(bid_oracle, "_SAMPLES", 5 * 2**14):
        yield


class Diarist(Buyer):
    """It notes all that it is shown, and its limit depends on that and on its generator."""

    def __init__(self, env, seed):
        super().__init__(env, seed)
        self.env = env.unwrapped
        self.diary = []
        self.mean = 0.6

    def limit(self, offer):
        self.diary.append(repr(offer))
        return self.mean + self.rng.normal(0, 0.2)

    def update(self, offer, outcome):
        self.diary.append((repr(offer), [type(field).__name__ for field in outcome], outcome))
        if outcome.value is not None:
            self.mean += (outcome.value - self.mean) / 10


class TossesCoins(Diarist):
    def _chance(self, offer):
        return min(max(self.limit(offer), 0), 1)


class ReadsItsEnv(Diarist):
    def limit(self, offer):
        self.diary.append((self.env.rounds_played, self.env.budget_left, self.env.observation()))
        return super().limit(offer)

    def update(self, offer, outcome):
        self.diary.append((self.env.rounds_played, self.env.rounds_left, self.env.last_round))
        super().update(offer, outcome)


class StepsItsEnv(Diarist):
    def sometimes_step(self):
        if self.rng.random() < 0.2:
            self.diary.append(self.env.reset()[0])
            self.diary.append(self.env.step(self.env.action_space.sample()))

    def limit(self, offer):
        self.sometimes_step()
        return super().limit(offer)

    def update(self, offer, outcome):
        super().update(offer, outcome)
        self.sometimes_step()


class StartsEarly(Diarist):
    def __init__(self, env, seed):
        super().__init__(env, seed)
        env.step(env.action_space.sample())


class Raises(Diarist):
    def update(self, offer, outcome):
        super().update(offer, outcome)
        if self.env.rounds_left in (0, 17):
            raise KeyError("its own fault")


class ChangesItsSetting(Diarist):
    def update(self, offer, outcome):
        super().update(offer, outcome)
        self.setting = dataclasses.replace(self.setting, horizon=self.setting.horizon + 1)


class Peeks(Diarist):
    def limit(self, offer):
        return self.env.market.expected_value(offer.mask)


class PeeksToLearn(Diarist):
    def update(self, offer, outcome):
        self.mean = self.env.last_bid[1]


def played(factory, scenario, seed, observes):
    """The run's outcome, the agent's diary, and the rounds left to the observing loop."""
    agents = []

    def noted(env, seed):
        agents.append(factory(env, seed))
        return agents[0]

    entrant = ObjectEntrant("own", "own", source={}, factory=noted)
    run = runner.Run(ScenarioLoader().load("test", scenario), entrant, seed, evaluates=False)
    rule = (lambda agent, env: False) if observes else runner.needs_no_observations
    with (
        mock.patch.object(runner, "needs_no_observations", rule),
        mock.patch.object(runner, "play", wraps=runner.play) as play,
    ):
        left = []
        play.side_effect = lambda agent, env: left.append(env.rounds_left) or mock.DEFAULT
        outcome = runner.execute(run, market_of(run.market_key))
    outcome.pop("seconds", None)
    if "error" in outcome:  # the frames differ
        outcome["error"] = outcome["error"].splitlines()[-1]
    return outcome, getattr(agents[0], "diary", []), sum(left)


def same_both_ways(factory, scenario, seed=0):
    """The outcome, and the number of rounds that were left to the observing loop."""
    outcome, diary, observed = played(factory, scenario, seed, observes=False)
    expected, expected_diary, _ = played(factory, scenario, seed, observes=True)
    assert outcome == expected
    assert_same(diary, expected_diary)
    return outcome, observed


@st.composite
def scenarios(draw):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    scenario = {
        **SMALL,
        "mask": one_of("simhash", "voronoi"),
        "market_seed": 0,
        "horizon": one_of(1, 13, 47),
        "episodes": one_of(1, 3),
        "obs_mode": one_of("flat", "dict"),
        "budget": one_of(None, None, 0, 0.7, 11.1),
        "reports": one_of(None, None, {"every": 7, "delay": 3, "epsilon": 1}),
        "prices": one_of("uniform", "lognormal", "drift", "adaptive"),
        "auction": one_of(None, None, "second-price", "first-price"),
    }
    if scenario["auction"]:
        scenario["feedback"] = one_of("win", "always", "never")
        scenario["reserve"] = one_of(0, 0.3)
        scenario["bid_levels"] = one_of(None, 5)
        if scenario["prices"] != "adaptive":
            scenario["rivals"] = one_of(None, "informed")
    return scenario


BUYERS = [Diarist, TossesCoins, ReadsItsEnv, StepsItsEnv, StartsEarly, Raises]


@pytest.mark.slow
@settings(max_examples=60)
@given(st.sampled_from(BUYERS), scenarios(), st.integers(0, 99))
@example(Diarist, {**SMALL, "horizon": 1100}, 0)  # past a block of offers and a batch of scores
def test_the_quick_loop_gives_the_rows_of_the_observing_one(buyer, scenario, seed):
    outcome, observed = same_both_ways(buyer, scenario, seed)
    assert observed == 0
    assert "knows_distribution" not in outcome
    assert "utility" in outcome or outcome["error"] == "KeyError: 'its own fault'"


@pytest.mark.parametrize("buyer", BUYERS)
def test_it_is_exact_under_a_budget(buyer):
    assert same_both_ways(buyer, BUDGET)[1] == 0


@pytest.mark.parametrize("name", ["greedy", "ucbid", "shading"])
def test_it_is_exact_for_built_in_bidders(name):
    scenario = {**BUDGET, "auction": "second-price"}
    outcome, observed = same_both_ways(functools.partial(make_agent, name), scenario)
    assert outcome["regret"] > 0 and observed == 0


class Contrary:
    def act(self, obs):
        return 1 - super().act(obs)


class Mixed(Contrary, Diarist):
    pass


class Decorated(Diarist):
    @functools.wraps(Buyer.learn)
    def learn(self, obs, action, reward, info):
        self.diary.append(reward)


class ReadsInfo(Diarist):
    def _outcome(self, offer, info):
        self.diary.append(info["action_mask"])
        return super()._outcome(offer, info)


class NotesAttributes(Diarist):
    def __setattr__(self, name, value):
        vars(self).get("diary", []).append(name)
        super().__setattr__(name, value)


def with_its_own_act(env, seed):
    buyer = Diarist(env, seed)
    buyer.act = lambda obs: 1
    return buyer


def with_anothers_act(env, seed):
    buyer = Diarist(env, seed)
    buyer.act = Diarist(env, seed + 1).act
    return buyer


def with_its_own_step(env, seed):
    step = env.step
    env.step = lambda action: step(1 - action)
    return Diarist(env, seed)


def on_a_wrapper_that_appends(env, seed):
    return Diarist(ObserveLastRound(env), seed)


def on_another_env(env, seed):
    return Diarist(make(**SMALL, budget=50), seed)


@pytest.mark.parametrize(
    "factory",
    [
        Mixed,
        Decorated,
        ReadsInfo,
        NotesAttributes,
        ChangesItsSetting,
        with_its_own_act,
        with_anothers_act,
        with_its_own_step,
        on_a_wrapper_that_appends,
        on_another_env,
    ],
)
def test_a_buyer_that_may_need_observations_gets_them(factory):
    assert same_both_ways(factory, BUDGET)[1] >= 179


def test_a_patch_of_the_base_class_counts_as_an_override(monkeypatch):
    monkeypatch.setattr(Buyer, "act", lambda self, obs: 0)
    assert same_both_ways(Diarist, SMALL)[0]["utility"] == 0


def test_a_wrapper_that_keeps_observations_is_no_obstacle():
    def wrapped(env, seed):
        return Diarist(gym.wrappers.RecordEpisodeStatistics(env), seed)

    assert same_both_ways(wrapped, SMALL)[1] == 0


@pytest.mark.parametrize("buyer", [Peeks, PeeksToLearn])
def test_a_buyer_that_reads_the_market_is_noticed(buyer):
    outcome, observed = same_both_ways(buyer, BUDGET)
    assert outcome["knows_distribution"] and observed == 0


def test_a_buyer_never_sees_a_skipped_item():
    env = ScoredEnv(3, **SMALL)
    buyer = Diarist(env, 0)
    env.play_unobserved(buyer)
    outcomes = [outcome for _, _, outcome in buyer.diary[1::2]]
    infos = [step[4] for step in rollout(make(**SMALL), [1] * 60, seed=3)[1:]]
    assert 10 < sum(outcome.bought for outcome in outcomes) < 50
    for outcome, info in zip(outcomes, infos, strict=True):
        if outcome.bought:
            assert np.array_equal(outcome.x, info["x"]) and outcome.x.base is None
        else:
            assert outcome.x is None and outcome.value is None
