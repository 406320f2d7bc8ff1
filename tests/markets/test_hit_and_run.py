import numpy as np
import pytest
from scipy import integrate, stats

from partinfo_gym import CustomItems
from partinfo_gym.markets.hit_and_run import polytope_mean
from partinfo_gym.markets.items import ITEMS, Uniform

#: Each marginal's density before truncation, from scipy rather than from the code under test.
MARGINALS = {
    "uniform": stats.uniform().pdf,
    "beta": stats.beta(2, 5).pdf,
    "normal": stats.norm(0.5, 0.2).pdf,
    "exponential": stats.expon(scale=1 / 3).pdf,
    "laplace": stats.laplace(0.5, 0.2).pdf,
}


def first(x):
    return x[:, 0]


def density_on_a_grid(name):
    axis = (np.arange(1000) + 0.5) / 1000
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    if name == "gaussian":
        law = stats.multivariate_normal([0.5, 0.5], 0.04 * np.array([[1, 0.5], [0.5, 1]]))
        return points, law.pdf(points)
    return points, np.outer(MARGINALS[name](axis), MARGINALS[name](axis)).ravel()


def estimate(items, normals, offsets, seed=0, tolerance=0.002, function=first):
    normals = np.array(normals, dtype=float)
    offsets = np.array(offsets, dtype=float)
    return polytope_mean(items, function, normals, offsets, np.random.default_rng(seed), tolerance)


@pytest.mark.parametrize("name", ITEMS)
def test_samplers_and_chains_agree_with_quadrature(name):
    items = ITEMS[name](2)
    points, density = density_on_a_grid(name)
    normals = np.array([[1, -0.4], [-0.3, 1]])
    offsets = np.array([0.2, 0.1])
    weights = density * (points @ normals.T >= offsets).all(axis=1)
    truth = np.average(points[:, 0], weights=weights)

    mean, error = estimate(items, normals, offsets)
    assert abs(mean - truth) < 3 * error <= 0.006
    x = items.sample(np.random.default_rng(0), 400_000)
    inside = x[(x @ normals.T >= offsets).all(axis=1), 0]
    assert abs(inside.mean() - truth) < 4 * stats.sem(inside)
    assert items.moments[0] == pytest.approx(np.average(points, 0, density), abs=1e-4)
    assert items.moments[1] == pytest.approx(np.cov(points.T, aweights=density), abs=5e-4)


@pytest.mark.parametrize("name", MARGINALS)
def test_a_cell_of_probability_below_1e_8_in_30_dimensions(name):
    """By symmetry, sorting 13 coordinates leaves their average unchanged: P = 1/13! < 2e-10."""
    mass = integrate.quad(MARGINALS[name], 0, 1)[0]
    truth = integrate.quad(lambda x: x * MARGINALS[name](x), 0, 1)[0] / mass
    ordered = np.diff(np.eye(30)[:13], axis=0)
    mean, error = estimate(
        ITEMS[name](30),
        ordered,
        np.zeros(12),
        tolerance=0.004,
        function=lambda x: x[:, :13].mean(axis=1),
    )
    assert abs(mean - truth) < 3 * error <= 0.012


def test_a_thin_slab_of_the_correlated_gaussian_in_30_dimensions():
    """The slab is symmetric about the centre, and has probability about 1e-10."""
    normals = np.random.default_rng(0).standard_normal((2, 30))
    centre = normals.sum(axis=1) / 2
    offsets = np.concatenate([centre, -centre]) - 1e-5
    mean, error = estimate(ITEMS["gaussian"](30), [*normals, *-normals], offsets, tolerance=0.005)
    assert abs(mean - 0.5) < 3 * error <= 0.015


@pytest.mark.slow
def test_intervals_cover_the_truth_95_percent_of_the_time():
    """x₀ is the least of 5 uniforms. The loose tolerance gives the shortest chains allowed."""
    ordered = np.diff(np.eye(6)[:5], axis=0)
    runs = np.array([estimate(Uniform(6), ordered, np.zeros(4), seed, 1) for seed in range(300)])
    assert 0.91 <= np.mean(abs(runs[:, 0] - 1 / 6) <= 1.96 * runs[:, 1]) <= 0.985


def test_a_users_density_with_a_smaller_support():
    items = CustomItems(
        2,
        lambda rng, count: rng.random((count, 2)) * [0.2, 1],
        lambda x: np.where(x[:, 0] <= 0.2, 0, -np.inf),
    )
    mean, error = estimate(items, [[0, 1]], [0.5])
    assert abs(mean - 0.1) < 3 * error
    assert estimate(items, [[1, 0]], [0.5]) is None


def test_an_empty_cell():
    assert estimate(Uniform(2), [[1, 1]], [2.5]) is None
    assert estimate(Uniform(2), [[1, -1], [-1, 1]], [0, 0]) is None
