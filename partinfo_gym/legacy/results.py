"""Reading the runs and reports that earlier releases stored."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

#: Release 0.1.0 kept no ledger, so its files are known by how they start.
_OLD_STARTS = {
    "report.html": rb"\s*<!doctype html>.{,200}<title>partinfo-gym report</title>",
    "tables.md": rb"### Mean regret[^\n]*\n\n\| (scenario|agent) ",
    "tables.tex": rb"\\begin\{table\}\[htp\][^\n]*\n\\caption\{Mean regret[^\n]*\}\n\\sbox0",
    "figures/[0-9][0-9]*.png": rb".{,100}Matplotlib",
    "figures/[0-9][0-9]*.pdf": rb".*Matplotlib",
}


def keyed_part(configuration: Mapping[str, Any]) -> dict[str, Any]:
    """What a run's key covers. Before runs had a revision, the release stood for it."""
    ignored = "release" if "revision" in configuration else None
    return {name: part for name, part in configuration.items() if name != ignored}


def same_run_earlier(configuration: Mapping[str, Any]) -> dict[str, Any] | None:
    """Every first revision has the numbers of release 0.2.0, so that release's runs still count."""
    earlier = {**configuration, "release": "0.2.0"}
    return earlier if set(earlier.pop("revision")) == {1} else None


def completed(record: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1.0 did not store the utility, and 0.4.0 told of a death only in a warning."""
    if any(note.endswith("its process died in predict") for note in record.get("warnings", ())):
        record["is_cut_short"] = True
    if "utility" not in record:
        record["utility"] = record["oracle_utility"] - record["regret"]
    return record


def unlisted_report_files(folder: Path) -> list[Path]:
    """The page came last, so a file that is newer has been edited since."""
    found = [
        path
        for pattern, start in _OLD_STARTS.items()
        for path in folder.glob(pattern)
        if path.is_file() and re.match(start, path.read_bytes(), re.S)
    ]
    if (page := folder / "report.html") not in found:
        return []
    return [path for path in found if path.stat().st_mtime <= page.stat().st_mtime + 1]
