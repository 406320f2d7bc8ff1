"""The guard gives any buyer the theorem's bound, and `auto` seldom needs it."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from helpers import make, play, recorded
from partinfo_agents import make_agent
from partinfo_agents.base import Agent
from partinfo_agents.bidding import Bidder
from partinfo_agents.ours.auto import guard
from partinfo_agents.ours.auto.guard import Guard, Guarded, GuardedBidder, regret_bound
from partinfo_agents.ours.auto.high_bids import HighBids
from partinfo_gym import IndexMask, Market, describe


class Stubborn(Agent):
    most = 0.0

    def threshold(self, mask, halvings=20, chance=0.5):
        return self.most


class StubbornBidder(Bidder):
    most = 0.0

    def bid(self, mask, allowance):
        return self.most


def two_cohorts(means, unit=1.0, is_coin=False):
    def valuation(x):
        mean = np.where(x[:, 0] > 0.5, means[1], means[0])
        return unit * (x[:, 1] < mean if is_coin else mean)

    mask = IndexMask(lambda x: (x[:, 0] > 0.5).astype(int), 2)
    return Market.generate(dim=2, mask=mask, valuation=valuation, max_value=unit)


def regret_of(make_one, env):
    play(env, make_one(env), env.reset(seed=0)[0], env.unwrapped.horizon)
    return env.regret / env.unwrapped.max_value


@settings(max_examples=12)
@given(
    always_buys=st.booleans(),
    auction=st.sampled_from([None, "win", "never", "always"]),
    gaps=st.tuples(st.floats(0.75, 0.95), st.floats(0.75, 0.95)),
    unit=st.sampled_from([1.0, 0.3, 70.0]),
    is_coin=st.booleans(),
    reacts=st.booleans(),
)
@example(always_buys=False, auction=None, gaps=(0.9, 0.9), unit=1.0, is_coin=True, reacts=False)
@example(always_buys=True, auction="win", gaps=(0.9, 0.9), unit=0.3, is_coin=True, reacts=False)
def test_the_bound_holds_for_a_buyer_who_never_or_always_buys(
    always_buys, auction, gaps, unit, is_coin, reacts
):
    """The theorem holds for any c, and a small one makes the bound bite in few rounds."""
    rounds = 3000
    market = two_cohorts([1 - gap if always_buys else gap for gap in gaps], unit, is_coin)
    band = {"low": 0.98, "high": 1} if always_buys else {"high": 0.02}
    prices = "adaptive" if reacts else {"name": "uniform", **band}
    rules = {"auction": "second-price", "feedback": auction} if auction else {}

    def guarded(env):
        inner = (StubbornBidder if auction else Stubborn)(describe(env))
        inner.most = unit if always_buys else 0.0
        return GuardedBidder(inner) if auction else Guarded(inner)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(guard, "ALLOWANCE", 1.0)
        bound = regret_bound(2, rounds)
        regret = regret_of(guarded, recorded(market=market, prices=prices, horizon=rounds, **rules))
    assert regret <= bound < 0.6 * rounds  # unguarded, it loses over 0.7 a round at fixed prices


@pytest.mark.parametrize("most", [0.0, 1.0, math.nan])
def test_the_shipped_constants_stop_a_stubborn_buyer_too(most):
    mean, price = (0.05, 0.95) if most == 1 else (0.95, 0.05)
    guarding = Guard(describe(make(bits=1)))
    regret = 0.0
    for _ in range(20_000):
        buys = price <= guarding.limit(0, most)
        guarding.note(0, price, buys, mean * buys)
        regret += 0.9 * (buys == (price > mean))
    assert 2000 < regret <= regret_bound(1, 20_000) < 9000


@given(st.integers(0, 1000))
def test_the_debt_covers_the_skips_at_todays_bound_and_that_covers_the_mean(seed):
    rng = np.random.default_rng(seed)
    mean = rng.random()
    guarding = Guard(describe(make(bits=1)))
    skipped = []
    for price in (rng.random(400) ** 0.5).tolist():
        buys = rng.random() < 0.7
        guarding.note(0, price, buys, float(buys and rng.random() < mean))
        skipped += [] if buys else [price]
        books = guarding._books[0]
        assert books.debt + 1e-9 >= sum(max(books.upper - one, 0) for one in skipped)
    assert mean <= books.upper < mean + 0.25


def gives_away(market):
    means = market.expected_value(np.arange(market.n_masks)).tolist()
    bands = [(0.8 * one, 0.9 * one) if one > max(means) / 2 else (0, 0.05) for one in means]
    parts = [{"name": "uniform", "low": low, "high": high} for low, high in bands]
    return {"name": "by-mask", "parts": parts}


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"auction": "second-price"},
        {"auction": "first-price"},
        {"budget": 1000},
        {"reports": {"every": 50, "delay": 20}},
        {"auction": "second-price", "rivals": "informed"},
    ],
    ids=str,
)
def test_auto_does_not_give_up_the_one_mask_that_is_not_given_away(rules):
    market = two_cohorts([0.02, 0.85])
    env = recorded(market=market, prices=gives_away(market), horizon=2000, **rules)
    regret = regret_of(lambda env: make_agent("auto", env, 0), env)
    assert regret < 0.4 * env.oracle_utility


@pytest.mark.parametrize("market_seed", [50_000, 50_001, 50_002])
def test_purchases_under_one_bit_leave_it_unsure_of_the_other(market_seed):
    market = Market.generate(dim=1, bits=1, market_seed=market_seed)
    env = recorded(market=market, prices=gives_away(market), horizon=1500)
    assert regret_of(lambda env: make_agent("auto", env, 0), env) < 5  # a lock-out loses 98


@pytest.mark.slow
def test_it_learns_to_outbid_a_rival_who_takes_every_valuable_item():
    market = two_cohorts([0.1, 0.3], is_coin=True)
    rules = {"auction": "second-price", "rivals": "informed"}
    env = recorded(market=market, prices=gives_away(market), horizon=12_000, **rules)
    agent = make_agent("auto", env, 0)
    play(env, agent, env.reset(seed=0)[0], 12_000)
    assert min(agent.bid(mask, np.inf) for mask in range(2)) > 0.9


def tries_before_it_stops(surplus_of_usual_wins, gains):
    """A rival is seen to be informed, 1,000 auctions are lost, and tries of H gain as given."""
    high_bids = HighBids()
    for price in np.linspace(0.01, 0.02, 100).tolist():
        high_bids.note_win(0, price, price + surplus_of_usual_wins, usual_bid=0.05)
    for _ in range(1000):
        high_bids.note_loss()
    for count, gain in enumerate(gains):
        if not high_bids.is_due:
            return count
        high_bids.note_win(0, 0.5, 0.5 + gain, usual_bid=0.05)
    return len(gains)


def test_bad_luck_does_not_end_the_tries_of_a_bidder_who_earns_nothing():
    unlucky_start = [-0.5] * 3 + [0.5, 0.5, -0.5] * 20
    assert tries_before_it_stops(0.0, unlucky_start) == 63
    assert tries_before_it_stops(0.4, unlucky_start) == 1
    # n losses of a half pass 0.01·√1000 + 2·√n/2 at n = 6.
    assert tries_before_it_stops(0.0, [-0.5] * 63) == 6


def test_it_has_the_guard_in_the_games_that_have_a_proof():
    def has_it(**rules):
        return hasattr(make_agent("auto", make(dim=2, bits=1, **rules)), "guard")

    assert has_it() and has_it(auction="second-price", reserve=0.1, feedback="never")
    assert not has_it(auction="first-price") and not has_it(budget=3)


def test_the_hunter_widens_its_gap_after_a_mistake_and_else_changes_sides():
    env = make(market=two_cohorts([0.5, 0.5]), prices="hunter", horizon=9)
    gaps = {0: 0.1, 1: 0.1}
    obs, _ = env.reset(seed=0)
    for buys in [1, 1, 1, 0, 0, 0, 1, 0, 1]:
        mask = int(obs[1])
        assert obs[-1] == pytest.approx(0.5 + gaps[mask], abs=1e-6)
        gaps[mask] *= 1.02 if buys == (gaps[mask] > 0) else -0.9
        obs = env.step(buys)[0]
