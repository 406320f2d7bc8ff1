"""`frozen([...])` is one agent, whose intervals cover its training seeds too."""

import csv
import re
from functools import partial

import numpy as np
import pytest
from scipy import stats

from helpers import compare_quietly
from partinfo_agents import frozen
from partinfo_bench import collect, compare, load_runs, score, sweep
from partinfo_bench.statistics import band, interval

NEW = {"resample_market": True, "horizon": 40, "episodes": 6, "dim": 2, "bits": 2}
LIMITS = (0.2, 0.5, 0.7)


def below(limit, obs):
    return obs[..., -1] < limit


def policies():
    return [partial(below, limit) for limit in LIMITS]


@pytest.fixture(scope="module")
def runs():
    agents = {"ours": frozen(policies(), batched=True), "etc": "etc"}
    agents |= {str(limit): frozen(one) for limit, one in zip(LIMITS, policies(), strict=True)}
    return compare(agents, seeds=4, workers=0, **NEW)


def column(runs, agent, key="regret"):
    return np.array([run[key] for run in runs if run["agent"] == agent])


@pytest.mark.parametrize("key", ["regret", "utility", "regret_by_market"])
def test_a_row_is_the_mean_of_the_policies_whose_own_rows_can_be_read(runs, key):
    alone = [column(runs, str(limit), key) for limit in LIMITS]
    np.testing.assert_allclose(column(runs, "ours", key), np.mean(alone, axis=0))
    apart = runs.by_training_seed()
    np.testing.assert_array_equal([column(apart, f"ours [{i}]", key) for i in range(3)], alone)
    assert len(apart) == len(runs) + 2 * 4 and len(apart.summary()) == 7


def test_the_interval_is_that_of_a_two_way_analysis_of_variance(runs):
    table = np.array([column(runs, str(limit)) for limit in LIMITS])
    grand = table.mean()
    trainings = 4 * np.square(table.mean(axis=1) - grand).sum()
    seeds = 3 * np.square(table.mean(axis=0) - grand).sum()
    rest = np.square(table - grand).sum() - trainings - seeds
    freedoms = np.array([2, 3, 6])
    squares = np.array([trainings, seeds, rest]) / freedoms
    variance = squares @ [1, 1, -1]
    freedom = max(variance**2 / (squares**2 / freedoms).sum(), 2)
    (row,) = (row for row in runs.summary() if row["agent"] == "ours")
    assert row["half_width"] == pytest.approx(stats.t.ppf(0.975, freedom) * (variance / 12) ** 0.5)
    assert row["half_width"] > 3 * interval(table.mean(axis=0)[None]).half_width
    assert row["difference_half_width"] > row["half_width"] / 2

    latex = runs.to_latex()
    assert "also cover the training seeds (3 of ours)" in latex
    assert r"etc) $\dagger$" in latex and r"ours $\dagger$" not in latex
    axes = runs.plot()
    place = [text.get_text() for text in axes.get_legend().get_texts()].index("ours")
    top = axes.collections[place].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(row["mean"] + row["half_width"])


SPREADS = [(1, 1, 0.3), (1, 0.1, 0.1), (0.1, 1, 0.1), (1, 0.5, 0.2), (0, 0, 1), (0.3, 0.3, 1)]


def simulated(rng, trainings, spreads, markets):
    """Its true mean is 0. The last axis is the trial."""
    of_training, of_market, of_both = spreads
    own = of_training * rng.standard_normal((trainings, 1, markets.shape[1]))
    return own + of_market * markets + of_both * rng.standard_normal((trainings, *markets.shape))


@pytest.mark.parametrize("trainings", [3, 10])
@pytest.mark.parametrize("spreads", SPREADS, ids=str)
@pytest.mark.parametrize("rivals_trainings", [None, 1, 3])
def test_the_interval_covers_the_truth(trainings, spreads, rivals_trainings):
    rng = np.random.default_rng(0)
    markets = rng.standard_normal((5, 10_000))
    rival = None
    if rivals_trainings:  # one that is not trained has no spread from training
        rivals_spreads = (spreads[0] * (rivals_trainings > 1), 0.5, spreads[2])
        rival = simulated(rng, rivals_trainings, rivals_spreads, markets)
    means, reach = band(simulated(rng, trainings, spreads, markets), minus=rival)
    assert 0.9 <= np.mean(abs(means) <= reach) <= 0.99


def test_an_interval_over_the_seeds_alone_would_not():
    rng = np.random.default_rng(0)
    samples = simulated(rng, 3, SPREADS[0], rng.standard_normal((5, 10_000)))
    means, reach = band(samples.mean(axis=0, keepdims=True))
    assert np.mean(abs(means) <= reach) < 0.87


def test_a_score_is_the_mean_of_the_policies_scores():
    play = partial(score, suite="meta-v1", scenario="default family", workers=0)
    scores = play(frozen(policies(), batched=True), name="ours")
    (row,) = (row for row in scores if row["yours"])
    (random,) = (row["regret_by_seed"] for row in scores if row["agent"] == "random")
    apart = scores.runs.by_training_seed()
    table = np.log10(random / np.array([column(apart, f"ours [{i}]") for i in range(3)]))
    assert (row["score"], row["score_half_width"]) == pytest.approx(interval(table))
    assert row["training_seeds"] == 3 and len(row["regret_by_market"]) == 500
    np.testing.assert_allclose(scores.to_array(), table.mean(axis=1, keepdims=True))
    assert scores.to_array("auto").shape == (5, 1)
    for measure in "score", "regret":
        assert re.search(r"training seeds \([^)]*3 of ours", scores.to_latex(measure=measure))


@pytest.mark.parametrize(
    "settings",
    [
        {"budget": 2, "episodes": 2},
        {"auction": "second-price", "prices": "adaptive"},
        {"table": "partinfo_gym:tables/audience.csv.gz", "value": "games", "order": "file"},
    ],
    ids=str,
)
def test_any_game_has_means_over_the_policies(settings):
    constant = [partial(lambda action, obs: action, action) for action in (0, 1)]
    agents = {"both": frozen(constant), "0": frozen(constant[0]), "1": frozen(constant[1])}
    runs = compare_quietly(agents, seeds=2, workers=0, market_seed=0, horizon=30, **settings)
    alone = [column(runs, label, "utility") for label in "01"]
    np.testing.assert_allclose(column(runs, "both", "utility"), np.mean(alone, axis=0))
    assert "(2 of both)" in runs.to_latex() and runs.plot(per_round=True)


def test_a_sweep_stores_each_policys_run_from_a_list_in_a_file(tmp_path, runs):
    (tmp_path / "three_trainings.py").write_text(
        "from partinfo_agents import frozen\n"
        f"agent = frozen([lambda obs, limit=limit: obs[-1] < limit for limit in {LIMITS}])\n"
    )
    agent = {"name": f"{tmp_path / 'three_trainings.py'}:agent", "label": "ours"}
    experiment = {"seeds": 2, "agents": [agent], "scenarios": [{"name": "new", **NEW}]}
    sweep(experiment, tmp_path / "out", workers=1)
    stored = load_runs(tmp_path / "out").by_training_seed()
    assert column(stored, "ours [2]").tolist() == column(runs, "0.7")[:2].tolist()
    with (tmp_path / "out" / "results.csv").open() as file:
        assert [row["agent"] for row in csv.DictReader(file)] == ["ours"] * 2


def test_one_policy_that_fails_fails_the_run():
    def late_failure(obs, state=0):
        return 1 // (35 - state) * 0, state + 1

    with pytest.raises(RuntimeError, match="policy 1 that failed"):
        compare([frozen([policies()[0], late_failure])], seeds=1, workers=0, **NEW)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: frozen([]), "number of policies must be an integer from 1 to 100"),
        (lambda: frozen([*policies(), policies()[1]]), "policies 1 and 3 are the same"),
        (lambda: frozen([policies()]), "flat list"),
        (lambda: frozen([frozen(below)], batched=True), "already frozen.*batched=True"),
        (lambda: collect(frozen(policies()), 10), "only compare, score and sweep"),
        (lambda: collect("random", 10).chances(frozen(policies())), "one of its `policies`"),
    ],
)
def test_what_is_no_list_of_trainings_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
