"""The runner, sweeps and reports behind the `partinfo-gym` command, which is its interface."""

import importlib
import sys

__all__: list[str] = []


class _OldPaths:
    """Loads `partinfo_gym.old_paths` only if a module is missing: it brings NumPy with it."""

    def find_spec(self, name: str, *_: object) -> object:
        if not name.startswith(f"{__name__}."):
            return None
        return importlib.import_module("partinfo_gym.old_paths").FINDER.find_spec(name, None)


sys.meta_path.append(_OldPaths())  # type: ignore[arg-type]
