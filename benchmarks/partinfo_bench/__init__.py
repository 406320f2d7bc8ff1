"""The runner, sweeps and reports behind the `partinfo-gym` command, which is its interface."""

__all__: list[str] = []
