"""`partinfo-gym revenue`: what disclosure earns a seller whose buyers compete."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from partinfo_bench.commands import options
from partinfo_bench.dispatch.progress import messages, showing
from partinfo_bench.studies import disclosure
from partinfo_bench.studies.disclosure import NO_MASK, NO_PRIVACY, Level
from partinfo_bench.studies.revenue.learners import Learners
from partinfo_bench.studies.revenue.markets import (
    FOLDS,
    MAX_BITS,
    MAX_BUYERS,
    RandomMarkets,
    TableMarkets,
)
from partinfo_bench.studies.revenue.study import Floor, Study, mark_the_best
from partinfo_gym import checks
from partinfo_gym.game.mechanisms import FORMATS, Auction
from partinfo_gym.markets.items import ITEMS
from partinfo_gym.markets.masks import MASKS
from partinfo_gym.markets.noise import check_epsilon
from partinfo_gym.markets.valuations import VALUATIONS
from partinfo_gym.tables.market import read_table
from partinfo_gym.tables.table import Table

_USUAL_BUYERS = (2, 3, 4, 8)


def _option(text: str, default: str | bool = False, panel: str | None = None) -> Any:
    return typer.Option(help=text, show_default=default, rich_help_panel=panel)


def _floor(text: str) -> Any:
    return _option(text, panel="A privacy floor, above which to name the mask that earns most")


def _learning(text: str, default: str | bool = False) -> Any:
    return _option(text, default, "Buyers who are still learning")


def revenue(
    users: options.TableOptions,
    buyers: Annotated[str | None, _option("Numbers of buyers.", "2,3,4,8")] = None,
    masks: Annotated[str | None, _option("Mask families.", "simhash; for a table, all")] = None,
    bits: Annotated[str | None, _option("Levels.", "2,4,8,12; for a table, 2,4,6,8")] = None,
    k: options.CohortSizes = None,
    epsilon: options.Epsilons = None,
    reserve: Annotated[float, typer.Option(help="The lowest price.")] = 0.0,
    seeds: Annotated[
        str | None, _option("As in `run`.", "100; for a table or a learner, 3")
    ] = None,
    similarity: Annotated[float | None, _option("Of the valuations, from 0 to 1.", "0")] = None,
    dim: Annotated[int | None, _option("Features an item.", "10")] = None,
    items: Annotated[str | None, options.named_part(ITEMS)] = None,
    valuation: Annotated[str | None, options.named_part(VALUATIONS)] = None,
    min_k: Annotated[int | None, _floor("The smallest cohort allowed, on a table.")] = None,
    max_epsilon: Annotated[float | None, _floor("The largest ε allowed.")] = None,
    learner: Annotated[str | None, _learning("The agent in every seat, such as pooled.")] = None,
    horizon: Annotated[int | None, _learning("Rounds that they play.", "20,000")] = None,
    auction: Annotated[str | None, _learning(", ".join(FORMATS), FORMATS[0])] = None,
    plot: options.Plot = Path("revenue.png"),
    as_json: options.Json = False,
    workers: options.Workers = None,
) -> None:
    """Measure revenue, buyers' utility and welfare against disclosure and the number of buyers."""
    from partinfo_bench.report import plots
    from partinfo_bench.report import revenue as report

    plots.check_plot_path(plot)
    on_table, processes = users.table is not None, options.worker_count(workers)
    parts = {"items": items, "valuation": valuation}
    random = {name: options.name_or_json(f"--{name}", text) for name, text in parts.items()}
    random = _given(random | {"similarity": similarity, "dim": dim})
    if on_table:
        _refuse(random, "a market without a table")
    else:
        _refuse(vars(users) | {"k": k, "min-k": min_k}, "--table")
    if learner is None:
        _refuse({"horizon": horizon, "auction": auction}, "--learner")
    all_seeds = options.seeds(seeds or ("3" if on_table or learner else "100"))
    widths = options.integers("--bits", bits) or ([2, 4, 6, 8] if on_table else [2, 4, 8, 12])
    widths = [checks.integer("each of --bits", width, 1, MAX_BITS) for width in widths]
    epsilons = options.numbers("--epsilon", epsilon)
    if max_epsilon is not None:
        epsilons.append(check_epsilon(max_epsilon, "--max-epsilon"))
    rules = {"auction": auction or FORMATS[0], "reserve": reserve}
    rules["horizon"] = 20_000 if horizon is None else horizon
    learners = None if learner is None else Learners(options.entrant("--learner", learner), rules)

    table = _read(users) if on_table else None
    sizes = options.integers("--k", k) or []
    if table is not None:
        sizes = sizes or disclosure.default_cohort_sizes(table.n_people)
        sizes += [] if min_k is None else [checks.integer("--min-k", min_k, 1, table.n_people)]
    allowed = disclosure.FAMILIES if on_table else tuple(MASKS)
    families = options.names(masks) or list(allowed if on_table else allowed[:1])
    levels = disclosure.levels(families, widths, sizes, users.cohort, epsilons, allowed)
    markets = RandomMarkets(random) if table is None else TableMarkets(table)
    levels, counts = [Level(NO_MASK), *levels, Level(NO_PRIVACY)], _counts(buyers, table)
    top = markets.joint(levels[0], counts[0], all_seeds[0]).markets[0].max_value
    second_price = Auction.checked(FORMATS[0], top, reserve, "win", None)
    study = Study(markets, levels, counts, all_seeds, second_price, learners)
    rows = study.rows(processes)
    if min_k is not None or max_epsilon is not None:
        mark_the_best(rows, Floor(min_k, max_epsilon))

    caveats = table.caveats if table else ()
    if as_json:
        print(json.dumps([row | {"warnings": caveats} for row in rows]))
    else:
        report.as_grid(_title(study), rows).print(caveats)
        print(*report.verdicts(rows), sep="\n")
    plots.save(plots.with_warnings(report.as_figure(rows), caveats), plot)
    messages.print(f"wrote {plot}")


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: setting for name, setting in settings.items() if setting is not None}


def _refuse(settings: dict[str, Any], needs: str) -> None:
    for name, setting in _given(settings).items():
        raise ValueError(f"--{name} {setting!r} needs {needs}")


def _read(users: options.TableOptions) -> Table:
    columns = options.names(users.value) or []
    if not 2 <= len(columns) <= MAX_BUYERS:
        raise ValueError(
            f"--value must name 2 to {MAX_BUYERS} columns, one a buyer, as a,b,c; "
            f"got {users.value!r}"
        )
    reading = _given(users.settings() | {"table": None})
    reading |= {"value": columns[0], "more_values": columns[1:]}
    with showing(lambda: f"reading {users.table}"):
        table = read_table(users.table, reading, {"column": users.cohort})
    messages.print(table.summary())
    if table.n_people < 2 * FOLDS:
        raise ValueError(
            f"--table must have at least {2 * FOLDS} people, so that some can be held out; "
            f"got {table.n_people}"
        )
    return table


def _counts(listed: str | None, table: Table | None) -> list[int]:
    most = MAX_BUYERS if table is None else 1 + len(table.more_values)
    usual = _USUAL_BUYERS if table is None else [*(n for n in _USUAL_BUYERS if n < most), most]
    counts = options.integers("--buyers", listed) or usual
    return sorted({checks.integer("each of --buyers", count, 2, most) for count in counts})


def _title(study: Study) -> str:
    lines = ["a round at second price, if each buyer bids its cohort's mean value"]
    if isinstance(study.markets, TableMarkets):
        lines.append("held-out: on unseen rows, with means estimated from the others")
    if study.learners:
        label, rules = study.learners.entrant.label, study.learners.rules
        lines.append(f"learners: {label}, {rules['auction']}, T = {rules['horizon']:,}")
        lines.append("late − known: their revenue in the last quarter, minus `revenue`")
    return "\n".join([*lines, f"{len(study.seeds)} seed(s), ± 95%"])
