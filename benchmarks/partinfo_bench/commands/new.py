"""`partinfo-gym new`: a starter agent to improve."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from partinfo_bench.dispatch.progress import messages

STARTER = Path(__file__).with_name("starter.txt")


def new(file: Annotated[Path, typer.Argument(help="A new file, such as my_agent.py.")]) -> None:
    """Write a commented starter agent. It never overwrites a file."""
    if file.suffix != ".py" or "." in file.stem:
        raise ValueError(f"FILE must end in .py and have no other dot, got {str(file)!r}")
    try:
        with file.open("x", encoding="utf-8") as opened:
            opened.write(STARTER.read_text(encoding="utf-8"))
    except FileExistsError:
        raise ValueError(f"{file} already exists, and stays as it is; give a new name") from None
    command = f"partinfo-gym score {shlex.quote(str(file))} --suite v2"
    messages.print(f"wrote {file}; score it with: {command}")
