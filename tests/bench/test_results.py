"""`Runs` and `Scores`: their curves, summaries, figures and tables."""

import copy
import io
import json
import pickle
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib import rc_context
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy import stats

from helpers import FIXTURES, play, recorded
from partinfo_agents import Buyer, make_agent
from partinfo_agents.catalogue import AGENTS
from partinfo_bench import Scores, compare, load_runs, score
from partinfo_bench.report.styles import styles_for

SMALL = {"horizon": 300, "dim": 2, "bits": 2, "workers": 0}
AWKWARD = ["50% & more_", "<script>alert(1)</script>", r"_$\frac{$ #1 ~^", "λ ≤ 10⁴"]


class Thrifty(Buyer):
    def limit(self, offer):
        return 0.25


@pytest.fixture(scope="module")
def runs():
    return compare(["oracle", "greedy", Thrifty], seeds=3, **SMALL)


@pytest.fixture(scope="module")
def awkward():
    return compare(dict.fromkeys(AWKWARD, Thrifty), seeds=1, **SMALL)


@pytest.fixture(scope="module")
def scores():
    arguments = {"suite": "v2", "scenario": "basics", "seeds": [1000], "workers": 0}
    return score("never", name=AWKWARD[0], against={AWKWARD[1]: "always"}, **arguments)


def axes():
    return Figure().subplots()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def shown(thing):
    return DisplayFormatter().format(thing)[0]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = set()
        self.text = ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_they_are_still_lists_of_plain_dicts(runs, scores):
    for rows in (runs, scores):
        assert isinstance(rows, list) and {type(row) for row in rows} == {dict}
        assert json.loads(json.dumps(rows)) == rows == type(rows)(rows)
        assert len(pd.DataFrame(rows)) == len(rows) and repr(rows) == repr(list(rows))
        for twin in (pickle.loads(pickle.dumps(rows)), copy.deepcopy(rows)):
            assert twin == rows and twin.curves == rows.curves


def test_a_curve_is_that_of_a_loop_written_by_hand(runs):
    env = recorded(horizon=300, dim=2, bits=2, market_seed=2)
    agent = make_agent("greedy", env, 2)
    obs, _ = env.reset(seed=2)
    points = [one for one in runs.curves if (one["agent"], one["seed"]) == ("greedy", 2)]
    for point in points:
        obs, _ = play(env, agent, obs, point["round"] - env.unwrapped.rounds_played)
        assert point["regret"] == pytest.approx(env.regret)
        assert point["utility"] == pytest.approx(env.oracle_utility - env.regret)
    assert len(points) > 10 and points[-1]["round"] == 300


def test_the_summary_agrees_with_scipys_paired_test(runs):
    regrets = pd.DataFrame(runs).pivot(index="seed", columns="agent", values="regret")
    oracle, greedy, thrifty = runs.summary()
    assert [row["best"] for row in (oracle, greedy, thrifty)] == ["greedy"] * 3
    low, high = stats.ttest_rel(regrets["Thrifty"], regrets["greedy"]).confidence_interval()
    assert thrifty["difference"] == pytest.approx((low + high) / 2)
    assert thrifty["difference_half_width"] == pytest.approx((high - low) / 2)
    low, high = stats.ttest_1samp(regrets["Thrifty"], 0).confidence_interval()
    assert thrifty["mean"] + thrifty["half_width"] == pytest.approx(high)


@pytest.mark.parametrize(
    ("settings", "measure"),
    [
        ({"prices": "adaptive"}, "policy_regret"),
        ({"prices": "drift", "auction": "first-price"}, "utility"),
    ],
)
def test_all_forms_use_the_measure_that_ranks(settings, measure):
    runs = compare(["never", Thrifty], seeds=2, **SMALL, **settings)
    means = pd.DataFrame(runs).groupby("agent")[measure].mean()
    first, second = runs.summary()
    assert first["measure"] == measure and first["agent"] == "Thrifty"
    assert second["difference"] == pytest.approx(means["never"] - means["Thrifty"])
    ax = runs.plot(axes())
    assert ax.get_ylabel() == measure.replace("_", " ") and ax.get_ylabel() in runs.to_latex()
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx(means[["never", "Thrifty"]])


def test_the_plot_is_on_the_callers_axes_and_follows_the_rows(runs):
    ax = axes()
    assert runs.plot(ax) is ax and legend_of(ax) == ["Thrifty", "greedy", "oracle"]
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(runs.summary()[-1]["mean"])
    fewer = copy.copy(runs)
    fewer[:] = [row for row in runs if row["agent"] != "greedy"]
    assert legend_of(fewer.plot(axes())) == ["Thrifty", "oracle"]
    fewer.pop()
    with pytest.warns(UserWarning, match="only seeds 0–1, and leaves out 1 run"):
        fewer.plot(axes())
    fewer.append(runs[0] | {"agent": "renamed"})
    with pytest.raises(ValueError, match=r"'renamed'.*was added or renamed"):
        fewer.summary()


def test_a_users_agent_stands_out_whatever_its_label():
    ax = compare({"etc": Thrifty, "ours": "greedy"}, seeds=1, **SMALL).plot(axes())
    assert legend_of(ax)[:2] == ["etc", "ours"]  # and not "Explore-then-Commit"
    own, built_in = ax.lines[:2]
    assert own.get_linewidth() >= 2 * built_in.get_linewidth()
    assert built_in.get_color() == styles_for(["greedy"])["greedy"]["color"]
    theirs = [to_rgb(style["color"]) for style in styles_for(AGENTS).values()]
    for style in styles_for(f"mine{number}" for number in range(9)).values():
        assert np.linalg.norm(np.subtract(theirs, to_rgb(style["color"])), axis=1).min() > 0.35


def test_a_notebook_shows_a_short_table(runs):
    scores = score("never", suite="v2", scenario="basics", workers=0)
    for rows, words in ((runs, "minus greedy"), (scores, "of 16")):
        forms = shown(rows)
        assert words in forms["text/plain"] and words in forms["text/html"]
        assert len(forms["text/plain"].splitlines()) < 10 and forms["text/html"].count("<tr>") < 6


def test_names_stay_text_in_html_and_in_plots(awkward, scores):
    for rows, names in ((awkward, AWKWARD), (scores, AWKWARD[:1])):
        page = Page(shown(rows)["text/html"])
        assert "script" not in page.tags and all(name in page.text for name in names)
    assert set(AWKWARD) <= set(legend_of(awkward.plot(axes())))
    assert set(AWKWARD[:2]) <= {text.get_text() for text in scores.plot(axes()).get_yticklabels()}
    for rows in (awkward, scores):
        rows.plot(axes()).figure.savefig(io.BytesIO())  # which fails on broken maths


def test_latex_has_the_label_and_escapes_the_rest(awkward, scores):
    for rows in (awkward, scores):
        table = rows.to_latex(label="tab:a_b", caption="5% off")
        assert r"\caption{5\% off}\label{tab:a_b}" in table and r"50\% \& more\_" in table
        assert "<" not in table and r"\label" not in rows.to_latex()
        with pytest.raises(ValueError, match=r"label must be like 'tab:results'.*got 'a}b'"):
            rows.to_latex(label="a}b")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs LaTeX")
def test_the_tables_compile(awkward, scores, tmp_path):
    tables = awkward.to_latex(label="tab:runs") + scores.to_latex()
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(preamble + tables + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("results_*")), ids=lambda path: path.name)
def test_every_releases_folder_loads(folder):
    runs = load_runs(folder)
    stored = pd.read_csv(folder / "results.csv")
    np.testing.assert_allclose(np.array([row["regret"] for row in runs], float), stored["regret"])
    ends = {(one["scenario"], one["agent"], one["seed"]): one["regret"] for one in runs.curves}
    np.testing.assert_allclose(np.array(list(ends.values()), float), stored["regret"])
    assert {row["agent"] for row in runs.summary()} == {row["agent"] for row in runs}
    assert r"\toprule" in runs.to_latex()


def test_several_scenarios_need_one_to_be_named():
    runs = load_runs(FIXTURES / "results_0.4.0")
    with pytest.raises(ValueError, match="scenario must be one of reports, budget; got None"):
        runs.plot(axes())
    assert len(runs.plot(axes(), scenario="budget").lines) == 2


def test_greek_letters_and_signs_become_latex(awkward):
    table = awkward.to_latex()
    assert r"$\lambda$ $\leq$ 10$^4$" in table and table.isascii()


def test_labels_stay_text_under_usetex(scores):
    runs = compare({"R&D 50%": "never", "λ_1": "never", "広告": "never"}, seeds=1, **SMALL)
    with rc_context({"text.usetex": True}):
        texts = runs.plot(axes()).get_legend().get_texts()
        label = scores.plot(axes()).get_xlabel()
    drawn = {text.get_text(): text.get_usetex() for text in texts}
    assert drawn.items() >= {r"R\&D 50\%": True, r"$\lambda$\_1": True, "広告": False}.items()
    assert r"95\% interval" in label


def test_an_edited_row_is_refused_and_an_added_column_is_not(runs):
    edited = copy.deepcopy(runs)
    edited[0]["note"] = "mine"
    assert edited.summary() == runs.summary()
    edited[-1]["regret"] /= 2
    for show in edited.summary, edited.to_latex, edited.plot:
        with pytest.raises(ValueError, match=r"the regret of 'Thrifty' .* seed 2, was edited"):
            show()


def test_joined_scores_need_a_name_for_each_agent(scores):
    def with_yours(**changes):
        return Scores(scores + [row | changes if row["yours"] else row for row in scores])

    namesakes = with_yours(score=0.123)
    for show in namesakes.summary, namesakes.to_latex, namesakes.plot:
        with pytest.raises(ValueError, match=r"different scores .* score\(agent, name=...\)"):
            show()
    assert r"\textbf{second}" in with_yours(score=0.123, agent="second").to_latex()
