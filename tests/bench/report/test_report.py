import csv
import json
import os
import re
import shutil
from html.parser import HTMLParser

import pytest

from helpers import FIXTURES
from partinfo_agents.catalogue import AGENTS, SIMPLE, VALUES, Entry
from partinfo_bench.experiment import load_experiment
from partinfo_bench.report.page import write_report
from partinfo_bench.report.styles import styles_for
from partinfo_bench.runs.store import Store
from partinfo_bench.statistics import group_by, t_interval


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
    lines = (folder / "results.csv").read_text().splitlines()
    assert [line.rsplit(",", 2)[0] for line in lines] == expected and len(expected) == 13
    for row in csv.DictReader(lines):
        assert float(row["utility"]) == float(row["oracle_utility"]) - float(row["regret"])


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


@pytest.mark.slow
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
        (lambda text: json.dumps({**json.loads(text), "version": 3}), "format version 3"),
    ],
)
def test_a_newer_or_damaged_file(folder, refusal, pattern, damage, message):
    path = min(folder.glob(pattern))
    path.write_text(damage(path.read_text()))
    error = refusal("report", folder)
    assert message in error and path.name in error


def test_a_folder_without_results(refusal):
    assert "has no sweep.json" in refusal("report", ".")


def test_old_runs_against_a_reacting_seller_rank_by_utility_on_shared_seeds(tmp_path):
    write_report(shutil.copytree(FIXTURES / "results_v1_adaptive", tmp_path / "old"))
    runs = [run for run in Store(tmp_path / "old").results() if run["seed"] == 1]
    runs.sort(key=lambda run: run["regret"] - run["oracle_utility"])
    text = (tmp_path / "old" / "tables.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\w+) \| 1 \| n/a ", text, re.M)
    assert rows == [run["agent"] for run in runs] and "### haggling, seeds 0–1" in text


@pytest.mark.parametrize("earlier_report", [False, True])
@pytest.mark.slow
def test_the_report_overwrites_only_what_it_wrote(folder, earlier_report):
    if earlier_report:
        write_report(folder)
    (folder / "figures").mkdir(exist_ok=True)
    theirs = [folder / "tables.tex", folder / "figures" / "01--b-a-b-b-horizon-30.png"]
    for path in theirs:
        path.write_text("mine")
    for _ in range(2):
        with pytest.warns(UserWarning, match="so it stays"):
            assert write_report(folder).name == "report.html"
    assert [path.read_text() for path in theirs] == ["mine", "mine"]
    assert sorted(path.name for path in folder.glob("**/*-[23].*")) == [
        "01--b-a-b-b-horizon-30-2.png",
        "tables-2.tex",
    ]


@pytest.mark.slow
def test_a_report_with_no_ledger_is_refreshed_unless_edited_since(folder):
    page = write_report(folder)
    (folder / ".report.json").unlink()
    os.utime(folder / "tables.md", (0, page.stat().st_mtime + 60))
    with pytest.warns(UserWarning, match="tables.md is yours or edited"):
        write_report(folder)
    assert [path.name for path in folder.glob("**/*-2.*")] == ["tables-2.md"]


def test_no_two_agents_share_a_colour_and_a_dash_and_styles_do_not_depend_on_company(monkeypatch):
    for number in range(20):
        monkeypatch.setitem(AGENTS, f"new-{number}", Entry(make=None, kind=SIMPLE, role=VALUES))
    variants = [f"new-0 step={step}" for step in range(30)]
    styles = styles_for([*AGENTS, *variants, *map(str, range(100))])
    assert len({(one["color"], one["linestyle"]) for one in styles.values()}) == len(styles)
    assert all(styles_for([name])[name] == styles[name] for name in AGENTS)


@pytest.mark.slow
def test_the_report_opens_with_one_table_that_marks_the_best(folder):
    write_report(folder)
    by_agent = group_by(group_by(Store(folder).results(), "scenario").popitem()[1], "agent")
    best = min(t_interval([run["regret"] for run in runs]) for runs in by_agent.values())
    first = (folder / "tables.md").read_text(encoding="utf-8").split("###")[1]
    assert f"**{best}**" in first and first.count("±") == 1 + 6
    assert f'marked">{best}<' in (folder / "report.html").read_text(encoding="utf-8")
    in_latex = (folder / "tables.tex").read_text(encoding="utf-8")
    assert r"\textbf{" in in_latex and in_latex.count(r"\label{") == in_latex.count(r"\caption{")


@pytest.mark.slow
@pytest.mark.parametrize("release", ["0.2.0", "0.3.0", "0.4.0", "0.5.0"])
def test_a_released_folder_opens_whole_and_resumes_with_nothing_to_do(tmp_path, release):
    folder = shutil.copytree(FIXTURES / f"results_{release}", tmp_path / "old")
    expected, runs = (
        (folder / "results.csv").read_text(),
        load_experiment(folder / "experiment.toml").runs,
    )
    (store := Store(folder)).write_csv()
    assert (folder / "results.csv").read_text() == expected and write_report(folder).exists()
    before = [result["utility"] for result in store.results()]
    assert store.begin(runs) == [] and [result["utility"] for result in store.results()] == before
    assert store.begin(runs, force=True) == store.begin(runs) == runs
