"""Filling a page's template, and checking where it is to go."""

from __future__ import annotations

from pathlib import Path

import jinja2

from partinfo_bench.report.files import check_writable


def render(template: str, **context: object) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return templates.get_template(template).render(**context)


def check_page_path(name: str, path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{name} must end in .html, got {str(path)!r}")
    check_writable(name, path)
