"""One part draws the offers for every adapter, and a reset can keep the market."""

import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from helpers import ENV_ID, FIRST_ID, ROOT, SECOND_ID, assert_same, make, recorded
from partinfo_gym import Market, RecordRegret, best_bids, best_threshold_rule
from partinfo_gym.game.sources import Source
from partinfo_gym.multiagent import parallel_env

KEEP = {"keep_market": True}
NEW_MARKETS = {"dim": 2, "bits": 2, "horizon": 5, "resample_market": True}


@pytest.fixture(scope="module")
def weekends():
    """The source that architecture.md shows."""
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    (sample,) = [block for block in page.split("```") if "class IdleWeekends" in block]
    names = {"gym": gym}
    exec(sample.removeprefix("python"), names)
    return names["IdleWeekends"]()


class Changed(Source):
    def __init__(self, **columns):
        self.columns = columns

    def draw(self, market, rng, rounds):
        block = super().draw(market, rng, rounds)
        return block._replace(**{name: to(block) for name, to in self.columns.items()})


class TwoSellers(Source):
    varies = True
    is_independent = True

    def venue(self, usual, rng):
        price = float(rng.choice([0.25, 0.75]))
        return usual._replace(seller={"name": "uniform", "low": price, "high": price})


class Bidder:
    def act(self, obs):
        return 0.0

    def learn(self, *_):
        pass


def test_the_documented_source_plays_in_every_adapter(weekends):
    # With 30 features a block holds 273 offers, so these rounds need a second one.
    game = {"dim": 30, "bits": 1, "horizon": 300, "source": weekends}
    is_worth_something = [day % 7 < 5 for day in range(300)]

    single = make(**game)
    single.reset(seed=0)
    assert [single.step(1)[4]["value"] > 0 for _ in range(300)] == is_worth_something
    for streams in ("separate", "shared"):
        envs = gym.make_vec(ENV_ID, 2, streams=streams, **game)
        envs.reset(seed=0)
        values = np.array([envs.step(np.ones(2, int))[4]["value"] for _ in range(300)])
        assert (values.T > 0).tolist() == [is_worth_something] * 2

    house = parallel_env(n_buyers=2, **game)
    house.reset(seed=0)
    infos = [house.step({"buyer_0": 0.0, "buyer_1": 1.0})[4] for _ in range(300)]
    assert [info["buyer_1"]["value"] > 0 for info in infos] == is_worth_something
    seat = house.seat("buyer_0", rivals={"buyer_1": Bidder()})
    seat.reset(seed=0)
    assert [seat.step(1.0)[4]["value"] > 0 for _ in range(300)] == is_worth_something


def test_such_a_source_has_no_benchmark(weekends):
    for score in (RecordRegret, partial(best_threshold_rule, seed=0)):
        with pytest.raises(ValueError, match="independent draws"):
            score(make(source=weekends))
    for env_id in (FIRST_ID, SECOND_ID):
        with pytest.raises(ValueError, match="independent draws"):
            best_bids(make(env_id, source=weekends))


def test_the_bid_oracle_asks_the_source():
    source = Changed(values=lambda block: np.full_like(block.values, 0.5))
    source.is_independent = True  # it is not, which is how this test can tell
    market = Market.generate(dim=1, bits=1)  # its own, since the oracle is kept with it
    env = make(FIRST_ID, market=market, source=source, rivals=lambda x, values, bids, rng: bids)
    assert best_bids(env)[0] == pytest.approx([0.25, 0.25], abs=0.02)


def test_a_source_picks_each_episodes_seller():
    game = {"dim": 2, "bits": 1, "horizon": 3, "source": TwoSellers()}
    native = gym.make_vec(ENV_ID, 8, **game).reset(seed=0)[0]
    assert set(native[:, -1].tolist()) == {0.25, 0.75}
    assert_same(native, gym.make_vec(ENV_ID, 8, "sync", **game).reset(seed=0)[0])
    with pytest.raises(ValueError, match="many buyers share one market"):
        parallel_env(source=TwoSellers())


def test_a_source_that_picks_must_say_that_it_varies():
    source = TwoSellers()
    source.varies = False
    with pytest.raises(ValueError, match="must set varies = True"):
        make(source=source).reset()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"values": lambda block: block.values + 1}, r"in values, outside \[0, 1.0\]"),
        ({"values": lambda block: block.values * np.nan}, "drew nan in values"),
        ({"masks": lambda block: block.masks - 1}, r"drew -1 in masks, outside \[0, 15\]"),
        ({"masks": lambda block: block.masks / 2}, "masks as integers"),
        ({"x": lambda block: block.x[:5]}, r"x as numbers of shape \(512, 10\)"),
        ({"prices": lambda block: block.values}, "the seller sets those"),
    ],
)
def test_what_a_source_draws_is_checked(columns, message):
    with pytest.raises(ValueError, match=message):
        make(source=Changed(**columns)).reset(seed=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"source": Source}, "source must be an instance"),
        ({"source": Source(), "family": {}}, "cannot be combined with family="),
        ({"source": Source(), "resample_market": True}, "a source of one market"),
    ],
)
def test_a_wrong_source_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(**arguments)


def test_a_kept_market_has_new_offers_and_is_scored_by_its_own_means():
    env = recorded(**NEW_MARKETS | {"horizon": 200})
    first, _ = env.reset(seed=0, options=KEEP)  # there is none to keep yet
    market = env.unwrapped.market
    assert_same(first, make(**NEW_MARKETS | {"horizon": 200}).reset(seed=0)[0])

    env = pickle.loads(pickle.dumps(env))
    obs, _ = env.reset(options=KEEP)
    assert env.unwrapped.market.to_json() == market.to_json()
    assert obs[-1] != first[-1]
    best = 0.0
    for _ in range(200):
        best += max(market.expected_value(int(obs[0] + 2 * obs[1])) - obs[-1], 0)
        obs = env.step(0)[0]
    assert env.regret == pytest.approx(best, rel=0.01)
    env.reset()
    assert env.unwrapped.market.to_json() != market.to_json()


def test_the_vector_env_keeps_markets_as_single_envs_do():
    native = gym.make_vec(ENV_ID, 3, **NEW_MARKETS)
    sync = gym.make_vec(ENV_ID, 3, vectorization_mode="sync", **NEW_MARKETS)
    for seed, options in [(0, {}), (None, KEEP), (7, KEEP), (None, {}), (None, KEEP)]:
        assert_same(*(envs.reset(seed=seed, options=options)[0] for envs in (native, sync)))
        theirs = [market.to_json() for market in sync.get_attr("market")]
        assert [market.to_json() for market in native.markets] == theirs


def test_keep_market_must_be_a_flag():
    with pytest.raises(ValueError, match="keep_market must be True or False, got 'yes'"):
        make(**NEW_MARKETS).reset(options={"keep_market": "yes"})
