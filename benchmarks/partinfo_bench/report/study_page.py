"""What a study writes: its page, and the chosen cohort of each row."""

from __future__ import annotations

import datetime
import io
import os
from pathlib import Path

from matplotlib.figure import Figure

import partinfo_gym
from partinfo_bench.report import plots, privacy, revenue
from partinfo_bench.report.discretion import CROWD, HIDDEN, Discretion
from partinfo_bench.report.files import check_writable
from partinfo_bench.report.render import check_page_path, render
from partinfo_bench.report.study_call import StudyCall
from partinfo_bench.report.study_words import Assumptions, is_of_a_log
from partinfo_bench.runs.store import csv_text, write_atomically
from partinfo_bench.studies.verdict import Findings
from partinfo_gym.tables.paths import locate


def name_of(source: object) -> str:
    if isinstance(source, str | os.PathLike):
        return Path(source).name
    return "random markets" if source is None else "your data frame"


class Outputs:
    """It refuses now, before the work, what it could not write afterwards."""

    def __init__(
        self,
        source: object,
        page: str | os.PathLike[str] | None,
        cohorts: str | os.PathLike[str] | None,
    ) -> None:
        self._name = name_of(source)
        self._page = Path(page) if page else None
        self._cohorts = Path(cohorts) if cohorts else None
        if self._page:
            check_page_path("page", self._page)
        if self._cohorts:
            if source is None or self._cohorts.suffix.lower() != ".csv":
                raise ValueError(
                    f"save_cohorts needs a table, and must end in .csv; got {str(cohorts)!r}"
                )
            check_writable("save_cohorts", self._cohorts)
        if isinstance(source, str | os.PathLike):
            self._check_that_it_spares(locate(source))

    def _check_that_it_spares(self, table: Path) -> None:
        for output in (self._page, self._cohorts):
            if output and output.exists() and table.exists() and output.samefile(table):
                raise ValueError(f"{output} is the table itself; name another file to write")

    def write(self, found: Findings, assumptions: Assumptions, call: StudyCall) -> None:
        if self._cohorts:
            write_atomically(self._cohorts, _cohorts_text(found))
        if self._page:
            write_atomically(self._page, self._page_text(found, assumptions, call))

    def _page_text(self, found: Findings, assumptions: Assumptions, call: StudyCall) -> str:
        is_revenue = "buyers" in found[0]
        if is_revenue:
            title = f"Revenue study of {self._name}"
            chart = revenue.choice_chart(found)
            grid = revenue.as_grid("", found)
        else:
            title = f"Privacy study of {self._name}"
            chart = privacy.as_figure(found)
            grid = privacy.as_grid("", found)
        # The template gets no text of the study's that has not passed through this.
        discretion = Discretion(found.table)
        return render(
            "study.html",
            title=title,
            is_revenue=is_revenue,
            is_of_a_log=is_of_a_log(found),
            verdict=discretion.conclusion(found.verdict),
            notes=[discretion.conclusion(note) for note in _notes(found)],
            warnings=discretion.messages(found.warnings),
            summary=discretion.message(found.table.summary()) if found.table else None,
            has_leakage=bool(found.table and found.table.sensitive),
            legend=found.method,
            assumptions=assumptions,
            call=call,
            hidden=HIDDEN,
            date=datetime.date.today().isoformat(),
            chart=_inline_svg(_upright(chart)),
            grid=grid,
            release=partinfo_gym.__version__,
        )


def _notes(found: Findings) -> list[str]:
    """Without a tiny cohort's mean of the sensitive column, which is nearly a cell."""
    notes = found.notes
    for row in found:
        worst = row.get("most_revealing")
        if row["best"] and worst and worst["label"] is None and worst["rows"] < CROWD:
            mean = f"mean of {worst['mean']:.4g},"
            notes = [note.replace(mean, f"mean of {HIDDEN},") for note in notes]
    return notes


def _upright(chart: Figure) -> Figure:
    """Narrow, with its legend below, so that its letters can be read on a phone."""
    (beside,) = chart.legends
    labels = [text.get_text() for text in beside.get_texts()]
    handles = [handle for handle in beside.legend_handles if handle is not None]
    beside.remove()
    chart.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    chart.set_size_inches(4.6, 3.4 + 0.1 * len(labels))
    return chart


def _inline_svg(chart: Figure) -> str:
    """Without the XML declaration, which has no place inside a page."""
    picture = io.StringIO()
    plots.save(chart, picture, format="svg", text_as_text=True)
    text = picture.getvalue()
    return text[text.index("<svg") :]


def _cohorts_text(found: Findings) -> str:
    """A row that was left out has no cohort. A column's cohorts keep their labels."""
    assert found.table is not None and found.cohorts is not None
    chosen = [row for row in found if row["best"]][-1]
    labels = found.table.cohort_labels if chosen["mask"] == "column" else None

    def label(cohort: int) -> object:
        if cohort < 0:
            return ""
        return cohort if labels is None else labels[cohort]

    assert found.table.source_places is not None
    pairs = zip(found.table.source_places.tolist(), found.cohorts.tolist(), strict=True)
    mark = {} if chosen["epsilon"] is None else {"noise": "not added yet"}
    return csv_text({"line": line, "cohort": label(cohort), **mark} for line, cohort in pairs)
