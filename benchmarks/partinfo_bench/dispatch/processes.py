"""Child processes that can be started from anywhere: a notebook, a thread, or a joblib worker.

`multiprocessing` would run the caller's script again, and refuses inside another pool's worker.
Messages are pickles on the child's standard input and output.
"""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, TypeAlias

THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    "VECLIB_MAXIMUM_THREADS",  # Accelerate, on macOS
)
#: Children's messages, each with its sender. A child's last is None.
Inbox: TypeAlias = "SimpleQueue[tuple[Child, bytes | None]]"

_LENGTH_BYTES = 8
# Before any import: Ctrl-C is for the parent, and what is printed must not pass for a message.
_PROGRAM = f"""
import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]
import os, signal; signal.signal(signal.SIGINT, signal.SIG_IGN)
ends = os.dup(0), os.dup(1); os.dup2(os.open(os.devnull, os.O_RDONLY), 0); os.dup2(2, 1)
from {__name__} import _serve; _serve(*ends)
"""


class Child:
    """A process that calls `main(parent)`, with one thread for each numerical library."""

    def __init__(self, main: Callable[[Parent], object], inbox: Inbox) -> None:
        command = [sys.executable, "-c", _PROGRAM, *map(str, sys.path)]
        environment = os.environ | dict.fromkeys(THREAD_LIMITS, "1")
        with _interrupts_held():
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
            )
        threading.Thread(target=self._listen, args=(inbox,), daemon=True).start()
        self.send(main)

    def send(self, message: object) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):  # it has died, which the inbox will show
            _write(self._process.stdin, message)

    def stop(self) -> int:
        """End the process, and give its exit code."""
        assert self._process.stdin is not None
        self._process.kill()
        with suppress(OSError):
            self._process.stdin.close()
        return self._process.wait()

    def _listen(self, inbox: Inbox) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            for message in _messages(pipe):
                inbox.put((self, message))
        with suppress(subprocess.TimeoutExpired):  # so that the exit code is its own
            self._process.wait(5)
        inbox.put((self, None))


def next_message(inbox: Inbox) -> tuple[Child, Any]:
    while True:
        with suppress(Empty):  # on Windows, Ctrl-C cannot end a wait with no limit
            child, content = inbox.get(timeout=0.5)
            return child, None if content is None else pickle.loads(content)


class Parent:
    """A child's side of the pipes. The child ends as soon as its parent does."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._outgoing = outgoing
        self._received: SimpleQueue[bytes] = SimpleQueue()
        threading.Thread(target=self._listen, args=(incoming,), daemon=True).start()

    def receive(self) -> Any:
        return pickle.loads(self._received.get())

    def send(self, message: object) -> None:
        try:
            _write(self._outgoing, message)
        except OSError:
            os._exit(1)

    def _listen(self, incoming: IO[bytes]) -> None:
        for message in _messages(incoming):
            self._received.put(message)
        os._exit(1)


def _serve(incoming: int, outgoing: int) -> None:
    multiprocessing.set_start_method("spawn")  # for an agent's own, as this process has threads
    parent = Parent(os.fdopen(incoming, "rb"), os.fdopen(outgoing, "wb"))
    parent.receive()(parent)


def _write(pipe: IO[bytes], message: object) -> None:
    content = pickle.dumps(message)
    pipe.write(len(content).to_bytes(_LENGTH_BYTES, "big"))
    pipe.write(content)
    pipe.flush()


def _messages(pipe: IO[bytes]) -> Iterator[bytes]:
    while length := int.from_bytes(pipe.read(_LENGTH_BYTES), "big"):
        if len(content := pipe.read(length)) == length:
            yield content


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A child inherits this, so Ctrl-C cannot reach it while Python starts."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
