"""Command-line options that several commands share, and their conversion to settings."""

import json
from typing import Annotated, Any

import typer

from partinfo_bench.dispatch.workers import available_cores
from partinfo_gym import checks

_TABLE_PANEL = "A market from your own table"


def _table_option(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel=_TABLE_PANEL, show_default=False)


Horizon = Annotated[int, typer.Option(help="Rounds in each run.")]
Seeds = Annotated[int, typer.Option(help="How many seeds; each picks a market and its items.")]
Prices = Annotated[str, typer.Option(help="A seller's name or JSON form; see docs/sellers.md.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Workers = Annotated[int | None, typer.Option(help="Local processes.", show_default="all cores")]
TablePath = Annotated[str | None, _table_option("A CSV, TSV or Parquet file with a row a user.")]
Value = Annotated[str | None, _table_option("The column that holds each row's value.")]
Drop = Annotated[str | None, _table_option("Columns to leave out, as a,b.")]
Categorical = Annotated[str | None, _table_option("Columns whose numbers are codes, as a,b.")]
Cohort = Annotated[str | None, _table_option("A column to use as the cohort.")]
Encoding = Annotated[str | None, _table_option("The file's encoding, if it is ambiguous.")]
Separator = Annotated[str | None, _table_option("The file's separator, if it is ambiguous.")]
Decimal = Annotated[str | None, _table_option("The file's decimal mark, if it is ambiguous.")]


def names(listed: str | None) -> list[str] | None:
    if listed is None:
        return None
    return [name.strip() for name in listed.split(",") if name.strip()]


def integers(option: str, listed: str | None) -> list[int] | None:
    try:
        return [int(name) for name in names(listed) or []] or None
    except ValueError:
        raise ValueError(f"{option} must be integers such as 2,4,8, got {listed!r}") from None


def name_or_json(option: str, text: str | None) -> Any:
    if text is None or not text.lstrip().startswith("{"):
        return text
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"{option} must be a name or valid JSON, got {text!r}: {error}") from None


def worker_count(workers: int | None) -> int:
    return available_cores() if workers is None else checks.integer("--workers", workers, 1, 512)


def table_settings(
    table: str | None,
    value: str | None,
    drop: str | None,
    categorical: str | None,
    encoding: str | None,
    separator: str | None,
    decimal: str | None,
) -> dict[str, Any]:
    columns = {"value": value, "drop": names(drop), "categorical": names(categorical)}
    dialect = {"encoding": encoding, "separator": separator, "decimal": decimal}
    return {"table": table, **columns, **dialect}
