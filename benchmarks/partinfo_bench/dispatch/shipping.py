"""A user's agent on another machine: its source travels, and runs in a process of its own.

A Dask worker may not start processes by `multiprocessing`, and would keep the modules of an
earlier sweep; a fresh process has neither fault.
"""

from __future__ import annotations

import dataclasses
import json
import os
import pickle
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import cloudpickle

from partinfo_bench.dispatch.processes import THREAD_LIMITS
from partinfo_bench.dispatch.workers import death
from partinfo_bench.runs import user_code
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.runner import Measures, Prepared, Run, execute
from partinfo_bench.runs.store import write_atomically


@dataclasses.dataclass(frozen=True)
class Parcel:
    #: For each module: the folder on Python's path that held it, its path in there, its content.
    files: list[tuple[str, str, bytes]]
    #: The agent pickled by value, if it can be, for modules that read the user's disk on import.
    code: bytes | None


def pack(entrant: Entrant) -> Parcel | None:
    if entrant.source is None:
        return None
    sources, files = user_code.source_files(entrant.agent), []
    for name, file in sources.items():
        root = file.parents[name.count(".") + (file.stem == "__init__")]
        files.append((str(root), file.relative_to(root).as_posix(), file.read_bytes()))
    with user_code.modules_set_aside(), ExitStack() as registered:
        factory = user_code.import_factory(entrant.agent)
        for module in filter(None, map(sys.modules.get, sources)):
            cloudpickle.register_pickle_by_value(module)
            registered.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return Parcel(files, cloudpickle.dumps(factory))
        except Exception:  # a lock, say; the source alone then serves
            return Parcel(files, None)


def execute_apart(run: Run, prepared: Prepared, parcel: Parcel) -> Measures:
    with tempfile.TemporaryDirectory(prefix="partinfo-") as temporary:
        folder = Path(temporary)
        run = dataclasses.replace(run, entrant=dataclasses.replace(run.entrant, code=parcel.code))
        job = (_unpack(parcel, folder / "code"), run, prepared)
        (folder / "job.pickle").write_bytes(pickle.dumps(job))
        environment = os.environ | dict.fromkeys(THREAD_LIMITS, "1")
        done = subprocess.run([sys.executable, "-m", __name__, temporary], env=environment)
        result = folder / "outcome.json"
        return json.loads(result.read_bytes()) if result.exists() else death(done.returncode)


def _unpack(parcel: Parcel, folder: Path) -> list[str]:
    """The folders to import from: the user's own if this machine shares them, data and all."""
    originals = {Path(root, path): content for root, path, content in parcel.files}
    if all(file.is_file() and file.read_bytes() == originals[file] for file in originals):
        return list(dict.fromkeys(root for root, _, _ in parcel.files))
    for _, path, content in parcel.files:
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
    return [str(folder)]


def _main(folder: Path) -> None:
    def keep(outcome: Measures) -> None:
        write_atomically(folder / "outcome.json", json.dumps(outcome))

    roots, run, prepared = pickle.loads((folder / "job.pickle").read_bytes())
    sys.path[:0] = roots
    keep(execute(run, prepared.unpack(), keep))


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
