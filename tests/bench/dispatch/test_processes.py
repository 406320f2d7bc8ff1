"""Whatever an agent starts ends with its run."""

import os
import signal

import pytest

from helpers import posix_only
from sweeps import (
    STARTERS,
    is_running,
    lay_out_starters,
    noted_pids,
    start_sweep,
    sweep,
    wait_until,
)

pytestmark = [posix_only, pytest.mark.slow]


def test_a_worker_that_dies_beside_its_forked_pool_fails_the_run(tmp_path):
    lay_out_starters(tmp_path, ["starters:dies_with_a_pool", "never"])
    assert "exit code -9" in sweep(tmp_path, status=1).stderr
    assert noted_pids(tmp_path) and not any(map(is_running, noted_pids(tmp_path)))


@pytest.mark.parametrize("starter", STARTERS)
def test_an_agents_processes_end_before_the_next_run(tmp_path, starter):
    lay_out_starters(tmp_path, [f"starters:{starter}", "starters:finds_none_running"])
    assert "leaked" not in sweep(tmp_path).stderr
    assert noted_pids(tmp_path) and not any(map(is_running, noted_pids(tmp_path)))


@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_they_end_with_a_stopped_sweep(tmp_path, name):
    lay_out_starters(tmp_path, ["starters:plays_for_ever"])
    process = start_sweep(tmp_path, 0, "--workers", "1")
    wait_until(lambda: noted_pids(tmp_path))
    os.kill(process.pid, getattr(signal, name))
    process.communicate(timeout=60)
    wait_until(lambda: not any(map(is_running, noted_pids(tmp_path))))
