import gymnasium as gym
import numpy as np
import pytest

from helpers import ENV_ID, FIRST_ID, SECOND_ID, make, recorded, rollout
from partinfo_agents import make_agent
from partinfo_gym import IndexMask, Market, RecordVectorRegret, SimHash, best_bids
from partinfo_gym.envs import bid_oracle

BLIND = Market.generate(
    1, mask=IndexMask(lambda x: np.zeros(len(x), dtype=int), 1), valuation=lambda x: x[:, 0]
)
HALVES = Market.generate(1, mask=SimHash([[1.0]], 0.5), valuation=lambda x: x[:, 0])


@pytest.fixture(autouse=True)
def smaller_sample(monkeypatch):
    monkeypatch.setattr(bid_oracle, "_SAMPLES", 2**20)


def test_first_price_against_uniform_bids_half_the_mean():
    env = recorded(FIRST_ID, market=HALVES)
    bids, error = best_bids(env)
    assert bids == pytest.approx([1 / 8, 3 / 8], abs=0.015) and 0 <= error < 1e-4
    for bid in (0.0, 0.2, 0.9):
        (obs, _), (*_, info) = rollout(env, [bid])
        mean = 0.25 + obs[0] / 2
        assert env.oracle_utility == pytest.approx(mean**2 / 4, abs=5e-4)
        assert info["regret"] == pytest.approx((mean / 2 - bid) ** 2, abs=5e-4)


@pytest.mark.parametrize("bid", [0.2, 0.5, 0.8])
def test_second_price_against_a_rival_who_bids_a_share_of_the_value(bid):
    env = recorded(SECOND_ID, market=BLIND, rivals=lambda x, values, bids, rng: 0.8 * values)
    rewards = [step[1] for step in rollout(env, [bid] * 4000)[1:]]
    expected = 0.1 * (bid / 0.8) ** 2
    assert env.oracle_utility / 4000 == pytest.approx(0.1, abs=3e-4)
    assert (env.oracle_utility - env.regret) / 4000 == pytest.approx(expected, abs=3e-4)
    assert np.mean(rewards) == pytest.approx(expected, abs=3e-3)


def test_no_mask_against_one_who_sees_the_value_earns_nothing_at_first_price():
    env = recorded(FIRST_ID, market=BLIND, rivals=lambda x, values, bids, rng: values / 2)
    rollout(env, np.linspace(0, 0.5, 100))
    assert env.oracle_utility / 100 < 5e-4 and env.regret / 100 < 5e-4


def test_the_best_bid_sits_exactly_on_a_common_amount_or_the_reserve():
    prices = {"name": "empirical", "prices": [0.1, 0.3, 0.9], "counts": [1, 4, 5]}
    env = recorded(FIRST_ID, market=HALVES, prices=prices)
    assert best_bids(env)[0].tolist() == np.float32([0.1, 0.3]).tolist()
    just_below = np.nextafter(np.float32(0.3), np.float32(0))
    (obs, _), (*_, info) = rollout(env, [just_below], seed=1)
    assert obs[0] == 1 and info["regret"] == pytest.approx(0.45 * 0.4, abs=1e-3)
    assert best_bids(make(FIRST_ID, market=HALVES, reserve=0.6))[0][1] == np.float32(0.6)


@pytest.mark.parametrize("budget", [None, 4.0])
@pytest.mark.parametrize("rivals", [None, "informed"])
@pytest.mark.parametrize("env_id", [SECOND_ID, FIRST_ID], ids=["second", "first"])
def test_regret_is_the_realised_gap_to_the_oracle(env_id, rivals, budget):
    """Under a budget the oracle has regret too, so the gap is between the two."""
    settings = {"dim": 2, "bits": 2, "horizon": 200, "budget": budget, "reserve": 0.02}
    settings |= {"rivals": rivals}
    oracle = make_agent("oracle", make(env_id, **settings))
    totals = []
    for decide in (lambda obs: oracle.predict(obs)[0], lambda obs: 0.15 + 0.4 * obs[:, :1]):
        envs = RecordVectorRegret(gym.make_vec(env_id, 50, **settings))
        obs = envs.reset(seed=0)[0]
        for _ in range(200):
            obs = envs.step(decide(obs))[0]
        totals.append([envs.regret, envs.unwrapped.utility, envs.oracle_utility - envs.regret])
    (own, earned, expected), (regret, other, _) = np.array(totals)
    for misses in ((regret - own) - (earned - other), earned - expected):
        assert abs(misses.mean()) < 3.5 * misses.std() / 50**0.5
    assert own.mean() < (1e-6 if budget is None else 0.25 * regret.mean()) and regret.mean() > 1


@pytest.mark.parametrize("settings", [{"prices": "drift"}, {"prices": "adaptive"}, {"bits": 13}])
def test_where_regret_is_not_defined_it_says_so(settings):
    with pytest.raises(ValueError, match="compare utilities instead"):
        recorded(FIRST_ID, **settings)


@pytest.mark.parametrize("prices", ["uniform", "drift", "adaptive"])
def test_second_price_regret_is_the_papers(prices):
    sealed, posted = (recorded(one, prices=prices, horizon=300) for one in (SECOND_ID, ENV_ID))
    wins = [bool(step[4]["purchased"]) for step in rollout(sealed, [0.4] * 300)[1:]]
    rollout(posted, wins)
    assert sealed.regret == posted.regret > 0
