import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from helpers import make, play, regret, trained
from partinfo_agents import make_agent
from partinfo_agents.ours import purchases
from partinfo_agents.ours.geometric.guided_prior import GuidedPrior
from partinfo_agents.ours.geometric.item_model import ItemModel
from partinfo_agents.ours.geometric.value_model import ValueModel
from partinfo_gym import Market
from partinfo_gym.tables.market import TableMarket
from partinfo_gym.tables.table import Table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def ratio(**settings):
    return regret("geometric", **settings) / regret("pooled", **settings)


@pytest.mark.parametrize(
    ("settings", "most"),
    [
        ({}, 0.35),
        ({"items": "exponential"}, 0.4),
        ({"mask": "simhash-uncentred"}, 0.6),
        ({"valuation": "bumps"}, 0.7),
        ({"prices": "near-mean"}, 0.4),
        ({"mask": "voronoi", "bits": 4}, 1.15),
    ],
    ids=str,
)
@pytest.mark.slow
def test_it_beats_pooled_where_there_is_geometry_and_ties_elsewhere(settings, most):
    assert ratio(**{"bits": 7, "dim": 6, "horizon": 12_000} | settings) < most


def test_its_value_for_a_mask_that_it_never_bought_is_the_oracles():
    env = make(dim=4, bits=3, market_seed=2)
    market, agent = env.unwrapped.market, make_agent("geometric", env, 0)
    x, masks, values = market.draw(np.random.default_rng(0), 8000)
    for item, mask, value in zip(x, masks.tolist(), values.tolist(), strict=True):
        bought = mask != 5
        agent.update(mask, 0.5, bought, value * bought, item * bought)
    truth = market.expected_value(5)
    assert agent._records[5].prior_mean == pytest.approx(truth, abs=0.02)


def test_a_model_that_cannot_fit_fades():
    """Each mask has a value of its own, unrelated to its neighbours'."""
    mask = Market.generate(5, 5).mask
    chances = np.random.default_rng(0).random(32)
    market = Market.generate(5, mask=mask, valuation=lambda x: chances[mask(x)] * (x[:, 0] > 0.2))
    assert ratio(market=market, horizon=15_000) < 1.15


def table_market(features, rows=3000, people=None, **options):
    """The first feature sets the chance of a sale, and every other one is constant or noise."""
    rng = np.random.default_rng(0)
    columns = [rng.random(rows) if place % 2 == 0 else np.ones(rows) for place in range(features)]
    values = 1.0 * (rng.random(rows) < expit(6 * columns[0] - 4))
    return TableMarket(Table(values, "v", columns, people=people), **options)


@pytest.mark.parametrize(("features", "horizon"), [(6, 8000), (1000, 500)])
@pytest.mark.slow
def test_constant_features_and_a_thousand_of_them(features, horizon):
    assert ratio(market=table_market(features), horizon=horizon) < 1.3


@pytest.mark.slow
def test_on_an_index_mask_x_takes_noise_out_of_the_values():
    market = table_market(3, rows=30_000, mask="kmeans", bits=8)
    assert ratio(market=market, horizon=15_000) < 0.7


def test_bits_that_are_no_sides_of_hyperplanes_end_the_simulation():
    market = table_market(5, people=np.arange(3000) // 10)
    env, agent = trained("geometric", market=market, horizon=5000)
    assert agent._market is None
    assert env.regret < 1.3 * regret("pooled", market=market, horizon=5000)


@pytest.mark.parametrize("value", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("spread", [0, 1])
def test_equal_values_and_equal_items(value, spread):
    agent, rng = make_agent("geometric", make(bits=2), 0), np.random.default_rng(0)
    for _ in range(300):
        x = 0.5 + spread * (rng.random(2) - 0.5)
        agent.update(int(x[0] > 0.5) + 2 * int(x[1] > 0.5), 0.0, True, value, x)
    assert agent.purchase_probability(0, value - 0.05) == 1
    assert agent.purchase_probability(0, value + 0.05) == 0


def test_memory_stops_growing_at_the_cap_and_learning_goes_on(monkeypatch):
    monkeypatch.setattr(purchases, "MAX_ITEMS", 200)
    monkeypatch.setattr(purchases, "_BATCH", 16)
    env, agent = trained("geometric", dim=4, bits=3, horizon=2000)
    early = len(pickle.dumps(agent))
    for _ in range(8):
        play(env, agent, env.reset()[0], 2000)
    assert len(pickle.dumps(agent)) < 1.1 * early and env.regret < 0.3


def with_ones(z):
    return np.column_stack([np.ones(len(z)), z])


def test_the_value_model_recovers_a_curved_valuation():
    z = np.random.default_rng(0).normal(size=(2, 400, 3))
    truth = expit(z[..., 0] - z[..., 1] * z[..., 2] + 0.5 * z[..., 1] ** 2)
    model = ValueModel(3)
    for count in np.geomspace(6, 400, 15).astype(int):
        model.fit(with_ones(z[0, :count]), truth[0, :count])
    assert model(with_ones(z[1])) == pytest.approx(truth[1], abs=1e-3)


def test_left_out_predictions_do_not_know_their_own_noise():
    rng, model = np.random.default_rng(0), ValueModel(30)
    items = with_ones(rng.normal(size=(300, 30)))
    truth = expit(items[:, 1:].sum(axis=1) / 4)
    values = 1.0 * (rng.random(300) < truth)
    left_out = model.fit(items, values)
    known = [np.corrcoef(fit - truth, values - truth)[0, 1] for fit in (model(items), left_out)]
    assert known[0] > 0.2 and abs(known[1]) < 0.15


def test_the_item_model_reproduces_skewed_and_correlated_items():
    rng, model = np.random.default_rng(0), ItemModel(3)
    normal = rng.multivariate_normal([0] * 3, [[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]], 40_000)
    z = np.column_stack([stats.norm.cdf(normal[:, 0]), np.exp(normal[:, 1] / 2), normal[:, 2]])
    model.fit(z, np.full(len(z), 1 / len(z)), len(z))
    drawn = np.vstack(list(model.batches(2**15, 2**12, rng)))[:, 1:]
    levels = [0.05, 0.3, 0.5, 0.7, 0.95]
    assert np.quantile(drawn, levels, 0) == pytest.approx(np.quantile(z, levels, 0), abs=0.06)
    assert np.corrcoef(drawn.T) == pytest.approx(np.corrcoef(z.T), abs=0.03)


def test_a_guess_is_trusted_as_far_as_it_deserves():
    rng, masks, counts = np.random.default_rng(0), np.arange(256), np.full(256, 50.0)
    truth, useless = rng.uniform(0.2, 0.8, (2, 256))
    sums = rng.binomial(50, truth).astype(float)
    means, strengths = GuidedPrior.fit(8, masks, truth, counts, sums, 1).for_masks(masks, truth)
    assert means == pytest.approx(truth, abs=0.02) and strengths.min() > 300
    means, strengths = GuidedPrior.fit(8, masks, useless, counts, sums, 1).for_masks(masks, useless)
    # Uniform on [0.2, 0.8] has variance 0.03, and 0.25 / 0.03 is about 8.
    assert means.std() < useless.std() / 3 and strengths.mean() == pytest.approx(8, rel=0.3)
