"""`auto`'s costs and pacing, against sums by hand and known distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from partinfo_agents.bidding import MARKUPS
from partinfo_agents.ours.auto import history
from partinfo_agents.ours.auto.curse import Curse
from partinfo_agents.ours.auto.history import PHASES, History, MaskValues, Rounds, phase_of
from partinfo_agents.ours.auto.pacer import Pacer
from partinfo_agents.ours.auto.posted_prices import PostedPrices
from partinfo_agents.ours.auto.rival_bids import RivalBids
from partinfo_agents.ours.auto.win_chances import ChanceModel
from partinfo_gym.game.mechanisms import Auction

COUNT = 8000
RUNGS = np.linspace(0, 1, 101)
MEANS = np.array([0.2, 0.4, 0.6, 0.8])
MASKS = np.arange(COUNT) % 4
PHASE_OF_ROUND = np.arange(COUNT) * PHASES // COUNT
VALUES = MaskValues(masks=np.arange(4), offers=np.bincount(MASKS), means=MEANS, limits=MEANS)
FIRST = Auction(first_price=True, max_bid=1.0)
SECOND = Auction(first_price=False, max_bid=1.0)


def uniform(seed=0):
    return np.random.default_rng(seed).random(COUNT)


def auctions(prices, feedback="win"):
    """Random bids, which hide the prices above them."""
    bids = np.random.default_rng(99).choice(RUNGS, COUNT)
    won = prices <= bids
    shown = {"win": won, "always": True, "never": False}[feedback]
    return Rounds(MASKS, PHASE_OF_ROUND, np.where(shown, prices, np.nan), bids, won)


def chances_of(prices, feedback="win"):
    model = ChanceModel(Auction(first_price=True, max_bid=1.0, feedback=feedback), RUNGS)
    return model.fit(auctions(prices, feedback), MASKS, MEANS).wins


@pytest.mark.parametrize(("feedback", "error"), [("always", 0.02), ("win", 0.03), ("never", 0.06)])
def test_one_law_is_learned_from_censored_rounds_and_shared_by_all(feedback, error):
    wins = chances_of(np.sqrt(uniform()), feedback)
    assert wins.shape == (1, 1, 101)
    assert wins[0, 0, :90] == pytest.approx(RUNGS[:90] ** 2, abs=error)


def test_an_amount_that_the_rival_repeats_is_not_smoothed_away():
    wins = chances_of(np.where(uniform(1) < 0.5, RUNGS[30], uniform()))[0, 0]
    assert wins[29:31] == pytest.approx([0.145, 0.65], abs=0.03)


def test_each_mask_gets_its_own_law_if_it_has_one():
    wins = chances_of(uniform() * np.where(MASKS % 2, 1.0, 0.5))
    assert wins[0, :, 40] == pytest.approx([0.8, 0.4, 0.8, 0.4], abs=0.05)


def test_each_phase_gets_its_own_law_if_it_has_one():
    wins = chances_of(uniform() * np.where(PHASE_OF_ROUND < PHASES // 2, 1.0, 0.5))
    assert wins[[0, -1], 0, 40] == pytest.approx([0.4, 0.8], abs=0.07)


def planned(auction):
    costs = RivalBids(auction)
    costs.refit(auctions(uniform()), VALUES, markup=1.0)
    return costs


@pytest.mark.parametrize("markup", [1.0, 2.5])
def test_bids_and_spends_against_a_uniform_rival_have_closed_forms(markup):
    first = planned(FIRST)
    second = planned(SECOND)
    for mask, mean in enumerate(MEANS):
        assert first.limit(mask, mean, markup, 0) == pytest.approx(mean / markup / 2, abs=0.03)
        assert second.limit(mask, mean, markup, 0) == pytest.approx(mean / markup)
    place = np.searchsorted(MARKUPS, markup)
    squares = np.mean((MEANS / MARKUPS[place]) ** 2)
    assert first.spends()[0, place] == pytest.approx(squares / 4, rel=0.2)
    assert second.spends()[0, place] == pytest.approx(squares / 2, rel=0.1)


def test_a_bid_is_a_level_that_meets_the_reserve_or_nothing():
    costs = RivalBids(Auction(first_price=True, max_bid=1.0, reserve=0.25, levels=6))
    costs.refit(auctions(np.maximum(uniform(), 0.25)), VALUES, markup=1.0)
    assert [costs.limit(mask, MEANS[mask], 1.0, 0) for mask in (0, 3)] == pytest.approx([0, 0.4])


def learned_shifts(slope, group=1, noise=0.0):
    """Values rise with the price by `slope`, and come in noisy totals of `group`."""
    rng = np.random.default_rng(0)
    curse = Curse()
    for mask in MASKS.tolist():
        prices = rng.uniform(0, 2 * MEANS[mask], group)
        values = MEANS[mask] + slope * (prices - MEANS[mask]) + rng.normal(0, 0.1, group)
        curse.add(mask, prices.tolist(), values.sum() + rng.normal(0, noise), noise**2)
    curse.refit(VALUES, is_likely=False)
    return curse.shifts(MEANS[1:2], np.array([0.2, 0.4, 0.6]))[0][0]


def test_the_curse_is_learned_from_values_and_from_noisy_totals():
    assert learned_shifts(0.5) == pytest.approx([-0.1, 0, 0.1], abs=0.015)
    assert learned_shifts(0.5, group=3, noise=0.5) == pytest.approx([-0.1, 0, 0.1], abs=0.03)


def test_there_is_no_curse_where_the_price_says_nothing():
    assert np.abs(learned_shifts(0.0)).max() < 1e-4


@pytest.mark.parametrize(("wrong_mean", "value"), [(0.0, 0.1), (1.0, 0.9)])
def test_one_mean_that_is_wrongly_at_an_end_does_not_pass_for_a_curse(wrong_mean, value):
    rng = np.random.default_rng(0)
    means = np.append(MEANS[:3], wrong_mean)
    curse = Curse()
    for mask in [0, 1, 2] * 1000:
        curse.add(mask, [rng.uniform(0, means[mask])], means[mask] + rng.normal(0, 0.1), 0.0)
    for price in (0.01, 0.02, 0.04):
        curse.add(3, [price], value, 0.0)
    curse.refit(VALUES._replace(means=means), is_likely=False)
    assert np.abs(curse.shifts(MEANS, RUNGS)[0]).max() < 0.01


@pytest.mark.parametrize("drift", [0.0, 0.5])
def test_posted_spends_are_those_of_replaying_the_offers(drift):
    prices = (1 - drift) * uniform() + drift * PHASE_OF_ROUND / PHASES
    costs = PostedPrices()
    costs.refit(Rounds(MASKS, PHASE_OF_ROUND, prices, prices, prices > 0), VALUES, markup=1.0)
    for place in (0, 20):
        paid = prices * (MEANS[MASKS] >= MARKUPS[place] * prices)
        by_phase = paid.reshape(PHASES, -1).mean(axis=1)
        expected = by_phase if drift else np.full(PHASES, paid.mean())
        assert costs.spends()[:, place] == pytest.approx(expected, abs=1e-3)


@given(horizon=st.integers(1, 200), share_left=st.floats(0.01, 1), money=st.floats(0, 40))
def test_the_markup_is_the_lowest_that_the_rounds_to_come_can_afford(horizon, share_left, money):
    spends = np.random.default_rng(horizon).random((PHASES, 1)) / MARKUPS
    pacer = Pacer(horizon)
    pacer.expect(spends)
    rounds = max(round(share_left * horizon), 1)
    to_come = sum(spends[phase_of(left, horizon)] for left in range(1, rounds + 1))
    affordable = MARKUPS[to_come <= money]
    assert pacer.markup(money, rounds) == affordable.min(initial=MARKUPS[-1])


def test_the_history_keeps_only_the_latest_rounds(monkeypatch):
    monkeypatch.setattr(history, "ROUNDS_KEPT", 3)
    kept = History()
    for mask in range(5):
        kept.add(mask, phase=0, price=0.5, bid=0.5, won=True)
    assert kept.rounds().masks.tolist() == [2, 3, 4]
