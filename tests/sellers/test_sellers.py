import numpy as np
import pytest
from scipy import optimize, stats

from helpers import make
from partinfo_gym.sellers.stochastic import LogNormalPrices


def offers(prices, rounds=6000, action=0, **arguments):
    env = make(prices=prices, horizon=rounds, **arguments)
    seen = np.array([env.reset(seed=0)[0]] + [env.step(action)[0] for _ in range(rounds - 1)])
    return (seen[:, :4] @ [1, 2, 4, 8]).astype(int), seen[:, 4].astype(float)


@pytest.mark.parametrize(
    ("prices", "law"),
    [
        ("uniform", stats.uniform(0, 2)),
        ({"name": "uniform", "low": 0.25, "high": 0.5}, stats.uniform(0.5, 0.5)),
        ("beta", stats.beta(2, 5, scale=2)),
        (stats.triang(0.3), stats.triang(0.3)),
        ({"name": "scipy", "distribution": "triang", "parameters": {"c": 0.3}}, stats.triang(0.3)),
    ],
)
def test_stochastic_prices_follow_their_law(prices, law):
    assert stats.kstest(offers(prices, max_value=2)[1], law.cdf).pvalue > 0.001


def test_the_lognormal_is_the_least_squares_fit_to_the_ad_prices():
    def figures(median, sigma):
        law = stats.lognorm(sigma, scale=median)
        return np.array([law.ppf(0.1), median, law.expect(ub=1) + law.sf(1), law.ppf(0.9)])

    published = np.array([17, 60, 68.9, 147]) / 300
    fit = optimize.least_squares(lambda p: np.log(figures(*p) / published), [0.2, 0.8]).x
    assert fit == pytest.approx([LogNormalPrices().median, LogNormalPrices().sigma], abs=1e-4)
    prices = offers("lognormal", 20_000)[1]
    drawn = [*np.percentile(prices, [10, 50]), prices.mean(), np.percentile(prices, 90)]
    assert drawn == pytest.approx(figures(*fit), rel=0.03)
    assert prices.max() == 1


def test_prices_can_differ_by_mask():
    masks, prices = offers("by-mask")
    assert prices[masks % 2 == 0].mean() == pytest.approx(2 / 7, abs=0.01)
    assert prices[masks % 2 == 1].mean() == pytest.approx(5 / 7, abs=0.01)


def test_prices_from_a_histogram_file(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("cents,wins\n25,30\n40,0\n500,10\n")
    form = {"name": "file", "path": str(path), "count": "wins", "unit": 0.01}
    with pytest.raises(ValueError, match="prices holds 5, outside"):
        make(prices=form)
    prices = offers({**form, "cap": True})[1]
    assert set(prices) == {0.25, 1} and (prices == 1).mean() == pytest.approx(0.25, abs=0.02)


def test_a_distribution_beyond_the_top_value_is_refused_at_once():
    with pytest.raises(ValueError, match=r"probability 0\.37 outside"):
        make(prices=stats.expon())


def test_the_top_price_never_rounds_above_the_top_value():
    assert np.float32(0.1) > np.float64(0.1)
    for prices in ({"name": "uniform", "low": 1}, {"name": "adaptive", "opening": 1}):
        assert 0.0999999 < offers(prices, 3, action=1, max_value=0.1)[1].max() <= 0.1


def test_near_mean():
    masks, prices = offers("near-mean")
    gaps = prices - make().unwrapped.market.expected_value(masks)
    assert abs(gaps) == pytest.approx(0.05, abs=1e-6)
    assert (gaps > 0).mean() == pytest.approx(0.5, abs=0.03)


def test_switch():
    prices = offers("switch")[1]
    assert prices[:3000].min() >= 0.5 >= prices[3000:].max()


def test_drift():
    assert abs(offers("drift")[1] - np.linspace(0.9, 0.1, 6000)).max() == pytest.approx(
        0.1, abs=1e-3
    )


@pytest.mark.parametrize("action", [0, 1])
def test_the_adaptive_seller_reacts_under_each_mask(action):
    masks, prices = offers("adaptive", action=action)
    own = prices[masks == masks[0]]
    expected = np.clip(0.5 + (0.01 if action else -0.01) * np.arange(len(own)), 0, 1)
    assert own == pytest.approx(expected, abs=1e-6)


def test_a_users_adaptive_seller_starts_afresh_and_is_checked():
    class Greedy:
        ask = 0.5

        def price(self, mask, round_index, view):
            return self.ask

        def observe(self, mask, price, bought):
            self.ask += 0.5 * bought

    env = make(prices=Greedy())
    for _ in range(2):
        assert (env.reset(seed=0)[0][-1], env.step(1)[0][-1]) == (0.5, 1)
    with pytest.raises(ValueError, match=r"prices returned 1\.5"):
        env.step(1)
