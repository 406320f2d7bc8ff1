"""An auction log's rows at their own prices: the replay, its exact oracle, and `max_bid`."""

import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import ENV_ID, FIRST_ID, SECOND_ID, assert_same, make, recorded, rollout, trained
from partinfo_gym import Market, ObserveLastRound, RecordRegret, RecordVectorRegret, best_bids
from partinfo_gym.multiagent import parallel_env
from partinfo_gym.regret.bid_oracle import BidOracle

pl = pytest.importorskip("polars")

#: Few amounts, so that there are ties, and some that a float32 cannot hold.
AMOUNTS = [0, 0.1, 0.7, 1, 2, 3.3, 5]
_ROW = st.tuples(st.integers(0, 2), st.sampled_from([0, 0, 1, 4, 4.5]), st.sampled_from(AMOUNTS))
#: Each row is a cohort, a value and a price. The first three give each cohort a row.
LOGS = st.lists(_ROW, max_size=20).map(lambda rows: [(0, 4.5, 1), (1, 0, 0), (2, 1, 2), *rows])
ENV_IDS = st.sampled_from([FIRST_ID, SECOND_ID])


def log_of(rows, **options):
    cohorts, values, prices = zip(*rows, strict=True)
    frame = pl.DataFrame(
        {"cohort": [f"c{one}" for one in cohorts], "v": np.float64(values), "p": np.float64(prices)}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # such as that the cohort gives the value away
        mask = {"name": "column", "column": "cohort"}
        return Market.from_table(frame, "v", price="p", mask=mask, **options)


@pytest.fixture(scope="module")
def counting():
    """Row i is worth i + 1, and costs half of that."""
    return log_of([(row % 3, row + 1, (row + 1) / 2) for row in range(700)])


@given(
    rows=LOGS,
    env_id=ENV_IDS,
    budget=st.sampled_from([None, 0, 3, 8]),
    reserve=st.sampled_from([0, 1]),
    data=st.data(),
)
def test_a_replay_equals_a_plain_loop(rows, env_id, budget, reserve, data):
    start = data.draw(st.integers(0, len(rows) - 1))
    window = rows[start:]
    bids = [data.draw(st.sampled_from(AMOUNTS)) for _ in window]
    rules = {"budget": budget, "reserve": reserve, "max_bid": 5, "horizon": len(window)}
    env = make(env_id, market=log_of(rows), order="file", **rules)
    obs, _ = env.reset(options={"start": start})

    for (cohort, value, price), wanted in zip(window, bids, strict=True):
        bid = min(wanted, env.unwrapped.budget_left)
        won = bid >= max(price, reserve)
        paid = won * (bid if env_id == FIRST_ID else max(price, reserve))
        left = env.unwrapped.budget_left - paid
        assert obs[:3].argmax() == cohort
        obs, reward, terminated, truncated, info = env.step(wanted)
        assert (info["purchased"], info["paid"], reward) == (won, paid, won * value - paid)
        assert env.unwrapped.budget_left == pytest.approx(left, abs=1e-12)
    assert terminated or truncated


def by_brute_force(rows, mask, bid, env_id, noise, reserve):
    """The chance of the mask, and under it the value that a bid wins and its cost."""
    cohorts, values, prices = np.transpose(rows)
    weights = (1 - noise) * (cohorts == mask) + noise / 3
    to_beat = np.maximum(prices, reserve)
    won = weights * (bid >= to_beat) / weights.sum()
    return weights.mean(), won @ values, won.sum() * bid if env_id == FIRST_ID else won @ to_beat


@given(
    rows=LOGS,
    env_id=ENV_IDS,
    budget=st.sampled_from([None, 1, 6]),
    epsilon=st.sampled_from([None, 1]),
    reserve=st.sampled_from([0, 1]),
)
def test_the_oracle_equals_brute_force_and_no_bid_beats_it(rows, env_id, budget, epsilon, reserve):
    market = log_of(rows, epsilon=epsilon)
    env = make(env_id, market=market, budget=budget, reserve=reserve, horizon=20)
    oracle = BidOracle.of(env.unwrapped.game, market)
    noise = market.noise.chance if epsilon else 0
    tried = [bid for bid in [*AMOUNTS, 0.5, 2.5, 4.5] if bid <= market.max_value]
    table = np.array(
        [[by_brute_force(rows, y, bid, env_id, noise, reserve) for bid in tried] for y in range(3)]
    )
    chances = table[:, 0, 0]
    worth = table[..., 1]
    cost = table[..., 2]
    assert oracle.chances == pytest.approx(chances)
    assert np.array(oracle.outcomes(np.arange(3)[:, None], np.array([tried]))) == pytest.approx(
        np.array([worth, cost]), abs=1e-9
    )

    best = (worth - (1 + oracle.shadow) * cost).max(axis=1)
    for mask, bid in enumerate(best_bids(env)[0]):
        _, won, paid = by_brute_force(rows, mask, bid, env_id, noise, reserve)
        assert won - (1 + oracle.shadow) * paid == pytest.approx(best[mask], abs=1e-5)
    if budget:  # the shadow price gives the lowest of all Lagrangian bounds
        bounds = [
            chances @ (worth - (1 + shadow) * cost).max(axis=1) + shadow * budget / 20
            for shadow in [oracle.shadow, *np.linspace(0, 50, 501)]
        ]
        assert bounds[0] == pytest.approx(min(bounds), abs=1e-5)


@given(rows=LOGS, env_id=ENV_IDS, levels=st.sampled_from([None, 4]), seed=st.integers(0, 9))
def test_the_oracle_has_no_regret(rows, env_id, levels, seed):
    game = {"env_id": env_id, "market": log_of(rows), "bid_levels": levels, "horizon": 15}
    env, _ = trained("oracle", seed, max_bid=3.3, **game)
    assert env.regret == pytest.approx(0, abs=1e-12)


def test_one_huge_price_does_not_blur_the_other_masks():
    market = log_of([(0, 1, 1e29), (1, 3, 1), (1, 0, 2), (2, 4, 3)])
    assert best_bids(make(SECOND_ID, market=market))[0].tolist() == [0, 1, 3]


def test_the_best_bid_is_not_the_mean_value_when_prices_follow_values():
    market = log_of([(0, 0, 1)] * 3 + [(0, 10, 6), (1, 0, 1), (2, 0, 1)])
    env = recorded(SECOND_ID, market=market, horizon=400)
    assert best_bids(env)[0].tolist() == [6, 0, 0] and market.expected_value(0) == 2.5
    obs, _ = env.reset(seed=0)
    first_cohorts = 0
    for _ in range(400):
        first_cohorts += obs[0]
        obs = env.step(2.5 * float(obs[0]))[0]
    assert env.regret == pytest.approx(first_cohorts * (0.25 + 0.75))


@pytest.mark.parametrize("streams", ["separate", "shared"])
@pytest.mark.parametrize("rules", [{}, {"budget": 1e9, "reports": "default"}], ids=str)
def test_each_row_keeps_its_price_in_every_stream(counting, streams, rules):
    envs = gym.make_vec(SECOND_ID, 4, market=counting, streams=streams, horizon=600, **rules)
    envs = RecordVectorRegret(envs)
    envs.reset(seed=0)
    for _ in range(600):
        envs.step(np.full(4, 700.0))
        played = envs.unwrapped.account.round
        assert (played.value == 2 * played.paid).all() and played.value.all()
    assert envs.final_regret.tolist() == [0] * 4


@pytest.mark.parametrize("order", ["random", "file"])
def test_the_vector_env_replays_as_single_envs_do_and_survives_a_pickle(counting, order):
    game = {"market": counting, "order": order, "horizon": 5, "budget": 900}
    native = gym.make_vec(FIRST_ID, 3, **game)
    sync = gym.make_vec(FIRST_ID, 3, "sync", **game)
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    for _ in range(14):
        native = pickle.loads(pickle.dumps(native))
        assert_same(native.step(np.full((3, 1), 250.0)), sync.step(np.full((3, 1), 250.0)))
    assert native.starts == list(sync.get_attr("start"))


def test_a_window_is_consecutive_rows_across_blocks_from_any_start(counting):
    env = make(SECOND_ID, market=counting, order="file", horizon=698)
    starts = set()
    for seed in range(12):
        values = [step[4]["value"] for step in rollout(env, [700.0] * 698, seed)[1:]]
        starts.add(env.unwrapped.start)
        assert values == list(range(env.unwrapped.start + 1, env.unwrapped.start + 699))
    assert starts == {0, 1, 2}

    envs = gym.make_vec(SECOND_ID, 2, market=counting, order="file", horizon=9, streams="shared")
    envs.reset(seed=0, options={"start": np.array([5, 691])})
    assert envs.step(np.full(2, 700.0))[4]["value"].tolist() == [6, 692]


def test_a_table_without_prices_plays_in_order_at_posted_prices():
    market = Market.from_table(pl.DataFrame({"x": [3, 1, 2], "v": [1.0, 2.0, 3.0]}), "v", bits=1)
    steps = rollout(make(market=market, order="file", horizon=3), [1, 1, 1])[1:]
    assert [step[4]["value"] for step in steps] == [1, 2, 3]


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        (ENV_ID, {}, "needs a sealed-bid env.*posted price would show"),
        (SECOND_ID, {"prices": "uniform"}, "prices='uniform' cannot be combined with price="),
        (SECOND_ID, {"rivals": "informed"}, "rivals='informed' cannot be combined with price="),
        (SECOND_ID, {"family": [{}]}, "cannot be combined with family="),
        (SECOND_ID, {"order": "time"}, "order must be one of random, file"),
        (SECOND_ID, {"order": "file"}, "horizon, with order='file', must be .* from 1 to 700"),
        (SECOND_ID, {"order": "file", "market": None}, "needs a market from a table"),
        (SECOND_ID, {"max_bid": 0}, "max_bid must be a finite number"),
        (SECOND_ID, {"max_bid": 2, "reserve": 3}, r"reserve must be a finite number in \[0, 2\]"),
        (ENV_ID, {"max_bid": 1, "market": None}, "max_bid=1 needs a sealed-bid env"),
    ],
)
def test_what_does_not_suit_a_log_is_refused(counting, env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(env_id, **{"market": counting} | arguments)


def test_a_wrong_start_is_refused_and_a_replay_has_no_regret(counting):
    env = make(SECOND_ID, market=counting, order="file", horizon=100)
    with pytest.raises(ValueError, match="start must be an integer from 0 to 600, got 601"):
        env.reset(options={"start": 601})
    with pytest.raises(ValueError, match="start=3 needs an env with order='file'"):
        make(SECOND_ID, market=counting).reset(options={"start": 3})
    with pytest.raises(ValueError, match=r"order='file'.*compare utilities"):
        RecordRegret(env)
    with pytest.raises(ValueError, match="has no option 'price'"):
        parallel_env(table="log.csv", value=["a", "b"], price="p")


def test_rescaled_bids_follow_max_bid(counting):
    sb3 = pytest.importorskip("partinfo_gym.sb3", exc_type=ImportError)
    envs = sb3.AuctionVecEnv(2, FIRST_ID, rescale_bids=True, market=counting, max_bid=50)
    envs.reset()
    envs.step(np.float32([[0], [1]]))
    assert [bid for bid, _ in envs.get_attr("last_bid")] == [25, 50]


def test_levels_and_spaces_follow_max_bid(counting):
    env = make(FIRST_ID, market=counting, max_bid=50, bid_levels=11)
    env.reset(seed=0)
    env.step(3)
    assert env.unwrapped.last_bid[0] == 15
    assert parallel_env(max_bid=0.5).action_space("buyer_0").high == 0.5

    env = ObserveLastRound(make(FIRST_ID, max_bid=3))
    env.reset(seed=0)
    assert env.step(3.0)[0] in env.observation_space


def test_regret_below_a_max_bid_is_against_bids_that_can_be_made():
    market = Market.generate(dim=1, bits=1, valuation="linear")
    env, _ = trained("oracle", env_id=SECOND_ID, market=market, max_bid=0.5, horizon=200)
    assert sorted(best_bids(env)[0]) == pytest.approx([0.25, 0.5], abs=0.01)
    assert env.regret == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("name", ["auto", "bid-curve"])
def test_bidders_count_in_money_when_max_bid_is_far_below_the_values(name):
    """Every row is worth 1,000 and costs 10, so the best first-price bid is just that."""
    market = log_of([(cohort, 1000, 10) for cohort in range(3)])
    env, _ = trained(name, env_id=FIRST_ID, market=market, max_bid=40, horizon=400)
    assert env.regret < 0.02 * env.oracle_utility
