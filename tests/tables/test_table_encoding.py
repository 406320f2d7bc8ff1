"""What columns are taken for, and the features they become."""

from __future__ import annotations

import datetime as dt
import importlib
import pickle
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import rankdata

from partinfo_gym.tables.load import load_table
from partinfo_gym.tables.reading.numerals import Readings
from partinfo_gym.tables.table import Table, TableWarning

pd = importlib.import_module("pandas")  # it ships no type stubs
pytestmark = pytest.mark.filterwarnings("ignore::partinfo_gym.tables.table.TableWarning")
seeded = settings(derandomize=True, deadline=None, max_examples=20)


def with_feature(cells: object, **options: Any) -> Table:
    return load_table(pl.DataFrame({"x": cells, "v": np.ones(len(cells))}), "v", **options)


def matrix(table: Table) -> list[list[float]]:
    rows: list[list[float]] = table.features(np.arange(table.n_rows)).tolist()
    return rows


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["yes", " No"], [1, 0]),
        (["TRUE", "FALSE"], [1, 0]),
        ([True, False], [1, 0]),
        ([1, 0], [1, 0]),
        ([Decimal("1.50"), Decimal("2.25")], [1.5, 2.25]),
        (["R$ 1.234,50", "R$ 2"], [1234.5, 2]),
        (["CHF 1'234.50", "1e3"], [1234.5, 1000]),
        (["₹12,34,567.5", "1 000"], [1234567.5, 1000]),
        (["50%", "0", "2.5 %"], [0.5, 0, 0.025]),
    ],
)
def test_values(cells: list[Any], expected: list[float]) -> None:
    frame = pl.DataFrame({"x": range(len(cells)), "v": cells})
    assert load_table(frame, "v").values.tolist() == expected


def test_missing_cells() -> None:
    frame = pl.DataFrame(
        {"n": ["1", "n/a", "3", "9"], "c": [None, "b", "a", "z"], "v": [1, 2, 3, None], "e": None}
    )
    with pytest.warns(TableWarning, match="1 row.*'v' is missing, the first on row 4"):
        table = load_table(frame, "v", cohort="c")
    assert matrix(table) == [[0.25, 0, 0, 0, 1], [0.5, 1, 0, 1, 0], [0.75, 0, 1, 0, 0]]
    assert table.cohort_labels == ("a", "b", "(missing)")
    for line in ("n  number, 1 missing", "c  category, 3 label(s), 1 missing", "e  empty"):
        assert line in table.summary()
    assert "left out 1 row" in table.summary()


def test_declared_codes_and_cohorts_sort_by_size() -> None:
    table = with_feature([10, 2, 10], categorical=["X"], cohort="x")
    assert matrix(table) == [[0, 1], [1, 0], [0, 1]]
    assert table.cohort_labels == ("2", "10")
    assert table.cohorts is not None and table.cohorts.tolist() == [1, 0, 1]
    typed = pd.DataFrame({"x": pd.Categorical([10, 2, 10]), "v": 1})
    assert matrix(load_table(typed, "v")) == matrix(table)


def test_rare_labels_are_pooled() -> None:
    table = with_feature([f"w{i:02}" for i in range(40)] + ["w39"])
    assert table.dim == 33
    assert (table.mean * 41).round().tolist() == [1] * 31 + [2, 8]
    assert "the rarest 8 pooled" in table.summary()


@pytest.mark.parametrize(
    "cells",
    [
        [dt.date(2024, 1, 31), dt.date(2023, 12, 1)],
        [dt.timedelta(days=10), dt.timedelta(days=9)],
        ["2024-01-31T10:00:00Z", "2024-01-31T11:00:00+02:00"],
        ["31.01.2024", "1.12.2023"],
        ["31/01/2024 10:00", "31/01/2024 09:30"],
        ["1/31/2024 1:00 PM", "1/31/2024 11:00 AM"],
        ["3 Jan 2024", "4 December 2023"],
    ],
)
def test_dates_are_ranked(cells: list[Any]) -> None:
    assert matrix(with_feature(cells)) == [[0.75], [0.25]]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["01/02/2024", "03/01/2024"], {}, "day or the month"),
        ([[1], [2]], {}, "type List.*--drop"),
        ([1, 2], {"drop": ["v"]}, "drop names the value column"),
        ([1, 2], {"categorical": ["xx"]}, "categorical: .*did you mean 'x'"),
        (np.arange(65_537), {"cohort": "x"}, "65,537 labels, above the limit"),
    ],
)
def test_refusals(cells: object, options: dict[str, Any], message: str) -> None:
    with pytest.raises(ValueError, match=message):
        with_feature(cells, **options)


def test_width_limit() -> None:
    columns = {f"c{i}": [f"w{j}" for j in range(32)] for i in range(33)}
    frame = pl.DataFrame(columns).with_columns(v=1)
    assert load_table(frame, "v", drop=["c0"]).dim == 1024
    with pytest.raises(ValueError, match=r"limit of 1,024 features.*--drop"):
        load_table(frame, "v")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (np.arange(1000, 1100), "looks like an id"),
        ([f"u{i}" for i in range(100)], "looks like an id"),
        ([1.5] * 99 + [1e4], "heavy-tailed"),
        (["Oslo", "oslo"], "letter case"),
        (["2024-01-31", "2024-02-31"], "'2024-02-31' on row 2.*not a date"),
        (["5%", "6%", "7"], "'7' on row 3.*another unit"),
        (["1", "few", "many"], "33% of its cells are numbers"),
        ([f"{i} kg" for i in range(40)] * 3, "plain numbers"),
    ],
)
def test_warnings(cells: object, message: str) -> None:
    with pytest.warns(TableWarning, match=message) as caught:
        table = with_feature(cells)
    assert table.warnings == tuple(str(warning.message) for warning in caught)


def test_rare_conversions_are_not_a_heavy_tail() -> None:
    rng = np.random.default_rng(0)
    frame = pl.DataFrame({"x": rng.normal(size=5000), "v": rng.random(5000) < 0.01})
    assert load_table(frame, "v").warnings == ()
    with pytest.warns(TableWarning, match="value column 'v' is heavy-tailed"):
        load_table(frame.with_columns(v=rng.pareto(0.8, 5000)), "v")


def test_formats_agree(tmp_path: Path) -> None:
    columns: dict[str, Any] = {
        "real": [0.5, None, -2.0, 7.0],
        "code": [10, 2, None, 2],
        "flag": [True, False, None, True],
        "text": ["b", None, "a", "b"],
        "day": [dt.datetime(2024, 1, day) for day in (4, 2, 3, 1)],
        "v": [1.0, 0.0, 2.5, 4.0],
    }
    frame = pl.DataFrame(columns)
    pandas = pd.DataFrame(columns)
    frame.write_parquet(tmp_path / "t [1].parquet")
    frame.write_csv(tmp_path / "t.tsv", separator="\t")
    pandas.to_csv(tmp_path / "t.csv")
    expected = matrix(load_table(frame, "v", categorical=["code"]))
    assert expected[0] == pytest.approx([0.875, 1, 0, 0.5, 0, 0, 1, 0, 0, 1, 0])
    for source in (*tmp_path.iterdir(), pandas, pandas.convert_dtypes(), frame[:, ::-1]):
        table = load_table(source, "v", categorical=["code"], cohort="code")
        assert matrix(table) == expected
        assert table.cohort_labels == ("2", "10", "(missing)")


def test_pandas_needs_no_pyarrow(tmp_path: Path) -> None:
    (tmp_path / "pyarrow.py").write_text("raise ModuleNotFoundError(name='pyarrow')")
    script = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import pandas as pd\n"
        "from partinfo_gym.tables.load import load_table\n"
        "frame = pd.DataFrame({'x': ['a', None], 'n': [1, None], 'v': [1, 2]}).convert_dtypes()\n"
        "assert load_table(frame, 'v').dim == 4"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_table_pickles() -> None:
    pickled = pickle.dumps(with_feature(["a", "b"]))
    assert matrix(pickle.loads(pickled)) == [[1, 0], [0, 1]]


@seeded
@given(st.lists(st.floats(2, 1e300) | st.sampled_from([-3.0, 5.0]), min_size=1, max_size=30))
def test_numbers_become_mid_ranks(numbers: list[float]) -> None:
    expected = (rankdata(numbers) - 0.5) / len(numbers)
    np.testing.assert_allclose(np.ravel(matrix(with_feature(numbers))), expected, rtol=1e-6)


@seeded
@given(st.integers(0, 2**32 - 1), st.integers(1, 120))
def test_row_order_does_not_change_a_rows_features(seed: int, rows: int) -> None:
    rng = np.random.default_rng(seed)
    labels = [f"w{code}" for code in rng.integers(50, size=rows)]
    frame = pl.DataFrame({"n": rng.poisson(3, rows), "c": labels, "v": np.ones(rows)})
    order = rng.permutation(rows)
    table = load_table(frame, "v")
    features = table.features(order)
    assert matrix(load_table(frame[order], "v")) == features.tolist()
    assert features.min() >= 0 and features.max() <= 1
    np.testing.assert_allclose(table.mean, features.mean(axis=0))


@seeded
@given(
    cents=st.integers(0, 10**12),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]),
    form=st.sampled_from(["{}", "${}", "{} €", "-£{}", "(${})", "{}-", "−{}", "USD {}"]),
)
def test_written_amounts_round_trip(cents: int, marks: str, form: str) -> None:
    text = form.format(f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks)))
    readings = Readings.of(pl.Series([text]))
    sign = -1 if set(form) & set("-−(") else 1
    assert readings.marks() == {marks[1]}
    assert readings.under(marks[1])[0] == sign * cents / 100
