"""Files with no header, ad platforms' exports, and formats other than CSV."""

import bz2
import gzip
import io
import json
import lzma
import re
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import cli_here, make
from partinfo_gym.tables.load import load_prices, load_table
from partinfo_gym.tables.reading import delimited, limits, streams

pytestmark = pytest.mark.filterwarnings("ignore::partinfo_gym.tables.table.TableWarning")

ROWS = [["term", "clicks", "cost"], ["boots", 3, 12.5], ["hats", 8, 4], ["socks", 5, 30.25]]
COSTS = [12.5, 4, 30.25]


def text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def workbook(**sheets):
    book = openpyxl.Workbook()
    saved = io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


HEADER = text(ROWS[:1])
BODY = text(ROWS[1:])
PLAIN = HEADER + BODY
#: A file, and the warning that it draws.
SAME = {
    "gzip": (gzip.compress(PLAIN.encode()), None),
    "bzip2": (bz2.compress(PLAIN.encode()), None),
    "xz": (lzma.compress(PLAIN.encode()), None),
    "workbook": (workbook(data=ROWS), None),
    "second sheet": (workbook(about=[["notes"]], data=ROWS), "only 'data' is read"),
    "workbook with totals": (workbook(a=[["May"], [], *ROWS, ["Total", 16, 46.75]]), "row 7"),
    "JSON Lines": (text([json.dumps(dict(zip(ROWS[0], r, strict=True)))] for r in ROWS[1:]), None),
    "aligned with spaces": ("".join(f"{a:>8}{b:>8}{c:>8}\n" for a, b, c in ROWS), None),
    "double colons": (text(ROWS, "::"), None),
    "R's write.table": (
        '"term" "clicks" "cost"\n"1" "boots" 3 12.5\n"2" "hats" 8 4\n"3" "socks" 5 30.25\n',
        "as in R",
    ),
    "totals below": (PLAIN + "Total: Search,16,46.75\nTotal: Account,20,51\n", "and 1 more"),
    "totals above": (HEADER + "Total: Account,16,46.75\n" + BODY, "totals row"),
    "totals between": (PLAIN.replace("socks", "Total: Shoes,11,16.5\nsocks"), "line 4"),
    "unlabelled summary first": (HEADER + ",16,46.75\n" + BODY, "first row.*sum of the rest"),
    "total in an extra cell": (
        f"# ---\n# Shop\n# ---\n\n{HEADER},16,46.75,Grand total\n{BODY}",
        "'Grand total' on line 6",
    ),
    "comments": ("# made by hand\n" + PLAIN.replace("hats", "# check this\nhats"), "comment"),
    "a table below": (f"# Terms\n{PLAIN}\n# Places\nland,visits\nNO,3\nPE,9\n", "several tables"),
    "a table above": (f"# Places\nland,visits\nNO,3\nPE,9\n\n# Terms\n{PLAIN}", "several tables"),
}


@pytest.fixture
def load(tmp_path):
    def saved_and_loaded(content, *arguments, reader=load_table, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(tmp_path / "file", *arguments, **options)

    return saved_and_loaded


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_plain_table(load, form):
    content, warning = SAME[form]
    table = load(content, "cost")
    rows = np.arange(3)
    assert table.values.tolist() == COSTS
    assert table.features(rows).tolist() == load(PLAIN, "cost").features(rows).tolist()
    assert re.search(warning, " ".join(table.warnings)) if warning else not table.warnings


@pytest.mark.parametrize("name", ["Total Gym", "total war", "Total", "Total: the game"])
def test_a_real_row_may_say_total(load, name):
    content = f"term,state,cost\nboots,on,12.5\n{name},off,4\nsocks,on,30.25\nTotal: All,--,46.75\n"
    assert load(content, "cost").values.tolist() == COSTS


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.lists(st.lists(st.integers(1, 9999), min_size=1, max_size=5), min_size=2, max_size=6))
def test_a_total_after_each_campaign_is_left_out(tmp_path_factory, campaigns):
    rows = [["state", "term", "cost"]]
    for number, costs in enumerate(campaigns):
        rows += [["on", f"term {number}-{place}", cost] for place, cost in enumerate(costs)]
        rows.append([f"Total: Campaign {number}", " --", sum(costs)])
    path = tmp_path_factory.mktemp("report") / "report.csv"
    path.write_text(text(rows))
    assert load_table(path, "cost").values.tolist() == [c for costs in campaigns for c in costs]


@pytest.mark.parametrize("separator", [",", ", ", "\t", " ", "::"])
def test_a_file_with_no_header(load, separator):
    content = text(ROWS[1:], separator)
    for value in ("12.5", "3", "boots", "4"):  # a cell of the data is never a name
        with pytest.raises(ValueError, match="--no-header"):
            load(content, value)
    assert load(content, "3", header=False).values.tolist() == COSTS
    with pytest.raises(ValueError, match="--no-header"):
        load(content, "3", reader=load_prices)
    assert load(content, 3, header=False, reader=load_prices)[0].tolist() == COSTS


def test_one_colon_as_the_separator_finds_two(load):
    assert load(text(ROWS[1:], "::"), "3", header=False, separator=":").values.tolist() == COSTS


def test_no_header_reaches_the_seller_and_the_command_line(tmp_path):
    (tmp_path / "log").write_text("1 0.25 7\n0 0.5 8\n0 0.25 3\n")
    env = make(prices={"name": "file", "path": str(tmp_path / "log"), "column": 2, "header": False})
    env.reset(seed=0)
    assert {env.step(0)[0][-1] for _ in range(50)} == {0.25, 0.5}
    options = ["--no-header", "--value", 3, "--cap", 7, "--agents", "oracle", "--horizon", 10]
    assert "mean 5.6667" in cli_here("run", "--table", "log", *options, cwd=tmp_path).stderr


def test_a_sheet_by_name_or_number(load):
    book = workbook(may=ROWS, june=[ROWS[0], ["caps", 1, 0.1234567890123]])
    for sheet in ("june", 2):
        assert load(book, "cost", sheet=sheet).values.tolist() == [0.1234567890123]
    with pytest.raises(ValueError, match=r"sheet must be one of may, june; got 'july'"):
        load(book, "cost", sheet="july")


@pytest.mark.parametrize(
    ("cells", "kind", "warning"),
    [
        (["1.5", " --", "2", "4"], "number, 1 missing", None),
        (["45%", "< 10%", "61%", "12%"], "number, 1 missing", "'< 10%' on line 3"),
        (["1", "#DIV/0!", "2", "4"], "number, 1 missing", "'#DIV/0!' on line 3"),
        (["20500", "03301", "73301-0004", "98052"], "category", None),
        (["5550e123", "5550e123", "c0ffee11", "31415926"], "category", None),
        (["25-03-19", "14-11-20", "30-01-21", "31-12-22"], "date", "read as %d-%m-%y"),
        ([f"{code * 2654435761 % 2**32:08x}" for code in range(1, 45)] * 3, "category", None),
    ],
)
def test_odd_features(load, cells, kind, warning):
    table = load(text([("x", "cost"), *zip(cells, range(1, 999), strict=False)]), "cost")
    warnings = [one for one in table.warnings if "sum of its other" not in one]
    assert f"x  {kind}" in table.summary()
    assert warning in warnings[0] if warning else not warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 3:0.5 7:1\n0 2:1\n", "LIBSVM"),
        ('[{"cost": 1}]', "JSON array"),
        ('{"a": 1, "cost": 1}\n{"a": 2, "cost"\n', "line 2 is not one whole JSON object"),
        (gzip.compress(PLAIN.encode())[:-12], "compressed file is damaged"),
        (workbook(data=ROWS)[:-40], "workbook is damaged"),
        ("город,cost\nМосква,1\n".encode("cp1251"), "with --encoding; --encoding cp1251.*'город'"),
        ("a note\n" * 250 + PLAIN, "first 200 lines"),
    ],
    ids=range(7),
)
def test_refusals_name_the_cause(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content, "cost")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_reading_stops_at_a_limit(load, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_ROWS", 1000)
    monkeypatch.setattr(streams, "CHUNK_BYTES", 4096)
    with pytest.raises(ValueError, match=r"at least 1,\d\d\d rows, above the limit of 1,000"):
        load(pack((HEADER + BODY * 10_000).encode()), "cost")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_a_huge_compressed_file_is_refused_in_little_memory(tmp_path):
    rows = gzip.compress(f"{'word' * 25},1\n".encode() * 100_000, 1)
    (tmp_path / "huge.gz").write_bytes(gzip.compress(b"term,cost\n") + rows * 120)  # 1.2 GB
    program = (
        "from partinfo_gym import Market\n"
        "try: Market.from_table('huge.gz', 'cost')\n"
        "except ValueError as error: print(error, open('/proc/self/status').read())"
    )
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert "rows, above the limit of 10,000,000" in output
    assert int(re.search(r"VmHWM:\s*(\d+) kB", output)[1]) < 600_000


@pytest.mark.parametrize("late", ["7", "007", "1.250", "2.5", " --", "1e3", "inf", "x", '"4"', ""])
def test_numbers_parsed_on_the_way_equal_those_read_as_text(load, monkeypatch, late):
    """The first cells choose a column's type, so a later one must not be bent to it."""
    monkeypatch.setattr(delimited, "_HEAD_BYTES", 60)
    rows = [("n", "x", "code", "cost"), *[(k, k + 0.5, 7, k + 1) for k in range(30)]]
    content = text([*rows, (late, late, late, 2)])
    quick = load(content, "cost", categorical=["CODE"])
    monkeypatch.setattr(delimited, "plain_type", lambda head: None)
    slow = load(content, "cost", categorical=["CODE"])
    assert quick.features(np.arange(31)).tolist() == slow.features(np.arange(31)).tolist()
    assert quick.summary() == slow.summary() and len(quick.warnings) == len(slow.warnings)
