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
from typer.models import OptionInfo

import partinfo_gym
from partinfo_bench.dispatch.workers import available_cores
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.labels import label_of, parse
from partinfo_bench.runs.run_list import MAX_RUNS, seed_list
from partinfo_gym import checks
from partinfo_gym.sellers import SELLERS

_LIST_FLAGS = ("agents", "bits", "buyers", "epsilon", "k", "masks", "seeds", "tracks")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"partinfo-gym {partinfo_gym.__version__}")
        raise typer.Exit


def option(text: str, default: str | bool = True, panel: str | None = None) -> OptionInfo:
    """A flag's help, what it shows as the default, and the panel in which it stands."""
    made: OptionInfo = typer.Option(help=text, show_default=default, rich_help_panel=panel)
    return made


def named_part(allowed: Iterable[str], more: str = "") -> OptionInfo:
    return option(f"{', '.join(allowed)}{more}; or a JSON form with options.")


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
Prices = Annotated[str | None, named_part(SELLERS, " (uniform by default)")]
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
Workers = Annotated[
    int | None,
    typer.Option(
        help="Local processes. With 0, runs stay in this one, for a debugger.",
        show_default="all cores",
    ),
]


def _table(text: str) -> OptionInfo:
    return option(text, default=False, panel="A market from your own table")


@dataclasses.dataclass(frozen=True)
class TableOptions:
    table: Annotated[str | None, _table("A text, Excel, JSON Lines or Parquet file.")] = None
    value: Annotated[
        list[str] | None, _table("The column of values; for `revenue`, one for each buyer.")
    ] = None
    price: Annotated[str | None, _table("In an auction log, the column of prices paid.")] = None
    split: Annotated[
        float | None, _table("For `run`: fit cohorts to this share of the rows, and play the rest.")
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
        if not self.value:
            return None
        if len(self.value) > 1:
            raise ValueError(f"--value must name one column here, got {self.value}")
        return self.value[0]


def repeatable(command: Callable[..., None]) -> Callable[..., None]:
    """Let the flags that take a list be given several times, so that their entries add up."""
    parameters = inspect.signature(command).parameters.values()

    @functools.wraps(command)
    def joined(**given: Any) -> None:
        for flag in filter(_takes_a_list, parameters):
            entries = given[flag.name]
            given[flag.name] = ",".join(entries) if entries else flag.default
        command(**given)

    return _with_parameters(
        joined, [_repeated(flag) if _takes_a_list(flag) else flag for flag in parameters]
    )


def _takes_a_list(flag: inspect.Parameter) -> bool:
    """In another command the same name may take one number, as `run --bits` does."""
    return flag.name in _LIST_FLAGS and get_args(flag.annotation)[0] in (str, str | None)


def _repeated(flag: inspect.Parameter) -> inspect.Parameter:
    """The flag as Typer repeats it. Its help still shows the default that it had."""
    info = copy.copy(get_args(flag.annotation)[1])
    if flag.default and info.show_default is True:
        info.show_default = flag.default
    return flag.replace(annotation=Annotated[list[str] | None, info], default=None)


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
        table_options = TableOptions(**{name: given.pop(name) for name in shared})
        command(table_options, **given)

    return _with_parameters(spelled_out, [*own, *shared.values()])


def names(listed: str | None) -> list[str] | None:
    if listed is None:
        return None
    return [name.strip() for name in listed.split(",") if name.strip()]


def integers(flag: str, listed: str | None) -> list[int] | None:
    entries = names(listed)
    if not entries:
        return None
    try:
        return [int(entry) for entry in entries]
    except ValueError:
        raise ValueError(f"{flag} must be integers such as 2,4,8, got {listed!r}") from None


def numbers(flag: str, listed: str | None) -> list[float]:
    try:
        return [float(entry) for entry in names(listed) or []]
    except ValueError:
        raise ValueError(f"{flag} must be numbers such as 0.5,2, got {listed!r}") from None


def budget(text: str | None) -> float | str | None:
    if text is None or text == "default":
        return text
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"--budget must be an amount or 'default', got {text!r}") from None


def seeds(text: str) -> list[int]:
    is_count = re.fullmatch(r"\s*[-+]?\d[\d_]*\s*", text)
    if is_count:
        return seed_list(int(text))
    refusal = ValueError(
        f"--seeds must be a count, or a list such as 5,8 or 1000-1009 of at most "
        f"{MAX_RUNS:,} seeds; got {text!r}"
    )
    parts = names(text.strip().removeprefix("[").removesuffix("]"))
    if not parts:
        raise refusal
    listed: list[int] = []
    for part in parts:
        span = re.fullmatch(r"(\d+)(?:-(\d+))?", part)
        if span is None:
            raise refusal
        first = int(span[1])
        last = int(span[2]) if span[2] else first
        if not 0 <= last - first < MAX_RUNS - len(listed):
            raise refusal
        listed.extend(range(first, last + 1))
    return seed_list(listed)


def entrants(flag: str, text: str) -> list[Entrant]:
    """One that is listed twice plays once."""
    named = {label_of(name, chosen): (name, chosen) for name, chosen in parse(flag, text)}
    return [Entrant.load(label, name, chosen, Path()) for label, (name, chosen) in named.items()]


def entrant(flag: str, text: str) -> Entrant:
    first, *others = entrants(flag, text)
    if others:
        raise ValueError(f"{flag} must name one learner, got {text!r}")
    return first


def name_or_json(flag: str, text: str | None, may_be_a_list: bool = False) -> Any:
    """A name, None, or raw JSON."""
    openings = ("{", "[") if may_be_a_list else ("{",)
    if text is None or not text.lstrip().startswith(openings):
        return text
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"{flag} must be a name or valid JSON, got {text!r}: {error}") from None


def keeping_json_clean(as_json: bool) -> AbstractContextManager[object]:
    """What an agent prints in this process must not corrupt `--json`."""
    return redirect_stdout(sys.stderr) if as_json else nullcontext()


def worker_count(workers: int | None) -> int:
    return available_cores() if workers is None else checks.integer("--workers", workers, 0, 512)
