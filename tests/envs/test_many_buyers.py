import copy
import pickle
import subprocess
import sys
from functools import partial

import gymnasium as gym
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

from helpers import FIXTURES, assert_same
from partinfo_gym import IndexMask, Market
from partinfo_gym.multiagent import parallel_env

AUDIENCE = {"table": "partinfo_gym:tables/audience.csv.gz", "value": ["games", "toys", "travel"]}
SETTINGS = {
    "default": {},
    "first price, budgets": {"auction": "first-price", "budget": [0, 2.5, None], "reserve": 0.1},
    "own masks": {"own_masks": True, "bits": [1, 3, 3], "epsilon": 2, "feedback": "always"},
    "dict": {"obs_mode": "dict", "mask": "voronoi", "budget": "default", "bid_levels": 5},
    "table": {**AUDIENCE, "mask": {"name": "sorting-lsh", "k": 500}, "feedback": "never"},
}
each_setting = pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)


def random_play(env, rounds, seed=0):
    for place, name in enumerate(env.possible_agents):
        env.action_space(name).seed(seed + place)
    return [
        env.step({name: env.action_space(name).sample() for name in env.agents})
        for _ in range(rounds)
    ]


def bid(env, *bids):
    return env.step(dict(zip(env.possible_agents, bids, strict=True)))


@each_setting
@pytest.mark.filterwarnings("error")
def test_pettingzoos_own_tests(settings):
    parallel_api_test(parallel_env(horizon=30, **settings), num_cycles=100)
    parallel_seed_test(partial(parallel_env, horizon=30, **settings))


@each_setting
def test_observations_and_the_state_lie_in_their_spaces_and_share_no_memory(settings):
    env, arrays = parallel_env(horizon=600, **settings), []
    steps = [env.reset(seed=0), *random_play(env, 600)]
    for observations, *_, infos in steps:
        for name, obs in observations.items():
            assert env.observation_space(name).contains(obs)
            arrays += [*(obs.values() if isinstance(obs, dict) else [obs]), infos[name].get("x")]
    arrays = [array for array in arrays if isinstance(array, np.ndarray)]
    assert len(set(map(id, arrays))) == len(arrays)
    assert all(array.base is None or array.base.size == array.size for array in arrays)
    last = [gym.spaces.flatten(env.observation_space(n), obs) for n, obs in steps[-1][0].items()]
    assert env.state_space.contains(env.state())
    assert env.state().tolist() == np.concatenate(last).tolist()


@each_setting
def test_a_copy_in_mid_episode_plays_on_alike(settings):
    env = parallel_env(horizon=600, **settings)
    env.reset(seed=0), random_play(env, 500)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = random_play(env, 100)
    for twin in twins:
        assert_same(random_play(twin, 100), expected)


def test_a_stored_rollout():
    env = parallel_env(horizon=700, similarity=0.5, **SETTINGS["own masks"], budget=60)
    env.reset(seed=3)
    for turn in range(700):
        bid(env, 0.5, 0.5, turn % 7 / 7)
    stored = [float(word) for word in (FIXTURES / "many_buyers_v0.txt").read_text().split()]
    assert [*env.totals["utility"].values(), env.totals["revenue"]] == pytest.approx(stored)


@given(
    st.lists(
        st.lists(st.sampled_from([0, 0.25, 0.5, 0.75, 2]), min_size=3, max_size=3), max_size=20
    ),
    st.sampled_from(["second-price", "first-price"]),
    st.sampled_from([0, 0.5]),
    st.sampled_from([None, 1.125]),
)
def test_every_round_clears_by_the_rules_and_its_accounts_balance(rounds, auction, reserve, budget):
    env = parallel_env(auction=auction, reserve=reserve, budget=budget, feedback="always")
    env.reset(seed=0)
    money = dict.fromkeys(env.agents, budget or np.inf)
    for actions in rounds:
        bids = {name: min(one, 1, money[name]) for name, one in zip(money, actions, strict=True)}
        before, (_, rewards, _, _, infos) = env.totals, bid(env, *actions)
        winners = [name for name in money if infos[name]["purchased"]]
        assert len(winners) == (max(bids.values()) >= reserve)
        welfare = revenue = 0
        for name, info in infos.items():
            rival = max(bids[other] for other in bids if other != name)
            assert info["rival_bid"] == rival
            if name in winners:
                revenue = bids[name] if auction == "first-price" else max(rival, reserve)
                population = env.seat(name).market.population
                welfare = population.values(info["x"][None]).item()
                assert bids[name] >= rival and info["paid"] == revenue
                money[name] -= revenue
            else:
                assert not (info["x"].any() or info["value"] or info["paid"] or rewards[name])
        assert sum(rewards.values()) + revenue == pytest.approx(welfare, abs=1e-12)
        gained = {key: env.totals[key] - before[key] for key in ("revenue", "welfare")}
        assert gained == pytest.approx({"revenue": revenue, "welfare": welfare})
        utility = {name: before["utility"][name] + rewards[name] for name in money}
        assert env.totals["utility"] == pytest.approx(utility)


def test_ties_are_fair_and_leave_the_items_as_they_were():
    env, wins, masks = parallel_env(4, horizon=6000), np.zeros(4), []
    for bids in ((0.5, 0.2, 0.5, 0.5), (0.1, 0.2, 0.3, 0.0)):
        env.reset(seed=0)
        steps = [bid(env, *bids) for _ in range(6000)]
        masks.append([step[0]["buyer_0"].tolist() for step in steps])
        if bids[0] == 0.5:
            wins = np.sum([[info["purchased"] for info in step[4].values()] for step in steps], 0)
    assert wins == pytest.approx([2000, 0, 2000, 2000], abs=130) and masks[0] == masks[1]


@pytest.mark.parametrize("feedback", ["win", "always", "never"])
def test_a_buyer_sees_nothing_of_anothers_item_value_mask_or_budget(feedback):
    """Everything else about buyer 1 changes, but not its bids."""
    views = []
    for valuation, bits, budget in (("sigmoid", 2, 500), ("bumps", 6, 900), ("linear", 4, None)):
        own = {"valuation": ["sigmoid", valuation], "bits": [4, bits], "budget": [50, budget]}
        env = parallel_env(2, horizon=100, feedback=feedback, **own)
        steps = [env.reset(seed=0), *(bid(env, 0.5, turn % 10 / 11) for turn in range(100))]
        views.append([[part["buyer_0"] for part in step] for step in steps])
    assert_same(views[0], views[1]), assert_same(views[0], views[2])
    lost = [info for *_, info in views[0][1:] if not info["purchased"]]
    assert len(lost) == 40 and not any(info["x"].any() or info["value"] for info in lost)
    assert any(info.get("rival_bid") for info in lost) == (feedback == "always")
    assert ("rival_bid" in lost[0]) == (feedback != "never")


def signal(place, levels=256):
    return IndexMask(lambda x: (x[:, place] * levels).astype(int), levels)


def own_coordinate(count):
    return [partial(lambda place, x: x[:, place], place) for place in range(count)]


def a_round(strategies, rounds=12_000, **arguments):
    """A strategy maps the middle of the signal's bin to a bid. Revenue comes first."""
    env = parallel_env(len(strategies), horizon=rounds, obs_mode="dict", **arguments)
    shown, _ = env.reset(seed=0)
    sizes = [env.observation_space(name)["mask"].n for name in env.agents]
    while env.agents:
        signals = [
            (obs["mask"] + 0.5) / size for obs, size in zip(shown.values(), sizes, strict=True)
        ]
        shown, *_ = bid(env, *(float(f(s)) for f, s in zip(strategies, signals, strict=True)))
    return np.array([env.totals["revenue"], *env.totals["utility"].values()]) / rounds


NOTHING = IndexMask(lambda x: np.zeros(len(x), dtype=int), 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "auction", "reserve", "revenue"),
    [
        (2, "second-price", 0, 1 / 3),
        (4, "second-price", 0, 3 / 5),
        (2, "first-price", 0, 1 / 3),
        (4, "first-price", 0, 3 / 5),
        (2, "second-price", 0.5, 5 / 12),
        (3, "second-price", 0.5, 17 / 32),
    ],
)
def test_private_values(count, auction, reserve, revenue):
    share = (count - 1) / count if auction == "first-price" else 1
    parts = {"mask": [signal(i) for i in range(count)], "valuation": own_coordinate(count)}
    got = a_round([lambda v: share * v] * count, auction=auction, reserve=reserve, **parts)
    assert got[0] == pytest.approx(revenue, abs=0.007)


@pytest.mark.parametrize(("auction", "share"), [("second-price", 1), ("first-price", 0.5)])
def test_a_common_value_of_which_each_sees_half(auction, share):
    parts = {"mask": [signal(0), signal(1)], "valuation": lambda x: x[:, :2].mean(axis=1)}
    got = a_round([lambda s: share * s] * 2, auction=auction, **parts)
    assert got == pytest.approx([1 / 3, 1 / 12, 1 / 12], abs=0.006)


def test_one_who_sees_the_value_against_one_who_sees_nothing():
    rng = np.random.default_rng(0)
    parts = {"mask": [signal(0), NOTHING], "valuation": lambda x: x[:, 0]}
    got = a_round([lambda v: v / 2, lambda _: rng.random() / 2], auction="first-price", **parts)
    assert got == pytest.approx([1 / 3, 1 / 6, 0], abs=0.006)


@pytest.mark.parametrize("count", [2, 4])
def test_fair_coins_shown_and_hidden(count):
    coins = [partial(lambda f, x: f(x).round(), f) for f in own_coordinate(count)]
    shown = a_round([round] * count, mask=[signal(i, 2) for i in range(count)], valuation=coins)
    assert shown[0] == pytest.approx(1 - (count + 1) / 2**count, abs=0.013)
    assert a_round([float] * count, 100, mask=NOTHING, valuation=coins)[0] == 0.5


def test_similarity_sets_how_alike_the_valuations_are():
    def correlation(similarity):
        market = parallel_env(12, dim=100, valuation="linear", similarity=similarity).market
        values = market.draw(np.random.default_rng(0), 2000)[2]
        return np.corrcoef(values)[np.triu_indices(12, 1)].mean()

    assert [correlation(s) for s in (0, 0.6, 1)] == pytest.approx([0, 0.6, 1], abs=0.07)


@pytest.mark.parametrize("valuation", ["sigmoid", "bumps"])
def test_buyers_who_are_quite_alike_have_the_single_buyers_market(valuation):
    alone = Market.generate(market_seed=5, valuation=valuation).draw(np.random.default_rng(0), 50)
    market = parallel_env(similarity=1, market_seed=5, valuation=valuation).market
    x, masks, values = market.draw(np.random.default_rng(0), 50)
    assert_same((x, masks[2], values[2]), alone)


def test_buyers_with_one_mask_see_the_same_noise_and_own_masks_differ():
    for own_masks in (False, True):
        market = parallel_env(epsilon=1, own_masks=own_masks).market
        masks = market.draw(np.random.default_rng(0), 100)[1]
        assert np.array_equal(masks[0], masks[2]) == (not own_masks)


def test_a_buyer_with_no_money_stays_and_the_last_round_says_why_it_ends():
    env = parallel_env(2, "first-price", budget=[0.75, None], horizon=3)
    env.reset(seed=0)
    steps = [bid(env, 0.5, 0.125) for _ in range(2)]
    assert [step[4]["buyer_0"]["paid"] for step in steps] == [0.5, 0.25]
    assert steps[1][0]["buyer_0"][-2:] == pytest.approx([0, 1 / 3]) and len(env.agents) == 2
    *_, terminated, truncated, infos = bid(env, 0.5, 0.125)
    assert infos["buyer_1"]["purchased"] and not env.agents
    assert [*terminated.values(), *truncated.values()] == [True, False, False, True]
    with pytest.raises(gym.error.ResetNeeded):
        bid(env, 0, 0)
    assert env.reset()[0]["buyer_0"][-2:].tolist() == [1, 1]
    assert (env.totals["revenue"], env.final_totals["revenue"]) == (0, 0.875)


@pytest.mark.filterwarnings("ignore:left out")
def test_each_column_is_a_buyers_value_and_no_ones_feature():
    frame = pl.DataFrame(
        {"f": range(6), "a": [1, -1, 3, 4, 5, 6], "b": [10, 20, None, 40, -5, 60], "c": range(1, 7)}
    )
    env = parallel_env(table=frame, value=["a", "B", "c"], negative="drop", bits=1)
    x, _, values = env.market.draw(np.random.default_rng(0), 200)
    rows = {(1, 10, 1), (4, 40, 4), (6, 60, 6)}
    assert x.shape == (200, 1) and set(zip(*values, strict=True)) == rows
    assert [env.action_space(name).high for name in env.possible_agents] == [60] * 3
    assert env.seat("buyer_2").market.expected_value(1) in (1, 2.5, 5, 6)


def test_a_column_that_gives_any_buyers_value_away_is_named():
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 200))
    with pytest.warns(UserWarning, match="'copy' gives the value away.*'b'"):
        parallel_env(table=pl.DataFrame({"a": a, "b": b, "copy": 2 * b}), value=["a", "b"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_buyers": 1}, "n_buyers must be an integer from 2 to 256, got 1"),
        ({"auction": "posted"}, "auction must be one of"),
        ({"similarity": 2}, r"similarity must be .*\[0, 1\], got 2"),
        ({"similarity": 0.5, "valuation": np.mean}, "similarity=0.5 needs a valuation by name"),
        ({"budget": [1, 2]}, r"budget must be .* each of the 3 buyers; got \[1, 2\]"),
        ({"bitz": 3}, "no option 'bitz' .did you mean 'bits'"),
        ({"prices": "uniform"}, "no option 'prices'"),
        ({**AUDIENCE, "similarity": 1}, "on a table has no option 'similarity'"),
        ({**AUDIENCE, "n_buyers": 2}, "n_buyers=2 contradicts"),
        ({**AUDIENCE, "value": "toys"}, "value must list 2 to 256 columns"),
        ({**AUDIENCE, "value": ["toys", "Toys"]}, "a different column for each buyer"),
        ({**AUDIENCE, "drop": ["toys"]}, "drop names the value column 'toys'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        parallel_env(**arguments)


def test_a_bad_action_names_its_buyer_and_costs_no_round():
    env = parallel_env(2, render_mode="ansi")
    env.reset(seed=0)
    with pytest.raises(ValueError, match="buyer_1: action must be a finite bid, got nan"):
        bid(env, 0.5, np.nan)
    for actions in ({"buyer_0": 1}, [1, 1], dict.fromkeys([*env.agents, "other"], 1)):
        with pytest.raises(ValueError, match="a bid for each of"):
            env.step(actions)
    bid(env, 0.5, 0.25)
    assert "round 1 of" in env.render() and "bid 0.5  won, paid 0.25" in env.render()


def test_turn_by_turn():
    env = parallel_to_aec(parallel_env(horizon=3))
    env.reset(seed=0)
    for _ in env.agent_iter():
        env.step(None if env.last()[3] else np.float32([0.5]))
    assert env.unwrapped.totals["revenue"] == 1.5


def test_pettingzoo_loads_on_first_use_and_its_absence_names_the_extra():
    program = (
        "import sys, partinfo_gym, partinfo_agents, partinfo_bench.commands.app\n"
        "assert 'pettingzoo' not in sys.modules\n"
        "sys.modules['pettingzoo'] = None\n"
        "partinfo_gym.multiagent"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert 'pip install ".[multiagent]"' in done.stderr
