"""Child processes that can be started from anywhere: a notebook, a thread, or a joblib worker.

`multiprocessing` would run the caller's script again, and refuses inside another pool's worker.
Messages are pickles on the child's standard input and output. All that it prints goes to its
standard error, which the parent passes on.
"""

from __future__ import annotations

import io
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, TypeAlias

from partinfo_bench.dispatch import descendants

_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",  # Accelerate, on macOS
    "PYTHONHASHSEED": "0",  # it decides the order of a set of strings
    "PYTHONUNBUFFERED": "1",
    "PYTHONIOENCODING": "utf-8",
}
#: Children's messages, each with its sender. A child's last is None.
Inbox: TypeAlias = "SimpleQueue[tuple[Child, bytes | None]]"

_LENGTH_BYTES = 8
_EXIT_SECONDS = 2.0
# Before any import: Ctrl-C is for the parent, and what is printed must not pass for a message.
_PROGRAM = f"""
import sys
mark = sys.argv[1]
sys.path[:] = sys.argv[2:]
del sys.argv[1:]

import os, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
incoming = os.dup(0)
outgoing = os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)

from {__name__} import _serve
_serve(incoming, outgoing, mark)
"""


def show_here(text: str) -> None:
    """On standard error, so that an agent's prints never mix with results."""
    with suppress(OSError, ValueError):  # it is closed, or cannot encode the text
        print(text, end="", file=sys.stderr, flush=True)


class Child:
    """A process that calls `main(parent)`. When it ends, so do the processes that it started.

    `show` gets each line that it prints, and `folders` come first on its path.
    """

    def __init__(
        self,
        main: Callable[[Parent], object],
        inbox: Inbox,
        show: Callable[[str], object] = show_here,
        folders: Sequence[str] = (),
    ) -> None:
        self._mark = descendants.new_mark()
        with _interrupts_held():
            self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, self._mark, *folders, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=os.environ | _ENVIRONMENT | {self._mark: "1"},
            )
        self._relay = _in_background(self._pass_on_prints, show)
        self._reaper = _in_background(self._end_descendants)
        _in_background(self._listen, inbox)
        self.send(main)

    def send(self, message: object) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):  # it has died, which the inbox will show
            _write(self._process.stdin, message)

    def stop(self) -> int:
        """End the process, and give its exit code."""
        assert self._process.stdin is not None
        below = descendants.below(self._process.pid) if self._process.returncode is None else []
        self._process.kill()
        with suppress(OSError):
            self._process.stdin.close()
        self._reaper.join()
        if below:
            descendants.end(self._mark, below)
        self._relay.join(_EXIT_SECONDS)
        return self._process.wait()

    def _listen(self, inbox: Inbox) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            for message in _messages(pipe):
                inbox.put((self, message))
        self._reaper.join(5)  # so that the exit code is its own
        inbox.put((self, None))

    def _pass_on_prints(self, show: Callable[[str], object]) -> None:
        assert self._process.stderr is not None
        with io.TextIOWrapper(self._process.stderr, "utf-8", "replace", newline="") as lines:
            for line in lines:
                show(line)

    def _end_descendants(self) -> None:
        """A forked one holds the pipes open, so that the child's death would not show."""
        self._process.wait()
        descendants.end(self._mark, [])


def _in_background(work: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def next_message(inbox: Inbox, meanwhile: Callable[[], object] = lambda: None) -> tuple[Child, Any]:
    """It calls `meanwhile` twice a second while it waits."""
    while True:
        try:
            child, content = inbox.get(timeout=0.5)  # on Windows, Ctrl-C cannot end a longer wait
        except Empty:
            meanwhile()
        else:
            return child, None if content is None else pickle.loads(content)


class Parent:
    """A child's side of the pipes. The child ends as soon as its parent does."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes], mark: str) -> None:
        self._outgoing = outgoing
        self._mark = mark
        self._received: SimpleQueue[bytes] = SimpleQueue()
        _in_background(self._listen, incoming)

    def receive(self) -> Any:
        return pickle.loads(self._received.get())

    def send(self, message: object) -> None:
        try:
            _write(self._outgoing, message)
        except OSError:
            self.leave()

    def has_grandchildren(self) -> bool:
        return bool(descendants.below(os.getpid()) or descendants.marked(self._mark))

    def leave(self) -> None:
        """End this process at once, with those that it started."""
        descendants.end(self._mark, descendants.below(os.getpid()))
        os._exit(1)

    def _listen(self, incoming: IO[bytes]) -> None:
        for message in _messages(incoming):
            self._received.put(message)
        self.leave()


def _serve(incoming: int, outgoing: int, mark: str) -> None:
    multiprocessing.set_start_method("spawn")  # for an agent's own, as this process has threads
    parent = Parent(os.fdopen(incoming, "rb"), os.fdopen(outgoing, "wb"), mark)
    main = parent.receive()
    main(parent)
    # An orderly exit lets pools remove their files, but would wait for ever for a busy process.
    deadline = threading.Timer(_EXIT_SECONDS, parent.leave)
    deadline.daemon = True
    deadline.start()


def _write(pipe: IO[bytes], message: object) -> None:
    content = pickle.dumps(message)
    pipe.write(len(content).to_bytes(_LENGTH_BYTES, "big"))
    pipe.write(content)
    pipe.flush()


def _messages(pipe: IO[bytes]) -> Iterator[bytes]:
    while length := int.from_bytes(pipe.read(_LENGTH_BYTES), "big"):
        content = pipe.read(length)
        if len(content) == length:  # otherwise the sender died while it wrote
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
