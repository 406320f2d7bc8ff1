"""On suite v2, an agent must learn values to score well."""

import runpy

import numpy as np
import pytest

from helpers import ROOT
from partinfo_bench.suite.scenarios import SuiteLoader
from partinfo_bench.suite.v2 import V2

TRICKS = runpy.run_path(ROOT / "benchmarks/experiments/tricks/measure.py")


@pytest.mark.slow
@pytest.mark.parametrize("name", V2.scenarios)
def test_no_rule_that_ignores_values_comes_near_the_best_learner(name):
    # The experiment plays all five seeds; these scenarios are too slow for that here.
    is_slow = V2.scenarios[name].track in ("budget", "bids") or name == "wide items"
    rule, its_score, _, best_score = TRICKS["scores"](name, V2.seeds[:1] if is_slow else V2.seeds)
    assert its_score < best_score - 0.5, rule


def test_the_shortcut_for_posted_prices_gives_what_playing_does():
    scenario = SuiteLoader().load("small", {"horizon": 600, "dim": 2, "bits": 2, "prices": "drift"})
    quick, played = TRICKS["posted_regrets"](scenario, 0), TRICKS["played_regrets"](scenario, 0)
    assert {rule: quick[rule] for rule in played} == pytest.approx(played)


def test_the_rules_find_the_hole_in_prices_that_give_the_mean_away():
    scenario = SuiteLoader().load("leaky", {"horizon": 2000, "prices": "near-mean"})
    regrets = TRICKS["posted_regrets"](scenario, 0)
    leak = regrets.pop("the mask's dearest price")
    assert leak < 0.1 * np.min(list(regrets.values()))
