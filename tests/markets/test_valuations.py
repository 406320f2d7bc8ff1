import numpy as np
import pytest

from helpers import make
from partinfo_gym import Market


def test_a_conversion_is_rare_noisy_and_priced_like_a_table():
    market = Market.generate(4, 2, valuation={"name": "conversion", "rate": 0.05}, max_value=10)
    x, masks, values = market.draw(np.random.default_rng(0), 400_000)
    assert set(values) == {0, 10} and values.mean() == pytest.approx(0.5, rel=0.03)
    assert market.price_scale == pytest.approx(1, rel=0.02)
    means = np.bincount(masks, values) / np.bincount(masks)
    errors = np.sqrt(10 * means / np.bincount(masks))
    assert (np.abs(means - market.expected_value(np.arange(4))) < 4 * errors).all()
    assert 0.1 < np.corrcoef(market.population.valuation(x), values)[0, 1] < 0.4
    env = make(market=market)
    env.reset(seed=0)
    assert 0.9 < max(env.step(0)[0][-1] for _ in range(200)) < 1.03


@pytest.mark.parametrize(("name", "low", "high"), [("sigmoid", 0.8, 1), ("bumps", 0, 0.45)])
def test_bumps_are_far_from_monotone(name, low, high):
    for seed in range(3):
        x, _, values = Market.generate(market_seed=seed, valuation=name).draw(
            np.random.default_rng(0), 20_000
        )
        misses = np.linalg.lstsq(np.column_stack([x, np.ones(len(x))]), values)[1][0]
        assert low < 1 - misses / len(x) / values.var() < high
