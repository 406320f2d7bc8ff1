"""A study's page quotes no telling cell, and holds what it takes to repeat the study."""

import html
import re

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

import partinfo_gym
from helpers import cli_here
from partinfo_bench import privacy_study, revenue_study
from partinfo_bench.report import plots
from partinfo_bench.report.discretion import Discretion
from partinfo_bench.report.study_call import StudyCall
from partinfo_gym.tables.load import load_table

pytestmark = pytest.mark.filterwarnings("ignore::partinfo_gym.tables.table.TableWarning")
TOP = 987654.0


def people(rows=400):
    rng = np.random.default_rng(0)
    age = rng.random(rows)
    contacts = [f"p{n % 90}@example.invalid" for n in range(rows - 1)]
    return pl.DataFrame(
        {
            "contact": [*contacts, "P1@example.invalid"],
            "it's a/b": age,
            "illness": ["rare pox"] * 3 + ["none"] * (rows - 3),
            "spend": [TOP, *(10 * age[1:])],
            "a": age + rng.random(rows) / 9,
            "b": 1 - age,
        }
    )


@pytest.fixture(scope="module")
def table():
    return load_table(people(), "spend", drop="contact", sensitive="illness")


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (
            "a person's 'x@y.invalid' and the buyers' 'contact'",
            "a person's # and the buyers' 'contact'",
        ),
        ('"O\'Neil" in "it\'s a/b"', '# in "it\'s a/b"'),
        (repr("both ' and \" marks") + " on line 7", "# on line 7"),
        ("'rare pox' against 'none' in 'illness'", "# against 'none' in 'illness'"),
        ("'spend', H = 987,654, is 400 times the mean", "'spend', H = #, is 400 times the mean"),
        ("column 'a' has -41.5 on row 3", "column 'a' has # on row 3"),
        ("column 'a' has datetime.date(1970, 1, 2) on row 3", "column 'a' has # on row 3"),
        ("987,654 rows, from line 987,654", "987,654 rows, from line 987,654"),
    ],
)
def test_any_message_loses_its_cells_and_keeps_its_columns_and_counts(table, message, shown):
    assert Discretion(table).message(message) == shown.replace("#", "[hidden]")


def test_a_cohort_keeps_its_label_only_if_many_people_share_it():
    discretion = Discretion(load_table(people(), "a", cohort="illness"))
    assert discretion.conclusion("'none' or 'rare pox'") == "'none' or [hidden]"


def test_a_figure_quotes_no_cell(table):
    drawing = plots.with_warnings(Figure(), ["'contact' has 'Dr. Who'. Mend it"], table)
    assert drawing.get_supxlabel() == "warning: 'contact' has [hidden]"


@pytest.mark.slow
def test_a_page_quotes_no_cell_though_the_warnings_do(tmp_path):
    people().write_csv(source := tmp_path / "t.csv")
    page = tmp_path / "p.html"
    found = privacy_study(source, "spend", masks="kmeans", bits=1, agent=None, seeds=1, page=page)
    text = html.unescape(page.read_text("utf-8"))
    for cell in ("@example.invalid", "987,654"):
        assert cell in " ".join(found.warnings)
        assert cell not in text
    assert "column 'contact' has labels" in text
    assert tmp_path.name not in text


@pytest.mark.slow
@pytest.mark.parametrize("study", ["privacy", "revenue"])
def test_the_printed_call_gives_the_same_verdict(study, tmp_path, monkeypatch, capsys):
    folder = tmp_path / "private folder"
    folder.mkdir()
    people().write_csv(source := folder / "Jo's table.csv")
    (folder / "prices.csv").write_text("price\n0.2\n0.45\n0.7\n")
    command = [study, "--table", source, "--keep", "it's a/b", "--masks", "sorting-lsh"]
    command += ["--k", 70, "--min-k", 60, "--seeds", "4,9", "--workers", 0]
    if study == "privacy":
        prices = f'{{"name": "file", "path": "{folder.as_posix()}/prices.csv"}}'
        command += ["--value", "a", "--prices", prices, "--horizon", 20]
    else:
        command += ["--value", "a,b", "--reserve", 0.3]
    printed = cli_here(*command, cwd=tmp_path).stdout
    page = html.unescape((tmp_path / f"{study}.html").read_text("utf-8"))
    assert folder.name not in page
    assert re.search(rf"on \d{{4}}-\d\d-\d\d by partinfo-gym {partinfo_gym.__version__}", page)
    for words in ("<dt>Prices", "<dt>Buyer", "at least 60 rows", "seeds are 4, 9", "whole days"):
        assert words in page

    monkeypatch.chdir(folder)
    capsys.readouterr()
    exec(re.search(r'<pre id="call">(.*?)</pre>', page, re.DOTALL)[1], {})
    verdict = capsys.readouterr().out.strip()
    assert re.search(r"\d\.\d", verdict)  # a figure, which other settings would change
    assert verdict in printed


def test_a_call_names_objects_by_variables_and_agents_without_folders():
    def study(table, agent="pooled", bits=(2, 4), seeds=3, **reading): ...

    given = {"table": people(), "agent": "/home/jo/mine.py:Mine rate=2", "bits": np.array([2, 4])}
    call = StudyCall(study, given | {"seeds": range(2), "reading": {"drop": ("a/b",)}})
    assert call.variables == ["your_table"]
    assert call.arguments == {
        "table": "your_table",
        "agent": "'mine.py:Mine rate=2'",
        "seeds": "[0, 1]",
        "drop": "['a/b']",
    }


@pytest.mark.slow
def test_showing_nothing_is_not_marked_as_a_finding(tmp_path):
    revenue_study(buyers=2, bits=2, seeds=5, workers=0, page=tmp_path / "p.html")
    page = (tmp_path / "p.html").read_text("utf-8")
    assert "means only that no mask is recommended" in page
    assert "the recommended" not in page


@pytest.mark.slow
def test_a_page_hides_the_sensitive_mean_of_a_tiny_cohort(tmp_path):
    frame = people().with_columns(
        group=pl.when(pl.col("spend") == TOP).then(2).otherwise(pl.col("a") > 0.5)
    )
    page = tmp_path / "p.html"
    options = {"masks": [], "cohort": "group", "min_k": 1, "agent": None, "seeds": 1}
    found = privacy_study(frame, "a", keep="b", sensitive="spend", page=page, **options)
    assert f"{TOP:.4g}" in " ".join(found.notes)
    assert f"{TOP:.4g}" not in page.read_text("utf-8")
