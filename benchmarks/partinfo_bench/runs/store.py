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
from typing import Any

import filelock

from partinfo_agents.registry import knows_the_distribution
from partinfo_bench.runs.labels import as_text
from partinfo_bench.runs.named_files import digest
from partinfo_bench.runs.records import Listing, Measures, PurchaseColumns, RunRow, StoredRun
from partinfo_bench.runs.records import Result as Result
from partinfo_bench.runs.runner import Run, content_hash, key_of
from partinfo_gym import checks
from partinfo_gym.legacy.results import completed, same_run_earlier

#: Version 2 keys a run by its revision. Version 1, which used the release, is read as it is.
FORMAT_VERSION = 2
SUMMARY_COLUMNS = (
    "scenario",
    "agent",
    "seed",
    "horizon",
    "regret",
    "oracle_utility",
    "utility_share",
    "final_regret_per_round",
    "oracle_error",
    "seconds",
)
#: After the settings, so that every other column is where release 0.1.0 put it.
LAST_COLUMNS = ("utility", "policy_regret")
_RUN_FILES = f"runs/{'[0-9a-f]' * 32}.json"


def labelled(run: Run, outcome: Measures) -> Result:
    return {**_listing(run), "configuration": run.configuration, **outcome}


def knows(result: Result) -> bool:
    """Whether the run's agent knew the distribution, by its entry or by reading its env."""
    if result.get("knows_distribution"):
        return True
    configuration = result["configuration"]
    return knows_the_distribution(configuration["agent"], configuration["options"])


def flat_row(result: Result) -> RunRow:
    configuration = result["configuration"]
    # Their names come from the run's own JSON, so no type can list them.
    settings: Any = {f"env.{name}": one for name, one in configuration["settings"].items()}
    options: Any = {f"agent.{name}": one for name, one in configuration["options"].items()}
    return {
        "scenario": result["scenario"],
        "agent": result["agent"],
        "seed": result["seed"],
        "horizon": result["horizon"],
        "regret": result["regret"],
        "oracle_utility": result["oracle_utility"],
        "utility_share": result["utility_share"],
        "final_regret_per_round": result["final_regret_per_round"],
        "oracle_error": result["oracle_error"],
        "seconds": result["seconds"],
        "key": result["key"],
        **settings,
        **options,
        "utility": result["utility"],
        "policy_regret": result.get("policy_regret"),
        **_purchase_columns(result),
        "regret_by_market": result.get("regret_by_market"),
    }


def _purchase_columns(result: Result) -> PurchaseColumns:
    if "purchases" not in result:
        return {}
    bought = result["purchases"]
    conversions = bought["conversions"]
    return {
        "wins": bought["wins"],
        "value": bought["value"],
        "spend": bought["spend"],
        "cost_per_conversion": bought["spend"] / conversions if conversions else None,
    }


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.log = folder / "failures.log"
        self._manifest = folder / "sweep.json"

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
        self._check_that_it_is_ours()
        missing = []
        # Two labels for one configuration need only one run.
        for key, run in {run.key: run for run in runs}.items():
            stored = self._load(key) or self._adopt(run)
            if stored is not None and (force or _imports_changed(stored)):
                # Out of the way now, so that a failure or a stop cannot leave it in the results.
                self._path(key).replace(self._replaced_path(key))
            if not self._path(key).exists() or (stored and stored.get("is_cut_short")):
                missing.append(run)
        (self.folder / "runs").mkdir(parents=True, exist_ok=True)
        self.list_runs(runs)
        self.write_csv()
        return missing

    def _check_that_it_is_ours(self) -> None:
        if self._manifest.exists():
            self.listed()  # refuses to overwrite what a newer release wrote
            return
        if any(self.folder.glob(_RUN_FILES)):
            return
        for file in (self.folder / "results.csv", self.log):
            if file.exists():
                raise ValueError(
                    f"{self.folder} holds a {file.name} from elsewhere; use another folder"
                )

    def _adopt(self, run: Run) -> StoredRun | None:
        """A run that an earlier release stored under another key."""
        if self._replaced_path(run.key).exists():
            return None  # it was adopted once, and then forced out
        earlier = same_run_earlier(run.configuration)
        if earlier is None:
            return None
        stored = self._load(key_of(earlier))
        if stored is not None:
            stored["configuration"]["revision"] = run.configuration["revision"]
            _write_document(self._path(run.key), stored)
        return stored

    def list_runs(self, runs: list[Run]) -> None:
        _write_document(self._manifest, {"runs": [_listing(run) for run in runs]})

    def save(self, run: Run, outcome: Measures) -> None:
        stored: StoredRun = {"configuration": run.configuration, **outcome}
        _write_document(self._path(run.key), stored)

    def listed(self) -> list[Listing]:
        if not self._manifest.exists():
            raise ValueError(f"{self.folder} has no sweep.json; give the --out folder of a sweep")
        runs: list[Listing] = _read_document(self._manifest)["runs"]
        return runs

    def results(self) -> list[Result]:
        """The finished runs of the folder's sweep, in the experiment file's order."""
        results: list[Result] = []
        for listing in self.listed():
            stored = self._load(listing["key"])
            if stored is not None:
                results.append({**listing, **stored})
        return results

    def write_csv(self) -> None:
        rows = [_csv_row(result) for result in self.results()]
        last = (*LAST_COLUMNS, *PurchaseColumns.__annotations__)
        settings = [column for row in rows for column in row if column not in last]
        columns = [*SUMMARY_COLUMNS, *settings, *LAST_COLUMNS]
        write_atomically(self.folder / "results.csv", csv_text(rows, columns))

    def _path(self, key: str) -> Path:
        return self.folder / "runs" / f"{key}.json"

    def _replaced_path(self, key: str) -> Path:
        return self._path(key).with_suffix(".replaced")

    def _load(self, key: str) -> StoredRun | None:
        path = self._path(key)
        if not path.exists():
            return None
        document: Any = _read_document(path)  # raw JSON, until its key is checked
        if key_of(document.get("configuration") or {}) != key:
            raise ValueError(f"{path} holds another run; delete it and run the sweep again")
        document = completed(document)
        stored: StoredRun = document
        return stored


def _imports_changed(stored: StoredRun) -> bool:
    """A file that is not on this machine cannot have been edited here."""
    imports = stored.get("computed_imports", {})
    return any(Path(file).is_file() and digest(Path(file)) != imports[file] for file in imports)


def _csv_row(result: Result) -> dict[str, object]:
    """Settings and options, whose columns have a dot, are spelt as on the command line."""
    cells = [cell for cell in flat_row(result).items() if cell[0] != "regret_by_market"]
    return {column: as_text(cell) if "." in column else cell for column, cell in cells}


def csv_text(rows: Iterable[Mapping[str, object]], first_columns: Iterable[str] = ()) -> str:
    rows = list(rows)
    used_columns = [column for row in rows for column in row]
    columns = list(dict.fromkeys([*first_columns, *used_columns]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    if not isinstance(cell, str):
        return cell
    starts_as_formula = re.match(r"[\t\r]|\s*[=+@-]", cell)
    is_negative_number = re.fullmatch(r"-[\d.]+", cell)
    return f"'{cell}" if starts_as_formula and not is_negative_number else cell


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


def _listing(run: Run) -> Listing:
    return Listing(scenario=run.scenario.name, agent=run.entrant.label, seed=run.seed, key=run.key)


def _write_document(path: Path, content: Mapping[str, object]) -> None:
    document = {"version": FORMAT_VERSION, "checksum": content_hash(content), **content}
    write_atomically(path, json.dumps(document) + "\n")


def _read_document(path: Path) -> Any:
    """Raw JSON, whose checksum shows that it is what `_write_document` was given."""
    damaged = ValueError(f"{path} is damaged; delete it and run the sweep again")
    try:
        document = json.loads(path.read_bytes())
        version = document.pop("version")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise damaged from None
    checks.format_version(str(path), version, FORMAT_VERSION)
    if document.pop("checksum", None) != content_hash(document):
        raise damaged
    return document
