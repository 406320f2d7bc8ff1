"""What Windows and macOS do otherwise, imitated here."""

import os
import sys

import psutil
import pytest

from helpers import posix_only
from partinfo_agents import make_agent
from partinfo_bench import compare
from partinfo_bench.dispatch import descendants


@posix_only
@pytest.mark.slow
def test_a_worker_behind_a_launcher_plays_every_run(tmp_path, monkeypatch):
    """In a venv on Windows, `sys.executable` starts the interpreter and waits for it."""
    launcher = tmp_path / "python"
    launcher.write_text(f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?\n')
    launcher.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(launcher))

    def noting(env, seed):
        (tmp_path / f"{os.getpid()}.pid").touch()
        return make_agent("never", env)

    assert len(compare([noting], seeds=3, workers=1, dim=1, bits=1, horizon=5)) == 3
    (worker,) = tmp_path.glob("*.pid")
    pid = int(worker.stem)
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


def test_a_process_that_cannot_be_read_is_passed_over(monkeypatch):
    def fails(process):
        raise SystemError("as psutil does on macOS")

    monkeypatch.setattr(psutil.Process, "environ", fails)
    assert descendants.marked(descendants.new_mark()) == []
