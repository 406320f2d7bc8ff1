"""One part draws the offers for every adapter, and a reset can keep the market."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from helpers import ENV_ID, FIRST_ID, assert_same, make, recorded
from partinfo_gym import Market, best_bids
from partinfo_gym.game.sources import Source
from partinfo_gym.multiagent import parallel_env

KEEP = {"keep_market": True}
NEW_MARKETS = {"dim": 2, "bits": 2, "horizon": 5, "resample_market": True}


@pytest.fixture
def every_item_is_worth_a_half(monkeypatch):
    draw = Source.draw

    def halves(self, market, rng, count):
        block = draw(self, market, rng, count)
        return block._replace(values=np.full_like(block.values, 0.5))

    monkeypatch.setattr(Source, "draw", halves)


@pytest.mark.usefixtures("every_item_is_worth_a_half")
def test_a_change_to_the_source_reaches_every_adapter():
    single = make(dim=2, bits=1)
    single.reset(seed=0)
    assert single.step(1)[4]["value"] == 0.5
    for streams in ("separate", "shared"):
        envs = gym.make_vec(ENV_ID, 3, dim=2, bits=1, streams=streams)
        envs.reset(seed=0)
        assert envs.step(np.ones(3, int))[4]["value"].tolist() == [0.5] * 3
    house = parallel_env(n_buyers=2, dim=2, bits=1)
    house.reset(seed=0)
    assert house.step({"buyer_0": 1.0, "buyer_1": 0.0})[4]["buyer_0"]["value"] == 0.5


@pytest.mark.usefixtures("every_item_is_worth_a_half")
def test_it_reaches_the_bid_oracle_too():
    market = Market.generate(dim=1, bits=1)  # its own, since the oracle is kept with it
    env = make(FIRST_ID, market=market, rivals=lambda x, values, bids, rng: bids)
    assert best_bids(env)[0] == pytest.approx([0.25, 0.25], abs=0.02)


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
