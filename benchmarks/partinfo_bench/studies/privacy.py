"""The price of privacy for each mask family and level, and which mask to show."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from partinfo_bench.dispatch.progress import messages, results_of, showing
from partinfo_bench.dispatch.workers import RunTracker
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.run_list import RunList
from partinfo_bench.runs.runner import Run
from partinfo_bench.runs.scenario import TableLoader
from partinfo_bench.runs.store import Result
from partinfo_bench.statistics import group_by, t_interval
from partinfo_bench.studies import risk
from partinfo_bench.studies.ceiling import Ceiling
from partinfo_bench.studies.disclosure import BY_VALUE, NO_MASK, NO_PRIVACY, Level
from partinfo_bench.studies.judge import Judge
from partinfo_bench.studies.log_demand import LogDemand
from partinfo_bench.studies.noise import noise_warning
from partinfo_bench.studies.rows import Figures, OptionalColumns, Risk, reach_of
from partinfo_bench.studies.verdict import Findings, Floor, epsilon_note
from partinfo_bench.studies.welfare import Demand, Welfare, over_masks
from partinfo_gym import Market
from partinfo_gym.arrays import Indices
from partinfo_gym.markets.describe import name_of
from partinfo_gym.tables.by_value import placing_by_value
from partinfo_gym.tables.market import TableMarket
from partinfo_gym.tables.own_prices import about_seller
from partinfo_gym.tables.table import Table

_NOTHING = Level(NO_MASK)


class _Measured(NamedTuple):
    welfare: Welfare
    risk: Risk


class PrivacyStudy:
    """`settings` are the horizon and the prices, and on an auction log its rules."""

    def __init__(
        self,
        table: Table,
        settings: Mapping[str, object],
        levels: list[Level],
        seeds: list[int],
        floor: Floor,
    ) -> None:
        self._table = table
        self._seeds = seeds
        self._floor = floor
        loader = TableLoader(table, seeds[0])
        with showing(lambda: "forming the cohorts"):
            self._scenarios = {
                level: loader.load(str(level), {"table": "", **settings, **level.settings})
                for level in levels
            }
        first = self._scenarios[levels[0]]
        demand = Demand if table.prices is None else LogDemand
        self._demand = demand(_of_table(first.first_market), first.seller)
        self._prices = _prices_assumed(table, settings["prices"])
        self._warnings = [*table.warnings, *about_seller(table, settings["prices"])]
        self._by_market: dict[str, _Measured] = {}

    def findings(self, learner: Entrant | None, workers: int) -> Findings:
        results, failures = self._play(learner, workers) if learner else ([], [])
        measured = {_NOTHING: [self._measure_without_mask()]}
        for level in self._scenarios:
            measured[level] = [self._measure(level, seed) for seed in self._seeds]
        with showing(lambda: "predicting the values from all features"):
            nothing, *masks = (one.welfare.held_out for own in measured.values() for one in own)
            ceiling = Ceiling(self._table, self._demand, nothing, masks)
            columns = ceiling.columns() if ceiling.model_is_sure else {}

        judge = Judge(self._table, self._floor, ceiling, self._candidates(measured))
        chosen = judge.chosen
        if not chosen.takes_no_seed:  # its row must describe the saved cohorts alone
            measured[chosen] = measured[chosen][:1]
            results = [run for run in results if self._counts(run, chosen)]
        runs = group_by(results, "scenario")
        figures = {
            level: self._figures(level, by_seed, judge, runs.get(str(level), []))
            for level, by_seed in measured.items()
        }
        figures[Level(NO_PRIVACY)] = self._figures_without_privacy()
        conclusion, verdict = judge.verdict()
        verdict += f" {self._prices}"
        if chosen.epsilon is not None:
            plain_risk = measured[chosen.without_noise()][0].risk
            n_masks = self._saved(chosen).n_masks
            verdict += " " + noise_warning(chosen, n_masks, plain_risk, self._table.sensitive)

        found = Findings()
        found.verdict = verdict
        for level, own in figures.items():
            found.append(
                {
                    **own,
                    "best": level == chosen,
                    "ceiling_share": ceiling.share.mean,
                    "ceiling_share_half_width": reach_of(ceiling.share),
                    "gain_by_column": columns,
                    "conclusion": conclusion,
                    "cost_bound": judge.cost_bound,
                    "verdict": found.verdict,
                    "warnings": self._table.caveats,
                }
            )
        found.notes = [
            *_column_note(columns),
            *risk.risk_note(self._table, figures[chosen]),
            *epsilon_note(figures),
        ]
        of_runs = [warning for result in results for warning in result["warnings"]]
        found.warnings = list(dict.fromkeys([*self._warnings, *of_runs]))
        found.cohorts = self._table.by_source_row(self._cohorts(chosen))
        found.table = self._table
        found.floor = self._floor
        found.failures = failures
        return found

    def _play(self, learner: Entrant, workers: int) -> tuple[list[Result], list[str]]:
        plan = RunList()
        for scenario in self._scenarios.values():
            plan.add(scenario, [(learner, self._seeds)])
        for reason in plan.skipped:
            messages.print(f"skipped: {reason}")
        level_of = {scenario: level for level, scenario in self._scenarios.items()}

        def measure(run: Run, market: Market) -> None:
            self._measure(level_of[run.scenario], run.seed, market)

        runs = [dataclasses.replace(run, evaluates=False) for run in plan.runs]
        return results_of(runs, workers, RunTracker(on_market=measure))

    def _measure(self, level: Level, seed: int, market: Market | None = None) -> _Measured:
        """On the market that a worker built, unless the learner skipped it."""
        scenario = self._scenarios[level]
        sees_values = level.family == BY_VALUE  # and takes no seed
        key = scenario.market_key(self._seeds[0] if sees_values else seed)
        if key not in self._by_market:
            built = _of_table(market or scenario.market(seed))
            placing = placing_by_value(self._table, level.k) if sees_values else None
            self._by_market[key] = _Measured(
                welfare=self._demand.of_cohorts(built.cohorts, built.noise, placing),
                risk=risk.risk(self._table, built.cohorts, built.noise, self._floor.min_k),
            )
        return self._by_market[key]

    def _measure_without_mask(self) -> _Measured:
        everyone = self._cohorts(_NOTHING)
        return _Measured(
            welfare=self._demand.of_cohorts(everyone),
            risk=risk.risk(self._table, everyone, None, self._floor.min_k),
        )

    def _candidates(self, measured: dict[Level, list[_Measured]]) -> dict[Level, Welfare]:
        """The masks that could be saved, which are the first seed's, if they meet the floor."""
        first = {level: by_seed[0].welfare for level, by_seed in measured.items()}
        return {
            level: welfare
            for level, welfare in first.items()
            if self._floor.allows(level, welfare.smallest_cohort)
        }

    def _counts(self, run: Result, chosen: Level) -> bool:
        return run["scenario"] != str(chosen) or run["seed"] == self._seeds[0]

    def _saved(self, level: Level) -> TableMarket:
        return _of_table(self._scenarios[level].first_market)

    def _cohorts(self, level: Level) -> Indices:
        if level == _NOTHING:
            return np.zeros(self._table.n_rows, dtype=np.int64)
        return self._saved(level).cohorts

    def _figures(
        self, level: Level, by_seed: list[_Measured], judge: Judge, runs: list[Result]
    ) -> Figures:
        gain = judge.share_of_gain([one.welfare for one in by_seed])
        welfare = over_masks([one.welfare for one in by_seed])
        return {
            **level.labels(),
            "share_of_gain": None if gain is None else gain.mean,
            "share_of_gain_half_width": None if gain is None else reach_of(gain),
            **welfare,
            **risk.over_seeds([one.risk for one in by_seed]),
            **_regret_columns(runs),
            "meets_floor": self._floor.allows(level, welfare["smallest_cohort"]),
        }

    def _figures_without_privacy(self) -> Figures:
        return {
            "mask": NO_PRIVACY,
            "level": "",
            "epsilon": None,
            "share_of_gain": None,
            "share_of_gain_half_width": None,
            "cohorts": self._demand.n_people,
            "smallest_cohort": 1,
            "utility_share": 1.0,
            "revenue": self._demand.informed_revenue,
            "meets_floor": False,
        }


def _regret_columns(runs: list[Result]) -> OptionalColumns:
    # Every run has one, since the prices come from one distribution.
    regrets = [run["regret"] for run in runs if run["regret"] is not None]
    if not regrets:
        return {}
    regret = t_interval(regrets)
    return {"regret": regret.mean, "regret_half_width": reach_of(regret)}


def _prices_assumed(table: Table, prices: object) -> str:
    if table.prices is not None:
        return "The prices are the rows' own, at second price."
    name = prices.get("name") if isinstance(prices, Mapping) else prices
    if prices is None or (isinstance(prices, str) and prices == "uniform"):
        law = "uniform up to twice the mean value"
    else:
        law = f"drawn from the seller {name if isinstance(name, str) else name_of(name)!r}"
    return f"The prices are assumed to be {law}, whatever the row."


def _column_note(columns: dict[str, float]) -> list[str]:
    if not columns:
        return []
    listed = ", ".join(f"{name!r} ({share:.0%})" for name, share in columns.items())
    return [f"The columns that carry the gain are {listed}."]


def _of_table(market: Market) -> TableMarket:
    assert isinstance(market, TableMarket)
    return market
