"""The report's tables. A panel is a list of runs in which every agent has the same seeds."""

from __future__ import annotations

import json

from partinfo_agents.catalogue import AGENTS, FIXED, LIBRARY, OURS, PAPER, SIMPLE
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.styles import full_name
from partinfo_bench.runs.store import Result, knows
from partinfo_bench.statistics import (
    figure,
    group_by,
    growth_across,
    has_regret,
    interval_of,
    late_growth,
    loss,
    mean_of,
    paired_difference,
    panels,
    ranked,
    seeds_text,
    seller_reacts,
    utility_share,
)

_SOURCES = {PAPER: "the paper", OURS: "ours", SIMPLE: "baseline", LIBRARY: "library"}
_SOURCES[FIXED] = "reference"


def named_panels(results: list[Result]) -> list[tuple[str, list[Result]]]:
    """Every scenario's panels. A name gives the seeds if the scenario has several panels."""
    named = []
    for name, runs in group_by(results, "scenario").items():
        own = panels(runs)
        named += [(f"{name}, {seeds_text(one)}" if len(own) > 1 else name, one) for one in own]
    return named


def brief_leaderboard(title: str, panel: list[Result]) -> Grid:
    if not has_regret(panel[0]):
        rows = [[label, interval_of(runs, "utility")] for label, runs in ranked(panel).items()]
        return Grid(title, ["agent", "utility"], rows)
    if reacts := seller_reacts(panel[0]):
        header = [
            "policy regret",
            "utility",
            "regret" if "budget" in panel[0] else "paper's regret",
        ]
    else:
        header = [
            "regret",
            "share of the bound" if "budget" in panel[0] else "share of oracle's utility",
        ]
    rows = []
    for label, runs in ranked(panel).items():
        if reacts:
            cells = [interval_of(runs, key) for key in ("policy_regret", "utility", "regret")]
        else:
            cells = [interval_of(runs, "regret"), _percentage(utility_share(runs))]
        rows.append([label, *cells, figure(mean_of(runs, "final_regret_per_round"))])
    return Grid(title, ["agent", *header, "final regret/round"], rows)


def grouped_leaderboards(title: str, panel: list[Result]) -> list[Grid]:
    """The brief one in groups by what the agents know, with full names and where each is from."""
    grids, agents = list[Grid](), ranked(panel)
    for knowing, heading in ((False, "know nothing in advance"), (True, "know the distribution")):
        if own := [
            run for runs in agents.values() if any(map(knows, runs)) == knowing for run in runs
        ]:
            brief, rows = brief_leaderboard(title, own), []
            for label, *cells in brief.rows:
                entry = AGENTS.get(agents[label][0]["configuration"]["agent"])
                rows.append([full_name(label), _SOURCES[entry.kind] if entry else "yours", *cells])
            header = ["agent", "from", *brief.header[1:]]
            grids.append(
                Grid(f"{title}\n\n" * (not grids) + f"Agents that {heading}", header, rows, 2)
            )
    return grids


def leaderboard(title: str, panel: list[Result]) -> Grid:
    """Adds to the brief one the seeds, the gap to the leader, the growth rate and the speed."""
    agents, brief = ranked(panel), brief_leaderboard(title, panel)
    if not has_regret(panel[0]):
        return brief
    rivals = [
        label for label, runs in agents.items() if runs[0]["configuration"]["agent"] != "oracle"
    ]
    leader = rivals[0] if rivals and not seller_reacts(panel[0]) else next(iter(agents))
    rows = []
    for (label, first, *others), runs in zip(brief.rows, agents.values(), strict=True):
        gap = paired_difference(runs, agents[leader]) if label != leader else None
        seconds = sum(run["seconds"] for run in runs) / sum(run["rounds"][-1] for run in runs)
        measures = [first, str(gap or "n/a"), *others, str(late_growth(runs) or "n/a")]
        rows.append([label, str(len(runs)), *measures, figure(1e6 * seconds)])
    middle = brief.header[2:-1] if seller_reacts(panel[0]) else ["share"]
    header = ["agent", "seeds", brief.header[1], f"minus {leader}", *middle, "final/round"]
    header += ["growth", "µs/round"]
    if len(agents) == 1:  # there is nobody to subtract
        header, *rows = ([*row[:3], *row[4:]] for row in (header, *rows))
    return Grid(title, header, rows)


def overview(results: list[Result]) -> Grid:
    """Every panel and agent, with whichever are more as the rows. The oracle is never the best."""
    labels, compared = list(group_by(results, "agent")), named_panels(results)
    cells, best = [], set()
    for place, (_, panel) in enumerate(compared):
        agents = ranked(panel)
        cells.append([_headline(agents[label]) if label in agents else "" for label in labels])
        totals = {
            label: sum(map(loss, runs))
            for label, runs in agents.items()
            if runs[0]["configuration"]["agent"] != "oracle"
        }
        if len(totals) > 1:
            best |= {(place, labels.index(a)) for a in totals if totals[a] == min(totals.values())}
    names, corner = [name for name, _ in compared], "scenario"
    if len(labels) > len(names):
        names, labels, corner = labels, names, "agent"
        cells, best = [*map(list, zip(*cells, strict=True))], {pair[::-1] for pair in best}
    title = "Mean regret ± 95%" + ", with the best in bold, the oracle aside" * bool(best)
    if any("policy_regret" in result for result in results):
        title += "; against a reacting seller, policy regret"
    rows = [[name, *row] for name, row in zip(names, cells, strict=True)]
    return Grid(title, [corner, *labels], rows, marked={(row, column + 1) for row, column in best})


def _headline(runs: list[Result]) -> str:
    """What ranks these runs."""
    if all("policy_regret" in run for run in runs):
        return interval_of(runs, "policy_regret")
    if seller_reacts(runs[0]) or not has_regret(runs[0]):
        return f"utility {interval_of(runs, 'utility')}"
    return interval_of(runs, "regret")


def growth_across_horizons(results: list[Result]) -> Grid | None:
    """Exponents of the paper's regret, over scenarios that differ only in their horizon."""
    families: dict[str, list[Result]] = {}
    for result in results:
        settings = {**result["configuration"]["settings"], "horizon": None}
        families.setdefault(json.dumps(settings, sort_keys=True), []).append(result)
    rows = []
    for family in families.values():
        for label, runs in group_by(family, "agent").items():
            by_horizon = group_by(runs, "horizon")
            if len(by_horizon) > 1:
                span = f"{min(by_horizon):,} to {max(by_horizon):,}"
                exponent = str(growth_across(by_horizon) or "n/a")
                rows.append([family[0]["scenario"], label, span, exponent])
    header = ["scenarios like", "agent", "horizons", "exponent"]
    return Grid("Growth of regret with the horizon", header, rows, 2) if rows else None


def _percentage(share: float | None) -> str:
    if share is None:
        return "n/a"
    # High prices can leave the oracle almost nothing, and the share is then huge.
    return "< -1,000%" if share < -10 else f"{share:.2%}"
