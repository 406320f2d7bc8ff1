"""Run Python on another commit of this repository, to time two versions in one run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).resolve().parents[3]


@contextmanager
def checkout(revision: str) -> Iterator[Path]:
    """A temporary folder that holds the files of a git revision."""
    archive = subprocess.run(["git", "archive", revision], cwd=HERE, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"--against must be a revision of this repository, got {revision!r}")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def python_output(root: Path, *arguments: str) -> str:
    """What Python prints when it imports our three packages from `root`."""
    path = os.pathsep.join(str(root / folder) for folder in (".", "agents", "benchmarks"))
    command = [sys.executable, *arguments]
    variables = {**os.environ, "PYTHONPATH": path}
    return subprocess.check_output(command, cwd=root, env=variables, text=True)
