"""Which files are installed code."""

import sysconfig
from pathlib import Path


def is_installed(file: Path) -> bool:
    in_site = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    return in_site or file.is_relative_to(sysconfig.get_path("stdlib"))
