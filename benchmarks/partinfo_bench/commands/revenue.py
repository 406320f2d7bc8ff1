"""`partinfo-gym revenue`: what disclosure earns a seller whose buyers compete."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.models import OptionInfo

from partinfo_bench.commands import options
from partinfo_bench.commands.findings import show
from partinfo_bench.commands.options import option
from partinfo_gym.game.mechanisms import FORMATS
from partinfo_gym.markets.items import ITEMS
from partinfo_gym.markets.valuations import VALUATIONS


def _floor(text: str) -> OptionInfo:
    return option(text, False, panel="A privacy floor, which the chosen mask must guarantee")


def _learning(text: str, default: str | bool = False) -> OptionInfo:
    return option(text, default, panel="Buyers who are still learning")


def revenue(
    users: options.TableOptions,
    buyers: Annotated[str | None, option("Numbers of buyers.", "2,3,4,8")] = None,
    masks: Annotated[str | None, option("Mask families.", "simhash; for a table, all")] = None,
    bits: Annotated[str | None, option("Levels.", "2,4,8,12; for a table, 2,4,6,8")] = None,
    k: options.CohortSizes = None,
    epsilon: options.Epsilons = None,
    reserve: Annotated[float, typer.Option(help="The lowest price.")] = 0.0,
    seeds: Annotated[str | None, option("As in `run`.", "100; for a table or a learner, 3")] = None,
    similarity: Annotated[float | None, option("Of the valuations, from 0 to 1.", "0")] = None,
    dim: Annotated[int | None, option("The number of features of an item.", "10")] = None,
    items: Annotated[str | None, options.named_part(ITEMS)] = None,
    valuation: Annotated[str | None, options.named_part(VALUATIONS)] = None,
    min_k: Annotated[int | None, _floor("The smallest cohort allowed, on a table.")] = None,
    max_epsilon: Annotated[float | None, _floor("The largest ε allowed.")] = None,
    learner: Annotated[str | None, _learning("The agent in every seat, such as pooled.")] = None,
    horizon: Annotated[int | None, _learning("Rounds that they play.", "20,000")] = None,
    auction: Annotated[str | None, _learning(", ".join(FORMATS), FORMATS[0])] = None,
    sensitive: options.Sensitive = None,
    save_cohorts: options.SaveCohorts = None,
    page: options.Page = Path("revenue.html"),
    plot: options.Plot = Path("revenue.png"),
    as_json: options.Json = False,
    workers: options.Workers = None,
) -> None:
    """Measure revenue, buyers' utility and welfare against disclosure and the number of buyers."""
    from partinfo_bench.report import plots
    from partinfo_bench.report import revenue as report
    from partinfo_bench.study_api import revenue_study

    plots.check_plot_path(plot)
    random = _given(
        {
            "items": options.name_or_json("--items", items),
            "valuation": options.name_or_json("--valuation", valuation),
            "similarity": similarity,
            "dim": dim,
        }
    )
    if users.table is None:
        on_tables = {
            **users.reading(),
            "value": users.value or None,
            "cohort": users.cohort,
            "sensitive": sensitive,
            "k": k,
            "min-k": min_k,
        }
        _refuse(_given(on_tables), "--table")
    else:
        _refuse(random, "a market without a table")
    learning = _given({"horizon": horizon, "auction": auction})
    if learner is None:
        _refuse(learning, "--learner")
    with options.keeping_json_clean(as_json):
        found = revenue_study(
            users.table,
            users.value or None,
            buyers=options.integers("--buyers", buyers),
            min_k=min_k,
            max_epsilon=max_epsilon,
            sensitive=sensitive,
            masks=options.names(masks),
            bits=options.integers("--bits", bits),
            k=options.integers("--k", k),
            epsilon=options.numbers("--epsilon", epsilon),
            cohort=users.cohort,
            reserve=reserve,
            learner=None if learner is None else options.entrant("--learner", learner),
            seeds=None if seeds is None else options.seeds(seeds),
            page=page,
            save_cohorts=save_cohorts,
            workers=options.worker_count(workers),
            **learning,
            **random,
            **users.reading(),
        )
    drawing = plots.with_warnings(report.as_figure(found), found[0]["warnings"], found.table)
    plots.save(drawing, plot)
    grid = report.as_grid("\n".join(found.method), found)
    show(found, grid, as_json, page, plot, save_cohorts)


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: setting for name, setting in settings.items() if setting is not None}


def _refuse(given: dict[str, Any], needs: str) -> None:
    if given:
        name = next(iter(given))
        raise ValueError(f"--{name} {given[name]!r} needs {needs}")
