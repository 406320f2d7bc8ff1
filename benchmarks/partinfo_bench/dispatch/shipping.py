"""A user's agent on another machine: its source travels, and runs in a process of its own.

A Dask worker may not start processes by `multiprocessing`, and would keep the modules of an
earlier sweep; a fresh process has neither fault.
"""

from __future__ import annotations

import dataclasses
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from queue import SimpleQueue

import cloudpickle

from partinfo_bench.dispatch.processes import Child, Inbox, Parent, next_message
from partinfo_bench.dispatch.workers import death
from partinfo_bench.runs import user_code
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.runner import Measures, Prepared, Run, execute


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
    with user_code.trial_imports(), ExitStack() as registered:
        factory = user_code.import_factory(entrant.agent)
        for module in filter(None, map(sys.modules.get, sources)):
            cloudpickle.register_pickle_by_value(module)
            registered.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return Parcel(files, cloudpickle.dumps(factory))
        except Exception:  # a lock, say; the source alone then serves
            return Parcel(files, None)


def execute_apart(
    run: Run,
    prepared: Prepared,
    parcel: Parcel,
    show: Callable[[str], object],
    meanwhile: Callable[[], object],
) -> Measures:
    """`show` gets what the agent prints. `meanwhile` is called often, and may raise to stop it."""
    run = dataclasses.replace(run, entrant=dataclasses.replace(run.entrant, code=parcel.code))
    inbox: Inbox = SimpleQueue()
    outcome = None
    with tempfile.TemporaryDirectory(prefix="partinfo-") as temporary:
        child = Child(_take_run, inbox, show, _unpack(parcel, Path(temporary)))
        try:
            child.send((run, prepared))
            while (message := next_message(inbox, meanwhile)[1]) is not None:
                outcome = message
        finally:
            exit_code = child.stop()
    return outcome or death(exit_code)


def _unpack(parcel: Parcel, folder: Path) -> list[str]:
    """The folders to import from: the user's own if this machine shares them, data and all."""
    originals = {Path(root, path): content for root, path, content in parcel.files}
    if all(file.is_file() and file.read_bytes() == originals[file] for file in originals):
        return list(dict.fromkeys(root for root, _, _ in parcel.files))
    for _, path, content in parcel.files:
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
    return [str(folder)]


def _take_run(parent: Parent) -> None:
    run, prepared = parent.receive()
    parent.send(execute(run, prepared.unpack(), parent.send))
