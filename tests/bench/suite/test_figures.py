"""The figure of regret per round, and the table of regrets."""

from functools import partial

import numpy as np
import pytest

from partinfo_agents import frozen
from partinfo_bench import Scores, compare, score
from partinfo_bench.report.score import regret_text
from partinfo_bench.suite.scores import select


@pytest.fixture(scope="module")
def scores():
    cheap = frozen(lambda obs: obs[:, -1] < 0.4, batched=True)
    return score(cheap, name="ours", suite="meta-v1", tracks="seen", workers=0)


def drawn(axes):
    names = [text.get_text() for text in axes.get_legend().get_texts()]
    return {name: line.get_data() for name, line in zip(names, axes.lines, strict=True)}


@pytest.mark.parametrize("per_round", [False, True])
def test_the_curves_add_up_to_the_rows_regrets(scores, per_round):
    agents = ["auto", "greedy"]
    axes = scores.plot_curves(scenario="dear prices", agents=agents, per_round=per_round)
    assert list(drawn(axes)) == ["ours", "greedy", "auto"]
    for agent, (rounds, heights) in drawn(axes).items():
        total = heights @ np.diff(rounds, prepend=0) if per_round else heights[-1]
        (row,) = select(scores, scenario="dear prices", agent=agent)
        assert total == pytest.approx(row["regret"], rel=1e-3)
    assert axes.get_ylabel() == ("regret per round" if per_round else "regret per market")


def test_never_buying_loses_the_same_in_every_round():
    settings = {"resample_market": True, "dim": 1, "bits": 1, "valuation": "linear"}
    runs = compare(["never"], horizon=20, episodes=300, seeds=2, workers=0, **settings)
    _, heights = drawn(runs.plot(per_round=True))["never"]
    assert heights == pytest.approx((0.25**2 + 0.75**2) / 4, abs=0.03)


def test_the_table_has_the_scenarios_by_the_chosen_agents(scores):
    latex = scores.to_latex(measure="regret", agents=["etc", "auto"])
    header, *lines = (line.split(" & ") for line in latex.splitlines() if " & " in line)
    assert header == ["scenario", "ours", r"etc $\dagger$", r"auto \\"]
    assert [line[0] for line in lines] == ["default family", "dear prices", "rare high values"]
    for line in lines:
        (auto,) = select(scores, scenario=line[0], agent="auto")
        assert line[3] == r"\textbf{" + regret_text(auto).replace("±", r"$\pm$") + r"} \\"
    assert "per market" in latex and "greedy" not in scores.to_latex(agents=["auto"])


def test_the_oracle_does_not_squeeze_the_scores(scores):
    axes = scores.plot()
    assert axes.get_xlim()[1] < 2 and "oracle is not shown, and scores 4" in axes.get_xlabel()


def test_an_array_has_a_row_for_each_seed_and_a_column_for_each_scenario(scores):
    array = scores.to_array()
    means = [row["score"] for row in select(scores, yours=True)]
    assert array.shape == (5, 3) and [array.mean(), *array.mean(axis=0)] == pytest.approx(means)


def test_wrong_choices_are_refused(scores):
    for call, message in [
        (partial(scores.plot_curves, scenario="bumpy values"), "scenario must be one of"),
        (partial(scores.plot_curves, agents=["atuo"]), "did you mean 'auto'"),
        (partial(scores.plot_curves, agents="auto"), "must be a list"),
        (partial(scores.to_latex, measure="utility"), "measure must be one of score, regret"),
        (partial(scores.to_array, "nobody"), "agent must be one of"),
        (Scores(scores).plot_curves, "no curves"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
