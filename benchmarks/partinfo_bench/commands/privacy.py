"""`partinfo-gym privacy`: what private cohorts cost, on a user's table."""

import json
from pathlib import Path
from typing import Annotated

import typer

from partinfo_bench.commands import options
from partinfo_bench.dispatch.progress import exit_if_failed, messages, showing
from partinfo_bench.runs.scenario import DEFAULT_HORIZON, ScenarioLoader
from partinfo_bench.studies import disclosure


def privacy(
    users: options.TableOptions,
    masks: Annotated[str, typer.Option(help="Mask families, as a,b.")] = ",".join(
        disclosure.FAMILIES
    ),
    bits: Annotated[str, typer.Option(help="Levels of simhash and kmeans.")] = "2,4,6,8",
    k: options.CohortSizes = None,
    epsilon: options.Epsilons = None,
    agent: Annotated[str, typer.Option(help="The learner, as in `run --agents`.")] = "pooled",
    horizon: options.Horizon = DEFAULT_HORIZON,
    seeds: options.Seeds = "3",
    prices: options.Prices = "uniform",
    plot: options.Plot = Path("privacy.png"),
    as_json: options.Json = False,
    workers: options.Workers = None,
) -> None:
    """Measure what private cohorts cost a buyer and the seller. It needs --table and --value."""
    from partinfo_bench.report import plots
    from partinfo_bench.report import privacy as privacy_report
    from partinfo_bench.studies import privacy as study

    if users.table is None or users.value is None:
        raise ValueError("privacy needs --table, a file with a row a user, and --value, a column")
    plots.check_plot_path(plot)
    learner, all_seeds = options.entrant("--agent", agent), options.seeds(seeds)
    epsilons = options.numbers("--epsilon", epsilon)
    settings = users.settings()
    settings |= {"horizon": horizon, "prices": options.name_or_json("--prices", prices)}
    loader = ScenarioLoader(first_seed=all_seeds[0])
    with showing(lambda: f"reading {users.table}"):
        table = loader.read_table(settings)
    messages.print(table.summary())
    sizes = options.integers("--k", k) or disclosure.default_cohort_sizes(table.n_people)
    widths = options.integers("--bits", bits) or []
    levels = disclosure.levels(options.names(masks) or [], widths, sizes, users.cohort, epsilons)
    rows, failures = study.study(
        loader, settings, levels, learner, all_seeds, options.worker_count(workers)
    )
    unit = "rows" if table.people is None else "people"
    if as_json:
        print(json.dumps([row | {"warnings": table.caveats} for row in rows]))
    else:
        title = (
            f"utility: the oracle's share of a fully informed buyer's; held out: on unseen {unit}\n"
            f"smallest: k, in {unit}; revenue: a round; regret: of {agent} at "
            f"T = {horizon:,}\n{len(all_seeds)} seed(s), ± 95%"
        )
        privacy_report.as_grid(title, rows).print(table.caveats)
    drawing = privacy_report.as_figure(rows, f"{agent}, T = {horizon:,}", unit)
    plots.save(plots.with_warnings(drawing, table.caveats), plot)
    messages.print(f"wrote {plot}")
    exit_if_failed(failures)
