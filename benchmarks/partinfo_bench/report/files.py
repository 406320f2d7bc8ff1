"""The report's files in a results folder, where the user may keep files of the same names."""

from __future__ import annotations

import json
from pathlib import Path

from partinfo_bench.runs.named_files import digest
from partinfo_bench.runs.store import write_atomically
from partinfo_gym import checks
from partinfo_gym.legacy.results import unlisted_report_files

_LEDGER_VERSION = 1


class ReportFiles:
    """A ledger holds the digest of each file written. Any other content is the user's."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._ledger = folder / ".report.json"
        #: Files of the user's that were in the way, and what was written in their place.
        self.diverted: dict[Path, Path] = {}
        self._digests = self._read_ledger() if self._ledger.exists() else self._without_ledger()

    def write(self, name: str, content: str | bytes) -> Path:
        wanted = self._folder / name
        path = wanted
        number = 1
        while not self._is_free(path):
            number += 1
            path = wanted.with_stem(f"{wanted.stem}-{number}")
        if path != wanted:
            self.diverted[wanted] = path
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, content)
        self._digests[self._name(path)] = digest(path)
        ledger = {"version": _LEDGER_VERSION, "files": self._digests}
        write_atomically(self._ledger, json.dumps(ledger))
        return path

    def _name(self, path: Path) -> str:
        return path.relative_to(self._folder).as_posix()

    def _is_free(self, path: Path) -> bool:
        if path.is_symlink() or path.is_dir():
            return False
        return not path.exists() or digest(path) == self._digests.get(self._name(path))

    def _read_ledger(self) -> dict[str, str]:
        try:
            ledger = json.loads(self._ledger.read_bytes())
            version = ledger["version"]
            digests = dict(ledger["files"])
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{self._ledger} is damaged; delete it") from None
        checks.format_version(str(self._ledger), version, _LEDGER_VERSION)
        return digests

    def _without_ledger(self) -> dict[str, str]:
        return {self._name(path): digest(path) for path in unlisted_report_files(self._folder)}


def check_writable(name: str, path: Path) -> None:
    """Refuse before the work what would fail after it."""
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"{name} must be a file in a folder that exists, got {str(path)!r}")
    existed = path.exists()
    try:
        path.open("ab").close()
    except OSError as error:
        raise ValueError(f"{name} must be writable, got {str(path)!r}: {error.strerror}") from None
    if not existed:
        path.resolve().unlink()
