"""`partinfo-gym report`: a page, figures and tables from a results folder."""

from pathlib import Path
from typing import Annotated

import typer

from partinfo_bench.dispatch.progress import messages, showing


def report(folder: Annotated[Path, typer.Argument(help="The --out folder of a sweep.")]) -> None:
    """Write an HTML page, figures and tables from a sweep's results."""
    from partinfo_bench.report.page import write_report

    with showing(lambda: "drawing the figures"):
        page = write_report(folder)
    messages.print(f"wrote {page}, with its tables and figures/ beside it")
