"""The runner counts every step, and never loses a finished run."""

import copy
import pickle
import types
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from helpers import ROOT, make, outcome, recorded, regret, rollout, trained
from partinfo_agents import AGENT_NAMES, Agent, Buyer, SettingError, make_agent
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.scored_env import ScoredEnv

SMALL = {"dim": 2, "bits": 2, "horizon": 200}


class Always:
    def __init__(self, env=None, seed=None):
        self.env = env

    def act(self, obs):
        return 1

    def learn(self, obs, action, reward, info):
        assert set(info) == {"x", "value", "purchased"}


def buy(env, steps, **reset):
    env.reset(**reset)
    for _ in range(steps):
        if env.step(1)[3]:
            env.reset()
    return Always()


class StepsInAct(Always):
    def act(self, obs):
        if obs[-1] < 0.5:
            self.env.step(1)
        return 1


class StepsInLearn(Always):
    def learn(self, *_):
        buy(self.env, 2, seed=0)


@pytest.mark.parametrize(
    "factory",
    [
        lambda env, seed: buy(env, 150, seed=seed),
        lambda env, seed: buy(env, 200),
        lambda env, seed: buy(env.unwrapped, 150, seed=77),
        lambda env, seed: buy(gym.wrappers.TimeLimit(env, 7), 150),
        lambda env, seed: (buy(env, 50, seed=seed), buy(env, 50, seed=seed))[1],
        lambda env, seed: buy(env, 450),
        StepsInAct,
        StepsInLearn,
    ],
)
def test_every_step_counts_wherever_it_is_taken(factory):
    result, (plain, _) = outcome(factory, **SMALL), trained("always", **SMALL)
    assert result["regret"] == plain.regret and result["oracle_utility"] == plain.oracle_utility
    assert result["curve"] == outcome("always", **SMALL)["curve"]


def test_an_agent_that_steps_is_then_shown_the_current_offer():
    class Oracle(Always):
        def act(self, obs):
            return self.env.unwrapped.market.expected_value(int(obs[:2] @ [1, 2])) > obs[-1]

        def learn(self, *_):
            self.env.step(self.act(self.env.reset()[0]))

    assert outcome(Oracle, **SMALL)["regret"] == 0


def test_steps_beyond_the_horizon_draw_a_warning():
    (warning,) = outcome(lambda env, seed: buy(env, 450), **SMALL)["warnings"]
    assert "250 steps beyond the horizon" in warning


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_the_env_may_be_held_but_not_stepped(duplicate):
    assert "regret" in outcome(lambda env, seed: Always(duplicate(env)), **SMALL)
    assert "cannot be scored" in outcome(lambda env, seed: buy(duplicate(env), 1), **SMALL)["error"]


def test_totals_equal_the_wrappers_across_batches():
    board, env = ScoredEnv(4, horizon=9000), recorded(horizon=9000)
    env.reset(seed=4)
    actions = np.random.default_rng(0).integers(2, size=9000)
    curve = [(board.step(a), env.step(a)[4]["episode_regret"])[1] for a in actions]
    assert board.tally.regrets == [curve[due - 1] for due in board.tally.checkpoints]


def test_utility_is_mean_value_minus_price_over_purchases():
    env = make(**SMALL)
    offers = [env.reset(seed=0)[0], *(env.step(1)[0] for _ in range(199))]
    gains = [env.unwrapped.market.expected_value(int(o[:2] @ [1, 2])) - float(o[2]) for o in offers]
    result = outcome("always", **SMALL)
    assert result["utility"] == pytest.approx(sum(gains)) and "policy_regret" not in result


def predicting(predict):
    return lambda env, seed: types.SimpleNamespace(
        act=Always().act, learn=Always().learn, predict=predict
    )


@pytest.mark.parametrize(
    "predict",
    [
        lambda obs: 1,
        lambda obs: (np.array(1), None),
        lambda obs, deterministic=False: int(deterministic),
        lambda obs, **options: np.array([options["deterministic"]]),
    ],
)
def test_any_form_of_predict(predict):
    expected = outcome("always", **SMALL)["final_regret_per_round"]
    assert outcome(predicting(predict), **SMALL)["final_regret_per_round"] == expected > 0


@pytest.mark.parametrize("predict", [lambda obs: 1 / 0, lambda obs: 7, lambda: 1, None, exit])
def test_a_failing_predict_keeps_the_regret(predict):
    result = outcome(predicting(predict), **SMALL)
    assert (
        result["regret"] == regret("always", **SMALL) and "predict failed" in result["warnings"][0]
    )
    assert result["final_regret_per_round"] is None


def test_an_error_costs_the_run_only_before_its_last_round():
    def fails_after(steps):
        return outcome(lambda env, seed: buy(env, steps).missing, **SMALL)

    assert fails_after(200)["regret"] == regret("always", **SMALL)
    assert "AttributeError" in fails_after(199)["error"]


def test_a_setting_error_skips_and_a_stranger_is_named():
    def picky(env, seed):
        raise SettingError("needs 8 bits")

    assert outcome(picky, **SMALL) == {"skipped": "needs 8 bits"}
    assert "must have `act` and `learn`" in outcome(lambda env, seed: 3, **SMALL)["error"]


def test_the_example_agent_does_not_draw_the_items_numbers():
    env = make()
    agent = Entrant.load("", f"{ROOT}/examples/own_parts.py:Greedy", {}, Path()).make(env, 5)
    env.reset(seed=5)
    x = env.step(1)[4]["x"]
    assert np.isin(x, np.random.default_rng(5).random(100)).all()
    assert not np.isin(x, agent.rng.random(100)).any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::partinfo_agents.SettingWarning")
@pytest.mark.parametrize("prices", ["near-mean", "adaptive"])
@pytest.mark.parametrize("name", AGENT_NAMES)
def test_a_built_in_agent_scores_as_in_the_plain_loop(name, prices):
    settings = {**SMALL, "horizon": 1100, "prices": prices}
    assert outcome(name, **settings)["regret"] == regret(name, **settings)


@pytest.mark.parametrize("name", ["thompson", "exp4vc"])
def test_a_built_in_agents_final_policy_is_its_predict(name):
    settings = {"dim": 3, "bits": 2, "horizon": 1500}
    own = outcome(lambda env, seed: make_agent(name, env, seed), **settings)
    assert outcome(name, **settings)["final_regret_per_round"] == own["final_regret_per_round"] > 0


@pytest.mark.parametrize("frozen", [False, True])
def test_the_quick_loop_never_passes_on_a_skipped_item(frozen):
    class Spy(Agent):
        def purchase_probability(self, mask, price):
            return float(price < 0.5)

        def observe(self, mask, price, bought, value, x):
            seen.append((bought, value, x))

    seen, board, env = [], ScoredEnv(3, **SMALL), make(**SMALL)
    board.play_in_blocks(Spy(board.game.setting), frozen)
    infos = [step[4] for step in rollout(env, [1] * 200, seed=3)[1:]]
    assert (not seen) if frozen else 50 < sum(bought for bought, _, _ in seen) < 150
    for (bought, value, x), info in zip(seen, infos, strict=not frozen):
        assert (value, x.tolist()) == (info["value"] * bought, (info["x"] * bought).tolist())
        assert x.base is None  # a view would lead to the whole block of items


@pytest.mark.parametrize("wrap", [lambda env: env, gym.wrappers.RecordEpisodeStatistics])
def test_the_env_cannot_be_several_sub_envs(wrap):
    def vector(count):
        def train(env, seed):
            envs = gym.vector.SyncVectorEnv([lambda: wrap(env)] * count)
            envs.reset(), envs.reset()
            for _ in range(200 // count):
                envs.step([1] * count)

        return outcome(train, **SMALL)

    def by_hand(env, seed):
        envs = [wrap(env) for _ in range(3)]
        return [one.reset() for one in envs]

    assert vector(1)["regret"] == regret("always", **SMALL)
    assert (
        "use num_envs=1" in vector(4)["error"] and "one env" in outcome(by_hand, **SMALL)["error"]
    )


@pytest.mark.slow
def test_an_agent_that_forgets_its_seed_gets_the_runs():
    class Forgets(Buyer):
        def __init__(self, env, seed):
            super().__init__(env)

        def limit(self, offer):
            return self.rng.random()

    assert outcome(Forgets, **SMALL)["regret"] == outcome(Forgets, **SMALL)["regret"]
    unseeded = outcome(lambda env, seed: make_agent("thompson", env), **SMALL)
    assert unseeded["regret"] == outcome("thompson", **SMALL)["regret"]
