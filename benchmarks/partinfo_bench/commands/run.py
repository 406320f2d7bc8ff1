"""`partinfo-gym run`: agents against the oracle on one scenario."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from partinfo_agents import AGENT_NAMES
from partinfo_agents.catalogue import AGENTS, BIDS, PACES, named
from partinfo_bench.commands import options
from partinfo_bench.dispatch.progress import collect, exit_if_failed, messages, showing
from partinfo_bench.report.styles import styles_for
from partinfo_bench.report.tables import grouped_leaderboards
from partinfo_bench.runs.experiment import RunList
from partinfo_bench.runs.scenario import AUCTIONS, ScenarioLoader
from partinfo_bench.runs.store import Result
from partinfo_bench.statistics import panels, seeds_text
from partinfo_gym.markets.items import ITEMS
from partinfo_gym.markets.masks import MASKS
from partinfo_gym.markets.valuations import VALUATIONS
from partinfo_gym.tables.cohorts import COHORTS
from partinfo_gym.tables.market import TableMarket

_AGENTS_OPTION = typer.Option(
    help=f"As a,b, from {', '.join(AGENTS)}, module:callable or file.py:callable. "
    "Options follow a name: 'pooled optimism=0.5,etc'.",
    show_default="those that need no extra",
)
_HORIZON = typer.Option(
    help="The rounds in an episode.", show_default="100,000; with a budget, 1,000"
)
_EPISODES = typer.Option(help="Episodes that each agent plays in a row.", show_default="1")
_BUDGET = typer.Option(help="The money per episode, or 'default' for horizon · price scale / 32.")
_REPORTS = typer.Option(help="Private reports: 'default', or JSON with every, delay and epsilon.")
_EPSILON = typer.Option(help="Show the mask through randomised response, at this ε.")
_MASK = options.named_part(MASKS, f"; for a table, {', '.join(COHORTS)}")


def _sealed(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Sealed bids")


def run(
    users: options.TableOptions,
    agents: Annotated[str | None, _AGENTS_OPTION] = None,
    horizon: Annotated[int | None, _HORIZON] = None,
    episodes: Annotated[int | None, _EPISODES] = None,
    budget: Annotated[str | None, _BUDGET] = None,
    reports: Annotated[str | None, _REPORTS] = None,
    auction: Annotated[str, _sealed(f"How items are sold: {', '.join(AUCTIONS)}.")] = "posted",
    rivals: Annotated[str | None, _sealed("informed, or its JSON form with options.")] = None,
    reserve: Annotated[float | None, _sealed("The lowest price.")] = None,
    feedback: Annotated[
        str | None, _sealed("When the rival's bid shows: win, always, never.")
    ] = None,
    bid_levels: Annotated[int | None, _sealed("Allow only so many bids.")] = None,
    seeds: options.Seeds = "3",
    dim: Annotated[
        int | None, typer.Option(help="The number of features of an item.", show_default="10")
    ] = None,
    bits: Annotated[int | None, typer.Option(help="Bits in the mask.", show_default="4")] = None,
    epsilon: Annotated[float | None, _EPSILON] = None,
    prices: options.Prices = "uniform",
    items: Annotated[str | None, options.named_part(ITEMS)] = None,
    mask: Annotated[str | None, _MASK] = None,
    valuation: Annotated[str | None, options.named_part(VALUATIONS)] = None,
    plot: options.Plot = Path("regret.png"),
    as_json: options.Json = False,
    workers: options.Workers = None,
    version: options.Version = False,
) -> None:
    """Compare agents with the oracle on one scenario."""
    from partinfo_bench.report import plots

    plots.check_plot_path(plot)
    usual = _usual_agents(auction, budget, reports)
    with options.keeping_json_clean(as_json):
        entrants = options.entrants("--agents", ",".join(usual) if agents is None else agents)
    all_seeds = options.seeds(seeds)
    forms = {
        "prices": prices,
        "items": items,
        "mask": mask,
        "valuation": valuation,
        "rivals": rivals,
        "reports": reports,
    }
    settings = {key: options.name_or_json(f"--{key}", text) for key, text in forms.items()}
    settings |= {"horizon": horizon, "dim": dim, "bits": bits, "epsilon": epsilon}
    settings |= users.reading() | {"table": users.table, "value": users.one_value()}
    settings |= {"episodes": episodes, "budget": options.budget(budget)}
    settings |= {
        "auction": auction,
        "reserve": reserve,
        "feedback": feedback,
        "bid_levels": bid_levels,
    }
    if users.cohort is not None:
        if mask is not None or users.table is None:
            raise ValueError(
                f"--cohort {users.cohort!r} needs --table, and takes the place of --mask"
            )
        settings["mask"] = {"name": "column", "column": users.cohort}
    with showing(lambda: "preparing the market"):
        scenario = ScenarioLoader(first_seed=all_seeds[0]).load("run", settings)
    market = scenario.first_market
    if isinstance(market, TableMarket):
        messages.print(market.summary())
    plan = RunList()
    with options.keeping_json_clean(as_json):
        plan.add(scenario, [(entrant, all_seeds) for entrant in entrants])
    for reason in plan.skipped:
        if agents is not None:  # it was asked for by name
            raise ValueError(reason.removeprefix("run: "))
        messages.print(f"skipped: {reason.removeprefix('run: ')}")

    with options.keeping_json_clean(as_json):
        results, failures = collect(plan.runs, options.worker_count(workers))
    seller = prices if isinstance(settings["prices"], str) else settings["prices"]["name"]
    title = f"d = {market.dim}, {market.n_masks:,} masks, {seller} prices, "
    title += f"T = {scenario.settings['horizon']:,}"
    if epsilon is not None:
        title += f", ε = {epsilon:g}"
    if results and "budget" in results[0]:
        title += f", budget {results[0]['budget']:,.6g}"
    if auction != "posted":
        title += f", {auction}" + (", informed rival" if rivals else "")
    if reports is not None:
        title += ", private reports"
    if scenario.episodes > 1:
        title += f", {scenario.episodes:,} episodes"
    if as_json:
        print(json.dumps(results))
    if results:
        comparisons = panels(results)  # more than one only if some runs failed or were skipped
        for panel in [] if as_json else comparisons:
            *grids, last = grouped_leaderboards(f"{title}; {_over_seeds(panel)}", panel)
            for grid in grids:
                grid.print()
            last.print(scenario.caveats)
        styles = styles_for(entrant.label for entrant in entrants)
        drawing = plots.regret_curves(comparisons[0], title, styles)
        plots.save(plots.with_warnings(drawing, scenario.caveats), plot)
        messages.print(f"wrote {plot}")
    exit_if_failed(failures)


def _usual_agents(auction: str, budget: str | None, reports: str | None) -> list[str]:
    if reports is not None:
        usual = ["oracle", "report-pooled", "report-ratio", "paced", "blind", "random", "never"]
    elif auction == "posted":
        usual = [name for name in AGENT_NAMES if name not in named(BIDS)]
        usual = [name for name in usual if AGENTS[name].is_usual and not AGENTS[name].takes_reports]
    else:
        usual = [
            "oracle",
            *named(BIDS),
            "paced",
            "geometric",
            "pooled",
            "optimistic",
            "greedy",
            "never",
        ]
    return [name for name in usual if budget is not None or name not in named(PACES)]


def _over_seeds(panel: list[Result]) -> str:
    several = len({run["seed"] for run in panel}) > 1
    return f"mean of {seeds_text(panel)} ± 95% interval" if several else seeds_text(panel)
