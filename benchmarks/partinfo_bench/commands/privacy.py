"""`partinfo-gym privacy`: what private cohorts cost, on a user's table."""

from pathlib import Path
from typing import Annotated

import typer

from partinfo_bench.commands import options
from partinfo_bench.commands.findings import show
from partinfo_bench.dispatch.progress import exit_if_failed
from partinfo_bench.runs.settings import DEFAULT_HORIZON
from partinfo_bench.studies import disclosure

_ALL_FAMILIES = ",".join(disclosure.FAMILIES)
_AGENT = typer.Option(
    help="The learner, as in `run --agents`.", show_default="pooled; with --price, auto"
)


def privacy(
    users: options.TableOptions,
    masks: Annotated[str, typer.Option(help="Mask families, as a,b.")] = _ALL_FAMILIES,
    bits: Annotated[str, typer.Option(help="Levels of simhash and kmeans.")] = "2,4,6,8",
    k: options.CohortSizes = None,
    epsilon: options.Epsilons = None,
    agent: Annotated[str | None, _AGENT] = None,
    horizon: options.Horizon = DEFAULT_HORIZON,
    seeds: options.Seeds = "3",
    prices: options.Prices = None,
    min_k: Annotated[
        int | None, typer.Option(help="The smallest cohort allowed.", show_default="50")
    ] = None,
    sensitive: options.Sensitive = None,
    save_cohorts: options.SaveCohorts = None,
    page: options.Page = Path("privacy.html"),
    plot: options.Plot = Path("privacy.png"),
    as_json: options.Json = False,
    workers: options.Workers = None,
) -> None:
    """Measure what private cohorts cost a buyer, and choose one. It needs --table and --value."""
    from partinfo_bench.report import plots
    from partinfo_bench.report import privacy as report
    from partinfo_bench.study_api import USUAL_LEARNER, privacy_study

    value = None if users.table is None else users.one_value()
    if value is None:
        raise ValueError("privacy needs --table, a file with a row a user, and --value, a column")
    plots.check_plot_path(plot)
    with options.keeping_json_clean(as_json):
        found = privacy_study(
            users.table,
            value,
            min_k=min_k,
            sensitive=sensitive,
            masks=options.names(masks),
            bits=options.integers("--bits", bits) or [],
            k=options.integers("--k", k),
            epsilon=options.numbers("--epsilon", epsilon),
            cohort=users.cohort,
            prices=options.name_or_json("--prices", prices),
            agent=USUAL_LEARNER if agent is None else options.entrant("--agent", agent),
            horizon=horizon,
            seeds=options.seeds(seeds),
            page=page,
            save_cohorts=save_cohorts,
            workers=options.worker_count(workers),
            **users.reading(),
        )
    drawing = plots.with_warnings(report.as_figure(found), found[0]["warnings"], found.table)
    plots.save(drawing, plot)
    grid = report.as_grid("\n".join(found.method), found)
    show(found, grid, as_json, page, plot, save_cohorts)
    exit_if_failed(found.failures)
