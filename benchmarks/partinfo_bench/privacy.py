"""The price of privacy for each mask family and level."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from partinfo_bench.dispatch.progress import collect, messages, showing
from partinfo_bench.dispatch.workers import Watcher
from partinfo_bench.entrants import Entrant
from partinfo_bench.experiment import Plan
from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.statistics import Interval, figure, group_by, t_interval
from partinfo_bench.scenario import Scenario, ScenarioLoader
from partinfo_bench.welfare import Demand
from partinfo_gym import Market, checks
from partinfo_gym.tables.cohorts import SIZED_BY_BITS
from partinfo_gym.tables.market import TableMarket

FAMILIES = ("simhash", "sorting-lsh", "prefix-lsh", "kmeans")
_NO_MASK, _NO_PRIVACY = "no information", "full information"


def default_cohort_sizes(n_rows: int) -> list[int]:
    """Round values of k that give a few cohorts up to about a thousand."""
    sizes = (float(f"{n_rows / cohorts:.0e}") for cohorts in (5, 25, 125, 1000))
    return list(dict.fromkeys(max(int(size), 2) for size in sizes))


def levels(
    families: list[str], bits: list[int], sizes: list[int], cohort: str | None
) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """A family, the name of a level, and its settings."""
    for family in dict.fromkeys(families):
        if checks.choice("each of --masks", family, FAMILIES) in SIZED_BY_BITS:
            yield from (
                (family, f"{b} bits", {"mask": family, "bits": b}) for b in sorted(set(bits))
            )
        else:
            for k in sorted(set(sizes), reverse=True):
                yield family, f"k={k}", {"mask": {"name": family, "k": k}}
    if cohort is not None:
        yield "column", cohort, {"mask": {"name": "column", "column": cohort}}


def study(
    loader: ScenarioLoader,
    settings: Mapping[str, Any],
    chosen: list[tuple[str, str, dict[str, Any]]],
    learner: Entrant,
    seeds: list[int],
    workers: int,
) -> tuple[list[dict[str, Any]], list[str]]:
    """One row a level, between the two extremes; and the runs that failed."""
    with showing(lambda: "forming the cohorts"):
        scenarios = [
            loader.load(f"{family} {level}", {**settings, **own}) for family, level, own in chosen
        ]
    demand = Demand(_of_table(scenarios[0].first_market), scenarios[0].seller)
    plan = Plan()
    for scenario in scenarios:
        plan.add(scenario, [(learner, seeds)])
    for reason in plan.skipped:
        messages.print(f"skipped: {reason}")
    by_market: dict[str, dict[str, float]] = {}

    def measure(scenario: Scenario, seed: int, market: Market | None = None) -> dict[str, float]:
        """On the market that a worker built, unless the learner skipped it."""
        if (key := scenario.market_key(seed)) not in by_market:
            by_market[key] = demand.of_cohorts(_of_table(market or scenario.market(seed)).cohorts)
        return by_market[key]

    watcher = Watcher(lambda run, market: measure(run.scenario, run.seed, market))
    results, failures = collect(plan.runs, workers, watcher)
    learned = group_by(results, "scenario")
    everyone = np.zeros(len(demand.values), dtype=np.int64)
    rows = [{"mask": _NO_MASK, "level": "", **demand.of_cohorts(everyone)}]
    for (family, level, _), scenario in zip(chosen, scenarios, strict=True):
        measured = [measure(scenario, seed) for seed in seeds]
        row: dict[str, Any] = {"mask": family, "level": level}
        row |= {key: float(np.mean([one[key] for one in measured])) for key in measured[0]}
        row["smallest_cohort"] = min(one["smallest_cohort"] for one in measured)
        if runs := learned.get(scenario.name):
            regret = t_interval([run["regret"] for run in runs])
            row["regret"] = regret.mean
            row["regret_half_width"] = regret.half_width if len(runs) > 1 else None
        rows.append(row)
    alone = {"cohorts": len(everyone), "smallest_cohort": 1, "utility_share": 1.0}
    rows.append({"mask": _NO_PRIVACY, "level": "", **alone, "revenue": demand.informed_revenue})
    return rows, failures


def _of_table(market: Market) -> TableMarket:
    assert isinstance(market, TableMarket)
    return market


def as_grid(title: str, rows: list[dict[str, Any]]) -> Grid:
    def regret(row: dict[str, Any]) -> str:
        half_width = row["regret_half_width"]
        return str(Interval(row["regret"], np.nan if half_width is None else half_width))

    cells = [
        [
            row["mask"],
            row["level"],
            f"{row['cohorts']:,.0f}",
            f"{row['smallest_cohort']:,}",
            f"{row['utility_share']:.1%}",
            f"{row['held_out_share']:.1%}" if "held_out_share" in row else "",
            figure(row["revenue"]),
            regret(row) if "regret" in row else "",
        ]
        for row in rows
    ]
    header = ["mask", "level", "cohorts", "smallest", "utility", "held out", "revenue", "regret"]
    return Grid(title, header, cells, name_columns=2)


def as_figure(rows: list[dict[str, Any]], learner: str) -> Figure:
    panels = {
        "smallest_cohort": "smallest cohort (rows)",
        "utility_share": "oracle's share of a fully\ninformed buyer's utility",
        "revenue": "seller's revenue a round",
        "regret": "learner's regret",
    }
    drawing = Figure(figsize=(10, 6.5), layout="constrained")
    axes_of = dict(zip(panels, drawing.subplots(2, 2, sharex=True).flat, strict=True))
    lines = {}
    for family, own in group_by(rows[1:-1], "mask").items():
        place = (*FAMILIES, "column").index(family)
        style: dict[str, Any] = {"color": plots.PALETTE[place], "marker": "osD^v"[place]}
        for key, axes in axes_of.items():
            points = [row for row in own if key in row]
            cohorts = [row["cohorts"] for row in points]
            (lines[family],) = axes.plot(cohorts, [row[key] for row in points], **style)
        held_out = [row["cohorts"] for row in own], [row["held_out_share"] for row in own]
        axes_of["utility_share"].plot(*held_out, ls="--", markerfacecolor="white", **style)
    (lines["held-out rows"],) = axes_of["utility_share"].plot([], [], "k--o", mfc="white")
    for key in ("utility_share", "revenue"):
        lines[_NO_MASK] = axes_of[key].axhline(rows[0][key], color="grey", ls=":")
    for key, axes in axes_of.items():
        plots.tidy(axes, "cohorts", panels[key], learner if key == "regret" else "")
        axes.set_xscale("log")
    axes_of["smallest_cohort"].set_yscale("log")
    plots.add_legend(drawing, lines)
    return drawing
