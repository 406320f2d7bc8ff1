"""What a study writes: its page, and the chosen cohort of each row."""

from __future__ import annotations

import io
import os
from pathlib import Path

from matplotlib.figure import Figure

import partinfo_gym
from partinfo_bench.report import plots, privacy, revenue
from partinfo_bench.report.files import check_writable
from partinfo_bench.report.render import check_page_path, render
from partinfo_bench.runs.store import csv_text, write_atomically
from partinfo_bench.studies.revenue.learners import Learners
from partinfo_bench.studies.verdict import Findings
from partinfo_gym.tables.market import locate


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

    def write(self, found: Findings) -> None:
        if self._cohorts:
            write_atomically(self._cohorts, _cohorts_text(found))
        if self._page:
            write_atomically(self._page, self._page_text(found))

    def _page_text(self, found: Findings) -> str:
        is_revenue = "buyers" in found[0]
        if is_revenue:
            title = f"Revenue study of {self._name}"
            chart = revenue.choice_chart(found)
            grid = revenue.as_grid("", found)
        else:
            title = f"Privacy study of {self._name}"
            chart = privacy.as_figure(found)
            grid = privacy.as_grid("", found)
        return render(
            "study.html",
            title=title,
            is_revenue=is_revenue,
            found=found,
            chart=_inline_svg(chart),
            grid=grid,
            release=partinfo_gym.__version__,
        )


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
    return csv_text({"line": line, "cohort": label(cohort)} for line, cohort in pairs)


def privacy_legend(found: Findings, seeds: int, learner: str | None, horizon: int) -> list[str]:
    unit = privacy.unit_of(found)
    floor = found.floor.min_k
    amounts = "revenue: per round"
    if learner:
        amounts += f"; regret: of {learner} at T = {horizon:,}"
    return [
        f"gain kept: the mask's share of what all features gain over none, on held-out {unit}",
        f"smallest: k, in {unit}; below floor: the share of them in cohorts under {floor:,}",
        "utility: the share of a buyer's who foresees each value; held out: the same when unseen",
        amounts,
        f"{seeds} seed(s), ± 95%",
    ]


def revenue_legend(found: Findings, seeds: int, learners: Learners | None) -> list[str]:
    lines = ["per round at second price, if each buyer bids its cohort's mean value"]
    if found.table:
        unit = privacy.unit_of(found)
        lines.append(f"held-out: on unseen {unit}, with means estimated from the others")
    if learners:
        label = learners.entrant.label
        rules = learners.rules
        lines.append(f"learners: {label}, {rules['auction']}, T = {rules['horizon']:,}")
        lines.append("late − known: their revenue in the last quarter, minus `revenue`")
    return [*lines, f"{seeds} seed(s), ± 95%"]
