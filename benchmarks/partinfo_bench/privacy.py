"""The price of privacy for each mask family and level."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from partinfo_bench.dispatch.progress import collect, messages, showing
from partinfo_bench.dispatch.workers import Watcher
from partinfo_bench.entrants import Entrant
from partinfo_bench.experiment import Plan
from partinfo_bench.report.statistics import group_by, t_interval
from partinfo_bench.scenario import Scenario, ScenarioLoader
from partinfo_bench.welfare import Demand, Welfare, over_masks
from partinfo_gym import Market, checks
from partinfo_gym.tables.cohorts import SIZED_BY_BITS
from partinfo_gym.tables.market import TableMarket

FAMILIES = ("simhash", "sorting-lsh", "prefix-lsh", "kmeans")
_NO_MASK, _NO_PRIVACY = "no information", "full information"


def default_cohort_sizes(n_people: int) -> list[int]:
    """Round values of k that give a few cohorts up to about a thousand."""
    sizes = (float(f"{n_people / cohorts:.0e}") for cohorts in (5, 25, 125, 1000))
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
    by_market: dict[str, Welfare] = {}

    def measure(scenario: Scenario, seed: int, market: Market | None = None) -> Welfare:
        """On the market that a worker built, unless the learner skipped it."""
        if (key := scenario.market_key(seed)) not in by_market:
            by_market[key] = demand.of_cohorts(_of_table(market or scenario.market(seed)).cohorts)
        return by_market[key]

    watcher = Watcher(lambda run, market: measure(run.scenario, run.seed, market))
    results, failures = collect(plan.runs, workers, watcher)
    learned = group_by(results, "scenario")
    everyone = np.zeros(len(demand.values), dtype=np.int64)
    rows = [{"mask": _NO_MASK, "level": "", **over_masks([demand.of_cohorts(everyone)])}]
    for (family, level, _), scenario in zip(chosen, scenarios, strict=True):
        row: dict[str, Any] = {"mask": family, "level": level}
        row |= over_masks([measure(scenario, seed) for seed in seeds])
        if runs := learned.get(scenario.name):
            regret = t_interval([run["regret"] for run in runs])
            row["regret"] = regret.mean
            row["regret_half_width"] = regret.half_width if len(runs) > 1 else None
        rows.append(row)
    alone = {"cohorts": demand.n_people, "smallest_cohort": 1, "utility_share": 1.0}
    rows.append({"mask": _NO_PRIVACY, "level": "", **alone, "revenue": demand.informed_revenue})
    return rows, failures


def _of_table(market: Market) -> TableMarket:
    assert isinstance(market, TableMarket)
    return market
