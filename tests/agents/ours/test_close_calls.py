"""`auto` varies its limit where prices lie within its error of a mask's mean, and only there."""

import numpy as np
import pytest
from scipy.stats import norm

from helpers import make, play, recorded
from partinfo_agents import make_agent
from partinfo_agents.ours.auto.close_calls import CloseCalls
from partinfo_gym import describe

MEAN = 0.5
ERROR = 0.02
PURCHASES = 20


def shifts(price, offers=range(320, 352), purchases=PURCHASES, error=ERROR):
    calls = CloseCalls()
    for _ in range(purchases):
        calls.note_purchase(0, price, MEAN)
    if not calls.is_close(0, MEAN, purchases):
        return np.zeros(len(offers))
    return np.array([calls.shift(0, MEAN, error, purchases, count) for count in offers])


def test_the_limits_of_a_close_mask_are_the_quantiles_of_a_normal():
    quantiles = norm.ppf((np.arange(32) + 0.5) / 32, loc=ERROR / 2, scale=ERROR)
    assert np.sort(shifts(price=MEAN)) == pytest.approx(quantiles)
    assert shifts(price=MEAN, error=5.0).std() == pytest.approx(0.3 * MEAN, rel=0.03)


@pytest.mark.parametrize(
    "mask",
    [
        {"price": MEAN - 5 * ERROR},
        {"price": MEAN / 2, "error": 1.0},
        {"price": MEAN, "purchases": 7},
        {"price": MEAN, "offers": range(35, 45)},
    ],
    ids=["bargains", "bargains in noise", "few purchases", "bought half the time"],
)
def test_other_masks_keep_their_limit(mask):
    assert not shifts(**mask).any()


def test_dear_trials_do_not_hide_later_bargains():
    calls = CloseCalls()
    for price in [1.0] * 10 + [0.1] * 10:
        calls.note_purchase(0, price, MEAN)
    assert not calls.is_close(0, MEAN, purchases=20)


def test_shaded_and_paced_bids_are_left_alone():
    def has_them(**rules):
        return CloseCalls.for_game(describe(make(dim=2, bits=1, **rules))) is not None

    assert has_them() and has_them(auction="second-price", reports="default")
    assert not has_them(auction="first-price") and not has_them(budget=3)


@pytest.mark.parametrize(
    "rules",
    [{}, {"auction": "second-price"}, {"reports": {"every": 20, "delay": 5}}],
    ids=str,
)
def test_a_seller_that_hunts_its_errors_takes_far_less(rules, monkeypatch):
    def regret():
        coins = {"name": "conversion", "rate": 0.2}
        env = recorded(dim=2, bits=2, valuation=coins, prices="hunter", horizon=3000, **rules)
        play(env, make_agent("auto", env, 0), env.reset(seed=0)[0], 3000)
        return env.regret

    varied = regret()
    monkeypatch.setattr(CloseCalls, "FEWEST", np.inf)
    assert varied < 0.7 * regret()
