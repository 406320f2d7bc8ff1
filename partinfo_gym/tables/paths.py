"""Where the file that a user names is."""

from __future__ import annotations

import importlib.util
import os
from pathlib import Path

#: The RAND Health Insurance Experiment, which is in the public domain, as features and values.
RAND_TABLE = Path(__file__).with_name("rand_health.npz")


def locate(path: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """A path from `folder`, or `package:path` for a file that an installed package ships."""
    package, colon, inside = os.fspath(path).partition(":")
    # One letter before the colon is a drive on Windows.
    names_a_package = bool(colon) and len(package) > 1 and package.isidentifier()
    if names_a_package and not (folder / path).exists():
        found = importlib.util.find_spec(package)
        if found is None or not found.submodule_search_locations:
            raise ValueError(f"table {path!r} names the package {package}, which is not installed")
        return Path(next(iter(found.submodule_search_locations))) / inside
    return folder / Path(path).expanduser()
