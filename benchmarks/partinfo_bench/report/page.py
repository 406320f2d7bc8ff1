"""Writing the report's files."""

from __future__ import annotations

import base64
import io
import json
import re
import warnings
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from partinfo_bench.report import plots, tables
from partinfo_bench.report.files import ReportFiles
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.render import render
from partinfo_bench.report.score import verdicts
from partinfo_bench.report.score_page import score_page
from partinfo_bench.report.styles import Style, agents_of, styles_of
from partinfo_bench.runs.records import Result
from partinfo_bench.runs.store import Store
from partinfo_bench.statistics import figure, group_by, seller_reacts
from partinfo_bench.suite.trial import stored_trial


class _Section(NamedTuple):
    """What the page shows of one panel."""

    name: str
    settings: str
    oracle_error: str
    leaderboard: Grid
    budgeted: bool
    reacts: bool
    resamples: bool
    warnings: list[str]
    #: In base 64.
    png: str


def write_report(folder: Path) -> Path:
    """Write report.html, tables.md, tables.tex and figures/ into `folder`; return the page."""
    store = Store(folder)
    results = store.results()
    if not results:
        raise ValueError(f"{folder} holds no finished run yet; run its sweep first")
    files = ReportFiles(folder)
    styles = styles_of(agents_of(results))
    sections = _sections(files, results, styles)
    summaries = [tables.overview(results)]
    if growth := tables.growth_across_horizons(results):
        summaries.append(growth)
    grids = summaries + [section.leaderboard for section in sections]
    files.write("tables.md", "\n".join(grid.markdown() for grid in grids))
    in_latex = [grid.latex(label=f"tab:results-{place}") for place, grid in enumerate(grids, 1)]
    files.write("tables.tex", "\\clearpage\n".join(in_latex))
    trial = stored_trial(results)
    score_file = None
    if trial is not None:
        score_file = files.write("score.html", score_page(trial)).name
    page = render(
        "page.html",
        score_page=score_file,
        verdicts=verdicts(trial.rows) if trial else [],
        finished=len(results),
        planned=len(store.listed()),
        summaries=summaries,
        sections=sections,
        versions=sorted({pair for result in results for pair in result["versions"].items()}),
    )
    written = files.write("report.html", page)
    for theirs, ours in files.diverted.items():
        warnings.warn(f"{theirs} is yours or edited, so it stays; wrote {ours}", stacklevel=1)
    return written


def _sections(
    files: ReportFiles, results: list[Result], styles: dict[str, Style]
) -> list[_Section]:
    """It also writes each one's figures."""
    sections = []
    for number, (scenario, runs) in enumerate(group_by(results, "scenario").items(), 1):
        slug = re.sub(r"[^a-z0-9]+", "-", scenario.lower())[:60]
        stem = f"{number:02d}-{slug}".strip("-")
        for place, (name, panel) in enumerate(tables.named_panels(runs), 1):
            own_stem = f"{stem}-panel-{place}" if place > 1 else stem
            curves = plots.regret_curves(panel, name, styles)
            png = _picture(curves, "png")
            files.write(f"figures/{own_stem}.png", png)
            files.write(f"figures/{own_stem}.pdf", _picture(curves, "pdf"))
            sections.append(_section(name, panel, png))
    return sections


def _picture(drawing: Figure, suffix: str) -> bytes:
    content = io.BytesIO()
    plots.save(drawing, content, format=suffix)
    return content.getvalue()


def _section(name: str, runs: list[Result], png: bytes) -> _Section:
    return _Section(
        name=name,
        settings=json.dumps(runs[0]["configuration"]["settings"], ensure_ascii=False),
        oracle_error=figure(max(run["oracle_error"] for run in runs)),
        leaderboard=tables.leaderboard(name, runs),
        budgeted="budget" in runs[0],
        reacts=seller_reacts(runs[0]),
        resamples="markets" in runs[0],
        warnings=sorted({warning for run in runs for warning in run["warnings"]}),
        png=base64.b64encode(png).decode(),
    )
