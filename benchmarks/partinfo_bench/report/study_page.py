"""What a study writes: its page, and the chosen cohort of each row."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import Any

import partinfo_gym
from partinfo_bench.report import plots, privacy, revenue
from partinfo_bench.report.files import check_writable
from partinfo_bench.report.render import check_page_path, render
from partinfo_bench.runs.store import csv_text, write_atomically
from partinfo_bench.studies.revenue.learners import Learners
from partinfo_bench.studies.verdict import Findings
from partinfo_gym.tables.market import locate


def name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return Path(source).name
    return "random markets" if source is None else "your data frame"


class Outputs:
    """It refuses now, before the work, what it could not write afterwards."""

    def __init__(self, source: Any, page: Any, cohorts: Any) -> None:
        self._name, self._page, self._cohorts = (
            name_of(source),
            page and Path(page),
            cohorts and Path(cohorts),
        )
        if self._page:
            check_page_path("page", self._page)
        if self._cohorts:
            if source is None or self._cohorts.suffix.lower() != ".csv":
                raise ValueError(
                    f"save_cohorts needs a table, and must end in .csv; got {str(cohorts)!r}"
                )
            check_writable("save_cohorts", self._cohorts)
        tables = [locate(source)] if isinstance(source, str | os.PathLike) else []
        for output in filter(None, (self._page, self._cohorts)):
            if output.exists() and any(one.exists() and output.samefile(one) for one in tables):
                raise ValueError(f"{output} is the table itself; name another file to write")

    def write(self, found: Findings) -> None:
        if self._cohorts:
            write_atomically(self._cohorts, _cohorts_text(found))
        if self._page:
            write_atomically(self._page, self._page_text(found))

    def _page_text(self, found: Findings) -> str:
        is_revenue = "buyers" in found[0]
        chart = revenue.choice_chart(found) if is_revenue else privacy.as_figure(found)
        plots.save(chart, picture := io.StringIO(), format="svg", text_as_text=True)
        return render(
            "study.html",
            title=f"{'Revenue' if is_revenue else 'Privacy'} study of {self._name}",
            is_revenue=is_revenue,
            found=found,
            chart=picture.getvalue()[picture.getvalue().index("<svg") :],
            grid=(revenue if is_revenue else privacy).as_grid("", found),
            release=partinfo_gym.__version__,
        )


def _cohorts_text(found: Findings) -> str:
    """A row that was left out has no cohort. A column's cohorts keep their labels."""
    assert found.table is not None and found.cohorts is not None
    by_column = [row for row in found if row["best"]][-1]["mask"] == "column"
    labels: Any = found.table.cohort_labels if by_column else range(found.cohorts.max() + 1)
    pairs = zip(found.table.source_places.tolist(), found.cohorts.tolist(), strict=True)
    return csv_text(
        {"line": line, "cohort": labels[one] if one >= 0 else ""} for line, one in pairs
    )


def _unit(found: Findings) -> str:
    return "people" if found.table and found.table.people is not None else "rows"


def privacy_legend(found: Findings, seeds: int, learner: str | None, horizon: int) -> list[str]:
    unit, floor = _unit(found), found.floor.min_k
    lines = [
        f"gain kept: the mask's share of what all features gain over none, on held-out {unit}",
        f"smallest: k, in {unit}; below floor: the share of them in cohorts under {floor:,}",
        "utility: the share of a buyer's who foresees each value; held out: the same when unseen",
        "revenue: per round" + f"; regret: of {learner} at T = {horizon:,}" * bool(learner),
    ]
    return [*lines, f"{seeds} seed(s), ± 95%"]


def revenue_legend(found: Findings, seeds: int, learners: Learners | None) -> list[str]:
    lines = ["per round at second price, if each buyer bids its cohort's mean value"]
    if found.table:
        lines.append(f"held-out: on unseen {_unit(found)}, with means estimated from the others")
    if learners:
        label, rules = learners.entrant.label, learners.rules
        lines.append(f"learners: {label}, {rules['auction']}, T = {rules['horizon']:,}")
        lines.append("late − known: their revenue in the last quarter, minus `revenue`")
    return [*lines, f"{seeds} seed(s), ± 95%"]
