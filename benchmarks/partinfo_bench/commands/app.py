"""The commands of `partinfo-gym`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from partinfo_agents import AGENT_NAMES
from partinfo_bench.commands import options
from partinfo_bench.commands.sweep import run_sweep
from partinfo_bench.dispatch.progress import collect, messages
from partinfo_bench.entrants import Entrant
from partinfo_bench.experiment import Plan, seed_list
from partinfo_bench.report.statistics import panels, seeds_text
from partinfo_bench.report.tables import brief_leaderboard
from partinfo_bench.scenario import DEFAULT_HORIZON, ScenarioLoader
from partinfo_gym.tables.market import TableMarket

# Commands import what draws only when they run: every worker process imports this module.

app = typer.Typer(
    help="Benchmarks for learning to buy under masked information.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.command()
def run(
    agents: Annotated[
        str | None,
        typer.Option(help="Names or module:callable, as a,b.", show_default="the built-in agents"),
    ] = None,
    horizon: options.Horizon = DEFAULT_HORIZON,
    seeds: options.Seeds = 3,
    dim: Annotated[int | None, typer.Option(help="Features an item.", show_default="10")] = None,
    bits: Annotated[int | None, typer.Option(help="Bits in the mask.", show_default="4")] = None,
    prices: options.Prices = "uniform",
    items: Annotated[str | None, typer.Option(help="A distribution's name or JSON form.")] = None,
    mask: Annotated[str | None, typer.Option(help="A mask's name or JSON form.")] = None,
    valuation: Annotated[str | None, typer.Option(help="A valuation's name or JSON form.")] = None,
    plot: Annotated[Path, typer.Option(help="Where to save the plot.")] = Path("regret.png"),
    as_json: options.Json = False,
    workers: options.Workers = None,
    table: options.TablePath = None,
    value: options.Value = None,
    drop: options.Drop = None,
    categorical: options.Categorical = None,
    cohort: options.Cohort = None,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
) -> None:
    """Compare agents with the oracle on one scenario."""
    from partinfo_bench.report import plots

    plots.check_plot_path(plot)
    chosen = list(AGENT_NAMES) if agents is None else options.names(agents) or [agents]
    entries = [(Entrant.load(a, a, {}, Path()), seed_list(seeds)) for a in dict.fromkeys(chosen)]
    forms = {"prices": prices, "items": items, "mask": mask, "valuation": valuation}
    settings = {key: options.name_or_json(f"--{key}", text) for key, text in forms.items()}
    settings |= {"horizon": horizon, "dim": dim, "bits": bits}
    settings |= options.table_settings(
        table, value, drop, categorical, encoding, separator, decimal
    )
    if cohort is not None:
        if mask is not None or table is None:
            raise ValueError(f"--cohort {cohort!r} needs --table, and takes the place of --mask")
        settings["mask"] = {"name": "column", "column": cohort}
    scenario = ScenarioLoader().load("run", settings)
    market = scenario.market(0)
    if isinstance(market, TableMarket):
        messages.print(market.summary())
    plan = Plan()
    plan.add(scenario, entries)
    for reason in plan.skipped:
        if agents is not None:  # it was asked for by name
            raise ValueError(reason.removeprefix("run: "))
        messages.print(f"skipped: {reason.removeprefix('run: ')}")

    results, failures = collect(plan.runs, options.worker_count(workers))
    seller = prices if isinstance(settings["prices"], str) else settings["prices"]["name"]
    title = f"d = {market.dim}, {market.n_masks:,} masks, {seller} prices, T = {horizon:,}"
    if as_json:
        print(json.dumps(results))
    if results:
        comparisons = panels(results)  # more than one only if some runs failed or were skipped
        for panel in [] if as_json else comparisons:
            brief_leaderboard(f"{title}; {_over_seeds(panel)}", panel).print()
        plots.save(plots.regret_curves(comparisons[0], title, plots.styles_for(chosen)), plot)
        messages.print(f"wrote {plot}")
    _exit_if_failed(failures)


@app.command()
def privacy(
    table: options.TablePath,
    value: options.Value,
    drop: options.Drop = None,
    categorical: options.Categorical = None,
    cohort: options.Cohort = None,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    masks: Annotated[
        str, typer.Option(help="Mask families, as a,b.")
    ] = "simhash,sorting-lsh,prefix-lsh,kmeans",
    bits: Annotated[str, typer.Option(help="Levels of simhash and kmeans.")] = "2,4,6,8",
    k: Annotated[
        str | None, typer.Option(help="Minimum cohort sizes, as 50,500.", show_default="by rows")
    ] = None,
    agent: Annotated[str, typer.Option(help="The learner.")] = "pooled",
    horizon: options.Horizon = DEFAULT_HORIZON,
    seeds: options.Seeds = 3,
    prices: options.Prices = "uniform",
    plot: Annotated[Path, typer.Option(help="Where to save the plot.")] = Path("privacy.png"),
    as_json: options.Json = False,
    workers: options.Workers = None,
) -> None:
    """Measure what private cohorts cost a buyer and the seller, on your own table."""
    from partinfo_bench import privacy as study
    from partinfo_bench.report import plots

    plots.check_plot_path(plot)
    learner, all_seeds = Entrant.load(agent, agent, {}, Path()), seed_list(seeds)
    settings = options.table_settings(table, value, drop, categorical, encoding, separator, decimal)
    settings |= {"horizon": horizon, "prices": options.name_or_json("--prices", prices)}
    loader = ScenarioLoader()
    users = loader.load("table", settings).table
    assert users is not None
    messages.print(users.summary())
    sizes = options.integers("--k", k) or study.default_cohort_sizes(users.n_rows)
    widths = options.integers("--bits", bits) or []
    levels = list(study.levels(options.names(masks) or [], widths, sizes, cohort))
    if not levels:
        raise ValueError(f"--masks {masks!r} with --bits {bits!r} leaves nothing to measure")
    rows, failures = study.study(
        loader, settings, levels, learner, all_seeds, options.worker_count(workers)
    )
    if as_json:
        print(json.dumps(rows))
    else:
        title = (
            "utility: the oracle's share of a fully informed buyer's; held out: on unseen rows\n"
            f"revenue: a round; regret: of {agent} at T = {horizon:,}, "
            + (f"{seeds} seeds, ± 95%" if seeds > 1 else "1 seed")
        )
        study.as_grid(title, rows).print()
    plots.save(study.as_figure(rows, f"{agent}, T = {horizon:,}"), plot)
    messages.print(f"wrote {plot}")
    _exit_if_failed(failures)


@app.command()
def sweep(
    file: Annotated[Path, typer.Argument(help="An experiment in TOML; see docs/sweeps.md.")],
    out: Annotated[Path, typer.Option(help="The results folder. Running again resumes.")],
    workers: options.Workers = None,
    cluster: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Repeat finished runs too.")] = False,
) -> None:
    """Run scenarios × agents × seeds, and store every run."""
    if not run_sweep(file, out, options.worker_count(workers), cluster, force):
        raise typer.Exit(1)


@app.command()
def report(folder: Annotated[Path, typer.Argument(help="The --out folder of a sweep.")]) -> None:
    """Write an HTML page, figures and tables from a sweep's results."""
    from partinfo_bench.report.page import write_report

    messages.print(f"wrote {write_report(folder)}, with its tables and figures/ beside it")


def _over_seeds(panel: list[dict[str, Any]]) -> str:
    several = len({run["seed"] for run in panel}) > 1
    return f"mean of {seeds_text(panel)} ± 95% interval" if several else seeds_text(panel)


def _exit_if_failed(failures: list[str]) -> None:
    if failures:
        messages.print(f"{len(failures):,} runs failed. The first was {failures[0]}")
        raise typer.Exit(1)
