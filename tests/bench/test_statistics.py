import math

import numpy as np
import pytest
from scipy import stats

from partinfo_bench.report.tables import brief_leaderboard, overview
from partinfo_bench.statistics import (
    growth_across,
    growth_exponent,
    late_growth,
    paired_difference,
    panels,
    ranked,
    t_band,
    t_interval,
)

TRIALS = 4000
SIZES = np.array([1, 2, 5, 10])


def run(agent, seed, regret, **more):
    configuration = {"settings": {}, "agent": agent, "options": {}}
    labels = {"scenario": "s", "agent": agent, "seed": seed, "configuration": configuration}
    return {**labels, "regret": regret, "oracle_utility": 4, **more}


def curves(rng, seeds, noise):
    """Trials × seeds × sizes, with mean √size. A seed has its own level, and noise that adds up."""
    shape = (TRIALS, seeds, len(SIZES))
    if noise == "normal":
        level, steps = rng.normal(1, 0.2, (TRIALS, seeds, 1)), rng.normal(1, 0.2, shape)
    else:
        level, steps = rng.gamma(11, 1 / 11, (TRIALS, seeds, 1)), rng.gamma(11, 1 / 11, shape)
    return level * np.cumsum(steps * np.diff(np.sqrt(SIZES), prepend=0), axis=2)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["normal", "skewed"])
@pytest.mark.parametrize("seeds", [3, 10])
def test_95_percent_means_95_percent(seeds, noise):
    trials = curves(np.random.default_rng(0), seeds, noise)

    def covers(interval, truth):
        return abs(interval[0] - truth) <= interval[1]

    def as_runs(regrets):
        return [run("a", seed, regret) for seed, regret in enumerate(regrets)]

    covered = [
        [
            *covers(t_band(trial), np.sqrt(SIZES)),
            covers(t_interval(trial[:, 0]), 1),
            covers(paired_difference(as_runs(trial[:, 1]), as_runs(trial[:, 0])), 2**0.5 - 1),
            covers(growth_exponent(SIZES, trial).slope, 0.5),
        ]
        for trial in trials
    ]
    coverage = np.mean(covered, axis=0)
    assert coverage.min() >= 0.93 and coverage.max() <= 0.97


def test_intervals_against_scipy():
    samples = np.random.default_rng(0).exponential(size=30)
    mean, half_width = t_interval(samples)
    expected = stats.ttest_1samp(samples, 0).confidence_interval()
    assert (mean - half_width, mean + half_width) == pytest.approx(expected)
    assert math.isnan(t_interval([3]).half_width) and str(t_interval([3])) == "3.00"


def test_differences_pair_by_seed():
    ours = [run("a", seed, 100.0 * seed + 1) for seed in (2, 1, 5)]
    theirs = [run("b", seed, 100.0 * seed) for seed in range(3)]
    assert paired_difference(ours, theirs) == (1, 0)


def test_growth_of_a_power_law():
    rounds = [1, 10, 100, 300, 1000]
    curve = [0, 0, *(3 * t**0.6 for t in rounds[2:])]
    assert str(late_growth([{"rounds": rounds, "curve": curve}])) == "0.60"


def test_no_exponent_for_what_rises_and_falls():
    regrets = np.array([[4.24, 9.79, 12.5, 9.27]])
    assert str(growth_exponent([2, 5, 20, 50], regrets)) == "no power law"


def test_growth_counts_only_seeds_at_every_size():
    groups = {1: [run("a", 0, 1), run("a", 1, 1000)], 100: [run("a", 0, 10)]}
    assert str(growth_across(groups)) == "0.50"


def test_agents_are_compared_only_on_seeds_that_they_share():
    """`better` wins on the one shared seed, but also played a hard market."""
    results = [run("worse", 0, 2), run("better", 0, 1), run("better", 1, 100)]
    assert [list(ranked(panel)) for panel in panels(results)] == [["better", "worse"], ["better"]]
    assert overview(results).rows == [
        ["s, seed 0", "2.00", "1.00"],
        ["s, seeds 0–1", "", "50 ± 629"],
    ]
    with pytest.raises(ValueError, match="different seeds"):
        ranked(results)


def test_the_overview_marks_every_best_but_never_the_oracle():
    results = [run("oracle", 0, 0), run("a", 0, 2), run("b", 0, 1), run("c", 0, 1)]
    grid = overview(results)
    assert {grid.rows[row][0] for row, _ in grid.marked} == {"b", "c"}


def test_agents_with_no_seed_in_common_never_meet():
    results = [run("a", 0, 2), run("b", 1, 1)]
    assert panels(results) == [results[:1], results[1:]]


@pytest.mark.parametrize(("regret", "shown"), [(1, "75.00%"), (8, "-100.00%"), (9000, "< -1,000%")])
def test_the_share_of_the_oracles_utility(regret, shown):
    assert brief_leaderboard("", [run("a", 0, regret)]).rows[0][2] == shown
