"""Runs in brief, for Python: their curves as rows, a row for each agent, and one table."""

from __future__ import annotations

import dataclasses
import math
import warnings
from functools import partial

from partinfo_bench.report import tables
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.styles import agents_of, full_name
from partinfo_bench.runs.records import CurvePoint, Result, SummaryRow
from partinfo_bench.runs.store import knows
from partinfo_bench.runs.trainings import training_seeds
from partinfo_bench.statistics import (
    Interval,
    half_width,
    interval,
    measure_of,
    none_for_nan,
    paired_difference,
    per_market,
    ranked,
    ranking_measure,
    samples_of,
    seeds_text,
    trainings_note,
)

_MOST_ROWS_SHOWN = 30


def curve_points(result: Result) -> list[CurvePoint]:
    regrets = result["curve"]
    policy_regrets = result.get("policy_curve")
    utilities = _utility_curve(result)
    return [
        CurvePoint(
            scenario=result["scenario"],
            agent=result["agent"],
            seed=result["seed"],
            round=checkpoint,
            regret=regrets[place] if regrets else None,
            policy_regret=policy_regrets[place] if policy_regrets else None,
            utility=utilities[place] if utilities else None,
        )
        for place, checkpoint in enumerate(result["rounds"])
    ]


def _utility_curve(result: Result) -> list[float] | None:
    """None for the runs of early releases, which kept no curve for the oracle."""
    regrets = result["curve"]
    if regrets is None or "oracle_curve" not in result:
        return result.get("utility_curve")
    return [best - lost for best, lost in zip(result["oracle_curve"], regrets, strict=True)]


def rows(name: str, panel: list[Result]) -> list[SummaryRow]:
    """In a panel, every agent has the same seeds."""
    agents = ranked(panel)
    best = tables.leader_of(agents)
    measure = ranking_measure(panel)
    read = partial(measure_of, key=measure)
    made = []
    for label, runs in agents.items():
        own = interval(samples_of(runs, read))
        gap = paired_difference(runs, agents[best], read)
        assert gap is not None
        row = SummaryRow(
            scenario=name,
            agent=label,
            seeds=len(runs),
            measure=measure,
            mean=own.mean,
            half_width=none_for_nan(own.half_width),
            best=best,
            difference=gap.mean,
            difference_half_width=none_for_nan(gap.half_width),
        )
        made.append(row)
    return made


def table(results: list[Result]) -> Grid:
    """Of one panel, each agent's mean and difference from the best. Of several, only the means."""
    (name, panel), *others = tables.named_panels(results)
    if others:
        return tables.overview(results)
    agents = agents_of(panel)
    summary = rows(name, panel)
    best = summary[0]["best"]
    measure = per_market(summary[0]["measure"].replace("_", " "), panel[0])
    cells = []
    for row in summary:
        reach = row["half_width"]
        mean = Interval(row["mean"], math.nan if reach is None else reach)
        gap = Interval(row["difference"], half_width(row, "difference"))
        label = row["agent"]
        shown = full_name(label, agents[label]) + tables.dagger(panel, label)
        cells.append([shown, str(mean), "" if label == best else str(gap)])
    header = ["agent", measure, f"minus {best}"]
    if "purchases" in panel[0]:
        header += tables.PURCHASE_HEADINGS
        for own, runs in zip(cells, ranked(panel).values(), strict=True):
            own += tables.purchase_cells(runs)
    title = f"{measure.capitalize()} after {panel[0]['rounds'][-1]:,} rounds on {seeds_text(panel)}"
    if summary[0]["seeds"] > 1:
        title += ": mean ± 95% interval over those seeds"
        title += trainings_note(training_seeds(panel))
    if any(map(knows, panel)):
        title += tables.DAGGER_NOTE
    marked = {(place, 1) for place, row in enumerate(summary) if row["agent"] == best}
    return Grid(title, header, cells, marked=marked)


def shortened(grid: Grid) -> Grid:
    if len(grid.rows) <= _MOST_ROWS_SHOWN:
        return grid
    title = f"{grid.title} (the first {_MOST_ROWS_SHOWN} of {len(grid.rows):,} rows)"
    return dataclasses.replace(grid, title=title, rows=grid.rows[:_MOST_ROWS_SHOWN])


def warn_of_runs_left_out(runs: list[Result], panel: list[Result]) -> None:
    if len(panel) < len(runs):
        warnings.warn(
            f"the agents played different seeds, so the figure shows only {seeds_text(panel)}, "
            f"and leaves out {len(runs) - len(panel):,} run(s)",
            stacklevel=3,
        )
