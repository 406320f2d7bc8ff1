"""The price of privacy for each mask family and level, and which mask to show."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from partinfo_bench.dispatch.progress import collect, messages, showing
from partinfo_bench.dispatch.workers import Watcher
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.experiment import RunList
from partinfo_bench.runs.scenario import Scenario, TableLoader
from partinfo_bench.runs.store import Result
from partinfo_bench.statistics import Interval, group_by, t_interval
from partinfo_bench.studies import risk
from partinfo_bench.studies.ceiling import Ceiling
from partinfo_bench.studies.disclosure import BY_VALUE, NO_MASK, NO_PRIVACY, Level
from partinfo_bench.studies.verdict import EPSILON_COVERS, Findings, Floor, Row, choose
from partinfo_bench.studies.welfare import Demand, Welfare, over_masks
from partinfo_gym import Market
from partinfo_gym.arrays import Indices
from partinfo_gym.tables.by_value import refits
from partinfo_gym.tables.market import TableMarket
from partinfo_gym.tables.table import Table


class _Measured(NamedTuple):
    welfare: Welfare
    risk: Row


class PrivacyStudy:
    """`settings` are the horizon and the prices."""

    def __init__(
        self,
        table: Table,
        settings: Mapping[str, Any],
        levels: list[Level],
        seeds: list[int],
        floor: Floor,
    ) -> None:
        self._table, self._seeds, self._floor = table, seeds, floor
        loader = TableLoader(table, seeds[0])
        with showing(lambda: "forming the cohorts"):
            self._scenarios = {
                level: loader.load(str(level), {"table": "", **settings, **level.settings})
                for level in levels
            }
        first = self._scenarios[levels[0]]
        self._demand = Demand(_of_table(first.first_market), first.seller)
        self._by_market: dict[str, _Measured] = {}

    def findings(self, learner: Entrant | None, workers: int) -> Findings:
        table, demand, nothing = self._table, self._demand, Level(NO_MASK)
        results, failures = self._play(learner, workers) if learner else ([], [])
        learned, everyone = group_by(results, "scenario"), np.zeros(table.n_rows, dtype=np.int64)
        hidden = _Measured(
            demand.of_cohorts(everyone), risk.risk(table, everyone, None, self._floor.min_k)
        )
        with showing(lambda: "predicting the values from all features"):
            ceiling = Ceiling(table, demand, hidden.welfare.by_group)
            columns = ceiling.columns() if ceiling.is_real else {}
        measured = {nothing: [hidden]} | {
            level: [self._measure(level, seed) for seed in self._seeds] for level in self._scenarios
        }
        by_group = {
            level: np.array([one.welfare.by_group for one in own])
            for level, own in measured.items()
        }
        rows = {}
        for level, own in measured.items():
            gain = ceiling.share_of_gain(by_group[level]) if ceiling.is_real else None
            row = level.labels() | _interval("share_of_gain", gain)
            row |= over_masks([one.welfare for one in own]) | risk.over_seeds(
                [one.risk for one in own]
            )
            if runs := learned.get(str(level)):
                row |= _interval("regret", t_interval([run["regret"] for run in runs]))
            rows[level] = row | {"meets_floor": self._floor.allows(level, row)}

        def lead(one: Level, other: Level) -> Interval:
            mean, reach = t_interval(by_group[one].mean(axis=0) - by_group[other].mean(axis=0))
            spreads = (
                t_interval(by_group[level].mean(axis=1)).half_width for level in (one, other)
            )
            return Interval(mean, math.hypot(reach, *np.nan_to_num([*spreads])))

        allowed = [(level, row) for level, row in rows.items() if row["meets_floor"]]
        slack = 0.01 * max(lead(level, nothing).mean for level, _ in allowed)
        chosen = choose(allowed, lead, slack) if ceiling.is_real else nothing
        alone = {"cohorts": demand.n_people, "smallest_cohort": 1, "utility_share": 1.0}
        alone |= {"revenue": demand.informed_revenue, "meets_floor": False}
        rows[Level(NO_PRIVACY)] = (
            Level(NO_PRIVACY).labels() | _interval("share_of_gain", None) | alone
        )

        verdict = self._verdict(ceiling, chosen, rows[chosen])
        shared = _interval("ceiling_share", ceiling.share) | {"gain_by_column": columns}
        shared |= {"verdict": verdict, "warnings": table.caveats}
        found = Findings(row | {"best": level == chosen} | shared for level, row in rows.items())
        found.verdict, found.table, found.floor, found.failures = (
            verdict,
            table,
            self._floor,
            failures,
        )
        found.notes = _column_note(columns) + risk.risk_note(table.sensitive, rows[chosen])
        found.notes += [f"{EPSILON_COVERS}."] * any(level.epsilon is not None for level in rows)
        found.warnings = list(
            dict.fromkeys([*table.warnings, *(w for r in results for w in r["warnings"])])
        )
        cohorts: Indices = everyone
        if chosen != nothing:  # of the seeds' masks, the one whose smallest cohort is reported
            seed = min(
                self._seeds, key=lambda seed: self._measure(chosen, seed).welfare.smallest_cohort
            )
            cohorts = _of_table(self._scenarios[chosen].market(seed)).cohorts
        found.cohorts = table.by_source_row(cohorts)
        return found

    def _play(self, learner: Entrant, workers: int) -> tuple[list[Result], list[str]]:
        plan, levels = RunList(), {scenario: level for level, scenario in self._scenarios.items()}
        for scenario in levels:
            plan.add(scenario, [(learner, self._seeds)])
        for reason in plan.skipped:
            messages.print(f"skipped: {reason}")
        watcher = Watcher(lambda run, market: self._measure(levels[run.scenario], run.seed, market))
        runs = [dataclasses.replace(run, evaluates=False) for run in plan.runs]
        return collect(runs, workers, watcher)

    def _measure(self, level: Level, seed: int, market: Market | None = None) -> _Measured:
        """On the market that a worker built, unless the learner skipped it."""
        scenario: Scenario = self._scenarios[level]
        sees_values = level.family == BY_VALUE  # and takes no seed
        if (
            key := scenario.market_key(self._seeds[0] if sees_values else seed)
        ) not in self._by_market:
            built = _of_table(market or scenario.market(seed))
            refitted = refits(self._table, level.k) if sees_values else None
            welfare = self._demand.of_cohorts(built.cohorts, built.noise, refitted)
            exposure = risk.risk(self._table, built.cohorts, built.noise, self._floor.min_k)
            self._by_market[key] = _Measured(welfare, exposure)
        return self._by_market[key]

    def _verdict(self, ceiling: Ceiling, chosen: Level, row: Row) -> str:
        if not ceiling.is_real:
            return (
                "Show nothing: hiding these features costs nothing that can be measured, since a "
                "buyer who has them all does no better on held-out people than one who has none."
            )
        floor = self._floor.words(self._table)
        if chosen.family == NO_MASK:
            return (
                f"{floor}, show nothing: no such mask is sure to keep any of the features' value."
            )
        return (
            f"{floor}, show {chosen}: it keeps {row['share_of_gain']:.1%} ± "
            f"{100 * row['share_of_gain_half_width']:.1f} of what the features are worth, and no "
            "mask above that floor is clearly better."
        )


def _interval(name: str, interval: Interval | None) -> Row:
    mean, reach = interval or (None, math.nan)
    return {name: mean, f"{name}_half_width": None if math.isnan(reach) else reach}


def _column_note(columns: dict[str, float]) -> list[str]:
    listed = ", ".join(f"{name!r} ({share:.0%})" for name, share in columns.items())
    return [f"The columns that carry the gain are {listed}."] * bool(columns)


def _of_table(market: Market) -> TableMarket:
    assert isinstance(market, TableMarket)
    return market
