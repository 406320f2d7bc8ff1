import re
import runpy

import numpy as np
import pytest

from helpers import ROOT
from partinfo_bench import score
from partinfo_bench.statistics import t_interval
from partinfo_bench.suite import choose_suite, newer_suite_note, reference
from partinfo_bench.suite.meta_v1 import META_V1
from partinfo_bench.suite.scores import regrets_by_agent
from partinfo_bench.suite.trial import knowing_references
from partinfo_bench.suite.v2 import V2
from partinfo_gym import Market


def learners_regrets(name):
    regrets = regrets_by_agent(META_V1, reference.load(META_V1), name)
    return {agent: regrets[agent] for agent in regrets.keys() - knowing_references(META_V1)}


@pytest.mark.parametrize("name", META_V1.on(["seen"]))
def test_a_formula_is_within_a_tenth_of_pretrained(name):
    regrets = learners_regrets(name)
    assert regrets["ridge-prior"].mean() < 1.1 * regrets["pretrained"].mean()
    lead = t_interval(regrets["auto"] - regrets["pretrained"])
    assert lead.mean > lead.half_width


@pytest.mark.parametrize("name", META_V1.on(["seen"]))
def test_no_rule_that_reads_no_value_comes_near_the_best_learner(name):
    """Values rise in a random direction, so to such a rule all masks are worth the same."""
    settings = META_V1.settings_of(name)
    band = {"low": 0, "high": 1} | settings.get("prices", {})
    prices = np.linspace(band["low"], band["high"], 100)
    rng = np.random.default_rng(0)
    losses = []
    for market_seed in range(30):
        valuation = settings.get("valuation", "sigmoid")
        market = Market.generate(market_seed=market_seed, valuation=valuation)
        _, masks, values = market.draw(rng, 8000)
        gains = np.bincount(masks, values)[:, None] - np.bincount(masks)[:, None] * prices
        with_masks = np.maximum(gains, 0).sum()
        without = np.maximum(gains.sum(axis=0), 0).sum()  # it even knows this market's best limit
        losses.append(settings["horizon"] * (with_masks - without) / 8000 / len(prices))
    best = min(regrets.mean() for regrets in learners_regrets(name).values())
    assert np.mean(losses) > 2.5 * best


def test_its_scenarios_and_tracks_choose_it_and_it_outdates_no_suite():
    assert choose_suite(None, "dear prices", None, "") is META_V1
    assert choose_suite(None, None, ["unseen"], "") is META_V1
    assert newer_suite_note(META_V1, "{}") == newer_suite_note(V2, "{}") == []


@pytest.mark.slow
def test_a_score_has_the_usual_page(tmp_path):
    page = tmp_path / "score.html"
    rows = score("never", suite="meta-v1", scenario="dear prices", page=page, workers=0)
    (own,) = [row for row in rows if row["yours"]]
    assert own["regret_by_seed"] == pytest.approx(learners_regrets("dear prices")["never"])
    text = page.read_text(encoding="utf-8")
    assert "Missed bargains: 100%" in text
    assert "the same 100 new markets, for 200 rounds each" in text


@pytest.mark.parametrize("suite", ["meta-v1", "meta-v2"])
def test_the_docs_hold_the_table_that_the_shipped_runs_give(suite):
    script = runpy.run_path(ROOT / "benchmarks/experiments/meta/summarise.py")
    (table,) = re.findall(r"(?:^\|.*\n)+", script["regrets"](suite).markdown() + "\n", re.M)
    assert table in (ROOT / "docs" / "meta-results.md").read_text(encoding="utf-8")
