import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import ENV_ID, FIRST_ID, SECOND_ID, make, recorded, regret, rollout
from partinfo_agents import make_agent
from partinfo_gym import IndexMask, Market, RecordVectorRegret, SimHash, best_bids
from partinfo_gym.regret import bid_oracle, bid_sample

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


@pytest.mark.slow
@pytest.mark.parametrize("blur", [0, 1e-5])
def test_rivals_with_atoms_of_their_own_under_a_thousand_masks(blur):
    def near_mean(masks, rounds, view):
        gaps = view.rng.choice([-0.05, 0.05], len(masks)) - blur * view.rng.random(len(masks))
        return np.clip(view.expected_value(masks) + gaps, 0, 1)

    near_mean.stochastic = True
    env = recorded(FIRST_ID, bits=10, horizon=2000, prices=near_mean if blur else "near-mean")
    obs, means = env.reset(seed=0)[0], env.unwrapped.market.expected_value(np.arange(1024))
    for _ in range(2000):
        obs = env.step(np.float32([means[int(obs @ 2 ** np.arange(10))] - 0.05]))[0]
    assert env.regret < 0.5 and env.oracle_utility == pytest.approx(2000 * 0.025, rel=0.02)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    atoms=st.sampled_from([2, 7, 60, 400, 5000]),
    bits=st.sampled_from([1, 6]),
    by_mask=st.booleans(),
    seed=st.integers(0, 99),
)
def test_no_fixed_bid_beats_the_oracle_by_more_than_its_error(atoms, bits, by_mask, seed):
    """The true gain of every bid worth trying is a finite sum here."""
    rng, market = np.random.default_rng(seed), Market.generate(6, bits)
    shape = (market.n_masks if by_mask else 1, atoms)
    amounts = np.sort(rng.beta(2, 4, shape).astype(np.float32)).astype(float)
    counts = rng.pareto(2, shape) + 0.01
    parts = [
        {"name": "empirical", "prices": a, "counts": c}
        for a, c in zip(amounts, counts, strict=True)
    ]
    prices = {"name": "by-mask", "parts": parts} if by_mask else parts[0]
    bids, error = best_bids(make(FIRST_ID, market=market, prices=prices))
    means, chances = market.expected_value(np.arange(len(bids))), counts / counts.sum(1)[:, None]
    best = np.maximum((means[:, None] - amounts) * chances.cumsum(1), 0).max(1)
    earned = (means - bids) * (chances * (amounts <= bids[:, None])).sum(1)
    assert market.oracle.probabilities @ (best - earned) <= error + 1e-12 < 0.02 * best.mean()


def test_the_error_sees_a_grid_that_is_too_coarse(monkeypatch):
    monkeypatch.setattr(bid_sample, "_TOLERANCE", 0.9)
    monkeypatch.setattr(bid_sample, "_COMMON_ATOMS", 0)
    env = make(FIRST_ID, market=Market.generate(10, 8), prices="near-mean")
    bids, error = best_bids(env)
    market = env.market
    means = market.expected_value(np.arange(256))
    atoms = np.float32(np.maximum(means - 0.05, 0))
    lost = market.oracle.probabilities @ (means - atoms - (means - bids) * (bids >= atoms)) / 2
    assert 3e-4 < lost <= error < 1.5 * lost


def test_a_bid_a_hair_below_an_atom_loses():
    env = recorded(FIRST_ID, market=BLIND, prices={"name": "empirical", "prices": [0.3]})
    (*_, info) = rollout(env, [0.3])[1]  # the rival's float32 is a little more
    assert not info["purchased"] and info["regret"] == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize("max_value", [1, 0.3])
@pytest.mark.parametrize("name", ["optimistic", "greedy", "pooled"])
def test_a_truthful_bidder_makes_the_purchases_of_the_posted_game(name, max_value):
    prices = {"name": "empirical", "prices": [0, max_value / 2, max_value]}
    both = {"prices": prices, "max_value": max_value, "horizon": 1500}
    sealed, posted = (regret(name, env_id=one, **both) for one in (SECOND_ID, ENV_ID))
    assert sealed == posted
