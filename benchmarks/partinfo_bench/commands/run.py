"""`partinfo-gym run`: agents against the oracle on one scenario."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo

from partinfo_agents.catalogue import AGENTS, BIDS, PACES, Entry, named
from partinfo_bench.commands import options
from partinfo_bench.dispatch.progress import exit_if_failed, messages, results_of, showing
from partinfo_bench.report.styles import styles_of
from partinfo_bench.report.tables import grouped_leaderboards
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.run_list import RunList
from partinfo_bench.runs.runner import Run
from partinfo_bench.runs.scenario import Scenario, ScenarioLoader
from partinfo_bench.runs.settings import AUCTIONS
from partinfo_bench.runs.store import Result
from partinfo_bench.statistics import panels, seeds_text
from partinfo_gym.markets.items import ITEMS
from partinfo_gym.markets.masks import MASKS
from partinfo_gym.markets.valuations import VALUATIONS
from partinfo_gym.tables.cohorts import COHORTS
from partinfo_gym.tables.market import TableMarket

#: A few agents for each of these games, in the order in which they are drawn.
_USUAL_UNDER_REPORTS = (
    "oracle",
    "auto",
    "report-pooled",
    "report-ridge",
    "report-ratio",
    "paced",
    "blind",
    "random",
    "never",
)
_USUAL_IN_AUCTIONS = (
    "oracle",
    "auto",
    *named(BIDS),
    "paced",
    "geometric",
    "pooled",
    "optimistic",
    "greedy",
    "never",
)

_AGENTS_OPTION = typer.Option(
    help=f"As a,b, from {', '.join(AGENTS)}, module:callable or file.py:callable. "
    "Options follow a name: 'pooled optimism=0.5,etc'.",
    show_default="those that need no extra",
)
_HORIZON = typer.Option(
    help="The rounds in an episode.", show_default="100,000; with a budget or new markets, 1,000"
)
_EPISODES = typer.Option(
    help="Episodes that each agent plays in a row.", show_default="1; with new markets, 100"
)
_RESAMPLE = typer.Option(
    "--resample-market", help="Give each episode a new market and a new agent."
)
_FAMILY = typer.Option(
    help="Draw new markets from a family: a name such as meta-v1/seen, JSON, or file.py:function."
)
_ORDER = typer.Option(help="A table's rows come at random, or with 'file' in their own order.")
_BUDGET = typer.Option(help="The money per episode, or 'default' for horizon · price scale / 32.")
_REPORTS = typer.Option(help="Private reports: 'default', or JSON with every, delay and epsilon.")
_EPSILON = typer.Option(help="Show the mask through randomised response, at this ε.")
_MASK = options.named_part(MASKS, f"; for a table, {', '.join(COHORTS)}")


def _sealed(text: str) -> OptionInfo:
    return options.option(text, panel="Sealed bids")


def run(
    users: options.TableOptions,
    agents: Annotated[str | None, _AGENTS_OPTION] = None,
    horizon: Annotated[int | None, _HORIZON] = None,
    episodes: Annotated[int | None, _EPISODES] = None,
    resample_market: Annotated[bool, _RESAMPLE] = False,
    family: Annotated[str | None, _FAMILY] = None,
    budget: Annotated[str | None, _BUDGET] = None,
    reports: Annotated[str | None, _REPORTS] = None,
    auction: Annotated[str, _sealed(f"How items are sold: {', '.join(AUCTIONS)}.")] = "posted",
    rivals: Annotated[str | None, _sealed("informed, or its JSON form with options.")] = None,
    reserve: Annotated[float | None, _sealed("The lowest price.")] = None,
    feedback: Annotated[
        str | None, _sealed("When the rival's bid shows: win, always, never.")
    ] = None,
    bid_levels: Annotated[int | None, _sealed("Allow only so many bids.")] = None,
    max_bid: Annotated[float | None, _sealed("The highest bid, H by default.")] = None,
    order: Annotated[str, _ORDER] = "random",
    seeds: options.Seeds = "3",
    dim: Annotated[
        int | None, typer.Option(help="The number of features of an item.", show_default="10")
    ] = None,
    bits: Annotated[int | None, typer.Option(help="Bits in the mask.", show_default="4")] = None,
    epsilon: Annotated[float | None, _EPSILON] = None,
    prices: options.Prices = None,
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
    usual = ",".join(_usual_agents(auction, budget, reports))
    with options.keeping_json_clean(as_json):
        entrants = options.entrants("--agents", usual if agents is None else agents)
    all_seeds = options.seeds(seeds)
    settings = {
        "prices": options.name_or_json("--prices", prices),
        "items": options.name_or_json("--items", items),
        "mask": options.name_or_json("--mask", mask),
        "valuation": options.name_or_json("--valuation", valuation),
        "rivals": options.name_or_json("--rivals", rivals),
        "reports": options.name_or_json("--reports", reports),
        "horizon": horizon,
        "dim": dim,
        "bits": bits,
        "epsilon": epsilon,
        **users.reading(),
        "table": users.table,
        "value": users.one_value(),
        "episodes": episodes,
        "resample_market": resample_market,
        "family": options.name_or_json("--family", family, may_be_a_list=True),
        "budget": options.budget(budget),
        "auction": auction,
        "reserve": reserve,
        "feedback": feedback,
        "bid_levels": bid_levels,
        "max_bid": max_bid,
        "order": order,
    }
    if users.cohort is not None:
        if mask is not None or users.table is None:
            raise ValueError(
                f"--cohort {users.cohort!r} needs --table, and takes the place of --mask"
            )
        settings["mask"] = {"name": "column", "column": users.cohort}
    with showing(lambda: "preparing the market"):
        scenario = ScenarioLoader(first_seed=all_seeds[0]).load("run", settings)
    if isinstance(scenario.first_market, TableMarket):
        messages.print(scenario.first_market.summary())

    with options.keeping_json_clean(as_json):
        runs = _planned_runs(scenario, entrants, all_seeds, were_named=agents is not None)
        results, failures = results_of(runs, options.worker_count(workers))

    if as_json:
        print(json.dumps(results))
    if results:
        title = _title(scenario, results[0])
        comparisons = panels(results)  # more than one only if some runs failed or were skipped
        if not as_json:
            for panel in comparisons:
                _print_leaderboards(title, panel, scenario.caveats)
        styles = styles_of({entrant.label: entrant.agent for entrant in entrants})
        drawing = plots.regret_curves(comparisons[0], title, styles)
        plots.save(plots.with_warnings(drawing, scenario.caveats, scenario.table), plot)
        messages.print(f"wrote {plot}")
    exit_if_failed(failures)


def _usual_agents(auction: str, budget: str | None, reports: str | None) -> list[str]:
    if reports is not None:
        usual = list(_USUAL_UNDER_REPORTS)
    elif auction != "posted":
        usual = list(_USUAL_IN_AUCTIONS)
    else:
        usual = [name for name, entry in AGENTS.items() if _is_usual_at_a_posted_price(entry)]
    if budget is None:
        return [name for name in usual if AGENTS[name].role != PACES]
    return usual


def _is_usual_at_a_posted_price(entry: Entry) -> bool:
    is_for_another_game = entry.role == BIDS or entry.takes_reports
    return entry.is_usual and entry.extra is None and not is_for_another_game


def _planned_runs(
    scenario: Scenario, entrants: list[Entrant], seeds: list[int], were_named: bool
) -> list[Run]:
    """An agent that cannot play is left out, unless the user asked for it by name."""
    plan = RunList()
    plan.add(scenario, [(entrant, seeds) for entrant in entrants])
    reasons = [reason.removeprefix(f"{scenario.name}: ") for reason in plan.skipped]
    if reasons and were_named:
        raise ValueError(reasons[0])
    for reason in reasons:
        messages.print(f"skipped: {reason}")
    return plan.runs


def _title(scenario: Scenario, first: Result) -> str:
    market = scenario.first_market
    settings = scenario.settings
    prices = settings.get("prices", "logged")
    seller = prices if isinstance(prices, str) else prices["name"]
    seller = seller.partition(" ")[0]  # a digest follows the name of a user's own
    parts = [
        f"d = {market.dim}",
        f"{market.n_masks:,} masks",
        "a family of markets" if "family" in settings else f"{seller} prices",
        f"T = {settings['horizon']:,}",
    ]
    if "epsilon" in settings:
        parts.append(f"ε = {settings['epsilon']:g}")
    if "budget" in first:
        parts.append(f"budget {first['budget']:,.6g}")
    if "auction" in settings:
        parts.append(settings["auction"])
    if "rivals" in settings:
        parts.append("informed rival")
    if "reports" in settings:
        parts.append("private reports")
    if scenario.episodes > 1:
        kind = "new markets" if scenario.resamples else "episodes"
        parts.append(f"{scenario.episodes:,} {kind}")
    return ", ".join(parts)


def _print_leaderboards(title: str, panel: list[Result], caveats: tuple[str, ...]) -> None:
    *grids, last = grouped_leaderboards(f"{title}; {_over_seeds(panel)}", panel)
    for grid in grids:
        grid.print()
    last.print(caveats)


def _over_seeds(panel: list[Result]) -> str:
    several = len({run["seed"] for run in panel}) > 1
    return f"mean of {seeds_text(panel)} ± 95% interval" if several else seeds_text(panel)
