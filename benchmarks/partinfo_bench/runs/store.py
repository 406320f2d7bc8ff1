"""A results folder: `sweep.json` lists the runs, and `runs/KEY.json` holds each finished one."""

from __future__ import annotations

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import filelock

from partinfo_agents.registry import knows_the_distribution
from partinfo_bench.runs.entrants import as_text
from partinfo_bench.runs.runner import Measures, Run, content_hash, key_of
from partinfo_bench.runs.scenario import digest
from partinfo_gym import checks
from partinfo_gym.legacy.results import completed, same_run_earlier

#: A finished run: its labels and seed, its configuration, and its outcome.
Result: TypeAlias = dict[str, Any]

#: Version 2 keys a run by its revision. Version 1, which used the release, is read as it is.
FORMAT_VERSION = 2
SUMMARY_COLUMNS = (
    *("scenario", "agent", "seed", "horizon", "regret", "oracle_utility", "utility_share"),
    *("final_regret_per_round", "oracle_error", "seconds"),
)
#: After the settings, so that every other column is where release 0.1.0 put it.
_LAST_COLUMNS = ("utility", "policy_regret")


def labelled(run: Run, outcome: Measures) -> Result:
    return {**_listing(run), "configuration": run.configuration, **outcome}


def knows(result: Result) -> bool:
    """Whether the run's agent knew the distribution, by its entry or by reading its env."""
    agent, options = (result["configuration"][key] for key in ("agent", "options"))
    return bool(result.get("knows_distribution")) or knows_the_distribution(agent, options)


def flat_row(result: Result) -> dict[str, Any]:
    configuration = result["configuration"]
    return (
        {column: result[column] for column in (*SUMMARY_COLUMNS, "key")}
        | {f"env.{name}": setting for name, setting in configuration["settings"].items()}
        | {f"agent.{name}": option for name, option in configuration["options"].items()}
        | {column: result.get(column) for column in _LAST_COLUMNS}
    )


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._manifest, self.log = folder / "sweep.json", folder / "failures.log"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system holds the lock, so it ends with this process however that ends."""
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.folder / ".sweep.lock")
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise ValueError(
                f"another sweep is writing to {self.folder}; wait for it, or use another --out"
            ) from None
        try:
            yield
        finally:
            lock.release()

    def begin(self, runs: list[Run], force: bool = False) -> list[Run]:
        """Make `runs` the folder's sweep, and return those still to do. No run is deleted."""
        if self._manifest.exists():
            self.listed()  # refuses to overwrite what a newer release wrote
        elif not any(self.folder.glob(f"runs/{'[0-9a-f]' * 32}.json")):
            for file in (self.folder / "results.csv", self.log):
                if file.exists():
                    raise ValueError(
                        f"{self.folder} holds a {file.name} from elsewhere; use another folder"
                    )
        missing = []
        # Two labels for one configuration need only one run.
        for key, run in {run.key: run for run in runs}.items():
            record = self._load(key) or self._adopt(run)
            if record is not None and (force or _imports_changed(record)):
                # Out of the way now, so that a failure or a stop cannot leave it in the results.
                self._path(key).replace(self._path(key).with_suffix(".replaced"))
            if not self._path(key).exists():
                missing.append(run)
        (self.folder / "runs").mkdir(parents=True, exist_ok=True)
        self.list_runs(runs)
        self.write_csv()
        return missing

    def _adopt(self, run: Run) -> dict[str, Any] | None:
        """A run that an earlier release stored under another key."""
        earlier = same_run_earlier(run.configuration)
        if self._path(run.key).with_suffix(".replaced").exists():
            return None  # it was adopted once, and then forced out
        if record := earlier and self._load(key_of(earlier)):
            record["configuration"]["revision"] = run.configuration["revision"]
            _write_document(self._path(run.key), record)
        return record or None

    def list_runs(self, runs: list[Run]) -> None:
        _write_document(self._manifest, {"runs": [_listing(run) for run in runs]})

    def save(self, run: Run, outcome: Measures) -> None:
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
            {key: as_text(cell) if "." in key else cell for key, cell in flat_row(result).items()}
            for result in self.results()
        ]
        settings = [column for row in rows for column in row if column not in _LAST_COLUMNS]
        columns = [*SUMMARY_COLUMNS, *settings, *_LAST_COLUMNS]
        write_atomically(self.folder / "results.csv", csv_text(rows, columns))

    def _path(self, key: str) -> Path:
        return self.folder / "runs" / f"{key}.json"

    def _load(self, key: str) -> dict[str, Any] | None:
        path = self._path(key)
        if not path.exists():
            return None
        record = _read_document(path)
        if key_of(record.get("configuration") or {}) != key:
            raise ValueError(f"{path} holds another run; delete it and run the sweep again")
        return completed(record)


def _imports_changed(record: Mapping[str, Any]) -> bool:
    """A file that is not on this machine cannot have been edited here."""
    imports = record.get("computed_imports", {})
    return any(Path(file).is_file() and digest(Path(file)) != imports[file] for file in imports)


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


def write_atomically(path: Path, content: str | bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:  # it names the partial file, or none
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            partial.unlink()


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
