import itertools
import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from helpers import make, regret, trained
from partinfo_agents import SettingWarning, make_agent
from partinfo_agents.base import Shown
from partinfo_agents.paper.exp4vc import Exp4VC
from partinfo_agents.paper.threshold_weights import ThresholdWeights

N_MASKS, TOP, DELTA = 4, 3.0, 0.05


class EnumeratedExp4P:
    """Algorithm 2 from line 11 on, with one weight for each policy of the product set."""

    def __init__(self, prices_by_mask, rounds, printed_order):
        self.policies = np.array(list(itertools.product(*({0, *p} for p in prices_by_mask))))
        self.log_weights = np.zeros(len(self.policies))
        self.gamma = math.sqrt(math.log(len(self.policies)) / (2 * rounds))
        self.confidence = math.sqrt(math.log(len(self.policies) / DELTA) / (2 * rounds))
        self.printed_order = printed_order

    def probability(self, mask, price):
        buys = self.policies[:, mask] >= price
        self.advice = np.column_stack([~buys, buys]).astype(float)
        self.mixed = (1 - 2 * self.gamma) * softmax(self.log_weights) @ self.advice + self.gamma
        return self.mixed[1]

    def update(self, utility):
        rewards = np.array([0, utility / TOP / self.mixed[1]])
        rewards = rewards[::-1] if self.printed_order else rewards
        gains = self.advice @ rewards + self.advice @ (1 / self.mixed) * self.confidence
        self.log_weights += self.gamma / 2 * gains


def largest_gap(seed, printed_order=False):
    rng = np.random.default_rng(seed)
    agent = Exp4VC(Shown(N_MASKS, None, TOP), horizon=2300, seed=0, delta=DELTA)
    tau = math.ceil(math.sqrt(2300 * 4 * math.log(math.e * 2300 / 4) + math.log(2 / DELTA)))
    assert agent.initial_rounds == tau <= 300
    grid = np.linspace(0, 2.5, 14)  # repeated prices, and 0
    seen = [[] for _ in range(N_MASKS)]
    for _ in range(tau):
        mask = int(rng.integers(3))  # mask 3 stays unseen
        seen[mask].append(price := rng.choice(grid[: 14 - 4 * mask]))
        assert agent.purchase_probability(mask, price) == 0.5
        agent.update(mask, price, False, 0.0, None)
    reference = EnumeratedExp4P(seen, 2300 - tau, printed_order)
    gaps = []
    for _ in range(2300 - tau):
        mask = int(rng.integers(N_MASKS))
        price = rng.choice([0, TOP, rng.choice(grid), *rng.uniform(0, TOP, 2)])
        chance = agent.purchase_probability(mask, price)
        gaps.append(abs(chance - reference.probability(mask, price)))
        bought = bool(rng.random() < chance)
        value = TOP * rng.beta(1 + mask, 2) * bought
        agent.purchase_probability(0, 1.0)  # a query in between, as `predict` makes
        agent.update(mask, price, bought, value, None)
        reference.update((value - price) * bought)
    return max(gaps)


@pytest.mark.parametrize("seed", range(3))
def test_probabilities_equal_those_of_the_enumerated_policies(seed):
    assert largest_gap(seed) < 1e-9


def test_the_printed_reward_order_is_another_algorithm():
    assert largest_gap(0, printed_order=True) > 0.1


def test_it_learns():
    """In the printed order its regret would be about the coin's."""
    assert regret("exp4vc", horizon=30_000, bits=2) < 0.35 * regret(
        "random", horizon=30_000, bits=2
    )


@given(
    st.lists(st.floats(0, 1), min_size=1, max_size=40),
    st.lists(st.tuples(st.floats(0, 1), st.floats(-2, 2)), max_size=20),
)
def test_the_tree_equals_plain_weights(thresholds, updates):
    tree, ordered = ThresholdWeights(thresholds), np.unique(thresholds)
    log_weights = np.zeros(len(ordered))
    for price, exponent in updates:
        share, path = tree.buyers(price)
        assert share == pytest.approx(softmax(log_weights)[ordered >= price].sum(), abs=1e-12)
        tree.favour_buyers(path, exponent)
        log_weights[ordered >= price] += exponent


@pytest.mark.slow
def test_weights_stay_finite_at_a_million_rounds():
    agent = Exp4VC(Shown(1, None, 1.0), horizon=10**6, seed=0)
    for price, coin in np.random.default_rng(0).random((10**6, 2)).tolist():
        bought = coin < agent.purchase_probability(0, price)
        agent.update(0, price, bought, 0.7 * bought, None)
    assert np.isfinite(agent.weights[0].log_odds).all()
    assert agent.purchase_probability(0, 0.6) > 0.9 > 0.1 > agent.purchase_probability(0, 0.8)


@pytest.mark.parametrize(("horizon", "bits"), [(1, 4), (50, 10), (100, 5)])
def test_a_short_horizon_warns_once(horizon, bits):
    with pytest.warns(SettingWarning, match="too short") as caught:
        _, agent = trained("exp4vc", horizon=horizon, bits=bits, dim=6)
    assert len(caught) == 1 and agent.purchase_probability(0, 0.3) == 0.5


def test_it_says_when_prices_are_not_stochastic():
    with pytest.warns(SettingWarning, match="stochastic prices"):
        make_agent("exp4vc", make(prices="drift"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        make_agent("exp4vc", make(prices="by-mask"))
