"""Writing the report's files."""

from __future__ import annotations

import base64
import io
import json
import re
import warnings
from pathlib import Path
from typing import Any

from partinfo_bench.report import plots, tables
from partinfo_bench.report.files import ReportFiles
from partinfo_bench.report.render import render
from partinfo_bench.report.score import verdicts
from partinfo_bench.report.score_page import score_page
from partinfo_bench.report.styles import styles_for
from partinfo_bench.runs.store import Result, Store
from partinfo_bench.statistics import figure, group_by, seller_reacts
from partinfo_bench.suite.trial import stored_trial


def write_report(folder: Path) -> Path:
    """Write report.html, tables.md, tables.tex and figures/ into `folder`; return the page."""
    store = Store(folder)
    results = store.results()
    if not results:
        raise ValueError(f"{folder} holds no finished run yet; run its sweep first")
    files = ReportFiles(folder)
    styles = styles_for(entry["agent"] for entry in store.listed())
    sections = []
    for number, (scenario, runs) in enumerate(group_by(results, "scenario").items(), 1):
        stem = f"{number:02d}-{re.sub(r'[^a-z0-9]+', '-', scenario.lower())[:60]}".strip("-")
        for place, (name, panel) in enumerate(tables.named_panels(runs), 1):
            own_stem = f"{stem}-panel-{place}" if place > 1 else stem
            sections.append(_section(files, own_stem, name, panel, styles))
    summaries = [tables.overview(results)]
    if growth := tables.growth_across_horizons(results):
        summaries.append(growth)
    grids = [*summaries, *(section["leaderboard"] for section in sections)]
    files.write("tables.md", "\n".join(grid.markdown() for grid in grids))
    files.write("tables.tex", "\\clearpage\n".join(grid.latex() for grid in grids))
    trial = stored_trial(results)
    page = render(
        "page.html",
        score_page=trial and files.write("score.html", score_page(trial)).name,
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


def _section(
    files: ReportFiles, stem: str, name: str, runs: list[Result], styles: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    curves, pictures = plots.regret_curves(runs, name, styles), {}
    for suffix in ("png", "pdf"):
        plots.save(curves, picture := io.BytesIO(), format=suffix)
        pictures[suffix] = picture.getvalue()
        files.write(f"figures/{stem}.{suffix}", pictures[suffix])
    return {
        "name": name,
        "settings": json.dumps(runs[0]["configuration"]["settings"], ensure_ascii=False),
        "oracle_error": figure(max(run["oracle_error"] for run in runs)),
        "leaderboard": tables.leaderboard(name, runs),
        "budgeted": "budget" in runs[0],
        "reacts": seller_reacts(runs[0]),
        "warnings": sorted({warning for run in runs for warning in run["warnings"]}),
        "png": base64.b64encode(pictures["png"]).decode(),
    }
