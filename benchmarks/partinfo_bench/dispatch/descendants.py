"""The processes that a worker's agent has started.

Each inherits a variable of the worker's environment, its mark. So it can be found even after the
worker has died, and after it has left the worker's process group.
"""

from __future__ import annotations

import os
import time
import uuid
from contextlib import suppress

import psutil

#: Helpers such as the resource tracker ignore the first signal, and clean up before they leave.
_GRACE_SECONDS = 2.0
#: For a process that has ended, or is another user's. psutil raises the last one on macOS.
_UNREADABLE = (psutil.Error, OSError, SystemError)


def new_mark() -> str:
    return f"PARTINFO_WORKER_{uuid.uuid4().hex.upper()}"


def marked(mark: str) -> list[psutil.Process]:
    """The running processes that have the mark, other than this one and its launchers."""
    found = []
    for pid in set(psutil.pids()) - _own_line():
        with suppress(*_UNREADABLE):
            if mark in psutil.Process(pid).environ():
                found.append(psutil.Process(pid))
    return found


def _own_line() -> set[int]:
    """This process and its ancestors. On Windows, a venv's Python is a launcher that stays."""
    line = {os.getpid(), os.getppid()}
    with suppress(*_UNREADABLE):
        line.update(parent.pid for parent in psutil.Process().parents())
    return line


def below(pid: int) -> list[psutil.Process]:
    """A running process's descendants, which include any that have dropped the mark."""
    try:
        return list(filter(_is_alive, psutil.Process(pid).children(recursive=True)))
    except _UNREADABLE:
        return []


def end(mark: str, others: list[psutil.Process]) -> None:
    """End the processes that have the mark, and the `others`."""
    start = time.monotonic()
    while alive := {*marked(mark), *filter(_is_alive, others)}:
        waited = time.monotonic() - start
        if waited > 2 * _GRACE_SECONDS:  # nothing can end them
            return
        for process in alive:
            with suppress(*_UNREADABLE):
                if waited < _GRACE_SECONDS:
                    process.terminate()
                else:
                    process.kill()
        time.sleep(0.02)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except _UNREADABLE:
        return False
