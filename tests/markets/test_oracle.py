import numpy as np
import pytest
from scipy.special import expit

from helpers import assert_same, make, recorded
from partinfo_gym import IndexMask, Market, SimHash


def first(x):
    return x[:, 0]


def test_closed_form_in_one_dimension():
    """z = ±√12·(x − ½), and the sigmoid integrates to the softplus."""
    market = Market.generate(1, 1)
    slope = 3 * 12**0.5
    upper = 2 * (np.logaddexp(0, slope / 2) - np.log(2)) / slope
    assert sorted(market.expected_value(np.arange(2))) == pytest.approx(
        [1 - upper, upper], abs=1e-6
    )


def test_closed_form_in_two_dimensions():
    """The diagonals cut the square into triangles, whose centroids are known."""
    market = Market.generate(2, mask=SimHash([[1, -1], [1, 1]], 0.5), valuation=first)
    for index, centroid in enumerate([1 / 6, 1 / 2, 1 / 2, 5 / 6]):
        assert market.expected_value(index) == pytest.approx(centroid, abs=1e-4)
        assert market.probability(index) == pytest.approx(0.25, abs=1e-3)
        assert 0 < market.standard_error(index) < 1e-4


def test_closed_form_for_the_uncentred_simhash_and_an_index_mask():
    below = Market.generate(2, mask=SimHash([[1, -2]]), valuation=first)
    assert below.expected_value(1) == pytest.approx(2 / 3, abs=1e-4)
    largest = Market.generate(3, mask=IndexMask(lambda x: x.argmax(axis=1), 3), valuation=first)
    assert largest.expected_value(np.arange(3)) == pytest.approx([3 / 4, 3 / 8, 3 / 8], abs=5e-4)


def test_the_default_valuation_is_a_sigmoid_of_three_standard_scores():
    for items in ("uniform", "beta", "laplace", "gaussian"):
        market = Market.generate(items=items)
        values = market.draw(np.random.default_rng(0), 50_000)[2]
        z = np.log(values / (1 - values)) / 3
        assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.02)


def test_the_linear_valuation_spans_the_cubes_corners():
    corners = (np.arange(8)[:, None] >> np.arange(3)) & 1
    values = Market.generate(3, valuation="linear", max_value=5).population.values(corners)
    assert (values.min(), values.max()) == pytest.approx((0, 5))


def test_the_weighted_error_at_eight_bits_against_plain_monte_carlo():
    market = Market.generate(10, 8)
    rng = np.random.default_rng(1)
    counts, sums, squares = np.zeros((3, 256))
    valuation = market.population.valuation
    for _ in range(800):
        x = rng.random((10_000, 10))
        masks = ((x - 0.5) @ market.mask.directions.T > 0) @ 2 ** np.arange(8)
        values = expit(x @ valuation.weights + valuation.offset)
        for total, weights in ((counts, None), (sums, values), (squares, values**2)):
            total += np.bincount(masks, weights, 256)
    seen = np.flatnonzero(counts > 100)
    counts = counts[seen]
    means = sums[seen] / counts
    own_noise = (squares[seen] / counts - means**2) / counts
    excess = (market.expected_value(seen) - means) ** 2 - own_noise
    error = np.average(excess, weights=counts) ** 0.5
    assert error <= 0.002
    assert market.oracle_error == pytest.approx(error, rel=0.3)


def test_the_order_of_queries_does_not_matter():
    one = Market.generate(4, 7, 3)
    other = Market.generate(4, 7, 3)
    assert any(0 < one.probability(index) < 2e-4 for index in range(128))  # a thin cell
    forward = [one.expected_value(index) for index in range(128)]
    assert forward == [other.expected_value(index) for index in reversed(range(128))][::-1]
    assert one.oracle_error == other.oracle_error


def test_the_oracle_is_lazy_and_leaves_the_stream_alone():
    plain = make(market=Market.generate())
    asking = recorded(market=Market.generate())
    assert_same(plain.reset(seed=0)[0], asking.reset(seed=0)[0])
    for _ in range(1100):
        assert_same(plain.step(1)[:4], asking.step(1)[:4])
    assert "oracle" not in vars(plain.unwrapped.market)
    assert "oracle" in vars(asking.unwrapped.market)


def test_a_mask_that_cannot_occur_has_the_overall_mean_and_a_wide_error():
    market = Market.generate(1, mask=SimHash([[1], [1]], 0.5), valuation=first)
    assert market.probability(1) == 0 and market.standard_error(1) == 0.5
    assert market.expected_value(1) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.slow
def test_a_cell_that_no_shared_sample_hits():
    """x₀ < x₁ < ... < x₁₂ has probability 1/13!, and x₀ is then the least of 13 uniforms."""
    mask = SimHash(np.diff(np.eye(30)[:13], axis=0))
    market = Market.generate(30, mask=mask, valuation=first)
    assert market.probability(4095) == 0
    assert abs(market.expected_value(4095) - 1 / 14) < 3 * market.standard_error(4095) < 0.02


@pytest.mark.parametrize("index", [-1, 16, 0.5, np.array([0, 16])])
def test_a_bad_index(index):
    with pytest.raises(ValueError, match="index must be an integer from 0 to 15"):
        make().unwrapped.market.expected_value(index)


@pytest.mark.parametrize("method", ["expected_value", "standard_error", "probability"])
def test_an_array_of_masks_gives_each_ones_number(method):
    ask = getattr(Market.generate(dim=2, bits=2), method)
    assert ask(np.arange(4).reshape(2, 2)).tolist() == [[ask(0), ask(1)], [ask(2), ask(3)]]
    assert ask([]).shape == (0,)
    for bad in ([0, 4], [0.5], -1):
        with pytest.raises(ValueError, match="index must be an integer from 0 to 3"):
            ask(bad)
