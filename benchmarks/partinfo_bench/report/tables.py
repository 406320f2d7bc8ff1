"""The report's tables."""

from __future__ import annotations

import json

from partinfo_bench.grid import Grid
from partinfo_bench.statistics import (
    figure,
    group_by,
    late_growth,
    log_log_slope,
    mean_of,
    paired_difference,
    ranked,
    t_interval,
    utility_share,
)
from partinfo_bench.store import Result

_OVERVIEW_AGENTS = 6


def brief_leaderboard(title: str, results: list[Result]) -> Grid:
    rows = []
    for label, runs in ranked(results).items():
        rows.append(
            [
                label,
                str(t_interval([run["regret"] for run in runs])),
                _percentage(utility_share(runs)),
                figure(mean_of(runs, "final_regret_per_round")),
            ]
        )
    return Grid(title, ["agent", "regret", "share of oracle's utility", "final regret/round"], rows)


def leaderboard(title: str, results: list[Result]) -> Grid:
    """Adds to the brief one the seeds, the gap to the leader, the growth rate and the speed."""
    agents = ranked(results)
    rivals = [
        label for label, runs in agents.items() if runs[0]["configuration"]["agent"] != "oracle"
    ]
    leader = rivals[0] if rivals else next(iter(agents))
    rows = []
    brief_rows = brief_leaderboard(title, results).rows
    for (label, regret, share, final), runs in zip(brief_rows, agents.values(), strict=True):
        gap = paired_difference(runs, agents[leader]) if label != leader else None
        seconds = sum(run["seconds"] for run in runs) / sum(run["horizon"] for run in runs)
        measures = [regret, str(gap or "n/a"), share, final, _exponent(late_growth(runs))]
        rows.append([label, str(len(runs)), *measures, figure(1e6 * seconds)])
    header = ["agent", "seeds", "regret", f"minus {leader}", "share", "final/round", "growth"]
    return Grid(title, [*header, "µs/round"], rows)


def overview(results: list[Result]) -> list[Grid]:
    """Mean regret by scenario and agent, in tables narrow enough for a page."""
    labels = list(group_by(results, "agent"))
    scenarios = {name: ranked(runs) for name, runs in group_by(results, "scenario").items()}
    grids = []
    for first in range(0, len(labels), _OVERVIEW_AGENTS):
        shown = labels[first : first + _OVERVIEW_AGENTS]
        rows = [
            [name, *(figure(mean_of(agents[a], "regret")) if a in agents else "" for a in shown)]
            for name, agents in scenarios.items()
        ]
        title = "Mean regret, continued" if first else "Mean regret"
        grids.append(Grid(title, ["scenario", *shown], [row for row in rows if any(row[1:])]))
    return grids


def growth_across_horizons(results: list[Result]) -> Grid | None:
    """Exponents over scenarios that differ only in their horizon."""
    families: dict[str, list[Result]] = {}
    for result in results:
        settings = {**result["configuration"]["settings"], "horizon": None}
        families.setdefault(json.dumps(settings, sort_keys=True), []).append(result)
    rows = []
    for family in families.values():
        for label, runs in group_by(family, "agent").items():
            by_horizon = group_by(runs, "horizon")
            if len(by_horizon) > 1:
                regrets = [mean_of(same, "regret") or 0.0 for same in by_horizon.values()]
                slope = _exponent(log_log_slope(list(by_horizon), regrets))
                span = f"{min(by_horizon):,} to {max(by_horizon):,}"
                rows.append([family[0]["scenario"], label, span, slope])
    header = ["scenarios like", "agent", "horizons", "exponent"]
    return Grid("Growth of regret with the horizon", header, rows, 2) if rows else None


def _percentage(share: float | None) -> str:
    if share is None:
        return "n/a"
    # An adaptive seller can leave the oracle almost nothing, and the share is then huge.
    return "< -1,000%" if share < -10 else f"{share:.2%}"


def _exponent(slope: float | None) -> str:
    return "n/a" if slope is None else f"{round(slope, 2) + 0.0:.2f}"
