"""Writing the report's files."""

from __future__ import annotations

import base64
import json
import re
from pathlib import Path
from typing import Any

import jinja2

from partinfo_bench import plots
from partinfo_bench.report import tables
from partinfo_bench.statistics import figure, group_by
from partinfo_bench.store import Result, Store, write_atomically


def write_report(folder: Path) -> Path:
    """Write report.html, tables.md, tables.tex and figures/ into `folder`; return the page."""
    store = Store(folder)
    results = store.results()
    if not results:
        raise ValueError(f"{folder} holds no finished run yet; run its sweep first")
    (folder / "figures").mkdir(exist_ok=True)
    styles = plots.styles_for(entry["agent"] for entry in store.listed())
    sections = [
        _section(folder, number, name, runs, styles)
        for number, (name, runs) in enumerate(group_by(results, "scenario").items(), 1)
    ]
    summaries = tables.overview(results)
    if growth := tables.growth_across_horizons(results):
        summaries.append(growth)
    grids = [*summaries, *(section["leaderboard"] for section in sections)]
    write_atomically(folder / "tables.md", "\n".join(grid.markdown() for grid in grids))
    write_atomically(folder / "tables.tex", "\\clearpage\n".join(grid.latex() for grid in grids))
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = templates.get_template("page.html").render(
        finished=len(results),
        planned=len(store.listed()),
        summaries=summaries,
        sections=sections,
        versions=sorted({pair for result in results for pair in result["versions"].items()}),
    )
    write_atomically(folder / "report.html", page)
    return folder / "report.html"


def _section(
    folder: Path, number: int, name: str, runs: list[Result], styles: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    stem = f"{number:02d}-{re.sub(r'[^a-z0-9]+', '-', name.lower())[:60]}".strip("-")
    curves = plots.regret_curves(runs, name, styles)
    for suffix in ("png", "pdf"):
        plots.save(curves, folder / "figures" / f"{stem}.{suffix}")
    return {
        "name": name,
        "settings": json.dumps(runs[0]["configuration"]["settings"], ensure_ascii=False),
        "oracle_error": figure(max(run["oracle_error"] for run in runs)),
        "leaderboard": tables.leaderboard(name, runs),
        "warnings": sorted({warning for run in runs for warning in run["warnings"]}),
        "png": base64.b64encode((folder / "figures" / f"{stem}.png").read_bytes()).decode(),
    }
