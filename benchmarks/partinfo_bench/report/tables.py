"""The report's tables. A panel is a list of runs in which every agent has the same seeds."""

from __future__ import annotations

import json

from partinfo_agents.catalogue import AGENTS, FIXED, LIBRARY, OURS, PAPER, SIMPLE
from partinfo_bench.report.grid import Grid, transposed
from partinfo_bench.report.styles import agents_of, full_name
from partinfo_bench.runs.records import Result
from partinfo_bench.runs.store import knows
from partinfo_bench.runs.trainings import training_seeds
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
    per_market,
    percentage,
    ranked,
    ranking_measure,
    rounds_played,
    seeds_text,
    seller_reacts,
    trainings_note,
    utility_share,
)

PURCHASE_HEADINGS = ("wins", "value", "spend", "cost per conversion")
DAGGER_NOTE = "; † knows the distribution"
_SOURCES = {
    PAPER: "the paper",
    OURS: "ours",
    SIMPLE: "baseline",
    LIBRARY: "library",
    FIXED: "reference",
}


def named_panels(results: list[Result]) -> list[tuple[str, list[Result]]]:
    """Every scenario's panels. A name gives the seeds if the scenario has several panels."""
    named = []
    for name, runs in group_by(results, "scenario").items():
        own = panels(runs)
        named += [(f"{name}, {seeds_text(one)}" if len(own) > 1 else name, one) for one in own]
    return named


def brief_leaderboard(title: str, panel: list[Result]) -> Grid:
    agents = ranked(panel)
    if not has_regret(panel[0]) and "purchases" in panel[0]:
        return _replay_leaderboard(title, panel)
    if not has_regret(panel[0]):
        rows = [[label, interval_of(runs, "utility")] for label, runs in agents.items()]
        return Grid(title, ["agent", per_market("utility", panel[0])], rows)
    share = "share of the bound" if "budget" in panel[0] else "share of oracle's utility"
    header = ["agent", *_regret_headings(panel[0], share), "final regret/round"]
    rows = [[label, *_regret_cells(runs), _final_regret(runs)] for label, runs in agents.items()]
    if "markets" in panel[0]:
        _drop_column("final regret/round", header, rows)
    return Grid(title, header, rows)


def _replay_leaderboard(title: str, panel: list[Result]) -> Grid:
    agents = ranked(panel)
    leader = leader_of(agents)
    rows = []
    for label, runs in agents.items():
        lag = paired_difference(runs, agents[leader])
        gap = "" if label == leader or lag is None else str(lag._replace(mean=-lag.mean))
        rows.append([label, interval_of(runs, "utility"), gap, *purchase_cells(runs)])
    return Grid(title, ["agent", "utility", f"minus {leader}", *PURCHASE_HEADINGS], rows)


def purchase_cells(runs: list[Result]) -> list[str]:
    """Means over the runs. The cost per conversion is all their spend over all conversions."""
    bought = [run["purchases"] for run in runs]
    spend = sum(one["spend"] for one in bought)
    conversions = sum(one["conversions"] for one in bought)
    return [
        figure(sum(one["wins"] for one in bought) / len(runs)),
        figure(sum(one["value"] for one in bought) / len(runs)),
        figure(spend / len(runs)),
        figure(spend / conversions if conversions else None),
    ]


def _drop_column(heading: str, header: list[str], rows: list[list[str]]) -> None:
    place = header.index(heading)
    for row in (header, *rows):
        del row[place]


def _regret_headings(run: Result, share: str) -> list[str]:
    """For `_regret_cells`. The first is what ranks the agents."""
    if not seller_reacts(run):
        return [per_market("regret", run), share]
    regret = "regret" if "budget" in run else "paper's regret"
    return ["policy regret", per_market("utility", run), per_market(regret, run)]


def _regret_cells(runs: list[Result]) -> list[str]:
    regret = interval_of(runs, "regret")
    if not seller_reacts(runs[0]):
        return [regret, _share_text(utility_share(runs))]
    return [interval_of(runs, "policy_regret"), interval_of(runs, "utility"), regret]


def _final_regret(runs: list[Result]) -> str:
    return figure(mean_of(runs, "final_regret_per_round"))


def grouped_leaderboards(title: str, panel: list[Result]) -> list[Grid]:
    """The brief one in groups by what the agents know. The first group carries the title."""
    learners: list[Result] = []
    knowing: list[Result] = []
    for runs in ranked(panel).values():
        group = knowing if any(map(knows, runs)) else learners
        group.extend(runs)
    groups = {
        "Agents that know nothing in advance": learners,
        "Agents that know the distribution": knowing,
    }
    grids: list[Grid] = []
    for heading, runs in groups.items():
        if runs:
            grids.append(_with_sources(heading if grids else f"{title}\n\n{heading}", runs))
    return grids


def _with_sources(title: str, panel: list[Result]) -> Grid:
    """The brief leaderboard, with each agent's full name and where it is from."""
    brief = brief_leaderboard(title, panel)
    names = agents_of(panel)
    rows = []
    for label, *cells in brief.rows:
        entry = AGENTS.get(names[label])
        source = _SOURCES[entry.kind] if entry else "yours"
        rows.append([full_name(label, names[label]), source, *cells])
    return Grid(title, ["agent", "from", *brief.header[1:]], rows, name_columns=2)


def leaderboard(title: str, panel: list[Result]) -> Grid:
    """Adds to the brief one the seeds, the gap to the leader, the growth rate and the speed."""
    if not has_regret(panel[0]):
        return brief_leaderboard(title, panel)
    agents = ranked(panel)
    leader = leader_of(agents)
    first, *others = _regret_headings(panel[0], "share")
    header = ["agent", "seeds", first, f"minus {leader}", *others]
    header += ["final/round", "growth", "µs/round"]
    rows = []
    for label, runs in agents.items():
        first, *others = _regret_cells(runs)
        gap = None if label == leader else paired_difference(runs, agents[leader])
        seconds = sum(run["seconds"] for run in runs) / sum(map(rounds_played, runs))
        row = [label, str(len(runs)), first, str(gap or "n/a"), *others]
        row += [_final_regret(runs), str(late_growth(runs) or "n/a"), figure(1e6 * seconds)]
        rows.append(row)
    if len(agents) == 1:  # there is nobody to subtract
        _drop_column(f"minus {leader}", header, rows)
    if "markets" in panel[0]:
        _drop_column("final/round", header, rows)
    return Grid(title, header, rows)


def _is_oracle(runs: list[Result]) -> bool:
    return runs[0]["configuration"]["agent"] == "oracle"


def leader_of(agents: dict[str, list[Result]]) -> str:
    """The best of the ranked agents. The oracle counts only against a seller that reacts."""
    for label, runs in agents.items():
        if seller_reacts(runs[0]) or not _is_oracle(runs):
            return label
    return next(iter(agents))


def dagger(results: list[Result], label: str) -> str:
    """It marks an agent that knows the distribution."""
    return " †" if any(knows(run) for run in results if run["agent"] == label) else ""


def overview(results: list[Result]) -> Grid:
    """Every panel and agent, with whichever are more as the rows. The oracle is never the best."""
    labels = list(group_by(results, "agent"))
    table = [["scenario", *(label + dagger(results, label) for label in labels)]]
    best = set()  # as (row, column) of the table, whose header is row 0
    for row, (name, panel) in enumerate(named_panels(results), 1):
        agents = ranked(panel)
        cells = [_headline(agents[label]) if label in agents else "" for label in labels]
        table.append([name, *cells])
        best |= {(row, 1 + labels.index(label)) for label in _winners(agents)}
    if len(table[0]) > len(table):
        table[0][0] = "agent"
        table = transposed(table)
        best = {(column, row) for row, column in best}
    title = "Mean regret ± 95%"
    if best:
        title += ", with the best in bold, the oracle aside"
    if any("policy_regret" in result for result in results):
        title += "; against a reacting seller, policy regret"
    if any("markets" in result for result in results):
        title += "; on new markets, per market"
    title += trainings_note(training_seeds(results))
    if any(map(knows, results)):
        title += DAGGER_NOTE
    header, *rows = table
    return Grid(title, header, rows, marked={(row - 1, column) for row, column in best})


def _winners(agents: dict[str, list[Result]]) -> list[str]:
    """Those with the least loss. It takes two agents besides the oracle to have a winner."""
    totals = {label: sum(map(loss, runs)) for label, runs in agents.items() if not _is_oracle(runs)}
    if len(totals) < 2:
        return []
    least = min(totals.values())
    return [label for label, total in totals.items() if total == least]


def _headline(runs: list[Result]) -> str:
    """What ranks these runs."""
    measure = ranking_measure(runs)
    interval = interval_of(runs, measure)
    return f"utility {interval}" if measure == "utility" else interval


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
    if not rows:
        return None
    header = ["scenarios like", "agent", "horizons", "exponent"]
    return Grid("Growth of regret with the horizon", header, rows, name_columns=2)


def _share_text(share: float | None) -> str:
    if share is None:
        return "n/a"
    # High prices can leave the oracle almost nothing, and the share is then huge.
    return "< -1,000%" if share < -10 else percentage(share, 2)
