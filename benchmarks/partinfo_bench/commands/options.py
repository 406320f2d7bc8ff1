"""Command-line options that several commands share, and their conversion to settings."""

import copy
import dataclasses
import functools
import inspect
import json
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

import partinfo_gym
from partinfo_bench.dispatch.workers import available_cores
from partinfo_bench.runs.entrants import Entrant, label_of, parse
from partinfo_bench.runs.experiment import MAX_RUNS, seed_list
from partinfo_gym import checks
from partinfo_gym.sellers import SELLERS


def _print_version(asked: bool) -> None:
    if asked:
        print(f"partinfo-gym {partinfo_gym.__version__}")
        raise typer.Exit


def named_part(allowed: Iterable[str], more: str = "") -> Any:
    return typer.Option(help=f"{', '.join(allowed)}{more}; or a JSON form with options.")


Version = Annotated[
    bool,
    typer.Option("--version", help="Print the release.", callback=_print_version, is_eager=True),
]
Horizon = Annotated[int, typer.Option(help="Rounds in each run.")]
Seeds = Annotated[
    str,
    typer.Option(
        help="A count from 0, or a list such as 5,8 or 1000-1009; 7, is seed 7 alone. "
        "Each picks a market and its items."
    ),
]
Prices = Annotated[str, named_part(SELLERS)]
Plot = Annotated[Path, typer.Option(help="Where to save the plot.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
CohortSizes = Annotated[
    str | None, typer.Option(help="Minimum cohort sizes, as 50,500.", show_default="by rows")
]
Epsilons = Annotated[
    str | None, typer.Option(help="Also show each mask through randomised response, as 1,3.")
]
Page = Annotated[Path, typer.Option(help="Where to save the page.")]
SaveCohorts = Annotated[Path | None, typer.Option(help="A CSV file for each row's chosen cohort.")]
Sensitive = Annotated[str | None, typer.Option(help="Measure what a cohort tells of this column.")]
_LIST_FLAGS = ("agents", "bits", "buyers", "epsilon", "k", "masks", "seeds", "tracks")
Workers = Annotated[
    int | None,
    typer.Option(
        help="Local processes. With 0, runs stay in this one, for a debugger.",
        show_default="all cores",
    ),
]


def _table(text: str) -> Any:
    panel = "A market from your own table"
    return typer.Option(help=text, rich_help_panel=panel, show_default=False)


@dataclasses.dataclass(frozen=True)
class TableOptions:
    table: Annotated[str | None, _table("A text, Excel, JSON Lines or Parquet file.")] = None
    value: Annotated[
        list[str] | None, _table("The column of values; for `revenue`, one for each buyer.")
    ] = None
    drop: Annotated[list[str] | None, _table("Columns to leave out, as a,b.")] = None
    keep: Annotated[list[str] | None, _table("The only columns to use as features, as a,b.")] = None
    categorical: Annotated[list[str] | None, _table("Columns whose numbers are codes, as a,b.")] = (
        None
    )
    cohort: Annotated[str | None, _table("A column to use as the cohort.")] = None
    person: Annotated[str | None, _table("The column that says whose row it is.")] = None
    positive: Annotated[str | None, _table("Of a value's two labels, the one worth 1.")] = None
    negative: Annotated[str | None, _table("For refunds: drop the rows, or clip to 0.")] = None
    blank: Annotated[str | None, _table("A blank value: zero, or drop its row.")] = None
    dates: Annotated[str | None, _table("day-first or month-first, if it is ambiguous.")] = None
    cap: Annotated[str | None, _table("The highest value: an amount, or as 99%.")] = None
    header: Annotated[bool | None, _table("With --no-header, columns are 1, 2, ...")] = None
    sheet: Annotated[str | None, _table("A workbook's sheet, by name or number.")] = None
    encoding: Annotated[str | None, _table("The file's encoding, if it is ambiguous.")] = None
    separator: Annotated[str | None, _table("The file's separator, if it is ambiguous.")] = None
    decimal: Annotated[str | None, _table("The file's decimal mark, if it is ambiguous.")] = None

    def reading(self) -> dict[str, Any]:
        """How to read the table. `cohort` is a mask, which each command sets in its own way."""
        own = ("table", "value", "cohort")
        return {
            key: one for key, one in vars(self).items() if key not in own and one not in (None, [])
        }

    def one_value(self) -> str | None:
        if len(self.value or []) > 1:
            raise ValueError(f"--value must name one column here, got {self.value}")
        return next(iter(self.value or []), None)


def repeatable(command: Callable[..., None]) -> Callable[..., None]:
    """Let the flags that take a list be given several times, so that their entries add up."""
    signature = inspect.signature(command)
    lists = [name for name in signature.parameters if name in _LIST_FLAGS]
    lists = [
        name
        for name in lists
        if get_args(signature.parameters[name].annotation)[0] in (str, str | None)
    ]

    @functools.wraps(command)
    def joined(**given: Any) -> None:
        usual = {name: signature.parameters[name].default for name in lists}
        command(
            **given
            | {name: ",".join(given[name]) if given[name] else usual[name] for name in lists}
        )

    def as_list(one: inspect.Parameter) -> inspect.Parameter:
        option = copy.copy(get_args(one.annotation)[1])
        option.show_default = (
            one.default if one.default and option.show_default is True else option.show_default
        )
        return one.replace(annotation=Annotated[list[str] | None, option], default=None)

    return _with_parameters(
        joined,
        [as_list(one) if one.name in lists else one for one in signature.parameters.values()],
    )


def _with_parameters(
    command: Callable[..., None], parameters: list[inspect.Parameter]
) -> Callable[..., None]:
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {one.name: one.annotation for one in parameters}
    return command


def with_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Typer reads flags off a signature, so spell out the command's first argument there."""
    shared = inspect.signature(TableOptions).parameters
    _, *own = inspect.signature(command).parameters.values()

    @functools.wraps(command)
    def spelled_out(**given: Any) -> None:
        command(TableOptions(**{name: given.pop(name) for name in shared}), **given)

    return _with_parameters(spelled_out, [*own, *shared.values()])


def names(listed: str | None) -> list[str] | None:
    if listed is None:
        return None
    return [name.strip() for name in listed.split(",") if name.strip()]


def integers(option: str, listed: str | None) -> list[int] | None:
    try:
        return [int(name) for name in names(listed) or []] or None
    except ValueError:
        raise ValueError(f"{option} must be integers such as 2,4,8, got {listed!r}") from None


def numbers(option: str, listed: str | None) -> list[float]:
    try:
        return [float(name) for name in names(listed) or []]
    except ValueError:
        raise ValueError(f"{option} must be numbers such as 0.5,2, got {listed!r}") from None


def budget(text: str | None) -> float | str | None:
    try:
        return text if text in (None, "default") else float(text or "")
    except ValueError:
        raise ValueError(f"--budget must be an amount or 'default', got {text!r}") from None


def seeds(text: str) -> list[int]:
    if re.fullmatch(r"\s*[-+]?\d[\d_]*\s*", text):
        return seed_list(int(text))
    listed: list[int] = []
    for part in names(text.strip().removeprefix("[").removesuffix("]")) or [""]:
        span = re.fullmatch(r"(\d+)(?:-(\d+))?", part)
        if not span or not 0 <= int(span[2] or span[1]) - int(span[1]) < MAX_RUNS - len(listed):
            raise ValueError(
                f"--seeds must be a count, or a list such as 5,8 or 1000-1009 of at most "
                f"{MAX_RUNS:,} seeds; got {text!r}"
            )
        listed += range(int(span[1]), int(span[2] or span[1]) + 1)
    return seed_list(listed)


def entrants(flag: str, text: str) -> list[Entrant]:
    named = {label_of(name, chosen): (name, chosen) for name, chosen in parse(flag, text)}
    return [Entrant.load(label, *named[label], Path()) for label in named]


def entrant(flag: str, text: str) -> Entrant:
    first, *others = entrants(flag, text)
    if others:
        raise ValueError(f"{flag} must name one learner, got {text!r}")
    return first


def name_or_json(option: str, text: str | None) -> Any:
    if text is None or not text.lstrip().startswith("{"):
        return text
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"{option} must be a name or valid JSON, got {text!r}: {error}") from None


def keeping_json_clean(as_json: bool) -> AbstractContextManager[Any]:
    """What an agent prints in this process must not corrupt `--json`."""
    return redirect_stdout(sys.stderr) if as_json else nullcontext()


def worker_count(workers: int | None) -> int:
    return available_cores() if workers is None else checks.integer("--workers", workers, 0, 512)
