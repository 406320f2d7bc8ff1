"""A results folder: `sweep.json` lists the runs, and `runs/KEY.json` holds each finished one."""

from __future__ import annotations

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from partinfo_bench.experiment import as_text
from partinfo_bench.runner import Outcome, Run, content_hash
from partinfo_gym import checks

#: A finished run: its labels and seed, its configuration, and its outcome.
Result: TypeAlias = dict[str, Any]

FORMAT_VERSION = 1
SUMMARY_COLUMNS = (
    *("scenario", "agent", "seed", "horizon", "regret", "oracle_utility", "utility_share"),
    *("final_regret_per_round", "oracle_error", "seconds"),
)


def labelled(run: Run, outcome: Outcome) -> Result:
    return {**_listing(run), "configuration": run.configuration, **outcome}


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._manifest = folder / "sweep.json"

    def begin(self, runs: list[Run]) -> list[Run]:
        """Make `runs` the folder's sweep, and return those still to do. No run is deleted."""
        if self._manifest.exists():
            self.listed()  # refuses to overwrite what a newer release wrote
        elif (self.folder / "results.csv").exists() and not (self.folder / "runs").is_dir():
            raise ValueError(
                f"{self.folder} holds a results.csv from elsewhere; use another folder"
            )
        # Two labels for one configuration need only one run.
        missing = {run.key: run for run in runs if self._load(run.key) is None}
        (self.folder / "runs").mkdir(parents=True, exist_ok=True)
        _write_document(self._manifest, {"runs": [_listing(run) for run in runs]})
        self.write_csv()
        return list(missing.values())

    def save(self, run: Run, outcome: Outcome) -> None:
        _write_document(self._path(run.key), {"configuration": run.configuration, **outcome})

    def listed(self) -> list[dict[str, Any]]:
        if not self._manifest.exists():
            raise ValueError(f"{self.folder} has no sweep.json; give the --out folder of a sweep")
        runs: list[dict[str, Any]] = _read_document(self._manifest)["runs"]
        return runs

    def results(self) -> list[Result]:
        """The finished runs of the folder's sweep, in the experiment file's order."""
        stored = ((entry, self._load(entry["key"])) for entry in self.listed())
        return [{**entry, **record} for entry, record in stored if record is not None]

    def write_csv(self) -> None:
        rows = [
            {column: result[column] for column in (*SUMMARY_COLUMNS, "key")}
            | {f"env.{k}": as_text(v) for k, v in result["configuration"]["settings"].items()}
            | {f"agent.{k}": as_text(v) for k, v in result["configuration"]["options"].items()}
            for result in self.results()
        ]
        write_atomically(self.folder / "results.csv", csv_text(rows, SUMMARY_COLUMNS))

    def _path(self, key: str) -> Path:
        return self.folder / "runs" / f"{key}.json"

    def _load(self, key: str) -> dict[str, Any] | None:
        path = self._path(key)
        if not path.exists():
            return None
        record = _read_document(path)
        if content_hash(record.get("configuration")) != key:
            raise ValueError(f"{path} holds another run; delete it and run the sweep again")
        return record


def csv_text(rows: Iterable[Mapping[str, Any]], first_columns: Iterable[str] = ()) -> str:
    rows = list(rows)
    columns = list(dict.fromkeys([*first_columns, *(column for row in rows for column in row)]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    is_formula = isinstance(cell, str) and re.match(r"[\t\r]|\s*[=+@-]", cell)
    return f"'{cell}" if is_formula and not re.fullmatch(r"-[\d.]+", str(cell)) else cell


def write_atomically(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _listing(run: Run) -> dict[str, Any]:
    labels = {"scenario": run.scenario.name, "agent": run.entrant.label}
    return {**labels, "seed": run.seed, "key": run.key}


def _write_document(path: Path, content: dict[str, Any]) -> None:
    document = {"version": FORMAT_VERSION, "checksum": content_hash(content), **content}
    write_atomically(path, json.dumps(document) + "\n")


def _read_document(path: Path) -> dict[str, Any]:
    damaged = ValueError(f"{path} is damaged; delete it and run the sweep again")
    try:
        document: dict[str, Any] = json.loads(path.read_bytes())
        version = document.pop("version")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise damaged from None
    checks.format_version(str(path), version, FORMAT_VERSION)
    if document.pop("checksum", None) != content_hash(document):
        raise damaged
    return document
