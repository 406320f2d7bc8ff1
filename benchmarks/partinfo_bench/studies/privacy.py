"""The price of privacy for each mask family and level."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from partinfo_bench.dispatch.progress import collect, messages, showing
from partinfo_bench.dispatch.workers import Watcher
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.experiment import RunList
from partinfo_bench.runs.scenario import Scenario, ScenarioLoader
from partinfo_bench.statistics import group_by, t_interval
from partinfo_bench.studies.disclosure import NO_MASK, NO_PRIVACY, Level
from partinfo_bench.studies.welfare import Demand, Welfare, over_masks
from partinfo_gym import Market
from partinfo_gym.tables.market import TableMarket


def study(
    loader: ScenarioLoader,
    settings: Mapping[str, Any],
    chosen: list[Level],
    learner: Entrant,
    seeds: list[int],
    workers: int,
) -> tuple[list[dict[str, Any]], list[str]]:
    """One row a level, between the two extremes; and the runs that failed."""
    with showing(lambda: "forming the cohorts"):
        scenarios = [loader.load(str(level), {**settings, **level.settings}) for level in chosen]
    demand = Demand(_of_table(scenarios[0].first_market), scenarios[0].seller)
    plan = RunList()
    for scenario in scenarios:
        plan.add(scenario, [(learner, seeds)])
    for reason in plan.skipped:
        messages.print(f"skipped: {reason}")
    by_market: dict[str, Welfare] = {}

    def measure(scenario: Scenario, seed: int, market: Market | None = None) -> Welfare:
        """On the market that a worker built, unless the learner skipped it."""
        if (key := scenario.market_key(seed)) not in by_market:
            built = _of_table(market or scenario.market(seed))
            by_market[key] = demand.of_cohorts(built.cohorts, built.noise)
        return by_market[key]

    watcher = Watcher(lambda run, market: measure(run.scenario, run.seed, market))
    results, failures = collect(plan.runs, workers, watcher)
    learned = group_by(results, "scenario")
    everyone = np.zeros(len(demand.values), dtype=np.int64)
    rows = [{**Level(NO_MASK).labels(), **over_masks([demand.of_cohorts(everyone)])}]
    for level, scenario in zip(chosen, scenarios, strict=True):
        row = level.labels() | over_masks([measure(scenario, seed) for seed in seeds])
        if runs := learned.get(scenario.name):
            regret = t_interval([run["regret"] for run in runs])
            row["regret"] = regret.mean
            row["regret_half_width"] = regret.half_width if len(runs) > 1 else None
        rows.append(row)
    alone = {"cohorts": demand.n_people, "smallest_cohort": 1, "utility_share": 1.0}
    rows.append({**Level(NO_PRIVACY).labels(), **alone, "revenue": demand.informed_revenue})
    return rows, failures


def _of_table(market: Market) -> TableMarket:
    assert isinstance(market, TableMarket)
    return market
