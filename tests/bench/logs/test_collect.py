"""A log holds what happened, with the true chance of each action."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import make
from partinfo_agents import AGENT_NAMES, Buyer, frozen, make_agent
from partinfo_bench import collect, compare
from partinfo_bench.suite.scenarios import RAND_TABLE
from partinfo_gym import ObserveLastRound

pytestmark = pytest.mark.usefixtures("markets_made_once")

SMALL = {"dim": 2, "bits": 2, "market_seed": 0}
REPORTS = {"every": 7, "delay": 4}


class Wavering(Buyer):
    """A learner that draws inside `limit`, and so cannot state its chance."""

    mean = 0.5

    def limit(self, offer):
        return self.rng.normal(self.mean, 0.2)

    def update(self, offer, outcome):
        if outcome.bought:
            self.mean += 0.1 * (outcome.value - self.mean)


def residuals(log, chances):
    """Each round's inverse-propensity estimate, less the true value."""
    weights = np.where(log.action, chances, 1 - chances) / log.propensity
    return weights * log.truth.reward - log.true_value(chances)


@pytest.mark.parametrize(
    ("agent", "settings"),
    [
        ("greedy", {}),
        ("thompson", {}),
        ("exp4vc", {}),
        (Wavering, {}),
        ("dual-descent values=thompson", {"budget": 10, "horizon": 100}),
        (Wavering, {"budget": 10, "horizon": 100}),
        ("thompson", {"resample_market": True, "horizon": 200}),
    ],
    ids=str,
)
@pytest.mark.slow
def test_inverse_propensity_estimates_are_unbiased_over_many_logs(agent, settings):
    errors = []
    for seed in range(20):
        log = collect(agent, 600, seed=seed, explore=0.4, **SMALL, **settings)
        policies = [log.price < 0.4, log.price > 0.6, log.price]
        errors.append([residuals(log, chances * 1.0).mean() for chances in policies])
    standard_errors = np.std(errors, axis=0, ddof=1) / np.sqrt(len(errors))
    assert standard_errors.max() < 0.009
    assert (np.abs(np.mean(errors, axis=0)) < 3.5 * standard_errors).all()


@pytest.mark.slow
def test_vowpal_wabbits_estimator_agrees():
    ips = pytest.importorskip("estimators.bandits.ips")
    log = collect("thompson", 4000, explore=0.3, **SMALL)
    chances = log.chances(lambda obs: 1 - obs[-1])
    estimator = ips.Estimator()
    for row, buys in enumerate(log.action):
        chance = chances[row] if buys else 1 - chances[row]
        estimator.add_example(p_log=log.propensity[row], r=log.reward[row], p_pred=chance)
    ours = residuals(log, chances)
    assert estimator.get() - log.true_value(chances) == pytest.approx(ours.mean())
    assert abs(ours.mean()) < 3 * ours.std() / np.sqrt(len(log)) < 0.02


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("thompson", {}),
        ("auto", {"budget": 2}),
        ("report-ratio", {"reports": REPORTS, "budget": 5}),
        ("greedy", {"resample_market": True}),
    ],
    ids=str,
)
def test_a_log_replays_in_its_env_and_its_agent_learned_from_the_actions_taken(name, settings):
    log = collect(name, 60, seed=5, explore=0.5, horizon=30, **SMALL, **settings)
    env = make(**log.env_arguments)
    reports = []
    for row, action in enumerate(log.action):
        episode, place = divmod(row, 30)
        if place == 0:
            obs, _ = env.reset(seed=None if row else 5)
        if row == 0 or (place == 0 and "resample_market" in settings):
            agent = make_agent(name, env, seed=5)
        chance = 0.25 + 0.5 * agent._chance_at(obs)
        assert log.propensity[row] == pytest.approx(chance if action else 1 - chance)
        assert (log.observation[row] == obs).all() and log.episode[row] == episode
        assert (log.mask[row], log.price[row]) == agent._posted(obs)
        next_obs, reward, _, _, info = env.step(action)
        agent.learn(obs, action, reward, info)
        obs = next_obs
        assert info["purchased"] == (action and log.affordable[row])
        mean = env.unwrapped.market.expected_value(log.mask[row])
        assert log.truth.mean_value[row] == pytest.approx(mean, abs=0.01)
        if "x" in info:
            assert log.reward[row] == log.truth.reward[row] == reward
            assert (log.x[row] == info["x"]).all()
        elif info["report_rounds"].any():
            reports.append((row, [*(30 * episode + info["report_rounds"])], [*info["report"]]))
    assert (log.final_observation[-1] == obs).all()
    seen = [column.tolist() for column in log.reports[:3]]
    assert list(zip(*seen, strict=True)) == reports
    assert log.affordable.all() == ("budget" not in settings)
    assert log.has_support and not log.given_draws


@pytest.mark.parametrize("every", [1, 5, 9, 40])
def test_reports_hide_each_reward_and_item(every):
    reports = {"every": every, "delay": 5, "epsilon": None}
    log = collect("random", 40, horizon=20, reports=reports, **SMALL)
    assert np.isnan(log.reward).all() and np.isnan(log.x).all()
    assert log.reports.arrival[-1] == 39
    paid = log.price @ log.action
    assert log.reports.payout.sum() - paid == pytest.approx(log.truth.reward.sum())


@pytest.mark.parametrize("settings", [{}, {"resample_market": True}], ids=str)
@pytest.mark.filterwarnings("ignore:with explore=0")
def test_without_the_coin_a_log_is_the_run_that_compare_plays(settings):
    settings = {"horizon": 50, **SMALL, **settings}
    del settings["market_seed"]  # so the seed picks it
    log = collect("thompson", 150, seed=2, explore=0, **settings)
    (run,) = compare(["thompson"], seeds=[2], episodes=3, workers=0, **settings)
    regret = log.true_value(log.truth.oracle_action) - log.true_value(log.action)
    rounds = 50 if "resample_market" in settings else 150
    assert regret * rounds == pytest.approx(run["regret"], rel=0.02)


@pytest.mark.parametrize("name", AGENT_NAMES)
@pytest.mark.filterwarnings("ignore::partinfo_agents.SettingWarning")
@pytest.mark.slow
def test_every_built_in_agent_states_its_chance_and_bears_the_coin(name):
    reports = REPORTS if name.startswith("report") else None
    log = collect(name, 40, explore=1, reports=reports, **SMALL)
    assert (log.propensity == 0.5).all() and not log.given_draws


@pytest.mark.parametrize("name", ["exp4vc", "vw"])
def test_an_agent_that_weighs_by_its_chance_gets_the_real_one(name):
    if name == "vw":
        pytest.importorskip("vowpalwabbit")

    def watched(env, seed):
        agent = make_agent(name, env, seed)
        observe = agent.observe

        def checked(*arguments):
            if name == "vw":
                assert agent._chance == 0.5
            elif agent._latest:
                assert agent._latest[2] == 0.5
            observe(*arguments)

        agent.observe = checked
        return agent

    collect(watched, 300, explore=1, **SMALL)


def test_the_coin_is_as_fair_as_the_propensities_say():
    log = collect("never", 3000, explore=0.6, **SMALL)
    assert log.propensity == pytest.approx(np.where(log.action, 0.3, 0.7))
    assert log.action.mean() == pytest.approx(0.3, abs=0.025)


def test_an_agent_that_draws_inside_its_own_code_is_marked():
    log = collect(Wavering, 100, explore=0.5, **SMALL)
    assert log.given_draws and set(log.propensity) == {0.25, 0.75}
    with pytest.warns(UserWarning, match="may be biased; raise explore.*any draws inside"):
        assert not collect(Wavering, 100, explore=0, **SMALL).has_support


@pytest.mark.filterwarnings("error")
def test_only_a_random_agent_needs_no_coin():
    assert collect("random", 20, explore=0, **SMALL).has_support
    with pytest.warns(UserWarning, match="explore=0, some of greedy's actions have a propensity"):
        assert (collect("greedy", 20, explore=0, **SMALL).propensity == 1).all()


def test_a_frozen_policy_sees_the_action_taken_through_its_wrappers():
    copies_the_last_purchase = frozen(lambda obs: obs[6] > 0, wrappers=ObserveLastRound)
    log = collect(copies_the_last_purchase, 100, explore=0.5, horizon=50, **SMALL)
    actions = log.action.reshape(2, 50)
    choices = np.pad(actions[:, :-1], [(0, 0), (1, 0)])
    assert (log.propensity == np.where(actions == choices, 0.75, 0.25).ravel()).all()
    assert log.observation.shape == (100, 3)


def test_the_suites_table_is_a_market_too():
    log = collect("greedy", 50, table=RAND_TABLE, value="visits", bits=2)
    assert log.env_arguments is None and log.true_value(log.truth.oracle_action) > 0


def steps_by_itself(env, seed):
    env.step(1)


def flipped(env):
    return gym.wrappers.TransformAction(env, lambda action: 1 - action, env.action_space)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"auction": "second-price"}, "auction='second-price'; a log needs posted prices"),
        ({"prices": "adaptive"}, "prices='adaptive'; that seller reacts"),
        ({"obs_mode": "dict"}, "obs_mode='dict'"),
        ({"episodes": 2}, "episodes=2; .* give horizon"),
        ({"bitz": 2}, "did you mean 'bits'"),
        ({"horizon": 7}, "multiple of horizon=7.* got 20"),
        ({"budget": 5}, "multiple of horizon=1,000"),
        ({"resample_market": True}, "multiple of horizon=1,000"),
        ({"rounds": 0}, "rounds must be an integer from 1 to 10,000,000, got 0"),
        ({"rounds": 10**7, "dim": 100}, r"rounds must be at most 2,4\d\d,\d+ .* 2 GiB"),
        ({"explore": 1.5}, r"explore must be .* \[0, 1\], got 1.5"),
        ({"seed": -1}, "seed must be"),
        ({"agent": "gredy"}, "did you mean 'greedy'"),
        ({"reports": "default"}, "greedy needs the value of each purchase"),
        ({"agent": steps_by_itself}, "steps the env itself"),
        ({"agent": lambda env, seed: 3}, "must have `act` and `learn`, got int"),
        ({"agent": frozen(lambda obs: 1, wrappers=flipped)}, "pass each action on unchanged"),
    ],
)
def test_what_cannot_be_logged_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        collect(**{"agent": "greedy", "rounds": 20, **SMALL, **arguments})


@pytest.mark.slow
def test_a_model_is_logged_and_valued_only_as_a_frozen_policy():
    library = pytest.importorskip("stable_baselines3")
    with pytest.raises(ValueError, match=r"PPO model, .*frozen\(policy\)"):
        collect("ppo", 20, **SMALL)
    model = library.PPO("MlpPolicy", make(**SMALL), seed=0)
    log = collect(frozen(model), 50, explore=0.5, **SMALL)
    choices, _ = model.predict(log.observation, deterministic=True)
    assert (log.propensity == np.where(log.action == choices, 0.75, 0.25)).all()
    assert (log.chances(model) == choices).all() and (log.chances(model.predict) == choices).all()
