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
from typing import NamedTuple

import cloudpickle

from partinfo_bench.dispatch.processes import Child, Inbox, Parent, next_message
from partinfo_bench.dispatch.workers import death
from partinfo_bench.runs import user_code
from partinfo_bench.runs.entrants import Entrant, FileEntrant, ObjectEntrant
from partinfo_bench.runs.runner import Prepared, Run, RunOutcome


class SourceFile(NamedTuple):
    #: The folder on Python's path that held it, and its path in there.
    root: str
    path: str
    content: bytes

    @classmethod
    def of(cls, module: str, file: Path) -> SourceFile:
        depth = module.count(".")
        if file.stem == "__init__":
            depth += 1
        root = file.parents[depth]
        return cls(
            root=str(root), path=file.relative_to(root).as_posix(), content=file.read_bytes()
        )

    def is_on_this_machine(self) -> bool:
        original = Path(self.root, self.path)
        return original.is_file() and original.read_bytes() == self.content


@dataclasses.dataclass(frozen=True)
class Parcel:
    files: list[SourceFile]
    #: The agent pickled by value, if it can be, for modules that read the user's disk on import.
    code: bytes | None


def pack(entrant: Entrant) -> Parcel | None:
    if not entrant.is_users:
        return None
    if isinstance(entrant, ObjectEntrant):  # its snapshot holds all its code
        return Parcel(files=[], code=None)
    sources = user_code.source_files(entrant.agent)
    files = [SourceFile.of(module, file) for module, file in sources.items()]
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
) -> RunOutcome:
    """`show` gets what the agent prints. `meanwhile` is called often, and may raise to stop it."""
    if isinstance(run.entrant, FileEntrant):
        run = dataclasses.replace(run, entrant=dataclasses.replace(run.entrant, code=parcel.code))
    inbox: Inbox = SimpleQueue()
    outcome = None
    with tempfile.TemporaryDirectory(prefix="partinfo-") as temporary:
        child = Child(_take_run, inbox, show, _unpack(parcel, Path(temporary)))
        try:
            child.send((run, prepared))
            while True:
                _, message = next_message(inbox, meanwhile)
                if message is None:
                    break
                outcome = message  # each replaces the provisional one before it
        finally:
            exit_code = child.stop()
    return outcome or death(exit_code)


def _unpack(parcel: Parcel, folder: Path) -> list[str]:
    """The folders to import from: the user's own if this machine shares them, data and all."""
    if all(file.is_on_this_machine() for file in parcel.files):
        return list(dict.fromkeys(file.root for file in parcel.files))
    for file in parcel.files:
        copy = folder / file.path
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(file.content)
    return [str(folder)]


def _take_run(parent: Parent) -> None:
    run, prepared = parent.receive()
    parent.send(prepared.execute(run, parent.send))
