"""A file as people save it gives the table of the clean file, or a message with the cause."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from partinfo_gym.tables.load import load_prices, load_table
from partinfo_gym.tables.reading import limits
from partinfo_gym.tables.table import TableWarning

pytestmark = pytest.mark.filterwarnings("ignore::partinfo_gym.tables.table.TableWarning")

CLEAN = "age,city,spend\n30,Köln,1250.5\n50,Bern,0\n40,Köln,3.25\n20,Oslo,7\n"
VALUES = [1250.5, 0, 3.25, 7]
FEATURES = [[0.375, 0, 1, 0], [0.875, 1, 0, 0], [0.625, 0, 1, 0], [0.125, 0, 0, 1]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
INDEXED = "".join(f"{i - 1 if i else ''},{line}\n" for i, line in enumerate(CLEAN.splitlines()))

SAME: dict[str, str | bytes] = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decomposed accent": CLEAN.replace("Köln", unicodedata.normalize("NFD", "Köln"), 1),
    "decimal commas": EUROPEAN,
    "euros": EUROPEAN.replace("1250,5", "1.250,50\u00a0€"),
    "dollars": CLEAN.replace("1250.5", '"$1,250.50"'),
    "declared separator": "sep=;\n" + EUROPEAN,
    "title": "Customers, March\n\n" + CLEAN,
    "padded title": "spend,,\nExported,2024-01-31,\n,,\n" + CLEAN,
    "group names": "Person,Person,Money\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n"),
    "rows of spaces and separators": CLEAN.replace("\n50", "\n  \n,,\n50") + ",,,,\n",
    "index column": INDEXED,
    "index column saved twice": "Unnamed: 0" + INDEXED,
    "letter case": CLEAN.replace("age,city,spend", "AGE,City , Spend"),
    "spaces": CLEAN.replace(",", " , "),
    "spaces around quotes": CLEAN.replace("Köln", ' "Köln" '),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "one trailing separator": CLEAN.replace(",0\n", ",0,\n"),
    "totals row": CLEAN + "Total,,1260.75\n",
    "copied column": re.sub(r"(?m)^(\w+),", r"\1,\1,", CLEAN),
}

REFUSED: list[tuple[str | bytes, str]] = [
    (CLEAN.encode("cp1252"), "line 2 is not utf-8.*--encoding cp1252"),
    (CLEAN.encode("utf-16-le").replace(b"\xf6", b"o"), "--encoding utf-16-le"),
    (b"PK\x03\x04", "workbook"),
    (b"PAR1\x15broken", "Parquet file is damaged"),
    ("", "empty"),
    ("age,spend\n", "no rows"),
    ("age,spend\n,\n", "no rows"),
    ("age,spend\n  \n,,,\n", "no rows"),
    ("spend\n1\n2\n", "no column is left"),
    (CLEAN + "60,Rome\n", "line 6 .* has 2 field.*header on line 1 has 3"),
    (CLEAN.replace("3.25", "3,25"), "line 4 .* has 4 field"),
    (CLEAN.replace("Bern", '"Bern'), "line 3 has an unclosed"),
    (CLEAN.replace("city", "spend"), "value 'spend' names several columns"),
    (CLEAN.replace("spend", "spent"), r"no column 'spend' \(did you mean 'spent'\?\)"),
    ("Title\n\n" + CLEAN.replace("\n40,Köln,", "\n\n40,Köln,-"), "'-3.25' on line 7.*negative"),
    (CLEAN.replace("Bern", '"Be\nrn"').replace(",7", ",(7)"), r"'\(7\)' on line 6.*negative"),
    (CLEAN.replace("3.25", "inf"), "'spend' has 'inf' on line 4.*finite"),
    (CLEAN.replace("3.25", "#DIV/0!"), "'#DIV/0!' on line 4, which is not a number"),
    (CLEAN.replace(",0\n", ",-\n"), "'-' on line 3, which is not a number"),
    (CLEAN.replace(",7", ",$7").replace("3.25", "€3.25"), "another unit or currency"),
    (EUROPEAN.replace("3,25", "3.25"), "'3.25' on line 4.*decimal mark ','"),
    ("age;spend\n1;1.250\n2;7\n", "'1.250' on line 2.*--decimal"),
    ('age,spend\n1,"1,250"\n2,7\n', "'1,250' on line 2.*--decimal"),
    ("age,spend\n1,yes\n2,no\n3,maybe\n", "'maybe' on line 4.*neither yes nor no"),
    ("age,spend\n1,no\n2,no\n", "zero or 'no' in every row"),
    ("age,spend\n1,\n2,NA\n", "missing in every row"),
]


def save(folder: Path, content: str | bytes) -> Path:
    path = folder / "table [1].csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("form", SAME)
def test_saved_forms_give_the_clean_table(tmp_path: Path, form: str) -> None:
    table = load_table(save(tmp_path, SAME[form]), "spend")
    assert table.values.tolist() == VALUES
    assert table.features(np.arange(4)).tolist() == FEATURES


@pytest.mark.parametrize(("content", "message"), REFUSED)
def test_refusals_name_the_cause(tmp_path: Path, content: str | bytes, message: str) -> None:
    with pytest.raises(ValueError, match=message):
        load_table(save(tmp_path, content), "spend")


def test_options_settle_what_is_ambiguous(tmp_path: Path) -> None:
    path = save(tmp_path, "city:spend\nKöln:1.250\nBern:7\n".encode("cp1252"))
    options: dict[str, Any] = {"encoding": "cp1252", "separator": ":", "cohort": "city"}
    table = load_table(path, "spend", decimal=",", **options)
    assert (table.values.tolist(), table.cohort_labels) == ([1250, 7], ("Bern", "Köln"))
    assert "cp1252 text, separator ':', header on line 1, decimal mark ','" in table.summary()
    assert load_table(path, "spend", decimal=".", **options).values.tolist() == [1.25, 7]


@pytest.mark.parametrize("option", ["encoding", "separator", "decimal"])
def test_a_bad_option_is_named(tmp_path: Path, option: str) -> None:
    options: dict[str, Any] = {option: "nonsense"}
    with pytest.raises(ValueError, match=f"^{option} must .*'nonsense'"):
        load_table(save(tmp_path, CLEAN), "spend", **options)


@pytest.mark.parametrize(("other", "expected"), [("0,5", 1250), ("0.5", 1.25)])
def test_other_columns_settle_the_decimal_mark(tmp_path: Path, other: str, expected: float) -> None:
    assert load_table(save(tmp_path, f"a;spend\n{other};1.250\n"), "spend").values[0] == expected


def test_a_cell_of_the_data_is_not_taken_for_the_header(tmp_path: Path) -> None:
    with pytest.raises(ValueError, match=r"no column 'Bern'.*'age', 'city', 'spend'"):
        load_table(save(tmp_path, CLEAN), "Bern")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SAME["title"], "left out 1 line.*'Customers'"),
        (SAME["totals row"], "left out the totals row 'Total' on line 6"),
        (CLEAN + ",,1260.75\n", "left out the last row, on line 6: it is the sum of the rest"),
        (CLEAN + "9,Rome,1260.75\n", "sum of its other rows on line 6"),
        (CLEAN.replace("40", "forty"), "'age' has 'forty' on line 4.*--categorical"),
        (CLEAN.replace("40", "inf"), "'age' has 'inf' on line 4.*finite"),
        ("age\tspend\n1\t1.250\n", "read as decimals"),
    ],
)
def test_doubtful_readings_warn(tmp_path: Path, content: str, message: str) -> None:
    with pytest.warns(TableWarning, match=message):
        load_table(save(tmp_path, content), "spend")


def test_limits(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    path = save(tmp_path, CLEAN)
    parquet = tmp_path / "table.parquet"
    pl.read_csv(CLEAN.encode()).write_parquet(parquet)
    monkeypatch.setattr(limits, "MAX_ROWS", 3)
    for source in (path, parquet):
        with pytest.raises(ValueError, match="4 rows, above the limit of 3"):
            load_table(source, "spend")
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    with pytest.raises(ValueError, match="bytes, above the limit of 10"):
        load_table(path, "spend")


def test_paths_that_are_not_files(tmp_path: Path) -> None:
    with pytest.raises(FileNotFoundError):
        load_table(tmp_path / "absent.csv", "spend")
    with pytest.raises(OSError, match="not a regular file"):
        load_table(tmp_path, "spend")


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    labels=st.lists(st.text('ab ,;\t|"\n', max_size=5).map("<{}>".format), min_size=1, max_size=6),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
)
def test_any_quoted_label_survives(
    tmp_path_factory: pytest.TempPathFactory, labels: list[str], separator: str, quoting: int
) -> None:
    text = io.StringIO()
    rows = [("spend", "label"), *enumerate(labels, 1)]
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(rows)
    path = save(tmp_path_factory.mktemp("labels"), text.getvalue())
    table = load_table(path, "spend", cohort="label")
    assert table.cohorts is not None
    assert [table.cohort_labels[code] for code in table.cohorts] == labels


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("price\n1.5\n20\n3\n", {}),
        ("1.5\n20\n3", {}),
        ("\n$1.50\n$20\n\n$3\n", {}),
        ("price\n1,5\n20\n3,0\n", {}),
        ("price\n1,5\n20,0\n3,0\n", {"column": "price"}),
        ("1,5\n20,0\n3,0\n", {"decimal": ","}),
        ("Won auctions\n\nprice\n1.5\n20\nNA\n3\n", {}),
        (",price\n0,1.5\n1,20\n2,3\n", {}),
        ("site;Price\na;1,5\nb;20\nc;3\n", {"column": "price"}),
    ],
)
def test_price_logs(tmp_path: Path, content: str, options: dict[str, Any]) -> None:
    prices, counts = load_prices(save(tmp_path, content), **options)
    assert (prices.tolist(), counts.tolist()) == ([1.5, 20, 3], [1, 1, 1])


def test_price_histogram(tmp_path: Path) -> None:
    path = save(tmp_path, "n;price\n1.200;0,5\n0;2\n;3\n30;4\n")
    with pytest.warns(TableWarning, match="1 row.*'n' is missing.*line 4"):
        prices, counts = load_prices(path, count="n")
    assert (prices.tolist(), counts.tolist()) == ([0.5, 2, 4], [1200, 0, 30])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,2\n", {}, "name the column of prices; the columns are 'a', 'b'"),
        ("1,5\n2,7\n", {}, "one price or two columns"),
        ("price\nabout 5\n2\n", {}, "'about 5' on line 2"),
        ("1\n-2\n", {}, "line 2.*negative"),
        ("p,n\n1,0\n", {"count": "n"}, "zero in every row"),
        ("p,n\n1,2\n", {"column": "n", "count": "N"}, "both name 'n'"),
    ],
)
def test_price_refusals(
    tmp_path: Path, content: str, options: dict[str, Any], message: str
) -> None:
    with pytest.raises(ValueError, match=message):
        load_prices(save(tmp_path, content), **options)
