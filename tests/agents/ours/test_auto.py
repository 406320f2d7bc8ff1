"""`auto`, and the baselines that use x or play the prices."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from helpers import (
    BUDGET_ID,
    ENV_ID,
    FIRST_ID,
    FIXTURES,
    REPORTS_ID,
    SECOND_ID,
    make,
    outcome,
    play,
    recorded,
    regret,
    unpacked,
)
from partinfo_agents import make_agent
from partinfo_agents.ours.auto.second_opinion import SecondOpinion

pytestmark = pytest.mark.filterwarnings("ignore::partinfo_agents.SettingWarning")
DEAR = {"name": "uniform", "low": 0.6, "high": 0.7}
SAVED = {}
for revision in (2, 3, 4):
    SAVED |= unpacked(f"auto_revision_{revision}.pickle.xz")


GAMES = [
    {"auction": auction, "budget": budget, "reports": reports}
    for auction in (None, "second-price", "first-price")
    for budget in (None, 10.0)
    for reports in (None, {"every": 20, "delay": 5})
]


def env_of(auction=None, **settings):
    ids = {None: ENV_ID, "second-price": SECOND_ID, "first-price": FIRST_ID}
    env_id = BUDGET_ID if auction is None and settings.get("budget") else ids[auction]
    return make(env_id, **{key: value for key, value in settings.items() if value is not None})


def regrets(names, **settings):
    return [outcome(name, seed=1, dim=4, bits=3, **settings)["regret"] for name in names]


@pytest.mark.filterwarnings("error::partinfo_agents.SettingWarning")
@pytest.mark.parametrize("game", GAMES, ids=str)
def test_in_every_game_a_saved_copy_plays_on_alike_and_asking_changes_nothing(game):
    env = env_of(dim=3, bits=3, horizon=150, **game)
    agent = make_agent("auto", env, 0)
    obs, _ = play(env, agent, env.reset(seed=0)[0], 60)
    twin_env, twin = pickle.loads(pickle.dumps((env.unwrapped, agent)))
    for mask in range(8):
        agent.predict([*np.unpackbits(np.uint8(mask), count=3, bitorder="little"), *obs[3:]])
    taken = play(env, agent, obs, 90)[1]
    assert np.array_equal(taken, play(twin_env, twin, obs, 90)[1])
    assert len(np.unique(taken)) > 1


INFORMED = [game | {"rivals": "informed"} for game in GAMES if game["auction"] == "second-price"]


@pytest.mark.parametrize("game", GAMES + INFORMED, ids=str)
def test_the_unit_of_money_does_not_matter(game):
    def choices(unit):
        budget = game["budget"] and game["budget"] * unit
        env = env_of(dim=3, bits=2, horizon=80, max_value=unit, **game | {"budget": budget})
        taken = np.ravel(play(env, make_agent("auto", env, 0), env.reset(seed=0)[0], 80)[1])
        return taken / unit if game["auction"] else taken

    assert choices(64.0) == pytest.approx(choices(1.0), abs=1e-6)


def test_at_plain_second_price_it_bids_what_it_would_pay_at_a_posted_price():
    env = make(SECOND_ID, dim=3, bits=2, horizon=600)
    agent = make_agent("auto", env, 0)
    play(env, agent, env.reset(seed=0)[0], 600)
    limits = [agent.inner._values.threshold(mask) for mask in range(4)]
    assert [agent.bid(mask, np.inf) for mask in range(4)] == pytest.approx(limits, abs=5e-3)
    assert limits == pytest.approx(env.unwrapped.market.expected_value(np.arange(4)), abs=0.05)


@pytest.mark.slow
def test_it_shades_its_bids_under_reports():
    game = {"auction": "first-price", "prices": "lognormal", "reports": "default"}
    auto, never = regrets(["auto", "never"], horizon=4000, **game)
    assert auto < 0.05 * never


@pytest.mark.slow
@pytest.mark.parametrize("auction", [{}, {"auction": "second-price"}])
def test_it_saves_its_money_for_prices_that_earlier_episodes_showed(auction):
    game = {"budget": "default", "prices": "drift", "horizon": 400, "episodes": 20}
    auto, paced = regrets(["auto", "paced"], **game, **auction)
    assert auto < 0.4 * paced


@pytest.mark.slow
def test_it_escapes_the_winners_curse():
    game = {"auction": "second-price", "rivals": "informed", "horizon": 6000}
    auto, geometric = regrets(["auto", "geometric"], **game)
    assert auto < 0.25 * geometric


def test_each_entry_of_a_report_is_matched_with_the_prices_behind_it():
    # This rival bids each item's value, so an exact entry is the sum of its prices.
    rivals = {"name": "informed", "share": 1, "low": 1, "high": 1}
    reports = {"every": 7, "delay": 3, "epsilon": None}
    env = make(SECOND_ID, dim=3, bits=2, horizon=60, rivals=rivals, reports=reports)
    agent = make_agent("auto", env, 0)
    entries = []
    agent._costs.curse.add = lambda mask, prices, total, noise: entries.append((sum(prices), total))
    play(env, agent, env.reset(seed=0)[0], 25)  # an episode that is cut short
    play(env, agent, env.reset(seed=1)[0], 60)
    paid, reported = np.transpose(entries)
    assert len(entries) > 10
    assert paid == pytest.approx(reported, abs=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        {"horizon": 1, "budget": 1.0},
        {"budget": 0.0},
        {"reserve": 1.0},
        {"bid_levels": 2},
        {"bits": 20},
        {"mask": "voronoi"},
        {"prices": {"name": "uniform", "low": 0, "high": 0}},
    ],
    ids=str,
)
@pytest.mark.parametrize("env_id", [SECOND_ID, FIRST_ID])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_at_the_edges_of_the_rules_its_bids_stay_legal(env_id, settings):
    env = make(env_id, **{"dim": 3, "bits": 2, "horizon": 30} | settings)
    agent = make_agent("auto", env, 0)
    for seed in range(2):
        _, bids = play(env, agent, env.reset(seed=seed)[0], env.unwrapped.horizon)
        assert all(bid in env.action_space for bid in bids)


def test_winning_only_worthless_items_does_not_end_its_bidding():
    env = make(SECOND_ID, dim=3, bits=2, horizon=2000, rivals="informed", valuation="conversion")
    agent = make_agent("auto", env, 0)
    bids = play(env, agent, env.reset(seed=0)[0], 2000)[1]
    assert np.mean(bids[-200:]) > env.unwrapped.market.population.mean_value / 4


@pytest.mark.slow
@pytest.mark.parametrize("feedback", ["win", "always", "never"])
def test_against_a_uniform_rival_at_first_price_it_bids_half_the_value(feedback):
    env = make(FIRST_ID, dim=2, bits=1, horizon=3000, feedback=feedback)
    agent = make_agent("auto", env, 0)
    play(env, agent, env.reset(seed=0)[0], 3000)
    halves = env.unwrapped.market.expected_value(np.arange(2)) / 2
    assert [agent.bid(mask, np.inf) for mask in range(2)] == pytest.approx(halves, abs=0.06)


def test_asking_about_a_mask_that_was_never_offered_changes_nothing():
    def limit(asks_first):
        agent, rng = make_agent("auto", make(dim=3, bits=2), 0), np.random.default_rng(0)
        for mask in range(3):
            agent.observe(mask, 0.1, True, 0.9, rng.random(3))
        if asks_first:
            agent.threshold(3)
        for _ in range(30):
            agent.observe(0, 0.1, True, 0.1 * rng.random(), rng.random(3))
        return agent.threshold(3)

    assert limit(asks_first=True) == limit(asks_first=False)


def test_it_takes_no_options():
    with pytest.raises(ValueError, match=r"'auto' takes no options.*optimism"):
        make_agent("auto", make(), optimism=1)


def test_a_lesson_is_worth_more_with_more_rounds_left():
    def limits(horizon):
        env = make(bits=6, prices=DEAR, horizon=horizon)
        agent = make_agent("auto", env, 0)
        play(env, agent, env.reset(seed=0)[0], 30)
        return agent, np.array([agent.threshold(mask) for mask in range(64)])

    (_, late), (agent, early) = limits(31), limits(20_000)
    assert early.mean() > late.mean()
    for mask, limit in enumerate(early):  # the bid and the posted rule are one rule
        assert agent.purchase_probability(mask, limit - 1e-6) == 1
        assert limit == 1 or agent.purchase_probability(mask, limit + 1e-6) == 0


def test_the_bonus_fades_with_purchases_and_returns_for_a_neglected_mask():
    def bonus(agent):
        return agent.threshold(0) - agent._estimate(0)[1]

    env = make(dim=3, bits=2, horizon=10**5)
    auto, geometric = agents = [make_agent("auto", env, 0).inner, make_agent("geometric", env, 0)]
    for agent in agents:
        play(env, agent, env.reset(seed=0)[0], 2000)
    assert 0 < (faded := bonus(auto)) < 0.4 * bonus(geometric)
    for _ in range(50_000):
        auto.observe(0, 1.0, False, 0.0, np.zeros(3))
    assert bonus(auto) > 10 * faded


def test_the_mean_follows_the_bits_where_the_items_mislead():
    env = make(dim=3, bits=8, horizon=4000)
    agent, rng, errors = make_agent("auto", env, 0).inner, np.random.default_rng(0), {}
    truth = 0.2 + 0.6 * np.array([bin(mask).count("1") for mask in range(256)]) / 8
    for mask in rng.integers(256, size=3000).tolist():
        agent.observe(mask, 0.0, True, truth[mask] + rng.uniform(-0.2, 0.2), rng.random(3))
    for name, estimate in (
        ("auto", agent._estimate),
        ("alone", super(SecondOpinion, agent)._estimate),
    ):
        errors[name] = np.square([estimate(mask)[1] for mask in range(256)] - truth).mean()
    assert errors["auto"] < errors["alone"]


@pytest.mark.parametrize("name", ["auto", "logistic-x"])
def test_one_saved_by_an_earlier_release_goes_on_learning(name):
    agent = pickle.loads((FIXTURES / "agents_0.4.0.pickle").read_bytes())[name]
    env = recorded(dim=3, bits=2, horizon=1000)
    play(env, agent, env.reset(seed=1)[0], 1000)
    assert env.regret < 0.03 * env.oracle_utility


@pytest.mark.parametrize("game", SAVED)
def test_a_saved_auto_resumes_as_its_own_revision_did(game):
    env, agent, obs = pickle.loads(SAVED[game]["saved"])
    _, taken = play(env, agent, obs, 400)
    assert np.ravel(taken).tolist() == pytest.approx(SAVED[game]["actions"], abs=1e-6)
    if thresholds := SAVED[game]["thresholds"]:
        assert [agent.threshold(mask) for mask in range(4)] == pytest.approx(thresholds, abs=1e-4)


def test_the_features_help_logistic_x_among_many_masks():
    settings = {"dim": 5, "bits": 8, "horizon": 5000}
    assert regret("logistic-x", **settings) < 0.6 * regret("bits-greedy", **settings)


def test_constant_finds_the_mean_value_for_every_mask():
    env = make(dim=3, bits=2, horizon=3000)
    agent = make_agent("constant", env, 0)
    play(env, agent, env.reset(seed=0)[0], 3000)
    (limit,) = {agent.bid(mask, np.inf) for mask in range(4)}
    assert limit == pytest.approx(env.unwrapped.market.population.mean_value, abs=0.07)


def test_hold_out_talks_a_reacting_seller_down():
    def utility(name):
        env = recorded(dim=3, bits=2, horizon=3000, prices="adaptive")
        play(env, make_agent(name, env, 0), env.reset(seed=0)[0], 3000)
        return env.oracle_utility - env.regret

    assert utility("hold-out") > 500 > 5 * utility("greedy")


@pytest.mark.parametrize("env_id", [ENV_ID, BUDGET_ID, FIRST_ID, REPORTS_ID])
def test_a_vector_env_is_refused_with_a_way_out_that_works(env_id):
    arguments = {"dim": 2, "bits": 2, "horizon": 20}
    envs = gym.make_vec(env_id, 3, **arguments)
    with pytest.raises(ValueError, match=r"make_agent\('auto', gym.make\(...\)\).*`predict`"):
        make_agent("auto", envs)
    env = gym.make(env_id, **arguments)
    agent = make_agent("auto", env, seed=0)
    play(env, agent, env.reset(seed=0)[0], 20)
    actions, _ = agent.predict(envs.reset(seed=0)[0])
    assert actions in envs.action_space
    envs.step(actions)
