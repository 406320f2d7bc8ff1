import csv
import json
import math
import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import stats

from helpers import FIXTURES
from partinfo_bench import plots
from partinfo_bench.report.page import write_report
from partinfo_bench.report.tables import brief_leaderboard
from partinfo_bench.statistics import bootstrap_band, late_growth, paired_difference, t_interval
from partinfo_bench.store import Store


@pytest.fixture
def folder(tmp_path):
    """Results in format 1. Never regenerate them: every later release must open this folder."""
    return shutil.copytree(FIXTURES / "results_v1", tmp_path / "results")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_format_1_opens_whole(folder):
    expected = (folder / "results.csv").read_text().splitlines()
    (folder / "results.csv").unlink()
    Store(folder).write_csv()
    assert (folder / "results.csv").read_text().splitlines() == expected and len(expected) == 13


def test_the_report_is_self_contained_and_names_stay_text(folder):
    page = Page(write_report(folder))
    assert "b" not in page.tags and {"<b>a_b</b>", "=1+1", "_$x^$ & 5%"} <= set(page.texts)
    assert all(link.startswith(("#", "data:image/png")) for link in page.links)
    regrets = [one["regret"] for one in Store(folder).results()[:2]]
    assert str(t_interval(regrets)) in page.texts
    assert (
        sorted(path.suffix for path in (folder / "figures").iterdir())
        == [".pdf"] * 2 + [".png"] * 2
    )

    latex = (folder / "tables.tex").read_text(encoding="utf-8")
    assert r"\textless{}b\textgreater{}a\_b\textless{}/b\textgreater{}" in latex
    assert r"\_\$x\textasciicircum{}\$ \& 5\%" in latex
    assert r"&lt;b&gt;a\_b&lt;/b&gt;" in (folder / "tables.md").read_text(encoding="utf-8")
    assert "Growth of regret with the horizon" in latex
    Store(folder).write_csv()
    with (folder / "results.csv").open() as file:
        assert {row["agent"] for row in csv.DictReader(file)} == {
            "<b>a_b</b>",
            "'=1+1",
            "_$x^$ & 5%",
        }


def test_an_unfinished_sweep_says_so(folder):
    min(folder.glob("runs/*.json")).unlink()
    assert any("Only 11 of 12" in text for text in Page(write_report(folder)).texts)


@pytest.mark.parametrize("pattern", ["sweep.json", "runs/*.json"])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:50], "is damaged"),
        (lambda text: "[]", "is damaged"),
        (lambda text: re.sub(r'"seed": \d', '"seed": 9', text), "is damaged"),
        (lambda text: json.dumps({**json.loads(text), "version": 2}), "format version 2"),
    ],
)
def test_a_newer_or_damaged_file(folder, refusal, pattern, damage, message):
    path = min(folder.glob(pattern))
    path.write_text(damage(path.read_text()))
    error = refusal("report", folder)
    assert message in error and path.name in error


def test_a_folder_without_results(refusal):
    assert "has no sweep.json" in refusal("report", ".")


@pytest.mark.parametrize(("regret", "shown"), [(1, "75.00%"), (8, "-100.00%"), (9000, "< -1,000%")])
def test_the_share_of_the_oracles_utility(regret, shown):
    run = {"agent": "a", "regret": regret, "oracle_utility": 4, "final_regret_per_round": None}
    assert brief_leaderboard("", [run]).rows[0][2] == shown


def test_intervals_against_scipy():
    samples = np.random.default_rng(0).exponential(size=30)
    mean, half_width = t_interval(samples)
    expected = stats.ttest_1samp(samples, 0).confidence_interval()
    assert (mean - half_width, mean + half_width) == pytest.approx(expected)
    assert math.isnan(t_interval([3]).half_width) and str(t_interval([3])) == "3.00"
    peer = stats.bootstrap([samples], np.mean, method="percentile", rng=0).confidence_interval
    assert np.ravel(bootstrap_band(samples[:, None])) == pytest.approx(peer, rel=0.03)


def test_differences_pair_by_seed():
    ours = [{"seed": seed, "regret": 100.0 * seed + 1} for seed in (2, 1, 5)]
    theirs = [{"seed": seed, "regret": 100.0 * seed} for seed in range(3)]
    assert paired_difference(ours, theirs) == (1, 0)


def test_growth_of_a_power_law():
    rounds = [1, 10, 100, 300, 1000]
    curve = [0, 0, *(3 * t**0.6 for t in rounds[2:])]
    assert late_growth([{"rounds": rounds, "curve": curve}]) == pytest.approx(0.6)


def test_styles_are_distinct_and_do_not_depend_on_company():
    styles = plots.styles_for([*plots._STYLES, *"abcdefghij"])
    assert len({str(style) for style in styles.values()}) == len(styles)
    assert plots.styles_for(["etc"])["etc"] == styles["etc"]
