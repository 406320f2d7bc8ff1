"""The entry point of `partinfo-gym`. It imports little, so that it can handle Ctrl-C at once."""

import io
import os
import signal
import sys
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import typer


def main() -> None:
    # An interrupt inside a library's import may surface as any error, so leave without one.
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    from partinfo_bench.commands.app import app
    from partinfo_bench.dispatch.progress import messages
    from partinfo_gym.checks import MissingExtraError

    warnings.showwarning = lambda message, *_, **__: messages.print(f"warning: {message}")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A finished comparison must not be lost because the output's code page lacks "±".
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        signal.signal(signal.SIGINT, handler)
        app()
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        if _was_interrupted(error):
            sys.exit(130)
        if not isinstance(error, ValueError | OSError | MissingExtraError):
            raise
        messages.print(f"error: {error}")
        sys.exit(2)


def __getattr__(name: str) -> "typer.Typer":
    if name != "app":
        raise AttributeError(name)
    from partinfo_bench.commands.app import app

    return app


def _was_interrupted(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
