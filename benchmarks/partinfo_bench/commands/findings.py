"""Printing what the `privacy` and `revenue` commands found."""

import json
from pathlib import Path

from partinfo_bench.dispatch.progress import messages
from partinfo_bench.report.grid import Grid
from partinfo_bench.studies.verdict import Findings


def show(found: Findings, grid: Grid, as_json: bool, *written: Path | None) -> None:
    if as_json:
        print(json.dumps(found))
    else:
        grid.print(found[0]["warnings"])
        print(found.verdict, *found.notes, sep="\n")
    files = ", ".join(str(path) for path in written if path is not None)
    messages.print(f"wrote {files}")
