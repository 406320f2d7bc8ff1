"""Currency abbreviations, rows of totals, notes below a table, and odd spaces in labels."""

import pickle

import numpy as np
import polars as pl
import pytest

from partinfo_gym import Market
from partinfo_gym.tables.load import load_table

pytestmark = pytest.mark.filterwarnings("ignore::partinfo_gym.tables.table.TableWarning")

SPEND = [9.5, 86.25, 8.75, 5.5, 14, 12.25]
CLICKS = [34, 21, 97, 47, 58, 36]
HEADER = "name,clicks,spend\n"
BODY = "".join(f"c{row},{CLICKS[row]},{SPEND[row]}\n" for row in range(6))
REPORT = HEADER + BODY


@pytest.fixture
def load(tmp_path):
    def saved_and_loaded(content, **options):
        (tmp_path / "file.csv").write_text(content, encoding="utf-8")
        return load_table(tmp_path / "file.csv", "spend", **options)

    return saved_and_loaded


def warned(table):
    return " ".join(table.warnings)


@pytest.mark.parametrize(
    "form",
    [
        "Rs.{}",
        "RS. {}",
        "Rs {}",
        "₨.{}",
        "Fr. {}",
        "Kr.{}",
        "S/.{}",
        "{} руб.",
        "\u200f{}\u00a0Dhs.",
    ],
)
def test_the_point_of_a_currency_is_no_decimal_mark(load, form):
    cells = [form.format(amount) for amount in ("330.36", "50", "1,23,456.50")]
    table = load("sales,spend\n" + "".join(f'"{cell}","{cell}"\n' for cell in cells))
    assert table.values.tolist() == [330.36, 50, 123456.5]
    assert "sales  number" in table.summary()
    assert table.warnings == ()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["Re.1", "Rs 20", "Rs.500/-"], [1, 20, 500]),
        (["Fr. 12.-", "Fr. 3.50", "Fr. 7.–"], [12, 3.5, 7]),
        (["Rp.500", "Rp.15.000", "Rp.1.250.000"], [500, 15_000, 1_250_000]),
        (["$.50", "$2", "$3"], [0.5, 2, 3]),
    ],
)
def test_amounts_as_people_type_them(cells, expected):
    assert load_table(pl.DataFrame({"x": [1, 2, 3], "v": cells}), "v").values.tolist() == expected


def test_doubtful_amounts_are_not_guessed_silently(load):
    assert "--decimal" in warned(load("x,spend\n1,Rp.500\n2,Rp.15.000\n"))
    assert "x  category" in load("x,spend\nNo.5,1\nNo.7,2\nNo.12,4\n").summary()
    with pytest.raises(ValueError, match="another unit or currency"):
        load("x,spend\n1,Rs.5\n2,Rs.6\n3,Fr.7\n")
    with pytest.raises(ValueError, match="--no-header"):
        load("a,Rs.5\nb,Rs.6\nc,Rs.7\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    [
        "Total of 6 results,293,136.25",
        "Total (40 rows),900,700",
        "Account total,1,136.25",
        "All campaigns,1,136.25",
        "Grand\u00a0total,1,2",
        "Jami,293,136.25",
    ],
)
def test_totals_in_other_words_are_left_out(load, row):
    for content in (f"{REPORT}{row}\n", f"{HEADER}{row}\n{BODY}"):
        table = load(content)
        assert table.values.tolist() == SPEND
        assert "left out the" in warned(table)


@pytest.mark.parametrize(
    ("row", "value", "warning"),
    [
        ("Total Gym,3,20", 20, ""),
        ("All Stars,3,20", 20, ""),
        ("Source: newsletter,3,20", 20, ""),
        ("Total Gym,3,500", 500, "read as data"),
        ("c6,3,136.25", 136.25, "read as data"),
    ],
)
def test_a_real_last_row_stays(load, row, value, warning):
    table = load(f"{REPORT}{row}\n")
    assert table.values.tolist() == [*SPEND, value]
    assert warning in warned(table) if warning else not table.warnings


@pytest.mark.parametrize(
    "footer",
    [
        '"(c) 2031 Boots Ltd. "',
        "Copyright 2031, Boots, Ltd.",
        ",293,136.25\n\nMade:,2031/05/06 09:30 UTC\nSplit by:,name",
        ",293,136.25\nSource: our shop,,\nFigures may still change.,,",
        "(6 rows affected)",
        "Notes:\nrefunds come later",
        "Exported on 6 May 2031",
    ],
)
def test_notes_below_the_table_are_left_out(load, footer):
    table = load(f"{REPORT}{footer}\n", blank="zero")
    assert table.values.tolist() == SPEND
    assert "note(s) below the table" in warned(table)


@pytest.mark.parametrize("end", ["c6", "c6,12", "Search: shoes,12", "Source: x\nc6,1,2"])
def test_a_broken_row_is_no_note(load, end):
    with pytest.raises(ValueError, match=r"line 8 .* field"):
        load(f"{REPORT}{end}\n")


def test_a_label_that_reads_like_the_others_is_no_note(load):
    content = f"{HEADER}Search: hats,1,5\nSearch: caps,4,2\nSearch: boots,,\n"
    assert load(content, blank="zero").values.tolist() == [5, 2, 0]


@pytest.mark.parametrize(
    "label",
    ["New\u00a0York", "New \u202fYork", "New\u3000York", "\ufeffNew Yo\u00adrk \u200b\u200d"],
    ids=ascii,
)
def test_labels_that_look_alike_are_one(load, label):
    table = load(f"city,spend\u200b\nNew York,1\n{label},2\nOslo,4\n", cohort="city")
    assert table.cohort_labels == ("New York", "Oslo")
    assert table.cohorts.tolist() == [0, 0, 1]


def test_a_joiner_inside_a_word_is_spelling(load):
    assert len(load("x,spend\na\u200cb,1\nab,2\n", cohort="x").cohort_labels) == 2


def test_h_and_a_pickle_hold_what_the_manual_says():
    market = Market.from_table(pl.DataFrame({"x": CLICKS, "v": SPEND}), "v", bits=1)
    assert market.max_value == max(SPEND)
    assert np.array(SPEND).tobytes() in pickle.dumps(market)


@pytest.mark.parametrize(
    "footer",
    ["Showing top 6 results", "Showing 1-6 of 80", "+ 74 more", "Rows with few views are hidden"],
)
def test_a_footer_is_no_row_even_if_blanks_count_as_zero(load, footer):
    table = load(f"{REPORT}{footer},,\n", blank="zero")
    assert table.values.tolist() == SPEND and "below the table" in warned(table)


def test_a_long_label_with_no_figures_is_a_row_if_others_are_as_long(load):
    content = REPORT.replace("c1,", "the red summer sale,") + "the winter sale,,\n"
    assert load(content, blank="zero").values.tolist() == [*SPEND, 0]


@pytest.mark.parametrize(
    "content",
    [
        f"{REPORT}Showing top 6 results,,\nTotal,{sum(CLICKS)},{sum(SPEND)}\n",
        REPORT.replace("c0,", "**c 0**,") + "Showing top 6 results,,\n",
        "spend,name\n" + "".join(f"{one},c\n" for one in SPEND) + ",Showing top 6 results\n",
    ],
)
def test_a_footer_may_stand_above_a_total_or_in_any_column(load, content):
    assert load(content, blank="zero").values.tolist() == SPEND
